"""Which two header pins the jumper joins."""

import re

from ..outputs.base import OutputSettings
from ..pi.boards import Board

MISO = 9
SAMPLING_BUS = "SPI bus 0"
# The pin of the 40-pin header for each GPIO, from 0.
_HEADER = (
    *(27, 28, 3, 5, 7, 29, 31, 26, 24, 21, 19, 23, 32, 33),
    *(8, 10, 36, 11, 12, 35, 38, 40, 15, 16, 18, 22, 37, 13),
)


def data_pin(settings: OutputSettings, board: Board) -> int | None:
    """The GPIO that carries a chain's data: its SPI bus's, or the only one that it claims."""
    for bus, mosi in board.spi_buses:
        if settings.data_line == f"SPI bus {bus}":
            return mosi
    named = (re.fullmatch(r"GPIO (\d+)", claim) for claim in settings.claims(board))
    pins = [int(match[1]) for match in named if match]
    return pins[0] if len(pins) == 1 else None


def pin_name(gpio: int) -> str:
    return f"header pin {_HEADER[gpio]} (GPIO {gpio})"


def joining(gpio: int) -> str:
    return f"{pin_name(gpio)} to {pin_name(MISO)}"
