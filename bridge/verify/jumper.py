"""Works out which two header pins the jumper must join."""

import re

from ..outputs.base import OutputSettings
from ..pi.boards import HEADER, Board

MISO = 9
SAMPLING_BUS = "SPI bus 0"


def data_pin(settings: OutputSettings, board: Board) -> int | None:
    """Return the GPIO that carries a chain's data, or None if it is not known.

    It is the MOSI pin of the chain's SPI bus, or else the only GPIO that the chain claims.
    """
    for bus, mosi in board.spi_buses:
        if settings.data_line == f"SPI bus {bus}":
            return mosi
    named = (re.fullmatch(r"GPIO (\d+)", claim) for claim in settings.claims(board))
    pins = [int(match[1]) for match in named if match]
    return pins[0] if len(pins) == 1 else None


def pin_name(gpio: int) -> str:
    return f"header pin {HEADER[gpio]} (GPIO {gpio})"


def describe_jumper(gpio: int) -> str:
    """Name the two pins that the jumper joins, as "A to B"."""
    return f"{pin_name(gpio)} to {pin_name(MISO)}"


def jumper_steps(gpio: int) -> list[str]:
    """Say what to do before a pin is measured."""
    return [
        "Unplug the LEDs' data wire, and anything else on SPI0.",
        f"Join {describe_jumper(gpio)} with a short jumper.",
        "Stay on the header: the 5 V after a level shifter would damage the Pi.",
    ]
