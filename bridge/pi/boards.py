"""The families of Raspberry Pi, by what matters to a pixel output."""

from dataclasses import dataclass
from typing import Literal

BoardName = Literal["zero", "pi3", "pi4", "pi5"]
# The pin of the 40-pin header for each GPIO, from 0.
HEADER = (
    *(27, 28, 3, 5, 7, 29, 31, 26, 24, 21, 19, 23, 32, 33),
    *(8, 10, 36, 11, 12, 35, 38, 40, 15, 16, 18, 22, 37, 13),
)


@dataclass(frozen=True)
class Board:
    name: BoardName
    title: str
    # What the SPI clock is divided from. Before the Pi 5 this is the core clock, once pinned.
    spi_source_hz: int
    # The core clock's default floor in MHz, or None where SPI does not depend on it.
    core_freq_min: int | None
    # A third of a bit from rpi_ws281x, in microseconds, or None where the library does not run.
    pwm_step: float | None
    # Each SPI bus that can drive pixels, and its data (MOSI) pin.
    spi_buses: tuple[tuple[int, int], ...]

    @property
    def has_pio(self) -> bool:
        return self.name == "pi5"


_PI4_BUSES = ((0, 10), (3, 2), (4, 6), (5, 14), (6, 20))
_PI5_BUSES = ((0, 10), (1, 20), (2, 2), (3, 6), (5, 14))

BOARDS: dict[str, Board] = {
    board.name: board
    for board in (
        Board("zero", "Pi Zero, 1 or 2", 250_000_000, 250, 8 / 19.2, ((0, 10),)),
        Board("pi3", "Pi 3", 250_000_000, 250, 8 / 19.2, ((0, 10),)),
        Board("pi4", "Pi 4", 500_000_000, 200, 22 / 54, _PI4_BUSES),
        Board("pi5", "Pi 5", 200_000_000, None, None, _PI5_BUSES),
    )
}
