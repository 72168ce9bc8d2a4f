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

# This is 2.8 million pixels over all controllers. It bounds the memory that one frame takes.
MAX_CHANNELS = 8 << 20
# The offset of the count of frames.
FRAME_COUNT_AT = 14
# The code of the variable header, or note, that marks a recording.
RECORDING_CODE = b"pU"

_FIXED_HEADER = struct.Struct("<4sHBBHIIBxBBBx")
_BLOCK_ENTRY = struct.Struct("<II")
_NOTE_HEAD = struct.Struct("<H2s")
# The size of the fixed part, by major version.
_HEADER_SIZES = {1: 28, 2: 32}
_RANGE_SIZE = 6
_UNIQUE_ID_SIZE = 8
EFFECT_FILE_FIX = "send the whole sequence, as a .fseq"
_COPY_AGAIN = "copy it again, or render it again in xLights"


class BadSequence(UsageError):
    """A file cannot be read or played as a sequence."""

    def __init__(self, problem: str, fix: str = _COPY_AGAIN) -> None:
        super().__init__(f"{problem}; {fix}")


class Compression(IntEnum):
    """The kinds of compression, numbered as in the file's header."""

    NONE, ZSTD, ZLIB = range(3)


class FrameBlock(NamedTuple):
    """Frames that are stored, and compressed, together."""

    first_frame: int
    offset: int
    size: int


class RecordedFrom(NamedTuple):
    """The universes that a recording was made from. Its frames have 512 channels for each."""

    universes: tuple[int, ...]
    # The master dimmer's slot, as universe * 512 + channel - 1.
    master: int | None = None


@dataclass(frozen=True)
class FseqHeader:
    """What an FSEQ file's header says about its frames."""

    version: str
    channels: int
    frames: int
    step_ms: int
    compression: Compression
    blocks: list[FrameBlock]
    # The runs of absolute channels in a frame, in order: the first channel, from 0, and the count.
    ranges: list[tuple[int, int]]
    recorded: RecordedFrom | None
    is_sparse: bool
    # It changes with each rendering. Version 1 has none, and gives 0.
    unique_id: int


def read_header(file: BinaryIO) -> FseqHeader:
    """Read and check the header at the start of a file, or raise BadSequence."""
    file_size = os.fstat(file.fileno()).st_size
    head = file.read(_FIXED_HEADER.size)
    if head[:4] == b"ESEQ":
        raise BadSequence("it is an effect file", EFFECT_FILE_FIX)
    if head[:4] not in (b"PSEQ", b"FSEQ"):
        raise BadSequence("it is not an FSEQ file", "give a .fseq that xLights has rendered")
    if len(head) < _FIXED_HEADER.size:
        raise BadSequence("it is cut short in its header")
    fields = _FIXED_HEADER.unpack(head)
    _, data_at, minor, major, _ = fields[:5]
    channels, frames, step_ms = fields[5:8]
    if major not in _HEADER_SIZES:
        raise BadSequence(f"it is FSEQ version {major}", "save it as version 2 in xLights")
    compression_byte, block_count, range_count = (0, 0, 0) if major == 1 else fields[8:]
    # In version 2.1, the top half of the compression byte is four more bits of the block count.
    block_count |= (compression_byte >> 4) << 8
    ranges_at = _HEADER_SIZES[major] + block_count * _BLOCK_ENTRY.size
    notes_at = ranges_at + range_count * _RANGE_SIZE
    if not notes_at <= data_at <= file_size:
        raise BadSequence("its header is damaged or cut short")
    if compression_byte & 15 not in list(Compression):
        raise BadSequence("its compression is not known", "save it with zstd in xLights")
    if not (channels and frames and step_ms):
        raise BadSequence("it has no channels, no frames or no frame time")
    if channels > MAX_CHANNELS:
        fix = "export this controller's channels alone, as a sparse file"
        raise BadSequence(f"its {channels} channels are over the limit of {MAX_CHANNELS}", fix)
    head += file.read(data_at - len(head))
    ranges = _read_ranges(head[ranges_at:notes_at]) or [(0, channels)]
    unique_id = head[_FIXED_HEADER.size :][:_UNIQUE_ID_SIZE] if major == 2 else b""
    if sum(count for _, count in ranges) > channels:
        raise BadSequence("its sparse ranges do not fit its frames")
    blocks = [FrameBlock(0, data_at, channels * frames)]
    if compression := Compression(compression_byte & 15):
        indexed = _read_block_index(head[_HEADER_SIZES[2] : ranges_at], data_at)
        blocks = indexed or [FrameBlock(0, data_at, file_size - data_at)]
    if (end := blocks[-1].offset + blocks[-1].size) > file_size:
        raise BadSequence(f"it is cut short, at {file_size} of {end} bytes")
    recorded = next(_recording_notes(head, notes_at, channels), None)
    return FseqHeader(
        f"{major}.{minor}",
        channels,
        frames,
        step_ms,
        compression,
        blocks,
        ranges,
        recorded,
        is_sparse=bool(range_count),
        unique_id=int.from_bytes(unique_id, "little"),
    )


def _read_ranges(table: bytes) -> list[tuple[int, int]]:
    """Read the sparse ranges, each of which is two 24-bit numbers."""
    numbers = [int.from_bytes(table[at : at + 3], "little") for at in range(0, len(table), 3)]
    return list(zip(numbers[::2], numbers[1::2], strict=False))


def _read_block_index(index: bytes, offset: int) -> list[FrameBlock]:
    blocks: list[FrameBlock] = []
    for first, size in _BLOCK_ENTRY.iter_unpack(index):
        if size:
            in_order = first > blocks[-1].first_frame if blocks else first == 0
            if not in_order:
                raise BadSequence("its index of blocks is out of order")
            blocks.append(FrameBlock(first, offset, size))
            offset += size
    return blocks


def _recording_notes(head: bytes, at: int, channels: int) -> Iterator[RecordedFrom]:
    while at + _NOTE_HEAD.size <= len(head):
        size, code = _NOTE_HEAD.unpack_from(head, at)
        if code == RECORDING_CODE:
            yield _read_note(head[at + _NOTE_HEAD.size : at + size].rstrip(b"\0"), channels)
        at += max(size, _NOTE_HEAD.size)


def _read_note(text: bytes, channels: int) -> RecordedFrom:
    try:
        note = json.loads(text)
        universes, master = tuple(note["universes"]), note.get("master")
        numbers = [*universes, *([master["universe"], master["channel"]] if master else [])]
        if all(type(n) is int for n in numbers) and len(universes) * SLOTS == channels:
            master_slot = master["universe"] * SLOTS + master["channel"] - 1 if master else None
            return RecordedFrom(universes, master_slot)
    except (ValueError, TypeError, KeyError, RecursionError):
        pass
    raise BadSequence("its list of universes is damaged", "record it again")


def recording_header(recorded: RecordedFrom, step_ms: int) -> bytes:
    """Make a new recording's header: version 2.0, with no compression and a frame count of 0."""
    note: dict[str, object] = {"universes": recorded.universes}
    if recorded.master is not None:
        universe, slot = divmod(recorded.master, SLOTS)
        note["master"] = {"universe": universe, "channel": slot + 1}
    texts = {b"sp": f"pixelbridge {__version__}", RECORDING_CODE: json.dumps(note)}
    notes = b"".join(
        _NOTE_HEAD.pack(_NOTE_HEAD.size + len(text) + 1, code) + text.encode() + b"\0"
        for code, text in texts.items()
    )
    # The frames start at a multiple of four bytes.
    data_at = (_HEADER_SIZES[2] + len(notes) + 3) // 4 * 4
    channels = len(recorded.universes) * SLOTS
    fixed = _FIXED_HEADER.pack(
        b"PSEQ", data_at, 0, 2, _HEADER_SIZES[2], channels, 0, step_ms, 0, 0, 0
    )
    unique_id = (time.time_ns() // 1000).to_bytes(_UNIQUE_ID_SIZE, "little")
    return (fixed + unique_id + notes).ljust(data_at, b"\0")
