"""The families of Raspberry Pi, with the facts about each that the output drivers need."""

import math
from dataclasses import dataclass
from typing import Literal

BoardName = Literal["zero", "pi3", "pi4", "pi5"]
# The pin number on the 40-pin header, indexed by GPIO number.
HEADER = (
    *(27, 28, 3, 5, 7, 29, 31, 26, 24, 21, 19, 23, 32, 33),
    *(8, 10, 36, 11, 12, 35, 38, 40, 15, 16, 18, 22, 37, 13),
)


@dataclass(frozen=True)
class Board:
    """A family of Raspberry Pi models that have the same clocks and buses."""

    name: BoardName
    title: str
    # The clock that the SPI clock is divided from. Before the Pi 5, it is the pinned core clock.
    spi_source_hz: int
    # The core clock's default minimum in MHz, or None where SPI does not depend on it.
    core_freq_min: int | None
    # A third of a bit from rpi_ws281x, in microseconds, or None where the library does not run.
    pwm_step: float | None
    # Each SPI bus that can drive pixels, and its data (MOSI) pin.
    spi_buses: tuple[tuple[int, int], ...]
    # The DPI pixel clocks that have a whole-number divisor, and so no jitter.
    dpi_clocks_hz: tuple[float, ...]

    @property
    def has_pio(self) -> bool:
        return self.name == "pi5"

    @property
    def dpi_blank_clocks(self) -> int:
        """The clocks that a one-clock sync pulse with no porches adds to a screen line.

        RP1 sends the pulse during the back porch, so with no back porch it takes no time.
        """
        return 0 if self.name == "pi5" else 1

    @property
    def dpi_stoppable_scan(self) -> float:
        """The longest scan that the display driver is sure to stop cleanly, in seconds.

        RP1's driver waits 100 ms for two scans: the current one and a queued one. If they take
        longer, it leaves the port busy, and does not arm it at the next start. vc4 stops at once.
        """
        return 0.05 if self.name == "pi5" else math.inf


_PI4_BUSES = ((0, 10), (3, 2), (4, 6), (5, 14), (6, 20))
_PI5_BUSES = ((0, 10), (1, 20), (2, 2), (3, 6), (5, 14))

_PI3_CLOCKS = tuple(19.2e6 / divisor for divisor in (2, 3, 4))
_PI4_CLOCKS = tuple(54e6 / divisor for divisor in range(4, 12))
# The Pi 5's I/O chip, RP1, can tune a PLL to any rate.
_PI5_CLOCKS = (4.8e6, 6.4e6, 8e6, 9.6e6, 12.8e6)

BOARDS: dict[str, Board] = {
    board.name: board
    for board in (
        Board("zero", "Pi Zero, 1 or 2", 250_000_000, 250, 8 / 19.2, ((0, 10),), _PI3_CLOCKS),
        Board("pi3", "Pi 3", 250_000_000, 250, 8 / 19.2, ((0, 10),), _PI3_CLOCKS),
        Board("pi4", "Pi 4", 500_000_000, 200, 22 / 54, _PI4_BUSES, _PI4_CLOCKS),
        Board("pi5", "Pi 5", 200_000_000, None, None, _PI5_BUSES, _PI5_CLOCKS),
    )
}
