"""The outputs that each board offers, best first."""

from ..pi.boards import HEADER, Board

OutputKeys = dict[str, str | int]

VIRTUAL: tuple[OutputKeys, str] = ({"driver": "virtual"}, "no hardware")

_PIO_PINS = (18, 19, 12, 13)
# With the PIO pins taken, these buses still have all four of theirs, and the last DMA channels.
_PI5_BUSES = (0, 2)


def outputs_of(board: Board) -> list[tuple[OutputKeys, str]]:
    """Outputs that can all be used at once, each with where to connect the data wire."""
    buses = dict(board.spi_buses)
    spi: list[tuple[OutputKeys, int]] = [
        ({"driver": "spi", "device": f"/dev/spidev{bus}.0"}, buses[bus])
        for bus in (_PI5_BUSES if board.has_pio else (0,))
    ]
    if board.has_pio:
        others: list[tuple[OutputKeys, int]] = [
            ({"driver": "pio", "device": f"/dev/leds{index}", "gpio": pin}, pin)
            for index, pin in enumerate(_PIO_PINS)
        ]
    else:
        others = [({"driver": "ws281x", "gpio": pin}, pin) for pin in (18, 13)]
    return [
        (output, f"GPIO {pin}, header pin {HEADER[pin]}")
        for output, pin in (spi[0], *others, *spi[1:])
    ]
