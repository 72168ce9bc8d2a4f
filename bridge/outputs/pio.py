"""Pixels on any pin of a Pi 5, through the kernel's ws2812-pio driver.

The driver takes exactly `num_leds` words of R, G, B, W, sends them as G, R, B (and W), and takes
one frame for each open.
"""

import errno
import os
import time
from collections.abc import Iterator, Sequence
from typing import Annotated, Literal

import numpy as np

from ..errors import Fault, FaultError
from ..pi import bootfiles
from ..pi.boards import Board
from ..pi.host import Host
from ..values import File, whole, word
from .base import Output, OutputSettings, Strand, Unsuitable, Waveform, device_faults

MAX_CHAINS = 4
# A write only queues the frame for a kernel worker, and nothing there keeps the reset.
RESET_GAP = 0.001
LAST_KERNEL_WITHOUT_PASS_THROUGH = (6, 12, 55)
_OVERLAY_DEFAULTS = {"gpio": "4", "num_leds": "60", "brightness": "255", "rgbw": "off"}


class PioSettings(OutputSettings):
    driver: Annotated[Literal["pio"], word(Literal["pio"]).schema]
    device: File = "/dev/leds0"
    gpio: Annotated[int, whole(0, 27)] | None = None

    @property
    def place(self) -> str:
        return self.device

    def claims(self, board: Board | None) -> set[str]:
        pins = [] if self.gpio is None else [f"GPIO {self.gpio}"]
        return {os.path.normpath(self.device), *pins}


class PioOutput(Output):
    Settings = PioSettings
    waveform = Waveform(0.375, 0.875, 1.25)
    most = MAX_CHAINS

    def __init__(self, strands: Sequence[Strand], board: Board | None) -> None:
        super().__init__(strands, board)
        if board and not board.has_pio:
            raise Unsuitable(f"the pio driver needs a Pi 5; on a {board.title}, use spi or ws281x")
        settings = strands[0].settings
        assert isinstance(settings, PioSettings)
        self._device, self._gpio = settings.device, settings.gpio
        self._leds, self._slots = strands[0].leds, len(strands[0].chip.order)
        self.reset_gap = max(self.reset_gap, RESET_GAP)
        self._words = np.zeros((self._leds, 4), np.uint8)

    def _overlay_line(self, host: Host) -> str:
        gpio = (self._overlay(host) or {}).get("gpio", "18") if self._gpio is None else self._gpio
        rgbw = ",rgbw" if self._slots == 4 else ""
        name = os.path.basename(self._device)
        parameters = f"gpio={gpio},num_leds={self._leds}{rgbw},brightness=0,dev_name={name}"
        return f"dtoverlay=ws2812-pio,{parameters}"

    def _overlay(self, host: Host) -> dict[str, str] | None:
        """The parameters that config.txt gives this device."""
        for index, overlay in enumerate(bootfiles.overlays(host.config, "ws2812-pio")):
            name = overlay.get("dev_name", "leds%d").replace("%d", str(index))
            if name == os.path.basename(self._device):
                return _OVERLAY_DEFAULTS | overlay
        return None

    def _running_length(self, host: Host) -> int | None:
        """From the live device tree, which differs from config.txt until a reboot."""
        for length in host.path("/proc/device-tree").glob("*/rpi,num-leds"):
            name = host.read(f"/proc/device-tree/{length.parent.name}/dev-name")
            if name == os.path.basename(self._device):
                return int.from_bytes(length.read_bytes())
        return None

    def boot_needs(self, host: Host) -> bootfiles.BootNeeds:
        return bootfiles.BootNeeds((self._overlay_line(host),))

    def diagnose(self, host: Host) -> Iterator[Fault]:
        fix = host.config_fix(self._overlay_line(host))
        access_fix = "run scripts/install, whose udev rule opens it to the spi group, or use sudo"
        yield from device_faults(host, self._device, fix, access_fix)
        overlay, running = self._overlay(host), self._running_length(host)
        if running not in (None, self._leds):
            yield Fault(
                f"the kernel set {self._device} up for {running} LEDs, not {self._leds}", fix
            )
        if overlay is None:
            return
        if (length := overlay["num_leds"]) != str(self._leds):
            yield Fault(f"the overlay's num_leds is {length}, but the chain has {self._leds}", fix)
        if (overlay["rgbw"] in ("", "on", "true", "yes", "1")) != (self._slots == 4):
            yield Fault("the overlay's rgbw setting does not match the chip", fix)
        if self._gpio is not None and overlay["gpio"] != str(self._gpio):
            yield Fault(f"the overlay drives GPIO {overlay['gpio']}, not {self._gpio}", fix)
        passes_through = overlay["brightness"] == "0"
        if not passes_through:
            problem = "the overlay is not in pass-through, so the kernel adds a gamma of its own"
            yield Fault(problem, fix, fatal=False)
        if host.kernel and host.kernel <= LAST_KERNEL_WITHOUT_PASS_THROUGH:
            yield Fault(
                f"kernel {'.'.join(map(str, host.kernel))} has no pass-through, and shows "
                "brightness=0 as black",
                "run 'sudo apt update && sudo apt full-upgrade' for a kernel after 6.12.55",
                fatal=passes_through,
            )

    def open(self, host: Host) -> None:
        self.refuse_fatal_faults(host)
        self._host = host
        self._path = host.path(self._device)
        os.close(os.open(self._path, os.O_WRONLY))

    def write(self, frames: Sequence[bytes]) -> float:
        wire = np.frombuffer(frames[0], np.uint8).reshape(-1, self._slots)
        self._words[:, : self._slots] = wire[:, (1, 0, 2, 3)[: self._slots]]
        fd = os.open(self._path, os.O_WRONLY)
        try:
            if os.write(fd, self._words.data) != self._words.size:
                raise OSError(errno.EIO, "the driver took only part of the frame")
            return time.monotonic()
        except OSError as error:
            if error.errno != errno.EFBIG:
                raise
            raise FaultError(
                f"{self._device} holds fewer than {self._leds} LEDs",
                self._host.config_fix(self._overlay_line(self._host)),
            ) from None
        finally:
            os.close(fd)

    def close(self) -> None:
        """Nothing stays open between frames."""
