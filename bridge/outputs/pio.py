"""The pio driver: pixels on any pin of a Pi 5, through the kernel's ws2812-pio driver.

The kernel driver takes exactly `num_leds` words of R, G, B, W, and sends them as G, R, B (and W).
It accepts only one frame each time that the device is opened.
"""

import errno
import os
import re
import time
from collections.abc import Iterator, Sequence
from typing import Annotated, Literal

import numpy as np

from ..base.errors import Fault, FaultError, UsageError, quoted
from ..base.values import GPIO, File, whole_number, word
from ..pi import bootfiles
from ..pi.boards import Board
from ..pi.dma import RP1_CHANNELS, rp1_channels_held
from ..pi.host import Host
from ..pi.pins import pin_conflicts
from .base import Output, OutputSettings, Strand, UnsuitableOutput, Waveform, device_faults
from .pio_overlay import PioSetup, configured_setup, running_setup, running_setups

MAX_CHAINS = 4
# A write only queues the frame for a kernel worker, which does not wait for the reset gap.
RESET_GAP = 0.001
LAST_KERNEL_WITHOUT_PASS_THROUGH = (6, 12, 55)
_ADD_GPIO_FIX = "add 'gpio:' to its output"
_RENAME_FIX = "set 'device' to /dev/ledsN"


class PioSettings(OutputSettings):
    driver: Annotated[Literal["pio"], word(Literal["pio"]).schema]
    device: File = "/dev/leds0"
    gpio: Annotated[int, whole_number(0, 27, GPIO)] | None = None

    @property
    def place(self) -> str:
        return self.device

    def paths(self) -> dict[str, tuple[str, str | None]]:
        return {"device": (self.device, "/dev/leds[0-9]{1,2}")}

    def claims(self, board: Board | None) -> set[str]:
        pins = [] if self.gpio is None else [f"GPIO {self.gpio}"]
        return {os.path.normpath(self.device), *pins}


class PioOutput(Output):
    """Drives one chain through a /dev/ledsN device."""

    Settings = PioSettings
    waveform = Waveform(0.375, 0.875, 1.25)
    max_per_board = MAX_CHAINS
    rp1_channels = 1

    def __init__(self, strands: Sequence[Strand], board: Board | None) -> None:
        super().__init__(strands, board)
        if board and not board.has_pio:
            raise UnsuitableOutput(
                "the pio driver needs a Pi 5", f"on a {board.title}, use spi or ws281x"
            )
        settings = strands[0].settings
        assert isinstance(settings, PioSettings)
        self._device, self._gpio = settings.device, settings.gpio
        self._leds = strands[0].leds
        self._bytes_per_led = len(strands[0].chip.order)
        self.reset_gap = max(self.reset_gap, RESET_GAP)
        self._words = np.zeros((self._leds, 4), np.uint8)

    def _overlay_pin(self, host: Host) -> str | None:
        """Return the pin for this chain's overlay, or None if it is not known.

        The pin is never guessed, because two chains on the same pin would become one device.
        """
        if self._gpio is not None:
            return str(self._gpio)
        known = configured_setup(host, self._device) or running_setup(host, self._device)
        return known.gpio if known and known.gpio else None

    def _overlay_line(self, gpio: str) -> str:
        rgbw = ",rgbw" if self._bytes_per_led == 4 else ""
        name = os.path.basename(self._device)
        parameters = f"gpio={gpio},num_leds={self._leds}{rgbw},brightness=0,dev_name={name}"
        return f"dtoverlay=ws2812-pio,{parameters}"

    def _name_problem(self, gpio: str) -> str | None:
        """Return why the device's name cannot go in the overlay's line, or None if it can."""
        name = os.path.basename(self._device)
        if not re.fullmatch(r"[\w.-]+", name, re.ASCII) or name in (".", ".."):
            cause = "it must end in a name made of A to Z, a to z, 0 to 9, '_', '-' and '.'"
        elif (excess := len(self._overlay_line(gpio)) - bootfiles.MAX_LINE) > 0:
            cause = f"its name can have at most {len(name) - excess} characters"
        else:
            return None
        return f"{quoted(self._device)} cannot go in config.txt: {cause}"

    def warnings(self) -> Iterator[str]:
        # These are not hazards, because the user may have made the device in another way.
        if problem := self._name_problem("NN" if self._gpio is None else str(self._gpio)):
            yield f"{problem}; {_RENAME_FIX}"
        elif os.path.dirname(os.path.normpath(self._device)) not in ("/dev", ""):
            yield f"boot-config cannot create {quoted(self._device)}; {_RENAME_FIX}"

    def _setup_fix(self, host: Host) -> str:
        configured = configured_setup(host, self._device)
        if configured and not any(self._differences(configured)):
            return "reboot, since config.txt is already right"
        if (gpio := self._overlay_pin(host)) is None:
            return _ADD_GPIO_FIX
        if self._name_problem(gpio):
            return f"{_RENAME_FIX}, since this name cannot go in config.txt"
        return host.config_fix(self._overlay_line(gpio))

    def boot_needs(self, host: Host) -> bootfiles.BootNeeds:
        if (gpio := self._overlay_pin(host)) is None:
            raise UsageError(
                f"the patch does not say which pin {self._device} is on; {_ADD_GPIO_FIX}"
            )
        if problem := self._name_problem(gpio):
            raise UsageError(f"{problem}; {_RENAME_FIX}")
        return bootfiles.BootNeeds((self._overlay_line(gpio),))

    def diagnose(self, host: Host) -> Iterator[Fault]:
        running = running_setup(host, self._device)
        configured = configured_setup(host, self._device)
        access_fix = "run scripts/install, whose udev rule opens it to the spi group, or use sudo"
        missing = self._why_missing(host, running, configured)
        yield from device_faults(host, self._device, missing, access_fix)
        if (setup := running or configured) is None:
            return
        source = "the running kernel" if running else "the overlay"
        for difference, fatal in self._differences(setup):
            yield Fault(f"{source} {difference}", self._setup_fix(host), fatal=fatal)
        if running and configured and not any(self._differences(running)):
            for difference, _ in self._differences(configured):
                problem = f"from the next boot, the overlay {difference}"
                yield Fault(problem, self._setup_fix(host), fatal=False)
        if host.kernel and host.kernel <= LAST_KERNEL_WITHOUT_PASS_THROUGH:
            yield Fault(
                f"kernel {'.'.join(map(str, host.kernel))} has no pass-through, and shows "
                "brightness=0 as black",
                "run 'sudo apt update && sudo apt full-upgrade' for a kernel after 6.12.55",
                fatal=setup.passes_through,
            )
        # The kernel reports no error when a chain gets no DMA channel, so any could be the one.
        if (needed := rp1_channels_held(host) + len(running_setups(host))) > RP1_CHANNELS:
            yield Fault(
                f"the devices that are turned on need {needed} of the {RP1_CHANNELS} DMA channels, "
                "so a pio chain would stay dark",
                "remove an SPI bus or a sound card from config.txt, then reboot",
                unsafe=True,
            )

    def _differences(self, setup: PioSetup) -> Iterator[tuple[str, bool]]:
        """Yield each way in which `setup` differs from this chain, and whether that is fatal."""
        if setup.leds != str(self._leds):
            yield f"has {self._device} set up for {setup.leds} LEDs, not {self._leds}", True
        if setup.rgbw != (self._bytes_per_led == 4):
            yield "has an rgbw setting that does not match the chip", True
        if self._gpio is not None and setup.gpio not in (None, str(self._gpio)):
            yield f"drives GPIO {setup.gpio}, not {self._gpio}", True
        if not setup.passes_through:
            yield "is not in pass-through, so it adds a gamma of its own", False

    def _why_missing(
        self, host: Host, running: PioSetup | None, configured: PioSetup | None
    ) -> Iterator[Fault]:
        problem = f"{self._device} does not exist"
        setup = running or configured
        pins = [int(setup.gpio)] if setup and setup.gpio and setup.gpio.isdecimal() else []
        if conflict := next(pin_conflicts(host, pins, ignore=[setup and setup.node]), None):
            yield Fault(f"{problem}: {conflict.problem}", conflict.fix)
        elif setup is None:
            yield Fault(problem, self._setup_fix(host))
        else:
            yield Fault(
                f"{problem}, though it is set up",
                f"{'' if running else 'reboot; if it is still missing, '}update the EEPROM with "
                "'sudo rpi-eeprom-update -a', since PIO needs recent firmware, or see 'sudo dmesg'",
            )

    def open(self, host: Host) -> None:
        self.refuse_fatal_faults(host)
        self._host = host
        self._path = host.path(self._device)
        os.close(os.open(self._path, os.O_WRONLY))

    def write(self, frames: Sequence[bytes]) -> float:
        wire = np.frombuffer(frames[0], np.uint8).reshape(-1, self._bytes_per_led)
        self._words[:, : self._bytes_per_led] = wire[:, (1, 0, 2, 3)[: self._bytes_per_led]]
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
                self._setup_fix(self._host),
            ) from None
        finally:
            os.close(fd)

    def close(self) -> None:
        """Nothing stays open between frames."""
