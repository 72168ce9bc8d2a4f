"""Lays a draft's addresses out by universe, with the gaps and the overlaps."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice, pairwise

import numpy as np

from universes.terms import SLOTS

from ..config.schema import MAX_UNIVERSES
from .draft_addresses import SegmentAddress
from .draft_types import UniverseRow, UniverseSpan

_MOST_NAMES = 4

# A segment's first channel in one universe and the channel after its last, counted from 0.
_Run = tuple[int, int, SegmentAddress]


def channel_runs(address: SegmentAddress) -> Iterator[tuple[int, int, int]]:
    """Yield each universe that a segment reads, with its first and last channel there."""
    if (slots := address.slots) is None:
        return
    for run in np.split(slots, np.flatnonzero(np.diff(slots // SLOTS)) + 1):
        yield int(run[0]) // SLOTS, int(run[0]) % SLOTS + 1, int(run[-1]) % SLOTS + 1


def universe_rows(addresses: list[SegmentAddress]) -> list[UniverseRow]:
    """Return a row for each used universe, and one for each run of free ones between them."""
    runs: dict[int, list[_Run]] = defaultdict(list)
    for address in addresses:
        for universe, first, last in channel_runs(address):
            runs[universe].append((first - 1, last, address))
    rows: list[UniverseRow] = []
    for universe in islice(sorted(runs), MAX_UNIVERSES):
        spans = _spans(runs[universe])
        if rows and (free := rows[-1]["last"] + 1) < universe:
            rows.append({"first": free, "last": universe - 1, "spans": _spans([])})
        if rows and rows[-1]["spans"] == spans:
            rows[-1]["last"] = universe
        else:
            rows.append({"first": universe, "last": universe, "spans": spans})
    return rows


def _spans(runs: list[_Run]) -> list[UniverseSpan]:
    edges = sorted({0, SLOTS, *(edge for start, end, _ in runs for edge in (start, end))})
    spans: list[UniverseSpan] = []
    for first, after in pairwise(edges):
        readers = list(
            islice((each for start, end, each in runs if start <= first < end), _MOST_NAMES)
        )
        spans.append(
            {
                "first": first + 1,
                "last": after,
                "names": [reader.name for reader in readers],
                "chain": readers[0].place.chain if readers else None,
            }
        )
    return spans
