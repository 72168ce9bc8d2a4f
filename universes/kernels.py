"""The receiver's inner loops, which a caller may replace with compiled ones.

They decide nothing. They handle only packets whose header has passed every check, and merges whose
winners are known. These versions define what the compiled ones must do.

`records` is the memory that records.py describes, and `copies` is a series of its COPY.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from . import records as field
from .records import COPY, LATEST_AT, MASK_AT, MERGED_AT, NONE, RECORD_BYTES
from .terms import SLOTS

MOST_MATCHED = 256
# Packets that came one after another for one assembler: the first one's row, a bit for each one's
# part, and their copies.
Run = tuple[int, int, bytes]


def _record(records: memoryview, row: int) -> tuple[memoryview, memoryview]:
    """Return a record as bytes, and as integers."""
    record = records[row * RECORD_BYTES : (row + 1) * RECORD_BYTES]
    return record, record.cast("q")


def match_packets(
    records: memoryview,
    buffer: memoryview,
    stride: int,
    lengths: list[int],
    start: int,
    rows: dict[bytes, int],
    sequence_at: int,
    slots_at: int,
) -> tuple[list[Run], int]:
    """Read packets from `start`, while each continues a stream and is another part of a frame.

    `rows` has the row for each known header, without its sequence number. Return the packets in
    runs, and the index of the first that was not read. Nothing is changed.
    """
    runs: list[Run] = []
    taken: set[tuple[int, int]] = set()
    index, last_destination = start, None
    while index < min(len(lengths), start + MOST_MATCHED):
        packet = bytes(buffer[index * stride :][: min(lengths[index], stride)])
        row = rows.get(packet[:sequence_at] + packet[sequence_at + 1 : slots_at])
        if row is None or len(packet) < slots_at:
            break
        _, fields = _record(records, row)
        part = fields[field.ASSEMBLER], fields[field.PART]
        is_next = fields[field.STEP] == 1 and packet[sequence_at] == fields[field.SEQUENCE] + 1
        if not is_next or len(packet) < slots_at + fields[field.SIZE] or part in taken:
            break
        taken.add(part)
        destination = fields[field.ASSEMBLER], fields[field.SYNC_BUFFER]
        first, bits, copies = runs.pop() if destination == last_destination else (row, 0, b"")
        copy = COPY.pack(row, index * stride + slots_at, fields[field.SIZE])
        runs.append((first, bits | 1 << fields[field.PART], copies + copy))
        index, last_destination = index + 1, destination
    return runs, index


def store_levels(
    records: memoryview, copies: bytes, source: memoryview, step: int, now: float
) -> None:
    """Make the copies from `source`, and note each as a packet that is `step` on from the last."""
    for row, start, count in COPY.iter_unpack(copies):
        record, fields = _record(records, row)
        record[LATEST_AT:MERGED_AT] = bytes(source[start : start + count]).ljust(SLOTS, b"\0")
        times = record.cast("d")
        times[field.SEEN_BEFORE], times[field.LAST_SEEN] = times[field.LAST_SEEN], now
        fields[field.PACKETS] += 1
        fields[field.SEQUENCE] += step


def merge_records(
    records: memoryview, copies: bytes, are_new: bool, levels: memoryview, changed: set[int]
) -> list[int]:
    """Merge the copied records into `levels`, and return the rows that need the full merge.

    If they `are_new`, their latest levels first become their whole frames. The universes in which
    one of them wins are added to `changed`.
    """
    rest = []
    for row, _, _ in COPY.iter_unpack(copies):
        record, fields = _record(records, row)
        if (target := fields[field.TARGET]) == NONE:
            rest.append(row)
            continue
        if are_new:
            record[MERGED_AT:MASK_AT] = record[LATEST_AT:MERGED_AT]
            fields[field.MERGED_SIZE] = fields[field.SIZE]
        winners, winner = [], fields[field.FIRST_WINNER]
        while winner != NONE:
            other, other_fields = _record(records, winner)
            mask = other[MASK_AT:] if other_fields[field.HAS_MASK] else None
            winners.append((other[MERGED_AT:][: other_fields[field.MERGED_SIZE]], mask))
            winner = other_fields[field.NEXT_WINNER]
        if winners:
            levels[target : target + SLOTS] = highest(winners)
            changed.add(fields[field.NUMBER])
    return rest


def highest(winners: Iterable[tuple[bytes | memoryview, bytes | memoryview | None]]) -> bytes:
    """Return each slot's highest level. A winner's mask has 255 for each slot that it wins."""
    result = np.zeros(SLOTS, np.uint8)
    for levels, mask in winners:
        padded = np.frombuffer(bytes(levels).ljust(SLOTS, b"\0"), np.uint8)
        np.maximum(result, padded & np.frombuffer(mask, np.uint8) if mask else padded, out=result)
    return result.tobytes()


class ReceiveKernels(NamedTuple):
    """One version of the three functions above that have these names."""

    match_packets: Callable[..., tuple[list[Run], int]]
    store_levels: Callable[[memoryview, bytes, memoryview, int, float], None]
    merge_records: Callable[[memoryview, bytes, bool, memoryview, set[int]], list[int]]


PYTHON_KERNELS = ReceiveKernels(match_packets, store_levels, merge_records)
