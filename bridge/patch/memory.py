"""An estimate of the most memory that the bridge needs for a patch, from its settings alone.

A reload holds two patches at once, so the estimate is the process's own memory plus twice the
patch's cost. Any two patches that are each within the limit can then follow one another.

The cost is a sum: how many of each thing the patch has, times the bytes that one takes. The bytes
are fitted to the peaks that scripts/measure/memory.py measures with one console sending, and
rounded up. Run it again after changing what a running patch keeps.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator

from universes.terms import SLOTS

from ..config.schema import MAX_LOOK_CHAINS, MAX_UNIVERSES, ChainSettings, Patch
from ..leds.chips import Chip
from ..leds.mixer import WIDTHS
from ..outputs.dpi import DpiSettings
from .addressing import universes_read
from .chains import segment_settings

# The most that a patch saved over the network may need. A Zero 2 W has 512 MB in all.
MEMORY_LIMIT = 200_000_000
# The process with the smallest patch, and its page announced on the network.
_PROCESS_BYTES = 84_000_000
_BYTES_EACH = {
    "chain": 10_000,
    # An output that has a place, which is a pin or a file, has a thread.
    "thread": 30_000,
    "segment": 8_000,
    "universe": 11_000,
    # One universe that one segment reads: a row of the address sheet.
    "address": 600,
    "channel": 20,
    # One emitter of one LED.
    "wire byte": 12,
    # These are added for the wire bytes of a chain that needs them.
    "index byte": 24,
    "dithered byte": 12,
    "start look byte": 4,
    "zone look byte": 4,
    "loss map byte": 8,
    # One chain of one named look.
    "look chain": 50,
    # Chains are compiled and painted one at a time, so only the largest sets the scratch space.
    "scratch byte": 20,
    # A DDP sender's buffer also covers the gaps between the patched channels.
    "ddp channel": 2,
    # Three display buffers and the picture, for the longest scan at the fastest clock.
    # Only one patch has them at a time, so this is half of what they take.
    "display": 12_000_000,
    # A playing sequence: the frames that are read ahead, and the index that cuts them up.
    "sequence": 3_000_000,
    "played channel": 20,
    "yaml collection": 450,
    "yaml scalar": 220,
    "character": 16,
}
_LAYOUT_KEYS = (
    "pixels",
    "skip",
    "group",
    "zigzag",
    "zigzag_whole_runs",
    "reverse",
    "order",
    "input",
    "universe_size",
)


def memory_needed(
    patch: Patch, chains: Iterable[ChainSettings], chips: dict[str, Chip], text: str, root: object
) -> int:
    """Return the most bytes that the bridge needs. `root` is the YAML tree that `text` holds."""
    counts = _count(patch, chains, chips)
    counts.update(_yaml_values(root), character=len(text))
    return _PROCESS_BYTES + 2 * sum(_BYTES_EACH[thing] * count for thing, count in counts.items())


def too_much_memory(needed: int) -> str:
    """Return the message for a patch that is over the limit."""
    return (
        f"the patch needs up to {math.ceil(needed / 1e6)} MB of memory, and one that is saved over "
        f"the network may need {MEMORY_LIMIT / 1e6:.0f} MB at most; use fewer LEDs or universes, "
        "turn off dither or rgb16, or split the patch over several Pis"
    )


def _count(patch: Patch, chains: Iterable[ChainSettings], chips: dict[str, Chip]) -> Counter[str]:
    """Count each thing in `_BYTES_EACH` that the chains have."""
    counts = Counter[str]()
    universes: set[int] = set()
    # The size of each distinct index. Chains that are laid out alike share one.
    indexes: dict[object, int] = {}
    last_slot = 0
    next_ddp_channel = patch.inputs.ddp.first_channel if patch.inputs.ddp else 1
    ddp_bounds = []
    for number, chain in enumerate(chains):
        chip = chips[chain.chip]
        leds = channels = 0
        for segment, _ in segment_settings(chain):
            lit = segment.pixels or 1
            pixels, width = math.ceil(lit / segment.group), WIDTHS[segment.input or chip.kind]
            read, last_slot = universes_read(segment, pixels, width, last_slot)
            # A patch with more is refused, so there is no need to count them all.
            if len(universes) < MAX_UNIVERSES:
                universes.update(read[:MAX_UNIVERSES])
            counts.update(segment=1, address=len(read))
            leds += segment.skip + lit
            channels += pixels * width
            first_ddp_channel = segment.ddp_channel or next_ddp_channel
            next_ddp_channel = first_ddp_channel + pixels * width
            ddp_bounds += [first_ddp_channel, next_ddp_channel]
        wire_bytes = leds * len(chip.order)
        counts.update(chain=1, channel=channels, thread=int(bool(chain.output.place)))
        counts.update(dict.fromkeys(_kinds_of_byte(chain), wire_bytes))
        counts["scratch byte"] = max(counts["scratch byte"], wire_bytes + channels)
        if isinstance(chain.output, DpiSettings):
            counts["display"] = 1
        may_share = len(chain.segments or ()) <= 1 and not segment.universe_sizes
        # Only an input that is the chip's own has an index that depends on its first channel.
        offset = last_slot % SLOTS if segment.input in (None, chip.kind) else None
        layout = (chain.chip, offset, *(getattr(segment, key) for key in _LAYOUT_KEYS))
        indexes[layout if may_share else number] = wire_bytes
    counts["universe"] = len(universes)
    counts["index byte"] = sum(indexes.values())
    counts["ddp channel"] = max(ddp_bounds, default=0) - min(ddp_bounds, default=0)
    if patch.zones or patch.looks:
        counts["zone look byte"] = counts["wire byte"]
        counts["look chain"] = min(_chains_of_looks(patch), MAX_LOOK_CHAINS)
    if patch.plays_sequences:
        counts.update({"sequence": 1, "played channel": counts["channel"]})
    return counts


def _chains_of_looks(patch: Patch) -> int:
    """Add up the chains of each zone of each look."""
    sizes = {name: len(zone.chains) for name, zone in patch.zones.items()}
    return sum(sizes.get(zone, 1) for look in patch.looks.values() for zone in look)


def _kinds_of_byte(chain: ChainSettings) -> Iterator[str]:
    """Yield the costs that each of a chain's wire bytes has."""
    yield "wire byte"
    if chain.dither:
        yield "dithered byte"
    if chain.on_start is not None:
        yield "start look byte"
    if chain.on_loss.scope == "universe":
        yield "loss map byte"


def _yaml_values(node: object) -> Iterator[str]:
    """Yield the kind of each value in a YAML tree, keys included."""
    if isinstance(node, dict | list):
        yield "yaml collection"
        for child in [*node, *node.values()] if isinstance(node, dict) else node:
            yield from _yaml_values(child)
    else:
        yield "yaml scalar"
