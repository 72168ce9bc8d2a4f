"""A file tree that looks like a Pi, and the shim that makes a process see it."""

import os
import struct
import subprocess
from pathlib import Path
from typing import NamedTuple

import pytest

from bridge.pi.host import Host
from tests.support.needs import program

MODELS = {
    "pi3": ("Raspberry Pi 3 Model B Rev 1.2", "a02082", "core_freq=250\n"),
    "pi4": ("Raspberry Pi 4 Model B Rev 1.1", "c03111", "core_freq=500\ncore_freq_min=500\n"),
    "pi5": ("Raspberry Pi 5 Model B Rev 1.0", "d04170", ""),
}
BUFSIZ = "sys/module/spidev/parameters/bufsiz"
SAVED_CLOCK = "run/pixelbridge-clock/core"
CONFIG, CMDLINE = "boot/firmware/config.txt", "boot/firmware/cmdline.txt"


class Transfer(NamedTuple):
    start: float
    speed: int
    data: bytes


class StandIn:
    """A board that is set up well, until a test spoils it."""

    def __init__(self, root, board):
        self.root, self.board = root, board
        model, revision, clock = MODELS[board]
        self.put("proc/device-tree/model", model + "\0")
        self.put("proc/cpuinfo", f"Revision\t: {revision}\n")
        self.put("proc/sys/kernel/osrelease", "6.12.62+rpt-rpi-v8\n")
        self.put(CONFIG, f"dtparam=spi=on\n{clock}")
        self.put(CMDLINE, "console=tty1 rootwait\n")
        self.put(BUFSIZ, "65536\n")
        for device in ("spidev0.0", "vcio", "mem", "gpiomem"):
            self.put(f"dev/{device}")
        self.run_core(*[250 if board == "pi3" else 500] * 2)
        # rpi_ws281x maps this at the registers' physical address. The file stays sparse.
        os.truncate(root / "dev/gpiomem", 1 << 32)

    def put(self, name, text=""):
        (self.root / name).parent.mkdir(parents=True, exist_ok=True)
        (self.root / name).write_bytes(text if isinstance(text, bytes) else text.encode())

    def run_core(self, least, greatest):
        self.put("dev/vcio.least", str(least))
        self.put("dev/vcio.greatest", str(greatest))

    def node(self, path, properties):
        """Add to the live device tree. A list is of cells."""
        for name, value in properties.items():
            raw = (
                struct.pack(f">{len(value)}I", *value) if isinstance(value, list) else f"{value}\0"
            )
            self.put(f"proc/device-tree/{path}/{name}", raw)

    def give_pins(self, path, pins, label=None, status="okay"):
        """Add a device that has header pins."""
        self.node("__symbols__", {"gpio": "/soc/gpio", **({label: f"/{path}"} if label else {})})
        self.node("soc/gpio", {"phandle": [1]})
        phandle = 100 + len(os.listdir(self.root / "proc/device-tree/soc/gpio"))
        self.node(f"soc/gpio/group{phandle}", {"phandle": [phandle], "brcm,pins": list(pins)})
        self.node(path, {"pinctrl-0": [phandle], "status": status})

    def add_pio(self, leds, parameters="brightness=0"):
        self.put("dev/leds0")
        self.put("dev/leds0.leds", str(leds))
        self.put(CONFIG, f"dtoverlay=ws2812-pio,gpio=18,num_leds={leds},{parameters}\n")

    @property
    def host(self):
        return Host(self.root)

    def env(self, library):
        return {"LD_PRELOAD": str(library), "STANDIN_ROOT": str(self.root)}

    def transfers(self, device="spidev0.0"):
        log, found, at = (self.root / "dev" / device).read_bytes(), [], 0
        while at + 16 <= len(log):
            start, speed, length = struct.unpack_from("dII", log, at)
            at += 16 + length
            if at <= len(log):
                found.append(Transfer(start, speed, log[at - length : at]))
        return found


def build_shim(folder):
    source, library = Path(__file__).with_name("shim.c"), folder / "shim.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-O1", "-o", library, source, "-ldl"], check=True)
    return library


@pytest.fixture(scope="session")
def shim(tmp_path_factory):
    program("cc")
    return build_shim(tmp_path_factory.mktemp("shim"))


@pytest.fixture
def standin(tmp_path):
    return lambda board: StandIn(tmp_path / board, board)
