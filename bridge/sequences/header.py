"""The header of an FSEQ file, in versions 1 and 2, and the note that a recording keeps in it."""

import json
import os
import struct
import time
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import BinaryIO, NamedTuple

from universes.terms import SLOTS

from .. import __version__
from ..base.errors import UsageError

# 2.8 million pixels, across all of a show's controllers. One frame is held at a time.
MAX_CHANNELS = 8 << 20
FRAME_COUNT_AT = 14
RECORDING_CODE = b"pU"

_FIXED = struct.Struct("<4sHBBHIIBxBBBx")
_BLOCK, _VARIABLE = struct.Struct("<II"), struct.Struct("<H2s")
_SIZES = {1: 28, 2: 32}
_RANGE = 6
_COPY_AGAIN = "copy it again, or render it again in xLights"


class BadSequence(UsageError):
    def __init__(self, problem: str, fix: str = _COPY_AGAIN) -> None:
        super().__init__(f"{problem}; {fix}")


class Compression(IntEnum):
    NONE, ZSTD, ZLIB = range(3)


class Stretch(NamedTuple):
    """Frames that are stored, and compressed, together."""

    first_frame: int
    offset: int
    size: int


class RecordedFrom(NamedTuple):
    """A recording's frame has 512 channels for each of these universes."""

    universes: tuple[int, ...]
    # The master dimmer's slot, as universe * 512 + channel - 1.
    master: int | None = None


@dataclass(frozen=True)
class FseqHeader:
    version: str
    channels: int
    frames: int
    step_ms: int
    compression: Compression
    stretches: list[Stretch]
    # The show's channels that a frame holds, in order: the first, from 0, and how many.
    ranges: list[tuple[int, int]]
    recorded: RecordedFrom | None


def read_header(file: BinaryIO) -> FseqHeader:
    size, head = os.fstat(file.fileno()).st_size, file.read(_FIXED.size)
    if head[:4] not in (b"PSEQ", b"FSEQ"):
        raise BadSequence("it is not an FSEQ file", "give a .fseq that xLights has rendered")
    if len(head) < _FIXED.size:
        raise BadSequence("it is cut short in its header")
    _, start, minor, major, _, channels, frames, step, packing, blocks, sparse = _FIXED.unpack(head)
    if major not in _SIZES:
        raise BadSequence(f"it is FSEQ version {major}", "save it as version 2 in xLights")
    if major == 1:
        packing = blocks = sparse = 0
    # Version 2.1 put four more bits of the count above the kind of compression.
    ranges_at = _SIZES[major] + (blocks | packing >> 4 << 8) * _BLOCK.size
    notes_at = ranges_at + sparse * _RANGE
    if not notes_at <= start <= size:
        raise BadSequence("its header is damaged or cut short")
    if packing & 15 not in list(Compression):
        raise BadSequence("its compression is not known", "save it with zstd in xLights")
    if not (channels and frames and step):
        raise BadSequence("it has no channels, no frames or no frame time")
    if channels > MAX_CHANNELS:
        fix = "export this controller's channels alone, as a sparse file"
        raise BadSequence(f"its {channels} channels are over the limit of {MAX_CHANNELS}", fix)
    head += file.read(start - len(head))
    ranges = [
        (
            int.from_bytes(head[at : at + 3], "little"),
            int.from_bytes(head[at + 3 : at + 6], "little"),
        )
        for at in range(ranges_at, notes_at, _RANGE)
    ] or [(0, channels)]
    if sum(count for _, count in ranges) > channels:
        raise BadSequence("its sparse ranges do not fit its frames")
    stretches = [Stretch(0, start, channels * frames)]
    if compression := Compression(packing & 15):
        stretches = _stretches(head[_SIZES[2] : ranges_at], start) or [
            Stretch(0, start, size - start)
        ]
    if (end := stretches[-1].offset + stretches[-1].size) > size:
        raise BadSequence(f"it is cut short, at {size} of {end} bytes")
    recorded = next(_recorded(head, notes_at, channels), None)
    return FseqHeader(
        f"{major}.{minor}", channels, frames, step, compression, stretches, ranges, recorded
    )


def _stretches(index: bytes, offset: int) -> list[Stretch]:
    stretches: list[Stretch] = []
    for first, size in _BLOCK.iter_unpack(index):
        if size:
            if first <= stretches[-1].first_frame if stretches else first:
                raise BadSequence("its index of blocks is out of order")
            stretches.append(Stretch(first, offset, size))
            offset += size
    return stretches


def _recorded(head: bytes, at: int, channels: int) -> Iterator[RecordedFrom]:
    while at + _VARIABLE.size <= len(head):
        size, code = _VARIABLE.unpack_from(head, at)
        if code == RECORDING_CODE:
            yield _read_note(head[at + _VARIABLE.size : at + size].rstrip(b"\0"), channels)
        at += max(size, _VARIABLE.size)


def _read_note(text: bytes, channels: int) -> RecordedFrom:
    try:
        note = json.loads(text)
        universes, master = tuple(note["universes"]), note.get("master")
        numbers = [*universes, *([master["universe"], master["channel"]] if master else [])]
        if all(type(n) is int for n in numbers) and len(universes) * SLOTS == channels:
            return RecordedFrom(
                universes, numbers[-2] * SLOTS + numbers[-1] - 1 if master else None
            )
    except (ValueError, TypeError, KeyError, RecursionError):
        pass
    raise BadSequence("its list of universes is damaged", "record it again")


def recording_header(recorded: RecordedFrom, step_ms: int) -> bytes:
    """Version 2.0 with no compression, and as yet no frames."""
    note: dict[str, object] = {"universes": recorded.universes}
    if recorded.master is not None:
        universe, slot = divmod(recorded.master, SLOTS)
        note["master"] = {"universe": universe, "channel": slot + 1}
    texts = {b"sp": f"pixelbridge {__version__}", RECORDING_CODE: json.dumps(note)}
    notes = b"".join(
        _VARIABLE.pack(_VARIABLE.size + len(text) + 1, code) + text.encode() + b"\0"
        for code, text in texts.items()
    )
    start, channels = -(-(_SIZES[2] + len(notes)) // 4) * 4, len(recorded.universes) * SLOTS
    fixed = _FIXED.pack(b"PSEQ", start, 0, 2, _SIZES[2], channels, 0, step_ms, 0, 0, 0)
    return (fixed + (time.time_ns() // 1000).to_bytes(8, "little") + notes).ljust(start, b"\0")
