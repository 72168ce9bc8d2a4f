"""Works out the edits that give a patch's universes other numbers, as a console asks."""

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import count, takewhile

from universes.terms import SLOTS

from ..base.errors import UsageError
from ..config.problems import KeyPath
from ..config.schema import Patch, SegmentKeys
from .controls import zone_controls
from .plan import Plan


def in_patch_order(plan: Plan) -> list[int]:
    """Return the universes in an order that stays the same when their numbers change."""
    numbers = [number for span in _segment_spans(plan) for number in span]
    numbers += [number for _, number in _universe_keys(plan.patch)]
    patched = set(plan.layout.universes)
    return [n for n in dict.fromkeys([*numbers, *plan.layout.universes]) if n in patched]


def move_edits(plan: Plan, moves: Mapping[int, int]) -> dict[KeyPath, int]:
    """Return new values for `universe` keys. `moves` maps present numbers to wanted ones.

    A key takes with it the universes that follow on from it. Those cannot be moved apart from it.
    """
    keys = list(_universe_keys(plan.patch))
    named, patched = {number for _, number in keys}, set(plan.layout.universes)
    moved = {number: number for number in patched}
    for first in moves.keys() & named:
        following = takewhile(lambda n: n in patched and n not in named, count(first + 1))
        moved |= {n: n + moves[first] - first for n in (first, *following)}
    for number, wanted in moves.items():
        if moved.get(number) != wanted:
            raise UsageError(f"universe {number} follows on from another; move that one")
    if shared := [number for number, ports in Counter(moved.values()).items() if ports > 1]:
        raise UsageError(f"two ports would share universe {shared[0]}; pick another")
    for span in _segment_spans(plan):
        if len({moved.get(number, number) - number for number in span}) > 1:
            raise UsageError(f"a segment runs on from universe {span[0]}; move it on the page")
    sized = (n for _, each in _segment_keys(plan.patch) for n in each.universe_sizes or ())
    if any(moved.get(number, number) != number for number in sized):
        raise UsageError("that universe is in 'universe_sizes'; move it in the patch")
    return {path: moved[number] for path, number in keys if moved.get(number, number) != number}


def _segment_spans(plan: Plan) -> Iterator[range]:
    for chain in plan.chains:
        for segment in chain.segments:
            yield range(int(segment.slots.min()) // SLOTS, int(segment.slots.max()) // SLOTS + 1)


def _segment_keys(patch: Patch) -> Iterator[tuple[KeyPath, SegmentKeys]]:
    for index, chain in enumerate(patch.chains):
        yield ("chains", index), chain
        for place, segment in enumerate(chain.segments or ()):
            yield ("chains", index, "segments", place), segment


def _universe_keys(patch: Patch) -> Iterator[tuple[KeyPath, int]]:
    for path, keys in _segment_keys(patch):
        if keys.universe is not None:
            yield (*path, "universe"), keys.universe
    if patch.master:
        yield ("master", "universe"), patch.master.universe
    for control in zone_controls(patch):
        yield ("zones", control.zone, "control", "universe"), control.universe
