"""The outputs that each board and HAT offers, best first."""

from collections.abc import Sequence, Set

from ..base.errors import UsageError
from ..outputs import DRIVERS
from ..pi.boards import HEADER, Board
from ..pi.hats import Hat
from ..pi.pinctrl import DPI_CLAIM

OutputKeys = dict[str, str | int]
# An output's patch keys, and a description of where to connect the data wire.
Offer = tuple[OutputKeys, str]
VIRTUAL: Offer = ({"driver": "virtual"}, "no hardware")

_PIO_PINS = (18, 19, 12, 13)
# These buses share no pin with _PIO_PINS, and fit in the DMA channels that PIO leaves free.
_PI5_BUSES = (0, 2)
# The pins of I2S, 1-Wire, the serial port and SPI come last. `verify` needs the SPI pins.
_DPI_PINS = (5, 6, 12, 13, 16, 17, *range(22, 28), *range(18, 22), 4, 7, 14, 15, 8, 9, 10, 11)


def outputs_of(board: Board, taken: Set[str] = frozenset(), *, as_root: bool = True) -> list[Offer]:
    """Return the board's outputs other than dpi, which can all be used at the same time.

    Outputs that need any of the claims in `taken` are left out.
    """
    buses = dict(board.spi_buses)
    spi: list[tuple[OutputKeys, int]] = [
        ({"driver": "spi", "device": f"/dev/spidev{bus}.0"}, buses[bus])
        for bus in (_PI5_BUSES if board.has_pio else (0,))
    ]
    if board.has_pio:
        non_spi: list[tuple[OutputKeys, int]] = [
            ({"driver": "pio", "device": f"/dev/leds{index}", "gpio": pin}, pin)
            for index, pin in enumerate(_PIO_PINS)
        ]
    else:
        non_spi = [({"driver": "ws281x", "gpio": pin}, pin) for pin in (18, 13) if as_root]
    return [
        (output, _describe_pin(pin))
        for output, pin in (spi[0], *non_spi, *spi[1:])
        if taken.isdisjoint(pins_to_lock(output, board))
    ]


def dpi_outputs(hat: Hat | None, taken: Set[str] = frozenset()) -> list[Offer]:
    """Return the free dpi outputs: the HAT's ports or, with no HAT, the header's pins."""
    if hat:
        ports = ((port, pin) for port, pin in enumerate(hat.pins, 1) if f"GPIO {pin}" not in taken)
        return [({"driver": "dpi", "port": port}, f"GPIO {pin}") for port, pin in ports]
    pins = (pin for pin in _DPI_PINS if f"GPIO {pin}" not in taken)
    return [({"driver": "dpi", "gpio": pin}, _describe_pin(pin)) for pin in pins]


def free_outputs(
    count: int,
    board: Board | None,
    hat: Hat | None,
    taken: Set[str] = frozenset(),
    *,
    as_root: bool = True,
) -> list[Offer]:
    """Return all free outputs of the kind that suits `count` more chains.

    dpi adds latency, so it is chosen only if a HAT is named, if it is already in use, or if the
    other outputs are too few.
    """
    if hat or DPI_CLAIM in taken:
        return dpi_outputs(hat, taken)
    if board is None:
        return [VIRTUAL] * count
    non_dpi = outputs_of(board, taken, as_root=as_root)
    return non_dpi if count <= len(non_dpi) else dpi_outputs(None, taken)


def choose_outputs(
    ports: Sequence[int],
    board: Board | None,
    hat: Hat | None,
    taken: Set[str] = frozenset(),
    reserved: Set[str] = frozenset(),
    *,
    as_root: bool = True,
) -> list[Offer]:
    """Choose an output for each of a controller's ports.

    On a HAT, a port keeps its number if it can. Outputs that need any of the `reserved` claims are
    used last.
    """
    free = free_outputs(len(ports), board, hat, taken, as_root=as_root)
    free.sort(key=lambda offer: not reserved.isdisjoint(pins_to_lock(offer[0], board, hat)))
    if len(ports) > len(free):
        owner = hat or board
        raise UsageError(
            f"{len(ports)} ports outnumber the {len(free)} free outputs of a "
            f"{owner.title if owner else 'Pi'}; in xLights, add a controller for each Pi and "
            "share the models out, or use E1.31 multicast and give each Pi its --ports"
        )
    same_port = {offer[0]["port"]: offer for offer in free if offer[0].get("port") in ports}
    remaining = (offer for offer in free if offer not in same_port.values())
    return [same_port.get(port) or next(remaining) for port in ports]


def pins_to_lock(output: OutputKeys, board: Board | None, hat: Hat | None = None) -> set[str]:
    """Return the pins, buses and files that an output needs.

    Raises ValueError or LookupError if the keys do not describe a valid output.
    """
    if hat and "port" in output:
        return {f"GPIO {hat.pins[int(output['port']) - 1]}"}
    return DRIVERS[str(output["driver"])].Settings.model_validate(output).claims(board)


def _describe_pin(pin: int) -> str:
    return f"GPIO {pin}, header pin {HEADER[pin]}"
