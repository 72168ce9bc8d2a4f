"""The dpi driver: up to 24 chains at once, on the pins of the parallel display port.

The port scans its buffer continuously. To keep unwanted data off the pins, the driver works in
this order:

    open    Show an all-low buffer and measure the scan rate. Only then route the pins to the port,
            and switch on the HAT's ports.
    write   Fill a buffer that is off screen, and flip to it between two scans.
    close   Show the all-low buffer again, then make the pins low outputs. dpi_enable.py says which
            of the HAT's ports are switched off.

The all-low buffer has no pulses, so the LEDs keep their frame while a reload changes the mode.
"""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from itertools import pairwise
from typing import Annotated, Literal, Self

from ..base.errors import Fault, FaultError, listed
from ..base.fixes import KERNEL_LOG
from ..base.values import GPIO, File, whole_number, word
from ..leds.chips import Chip
from ..pi import pinctrl
from ..pi.boards import BOARDS, Board
from ..pi.bootfiles import BootNeeds
from ..pi.drm import DPI_CONNECTOR, Buffer, Card
from ..pi.host import Host
from ..pi.pinctrl import DPI_CLAIM, DPI_PINS
from . import dpi_setup
from .base import (
    NothingSent,
    Output,
    OutputSettings,
    Strand,
    UnsuitableOutput,
    Waveform,
    device_faults,
)
from .dpi_coding import best_highs, best_raster
from .dpi_enable import EnablePins
from .dpi_picture import Lane, Picture

# In seconds, on every board. `Board.dpi_stoppable_scan` may be shorter, but that only warns.
LONGEST_SCAN = 0.09
RATE_TOLERANCE = 0.01
# The scan rate is measured for at least this long, and over at least this many scans.
_RATE_CHECK_SECONDS = 0.15
_RATE_CHECK_SCANS = 4
# One is being filled and one is on screen. The previous one is left alone, in case the last flip
# was reported early.
_BUFFER_COUNT = 3


class DpiSettings(OutputSettings):
    driver: Annotated[Literal["dpi"], word(Literal["dpi"]).schema]
    gpio: Annotated[int, whole_number(DPI_PINS[0], DPI_PINS[-1], GPIO)] | None = None
    port: Annotated[int, whole_number(1, len(DPI_PINS))] | None = None
    stand_in: File | None = None
    # It comes from the HAT, so it is not a key of the patch.
    _enable_gpio: int | None = None

    @property
    def enable_gpio(self) -> int | None:
        """The pin that switches this chain's port on, if its HAT has one."""
        return self._enable_gpio

    def on_pins(self, gpio: int, enable_gpio: int | None) -> Self:
        """Return a copy with its data pin and its port's enable pin filled in."""
        copy = self.model_copy(update={"gpio": gpio})
        copy._enable_gpio = enable_gpio
        return copy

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
    """Drives all dpi chains by showing their waveforms as one picture on the display port."""

    Settings = DpiSettings
    # Only the first process to open a display may drive it.
    exclusive = True
    scans = True

    def __init__(self, strands: Sequence[Strand], board: Board | None) -> None:
        super().__init__(strands, board)
        settings = [s.settings for s in strands if isinstance(s.settings, DpiSettings)]
        self._pins = [chain.gpio for chain in settings if chain.gpio]
        self._stand_in = settings[0].stand_in
        if any(chain.stand_in != self._stand_in for chain in settings):
            raise UnsuitableOutput(
                "all dpi chains share one display", "give them the same 'stand_in'"
            )
        self._enable = EnablePins([] if self._stand_in else [s.enable_gpio for s in settings])
        chips = frozenset(strand.chip for strand in strands)
        self._timed_for = board or BOARDS["pi4"]
        clocks = self._timed_for.dpi_clocks_hz
        if (raster := best_raster(chips, clocks)) is None:
            raise _no_clock_error(chips, clocks)
        self._raster = raster
        self._chip_reset_gap = self.reset_gap
        self.mode = raster.mode(self.size, self._chip_reset_gap, self._timed_for.dpi_blank_clocks)
        if self.mode.period > LONGEST_SCAN:
            longest = max(strands, key=lambda strand: strand.size)
            max_leds = self.max_frame_size(LONGEST_SCAN) // len(longest.chip.order)
            raise UnsuitableOutput(
                f"a dpi chain carries at most {max_leds} LEDs, and the one on "
                f"{longest.settings.place} has {longest.leds}",
                "split it",
            )
        self.waveform = self.waveform_for(strands[0].chip)
        self.reset_gap = self.mode.period - self.wire_time
        self._cleanup = ExitStack()

    def waveform_for(self, chip: Chip) -> Waveform:
        return self._raster.waveform(self._highs(chip))

    def max_frame_size(self, period: float) -> int:
        return self._raster.max_frame_size(period, self._chip_reset_gap)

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

    def unopened_copy(self) -> Self:
        copy = super().unopened_copy()
        if not self.hazards:
            copy._enable.reserve()
        return copy

    def non_fatal_claims(self) -> set[str]:
        return {f"GPIO {pin}" for pin in self._enable.pins}

    def claims(self) -> set[str]:
        # An output that will never open must not hold up the chain that has its enable pin.
        return {DPI_CLAIM} if self.hazards else {DPI_CLAIM, *self.non_fatal_claims()}

    def notes(self) -> Iterator[str]:
        ms = self.period * 1000
        yield (
            f"dpi scans every {ms:.1f} ms, and a frame waits for the next scan. So it starts up to "
            f"{ms:.0f} ms later than on spi or pio, and Pis in sync may be a frame apart"
        )
        if pins := self._enable.pins:
            yield (
                f"the HAT's ports are switched on with GPIO {listed(list(map(str, pins)))}. "
                "Their fuses are not monitored"
            )

    def warnings(self) -> Iterator[str]:
        if self._stand_in:
            yield f"the picture goes to the stand-in display {self._stand_in}, and no pin is driven"
        elif self.mode.period > (limit := self._timed_for.dpi_stoppable_scan):
            size = max(0, self.max_frame_size(limit))
            cuts = [
                f"on {strand.settings.place} to {size // len(strand.chip.order)} LEDs"
                for strand in self.strands
                if strand.size > size
            ]
            yield (
                f"a scan takes over {limit * 1000:.0f} ms, so a {self._timed_for.title}'s display "
                f"may not start again after a reload or a restart; shorten the chain {listed(cuts)}"
            )

    def boot_needs(self, host: Host) -> BootNeeds:
        return BootNeeds() if self._stand_in else dpi_setup.boot_needs(host, self._all_pins)

    @property
    def _all_pins(self) -> list[int]:
        return [*self._pins, *self._enable.pins]

    def diagnose(self, host: Host) -> Iterator[Fault]:
        if card := self._stand_in:
            missing = [Fault(f"{card} does not exist", "set 'stand_in' as in /dev/dri/card0")]
            yield from device_faults(host, card, missing, pinctrl.ACCESS_FIX)
            yield from dpi_setup.console_faults(host, card)
        else:
            yield from dpi_setup.port_faults(host, self._all_pins)

    def open(self, host: Host) -> None:
        self.refuse_fatal_faults(host)
        device = self._stand_in or dpi_setup.find_card(host) or ""
        self._card = card = Card(host.path(device))
        self._cleanup.callback(card.close)
        if not card.is_master():
            problem = f"a desktop, a splash screen or another program holds {device}"
            raise FaultError(problem, f"stop it: {dpi_setup.DESKTOP_FIX}")
        if not self._stand_in:
            # A crash may have left some pins routed to the port.
            pinctrl.hold_low(host, pinctrl.routed_to_dpi(host))
        if not card.connect(None if self._stand_in else DPI_CONNECTOR):
            raise FaultError(f"{device} has no display to drive", KERNEL_LOG)
        low = card.new_buffer(self.mode)
        self._buffers = [card.new_buffer(self.mode) for _ in range(_BUFFER_COUNT)]
        self._picture = self.new_picture()
        card.set_mode(self.mode, low)
        try:
            self._scanned_at = card.flip(low)
        except TimeoutError:
            fix = (
                "try again, or reboot; Set up, or 'pixelbridge check', says if a chain is too long"
            )
            raise FaultError("the display does not start scanning", fix) from None
        if not self._stand_in:
            self._check_rate(low)
            self._cleanup.callback(pinctrl.hold_low, host, self._pins)
            pinctrl.route_to_dpi(host, self._pins)
            self._cleanup.callback(self._enable.switch_off_unused, host)
            self._enable.switch_on(host)
        self._cleanup.callback(self._show_low, low)

    def _check_rate(self, low: Buffer) -> None:
        """Measure the scan period, and raise FaultError if it is wrong.

        The kernel accepts any clock without an error, and on a slow clock black shows as white.
        """
        flips = max(_RATE_CHECK_SCANS, math.ceil(_RATE_CHECK_SECONDS / self.period))
        times = [self._card.flip(low) for _ in range(flips + 1)]
        gaps = [later - earlier for earlier, later in pairwise(times)]
        # A much longer gap means that this thread missed a scan.
        single_scans = [gap for gap in gaps if gap <= 1.5 * min(gaps)] or gaps
        measured = sum(single_scans) / len(single_scans)
        self._scanned_at = times[-1]
        if abs(measured / self.period - 1) > RATE_TOLERANCE:
            raise FaultError(
                f"the display scans in {measured * 1000:.2f} ms instead of "
                f"{self.period * 1000:.2f}, so its clock is wrong and nothing was sent",
                "upgrade the kernel with 'sudo apt full-upgrade', or use the spi driver",
                unsafe=True,
            )

    def write(self, frames: Sequence[bytes]) -> float:
        buffer = self._buffers[0]
        self._picture.draw(frames, buffer.memory, buffer.pitch)
        self._enable.begin_write(frames)
        self.drawn_at = time.monotonic()
        # A Pi 5 that is not scanning reports the flip at once, with its last scan's time.
        earliest = max(self._scanned_at + self.period / 2, time.monotonic() - self.period / 4)
        if self._stand_in:
            self._scanned_at = self._wait_for_next_scan()
            self._flip_to_next_buffer()
        else:
            self._scanned_at = self._flip_to_next_buffer()
            if self._scanned_at < earliest:
                raise FaultError("the display flips without scanning", KERNEL_LOG)
        self._enable.end_write()
        return self._scanned_at

    def _flip_to_next_buffer(self) -> float:
        try:
            self._card.request_flip(self._buffers[0])
        except OSError as error:
            raise NothingSent(error.errno, error.strerror) from error
        # A refused buffer stays first in line. Otherwise the one on screen would get its turn.
        self._buffers.append(self._buffers.pop(0))
        if (rest := self.may_rest_until - time.monotonic()) > 0:
            # The flip's event has its own timestamp, so it loses nothing by being read late.
            time.sleep(rest)
        return self._card.wait_for_flip()

    def _wait_for_next_scan(self) -> float:
        """Sleep until a real display would start a scan. An emulated display flips at once."""
        now = time.monotonic()
        wait = (self._scanned_at - now) % self.period
        time.sleep(wait)
        return now + wait

    def _show_low(self, low: Buffer) -> None:
        with suppress(OSError):
            self._card.flip(low)

    def close(self) -> None:
        self._cleanup.close()


def _no_clock_error(chips: frozenset[Chip], clocks_hz: tuple[float, ...]) -> UnsuitableOutput:
    """Name the chip that no clock suits or, failing that, the chips that cannot share one."""
    ordered = sorted(chips, key=lambda chip: chip.name)
    if unfit := [chip for chip in ordered if not best_raster(frozenset([chip]), clocks_hz)]:
        return UnsuitableOutput(
            f"no dpi clock meets the timing of {unfit[0].name}", "use the spi driver for it"
        )
    names = " and ".join(chip.name for chip in ordered)
    return UnsuitableOutput(
        f"dpi chains share one clock, and none suits {names} together", "move one kind to spi"
    )
