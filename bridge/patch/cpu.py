"""An estimate of how much of a board's processor a patch needs.

A frame's cost is a sum: how many of each thing it has, times the microseconds that one takes on the
x86 core of docs/performance.md. The times are fitted to `scripts/bench cost dpi_cost`. Each board
is then taken to be some times slower than that core. Those factors are guesses, at the cautious
end, because no Pi has been measured.

All of the work shares Python's one lock, so further cores add little.
"""

from collections import Counter
from collections.abc import Iterator, Sequence

from .. import kernels
from ..pi.boards import Board, BoardName
from .plan import ChainPlan, TransferPlan, mixer_of

_MICROSECONDS_EACH = {
    "universe": 3.0,
    "chain": 12.0,
    # An output that has a thread, which wakes for every frame.
    "thread": 60.0,
    "display": 400.0,
    "wire byte": 0.004,
    # These are added for the wire bytes that need them.
    "encoded byte": 0.005,
    "dithered byte": 0.005,
    "mixed byte": 0.006,
    "numpy byte": 0.015,
}
_TIMES_SLOWER: dict[BoardName, float] = {"zero": 25, "pi3": 16, "pi4": 6, "pi5": 3}
_TIMES_SLOWER_WITHOUT_KERNELS = 3
# Consoles and xLights commonly send this many frames a second.
_SENDER_FPS = 40
# The rest of the core is for the page, a second console and the system's own work on packets.
_MOST_SHARE = 0.7


def core_share(transfers: Sequence[TransferPlan], board: Board) -> float:
    """Return the share of one core that these outputs need, with one console sending."""
    microseconds = 0.0
    for transfer in transfers:
        counts = Counter[str]()
        for chain in transfer.chains:
            for thing, count in _things_in(chain):
                counts[thing] += count
        if transfer.output.blocks:
            counts.update({"thread": 1, "display": int(transfer.output.scans)})
            counts["encoded byte"] = counts["wire byte"]
        fps = 1 / transfer.interval
        # Every frame that is sent is painted, and dither adds frames of its own.
        fps = max(fps, _SENDER_FPS) if counts["dithered byte"] else _SENDER_FPS
        microseconds += fps * sum(_MICROSECONDS_EACH[thing] * n for thing, n in counts.items())
    slowness = _TIMES_SLOWER_WITHOUT_KERNELS if kernels.FALLBACK else 1
    return microseconds / 1e6 * _TIMES_SLOWER[board.name] * slowness


def cpu_warnings(transfers: Sequence[TransferPlan], board: Board | None) -> Iterator[str]:
    """Warn if the patch is likely to be too much for the board."""
    if board is None or (share := core_share(transfers, board)) <= _MOST_SHARE:
        return
    yield (
        f"the patch is likely to be too much for a {board.title}: at {_SENDER_FPS} fps it needs up "
        f"to about {share:.0%} of a core, so frames may be late or dropped. 'pixelbridge status' "
        "gives the real headroom. If that is low, send fewer frames a second, turn off dither, "
        "or use a faster board or several"
    )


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
