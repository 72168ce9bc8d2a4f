"""The outputs that each board and HAT offers, best first."""

from collections.abc import Sequence, Set

from ..base.errors import UsageError
from ..outputs import DRIVERS
from ..pi.boards import HEADER, Board
from ..pi.hats import Hat
from ..pi.pinctrl import DPI_CLAIM

OutputKeys = dict[str, str | int]
# An output, and where to connect the data wire.
Offer = tuple[OutputKeys, str]
VIRTUAL: Offer = ({"driver": "virtual"}, "no hardware")

_PIO_PINS = (18, 19, 12, 13)
# With the PIO pins taken, these buses still have all four of theirs, and the last DMA channels.
_PI5_BUSES = (0, 2)
# Those of I2S, 1-Wire, the serial port and SPI come last. `verify` needs SPI's.
_DPI_PINS = (5, 6, 12, 13, 16, 17, *range(22, 28), *range(18, 22), 4, 7, 14, 15, 8, 9, 10, 11)


def outputs_of(board: Board, taken: Set[str] = frozenset(), *, as_root: bool = True) -> list[Offer]:
    """Those with a wire each, which can all be used at once. `taken` holds others' claims."""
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
        others = [({"driver": "ws281x", "gpio": pin}, pin) for pin in (18, 13) if as_root]
    return [
        (output, _place(pin))
        for output, pin in (spi[0], *others, *spi[1:])
        if taken.isdisjoint(claims_of(output, board))
    ]


def dpi_outputs(hat: Hat | None, taken: Set[str] = frozenset()) -> list[Offer]:
    if hat:
        ports = ((port, pin) for port, pin in enumerate(hat.pins, 1) if f"GPIO {pin}" not in taken)
        return [({"driver": "dpi", "port": port}, f"GPIO {pin}") for port, pin in ports]
    pins = (pin for pin in _DPI_PINS if f"GPIO {pin}" not in taken)
    return [({"driver": "dpi", "gpio": pin}, _place(pin)) for pin in pins]


def free_outputs(
    count: int,
    board: Board | None,
    hat: Hat | None,
    taken: Set[str] = frozenset(),
    *,
    as_root: bool = True,
) -> list[Offer]:
    """All of the kind that suits this many more chains. dpi costs latency, so it comes second."""
    if hat or DPI_CLAIM in taken:
        return dpi_outputs(hat, taken)
    if board is None:
        return [VIRTUAL] * count
    own = outputs_of(board, taken, as_root=as_root)
    return own if count <= len(own) else dpi_outputs(None, taken)


def choose_outputs(
    ports: Sequence[int],
    board: Board | None,
    hat: Hat | None,
    taken: Set[str] = frozenset(),
    reserved: Set[str] = frozenset(),
    *,
    as_root: bool = True,
) -> list[Offer]:
    """One for each of a controller's ports. On a HAT, a port keeps its number where it can.

    Those with `reserved` claims are used last.
    """
    free = free_outputs(len(ports), board, hat, taken, as_root=as_root)
    free.sort(key=lambda offer: not reserved.isdisjoint(claims_of(offer[0], board, hat)))
    if len(ports) > len(free):
        owner = hat or board
        raise UsageError(
            f"{len(ports)} ports outnumber the {len(free)} free outputs of a "
            f"{owner.title if owner else 'Pi'}; in xLights, add a controller for each Pi and "
            "share the models out, or use E1.31 multicast and give each Pi its --ports"
        )
    same = {offer[0]["port"]: offer for offer in free if offer[0].get("port") in ports}
    rest = (offer for offer in free if offer not in same.values())
    return [same.get(port) or next(rest) for port in ports]


def claims_of(output: OutputKeys, board: Board | None, hat: Hat | None = None) -> set[str]:
    """Raises ValueError or LookupError if the keys are no output."""
    if hat and "port" in output:
        return {f"GPIO {hat.pins[int(output['port']) - 1]}"}
    return DRIVERS[str(output["driver"])].Settings.model_validate(output).claims(board)


def _place(pin: int) -> str:
    return f"GPIO {pin}, header pin {HEADER[pin]}"
