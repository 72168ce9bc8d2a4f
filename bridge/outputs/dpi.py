"""Up to 24 chains at once, on the pins of the parallel display port.

The port scans its buffer over and over, so the order of events keeps stray light off the pins:

    open    an all-low buffer is scanned, its rate is timed, and only then are the pins routed
    write   a buffer that is off screen is filled, and flipped to between two scans
    close   the all-low buffer returns, and the pins become low outputs again

All-low holds no pulse, so the LEDs keep their frame while a reload changes the mode.
"""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from itertools import pairwise
from typing import Annotated, Literal

from ..base.errors import Fault, FaultError
from ..base.values import GPIO, File, whole, word
from ..leds.chips import Chip
from ..pi import pinctrl
from ..pi.boards import BOARDS, Board
from ..pi.bootfiles import BootNeeds
from ..pi.drm import DPI_CONNECTOR, Buffer, Card
from ..pi.host import Host
from ..pi.pinctrl import DPI_CLAIM, DPI_PINS
from . import dpi_setup
from .base import Output, OutputSettings, Strand, Unsuitable, Waveform, device_faults
from .dpi_coding import Lane, Picture, best_highs, best_raster

# A Pi 5's driver gives up on a scan after 100 ms.
LONGEST_SCAN = 0.09
RATE_TOLERANCE = 0.01
_TIMED_FOR, _FEWEST_TIMED = 0.15, 4
# One is on screen, and the one before it is left alone in case a flip was reported early.
_BUFFERS = 3


class DpiSettings(OutputSettings):
    driver: Annotated[Literal["dpi"], word(Literal["dpi"]).schema]
    gpio: Annotated[int, whole(DPI_PINS[0], DPI_PINS[-1], GPIO)] | None = None
    port: Annotated[int, whole(1, len(DPI_PINS))] | None = None
    stand_in: File | None = None

    @property
    def place(self) -> str:
        return f"GPIO {self.gpio}"

    @property
    def data_line(self) -> str:
        return self.place

    @property
    def shared_transfer(self) -> str | None:
        return "DPI"

    def paths(self) -> dict[str, tuple[str, str | None]]:
        return {"stand_in": (self.stand_in, "/dev/dri/card[0-9]{1,2}")} if self.stand_in else {}

    def claims(self, board: Board | None) -> set[str]:
        return {self.place}


class DpiOutput(Output):
    Settings = DpiSettings
    # Only the first to open a display may drive it.
    exclusive = True
    scans = True

    def __init__(self, strands: Sequence[Strand], board: Board | None) -> None:
        super().__init__(strands, board)
        settings = [s.settings for s in strands if isinstance(s.settings, DpiSettings)]
        self._pins = [each.gpio for each in settings if each.gpio]
        self._stand_in = settings[0].stand_in
        if any(each.stand_in != self._stand_in for each in settings):
            raise Unsuitable("all dpi chains share one display", "give them the same 'stand_in'")
        chips = frozenset(strand.chip for strand in strands)
        clocks = (board or BOARDS["pi4"]).dpi_clocks_hz
        if (raster := best_raster(chips, clocks)) is None:
            raise _no_clock_error(chips, clocks)
        self._raster, self._reset = raster, self.reset_gap
        self.mode = raster.mode(self.size, self._reset)
        if self.mode.period > LONGEST_SCAN:
            longest = max(strands, key=lambda strand: strand.size)
            most = self.most_bytes(LONGEST_SCAN) // len(longest.chip.order)
            raise Unsuitable(
                f"a dpi chain carries at most {most} LEDs, and that on {longest.settings.place} "
                f"has {longest.leds}",
                "split it",
            )
        self.waveform = self.waveform_for(strands[0].chip)
        self.reset_gap = self.mode.period - self.wire_time
        self._closing = ExitStack()

    def waveform_for(self, chip: Chip) -> Waveform:
        return self._raster.waveform(self._highs(chip))

    def most_bytes(self, period: float) -> int:
        return self._raster.most_bytes(period, self._reset)

    def new_picture(self) -> Picture:
        lanes = [
            Lane(pin - DPI_PINS[0], strand.size, self._highs(strand.chip))
            for pin, strand in zip(self._pins, self.strands, strict=True)
        ]
        return Picture(self._raster, self.mode, lanes)

    def _highs(self, chip: Chip) -> tuple[int, int]:
        highs = best_highs(chip, self._raster)
        assert highs is not None
        return highs

    @property
    def title(self) -> str:
        return self.title_of(0) if len(self._pins) == 1 else f"dpi on {len(self._pins)} pins"

    def title_of(self, lane: int) -> str:
        return f"dpi GPIO {self._pins[lane]}{' (stand-in)' if self._stand_in else ''}"

    def claims(self) -> set[str]:
        return {DPI_CLAIM}

    def notes(self) -> Iterator[str]:
        ms = self.period * 1000
        yield (
            f"dpi scans every {ms:.1f} ms, and a frame waits for the next scan. So it starts up to "
            f"{ms:.0f} ms later than on spi or pio, and Pis in sync may be a frame apart"
        )

    def warnings(self) -> Iterator[str]:
        if self._stand_in:
            yield f"the picture goes to the stand-in display {self._stand_in}, and no pin is driven"

    def boot_needs(self, host: Host) -> BootNeeds:
        return BootNeeds() if self._stand_in else dpi_setup.boot_needs(host, self._pins)

    def diagnose(self, host: Host) -> Iterator[Fault]:
        if card := self._stand_in:
            missing = [Fault(f"{card} does not exist", "set 'stand_in' as in /dev/dri/card0")]
            yield from device_faults(host, card, missing, pinctrl.ACCESS)
            yield from dpi_setup.console_faults(host, card)
        else:
            yield from dpi_setup.port_faults(host, self._pins)

    def open(self, host: Host) -> None:
        self.refuse_fatal_faults(host)
        device = self._stand_in or dpi_setup.find_card(host) or ""
        self._card = card = Card(host.path(device))
        self._closing.callback(card.close)
        if not card.is_master():
            problem = f"a desktop, a splash screen or another program holds {device}"
            raise FaultError(problem, f"stop it: {dpi_setup.NO_DESKTOP}")
        if not self._stand_in:
            # A crash may have left some routed.
            pinctrl.hold_low(host, pinctrl.routed_to_dpi(host))
        if not card.connect(None if self._stand_in else DPI_CONNECTOR):
            raise FaultError(f"{device} has no display to drive", "see what 'sudo dmesg' says")
        low = card.new_buffer(self.mode)
        self._buffers = [card.new_buffer(self.mode) for _ in range(_BUFFERS)]
        self._picture = self.new_picture()
        card.set_mode(self.mode, low)
        self._scanned_at = card.flip(low)
        if not self._stand_in:
            self._check_rate(low)
            self._closing.callback(pinctrl.hold_low, host, self._pins)
            pinctrl.route_to_dpi(host, self._pins)
        self._closing.callback(self._fall_silent, low)

    def _check_rate(self, low: Buffer) -> None:
        """The kernel takes any clock without complaint, and on a slow one black reads as white."""
        flips = max(_FEWEST_TIMED, math.ceil(_TIMED_FOR / self.period))
        times = [self._card.flip(low) for _ in range(flips + 1)]
        gaps = [later - earlier for earlier, later in pairwise(times)]
        # A longer gap is a scan that this thread slept through.
        single = [gap for gap in gaps if gap <= 1.5 * min(gaps)] or gaps
        took, self._scanned_at = sum(single) / len(single), times[-1]
        if abs(took / self.period - 1) > RATE_TOLERANCE:
            raise FaultError(
                f"the display scans in {took * 1000:.2f} ms in place of {self.period * 1000:.2f}, "
                "so its clock is wrong and nothing was sent",
                "upgrade the kernel with 'sudo apt full-upgrade', or use the spi driver",
                unsafe=True,
            )

    def write(self, frames: Sequence[bytes]) -> float:
        self._buffers.append(buffer := self._buffers.pop(0))
        buffer.fill(self._picture.draw(frames))
        # A Pi 5 that is not scanning reports the flip at once, with its last scan's time.
        earliest = max(self._scanned_at + self.period / 2, time.monotonic() - self.period / 4)
        if self._stand_in:
            self._scanned_at = self._await_a_scan()
            self._card.flip(buffer)
        else:
            self._scanned_at = self._card.flip(buffer)
            if self._scanned_at < earliest:
                raise FaultError("the display flips without scanning", "see what 'sudo dmesg' says")
        return self._scanned_at

    def _await_a_scan(self) -> float:
        """An emulated display flips at once, so the pace is kept here."""
        now = time.monotonic()
        wait = (self._scanned_at - now) % self.period
        time.sleep(wait)
        return now + wait

    def _fall_silent(self, low: Buffer) -> None:
        with suppress(OSError):
            self._card.flip(low)

    def close(self) -> None:
        self._closing.close()


def _no_clock_error(chips: frozenset[Chip], clocks_hz: tuple[float, ...]) -> Unsuitable:
    ordered = sorted(chips, key=lambda chip: chip.name)
    if alone := [chip for chip in ordered if not best_raster(frozenset([chip]), clocks_hz)]:
        return Unsuitable(
            f"no dpi clock meets the timing of {alone[0].name}", "use the spi driver for it"
        )
    names = " and ".join(chip.name for chip in ordered)
    return Unsuitable(
        f"dpi chains share one clock, and none suits {names} together", "move one kind to spi"
    )
