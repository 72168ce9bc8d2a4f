"""The receiver's inner loops, which a caller may replace with compiled ones.

They decide nothing. They handle only packets whose header has passed every check, and merges whose
winners are known. These versions define what the compiled ones must do.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .sources import SteadyMerge, Stream
from .terms import SLOTS

# For each header, without its sequence number: its stream, and where its slots end in the packet.
KnownHeaders = dict[bytes, tuple[Stream, int]]
# Packets that came one after another for the same frame. It has their assembler, their sync buffer,
# the first stream, the streams' bits, and each stream's levels.
Run = list[Any]


def match_packets(
    buffer: memoryview,
    stride: int,
    lengths: list[int],
    start: int,
    known: KnownHeaders,
    sequence_at: int,
    slots_at: int,
) -> tuple[list[Run], int]:
    """Read packets from `start`, for as long as each simply continues a different known stream.

    Return them in runs, and the index of the first packet that was not read. Nothing is changed.
    """
    runs: list[Run] = []
    taken: set[Stream] = set()
    for index in range(start, len(lengths)):
        packet = bytes(buffer[index * stride :][: min(lengths[index], stride)])
        header = packet[:sequence_at] + packet[sequence_at + 1 : slots_at]
        stream, end = known.get(header, (None, 0))
        if stream is None or stream in taken or not slots_at <= end <= len(packet):
            return runs, index
        is_next = stream.step == 1 and packet[sequence_at] == stream.sequence + 1
        if not is_next or end - slots_at != len(stream.latest):
            return runs, index
        taken.add(stream)
        if not runs or runs[-1][:2] != [stream.assembler, stream.sync_buffer]:
            runs.append([stream.assembler, stream.sync_buffer, stream, 0, {}])
        runs[-1][3] |= stream.bit
        runs[-1][4][stream] = packet[slots_at:end]
    return runs, max(start, len(lengths))


def note_packets(frame: dict[Stream, bytes], now: float) -> None:
    """Note on each stream that its next packet has arrived."""
    for stream, levels in frame.items():
        stream.note_packet(levels, now)
        stream.sequence += 1
        stream.packets += 1


def merge_frame(frame: dict[Stream, bytes], changed: set[int]) -> list[Stream]:
    """Merge the levels of the streams that have a steady merge, and return the other streams.

    The universes in which a stream wins are added to `changed`.
    """
    for stream, levels in frame.items():
        if stream.merge:
            stream.merged = levels
            if stream.merge.winners:
                merge_winners(stream.merge)
                changed.add(stream.number)
    return [stream for stream in frame if not stream.merge]


def merge_winners(merge: SteadyMerge) -> None:
    """Give each slot the highest level among the streams that win it."""
    highest = np.zeros(SLOTS, np.uint8)
    for stream, won in merge.winners:
        levels = np.frombuffer((stream.merged or b"").ljust(SLOTS, b"\0"), np.uint8)
        np.maximum(highest, levels & np.frombuffer(won, np.uint8), out=highest)
    merge.levels[:] = highest.data


class ReceiveKernels(NamedTuple):
    """One version of the three functions above that share these names."""

    match_packets: Callable[
        [memoryview, int, list[int], int, KnownHeaders, int, int], tuple[list[Run], int]
    ]
    note_packets: Callable[[dict[Stream, bytes], float], None]
    merge_frame: Callable[[dict[Stream, bytes], set[int]], list[Stream]]


PYTHON_KERNELS = ReceiveKernels(match_packets, note_packets, merge_frame)
