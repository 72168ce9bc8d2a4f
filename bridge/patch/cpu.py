"""An estimate of how much of a board's processor a patch needs.

A frame's cost is a sum: how many of each thing it has, times the microseconds that one takes on the
x86 core of docs/performance.md. The times are fitted to `scripts/bench cost dpi_cost`. Each board
is then taken to be some times slower than that core. Those factors are guesses, at the cautious
end, because no Pi has been measured.

Every frame that arrives is painted, but only those that the wire can carry are encoded. All of the
work shares Python's one lock, so further cores add little. The C kernels are assumed.
"""

from collections.abc import Iterable, Iterator, Sequence

from ..kernels.twins import LANES
from ..leds.quantise import MOST_DITHER_FPS
from ..pi.boards import Board, BoardName
from .plan import ChainPlan, TransferPlan, mixer_of

_MICROSECONDS_EACH = {
    "universe": 2.5,
    "chain": 10.0,
    "wire byte": 0.003,
    # These are added for the wire bytes that need them.
    "dithered byte": 0.005,
    "mixed byte": 0.006,
    "numpy byte": 0.015,
    # These are for each frame that an output with a thread sends.
    "thread": 60.0,
    "display": 300.0,
    "encoded byte": 0.003,
}
_TIMES_SLOWER: dict[BoardName, float] = {"zero": 25, "pi3": 16, "pi4": 6, "pi5": 3}
# Consoles and xLights commonly send this many frames a second.
_SENDER_FPS = 40
_LOWER_RATES = (30, 25, 20)
# The rest of the core is for the page, a second console and the system's own work on packets.
_MOST_SHARE = 0.7


def core_share(transfers: Sequence[TransferPlan], board: Board, fps: float = _SENDER_FPS) -> float:
    """Return the share of one core that these outputs need, with one console sending."""
    microseconds = sum(_microseconds_a_second(transfer, fps) for transfer in transfers)
    return microseconds / 1e6 * _TIMES_SLOWER[board.name]


def describe_share(transfers: Sequence[TransferPlan], board: Board) -> str:
    title = "Pi 3 or Zero 2 W" if board.name == "pi3" else board.title
    share = max(0.01, core_share(transfers, board))
    return f"about {share:.0%} of a core on a {title}, if the sender sends {_SENDER_FPS} fps"


def cpu_warnings(transfers: Sequence[TransferPlan], board: Board | None) -> Iterator[str]:
    """Warn if the patch is likely to be too much for the board."""
    if board is None or core_share(transfers, board) <= _MOST_SHARE:
        return
    rates = [fps for fps in _LOWER_RATES if core_share(transfers, board, fps) <= _MOST_SHARE]
    fixes = [f"have the sender send {fps} fps" for fps in rates[:1]]
    if any(_dither_fps(transfer) > _SENDER_FPS for transfer in transfers):
        fixes.append("turn off dither, or limit its frames with 'fps'")
    fixes.append("use more Pis" if board.name == "pi5" else "use a faster board")
    yield (
        f"the patch is likely to be too much for the board: it needs "
        f"{describe_share(transfers, board)}, so frames may be late or dropped. 'pixelbridge "
        f"status' gives the real headroom. If that is low, {'; or '.join(fixes)}"
    )


def _dither_fps(transfer: TransferPlan) -> float:
    """Return the frames a second that dither keeps a transfer at, or 0 if it has none."""
    has_dither = any(chain.settings.dither for chain in transfer.chains)
    return min(1 / transfer.interval, MOST_DITHER_FPS) if has_dither else 0.0


def _microseconds_a_second(transfer: TransferPlan, sender_fps: float) -> float:
    output, total = transfer.output, 0.0
    fps = max(sender_fps, _dither_fps(transfer))
    for chain in transfer.chains:
        total += (fps if chain.settings.dither else sender_fps) * _cost(_things_in(chain))
    if output.blocks:
        # A display is drawn for all of its pins, used or not.
        size = output.size * (LANES if output.scans else 1)
        things = {"thread": 1, "display": int(output.scans), "encoded byte": size}
        total += min(fps, 1 / transfer.interval) * _cost(things.items())
    return total


def _cost(things: Iterable[tuple[str, int]]) -> float:
    return sum(_MICROSECONDS_EACH[thing] * count for thing, count in things)


def _things_in(chain: ChainPlan) -> Iterator[tuple[str, int]]:
    """Yield how many of each thing in `_MICROSECONDS_EACH` a chain has."""
    yield from (("chain", 1), ("universe", len(chain.universes)), ("wire byte", chain.strand.size))
    if chain.settings.dither:
        yield "dithered byte", chain.strand.size
    for segment in chain.segments:
        size = len(segment.sources) * len(chain.chip.order)
        if not mixer_of(chain, segment).has_curves:
            adds_white = segment.input == "rgb" and chain.chip.kind == "rgbw"
            has_kernel = adds_white or segment.input == "cct"
            yield "mixed byte" if has_kernel else "numpy byte", size
