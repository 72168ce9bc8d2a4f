"""A Pi's display port: a stand-in for it, and what its pins do with a picture.

It shares no code or figures with the bridge.
"""

import os
import struct
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from tests.support.chain_model import latch
from tests.support.needs import missing

MODESET, FLIP, CLOSE, TORN = range(4)
# What the pins may do during blanking.
GUESSES = ("drop", "hold", "next")
CRYSTALS_HZ = {"pi3": 19_200_000, "pi4": 54_000_000}
_PINCTRL = """#!/bin/sh
cd "$(dirname "$0")/../.." || exit
[ ! -e pins/broken ] || { echo "Must be root (or group 'gpio' on RPiOS)"; exit 255; }
if [ "$1" = get ]; then
  for pin in $(seq 4 27); do
    state="ip   " level=lo
    [ ! -e "pins/$pin" ] || read -r state <"pins/$pin"
    [ "$state" != "op dh" ] || level=hi
    printf '%2d: %-5s pd | %s // GPIO%d\\n' "$pin" "$state" "$level" "$pin"
  done
  exit
fi
echo "$(wc -c <dev/dri/card1.log) $*" >>pins/log
for pin in $(echo "$2" | tr , ' '); do echo "$3 $4" >"pins/$pin"; done
"""


class Scanned(NamedTuple):
    at: float
    kind: int
    clock_khz: int
    width: int
    line_clocks: int
    height: int
    lines: int
    # None where every pixel is zero.
    pixels: np.ndarray | None
    # Its place in the log.
    offset: int = 0

    @property
    def period(self):
        return self.line_clocks * self.lines / self.clock_khz / 1000

    def step_ns(self, board):
        """vc4's divisor has eight bits of fraction, any of which would be jitter."""
        if board not in CRYSTALS_HZ:
            return 1e6 / self.clock_khz
        divisor, fraction = divmod(CRYSTALS_HZ[board] * 256 // (self.clock_khz * 1000), 256)
        assert not fraction
        assert divisor < 16
        return divisor * 1e9 / CRYSTALS_HZ[board]

    def pin(self, gpio, guess="drop"):
        """Its level at each clock, to the end of the last line that has pixels."""
        rows = (self.pixels >> gpio - 4 & 1).astype(np.uint8)
        blank = {
            "drop": rows[:, :1] * 0,
            "hold": rows[:, -1:],
            "next": np.roll(rows[:, :1], -1, axis=0),
        }[guess]
        return np.hstack([rows, *[blank] * (self.line_clocks - self.width)]).ravel()

    def latched(self, gpio, chip, board, guess="drop"):
        return latch(np.packbits(self.pin(gpio, guess)).tobytes(), self.step_ns(board), chip)


def scanned(pixels, packed_mode, board):
    """What the board's driver makes of a mode, by the same rule as drm.c's `line_clocks`."""
    clock, width, sync_start, sync_end, total = struct.unpack_from("I4H", packed_mode)
    height, _, _, lines = struct.unpack_from("4H", packed_mode, 14)
    line_clocks = sync_start if board == "pi5" and total == sync_end else total
    assert pixels.shape == (height, width)
    return Scanned(0, FLIP, clock, width, line_clocks, height, lines, pixels)


class Display:
    """A stand-in Pi that has booted with the overlay, until a test spoils it."""

    def __init__(self, pi, libraries=""):
        self.pi, self._read, self._log = pi, 0, []
        pi.node("pixelbridge-dpi", {"bus-format": [0x100A]})
        for name in ("dev/dri/card1", "dev/dri/card1.log", "pins/log"):
            pi.put(name)
        for name in ("card0", "card1", "card1-DPI-1", "card1-HDMI-A-1"):
            pi.put(f"sys/class/drm/{name}/device/uevent")
        self.set("board", pi.board.removeprefix("pi"))
        pi.put("usr/bin/pinctrl", _PINCTRL)
        (pi.root / "usr/bin/pinctrl").chmod(0o755)
        self.env = pi.env(libraries) | {"PATH": f"{pi.root}/usr/bin:{os.environ['PATH']}"}

    def set(self, state, value=""):
        self.pi.put(f"dev/dri/card1.{state}", str(value))

    def clear(self, state):
        (self.pi.root / f"dev/dri/card1.{state}").unlink()

    @property
    def log(self):
        with (self.pi.root / "dev/dri/card1.log").open("rb") as file:
            file.seek(self._read)
            while len(head := file.read(36)) == 36:
                *fields, length = struct.unpack("d7I", head)
                if len(data := file.read(length)) < length:
                    break
                pixels = np.frombuffer(data, "<u4").reshape(fields[5], -1) if length else None
                self._log.append(Scanned(*fields, pixels, self._read))
                self._read += 36 + length
        return self._log

    @property
    def pictures(self):
        return [each for each in self.log if each.pixels is not None]

    @property
    def pin_changes(self):
        """How much had been logged by then, the pins, and their new state."""
        rows = (line.split() for line in (self.pi.root / "pins/log").read_text().splitlines())
        return [(int(r[0]), set(map(int, r[2].split(","))), " ".join(r[3:])) for r in rows]

    @property
    def routed(self):
        return self._pins_in("a")

    @property
    def high(self):
        return self._pins_in("op dh")

    def _pins_in(self, state):
        states = (file for file in (self.pi.root / "pins").iterdir() if file.name.isdecimal())
        return {int(file.name) for file in states if file.read_text().startswith(state)}


def build_drm(folder):
    source, library = Path(__file__).with_name("drm.c"), folder / "drm.so"
    command = ["cc", "-shared", "-fPIC", "-O1", "-o", library, source, "-ldl", "-lm"]
    subprocess.run(command, check=True)
    return library


@pytest.fixture(scope="session")
def drm(shim, tmp_path_factory):
    if not os.path.exists("/usr/include/libdrm/drm_mode.h"):
        missing("libdrm's headers are not installed")
    return f"{build_drm(tmp_path_factory.mktemp('drm'))} {shim}"
