"""Reads an FSEQ file's frames one at a time. A block may not fit in memory, so it is streamed."""

import os
import stat
import zlib
from bisect import bisect_right
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import BinaryIO, cast

from .header import BadSequence, Compression, FrameBlock, read_header

_CHUNK = 64 << 10
_BYTES_SKIPPED_AT_ONCE = 1 << 20
_LARGEST_WINDOW = 32 << 20

# Returns up to the given number of bytes. It returns none at the end, or if the data is damaged.
_Read = Callable[[int], bytes]


@contextmanager
def open_sequence(path: Path) -> Iterator["FrameReader"]:
    """Open a sequence. A failure to open it, or later to read it, is raised as BadSequence."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise BadSequence("it is not a regular file", "name a .fseq file")
        with open(path, "rb", opener=_open_without_waiting) as file:
            yield FrameReader(file)
    except FileNotFoundError:
        raise BadSequence("there is no such file", "upload it, or correct its name") from None
    except OSError as error:
        raise BadSequence(f"it cannot be read ({error.strerror})", "check the disk") from None


def _open_without_waiting(path: str, flags: int) -> int:
    # A pipe that has just taken the file's place would hang the open.
    return os.open(path, flags | os.O_NONBLOCK)


class FrameReader:
    """Reads the frames of an open file in any order. Reading forwards is fastest."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.header = read_header(file)
        self._first_frames = [block.first_frame for block in self.header.blocks]
        # The index of the block that is being decompressed, and the frame that it gives next.
        self._open_block, self._next_frame = -1, 0
        self._read_bytes: _Read = file.read

    def frame(self, number: int) -> bytes:
        while not self.move_towards(number):
            pass
        self._next_frame = number + 1
        return self._read_frame(number)

    def move_towards(self, number: int) -> bool:
        """Do a little of the work of reaching a frame, and return whether it is the next one."""
        header = self.header
        if header.compression is Compression.NONE:
            self._file.seek(header.blocks[0].offset + number * header.channels)
            return True
        index = bisect_right(self._first_frames, number) - 1
        if index != self._open_block or number < self._next_frame:
            self._open_block, self._next_frame = index, self._first_frames[index]
            self._read_bytes = self._decompress(_BlockReader(self._file, header.blocks[index]))
        reach = min(number, self._next_frame + max(1, _BYTES_SKIPPED_AT_ONCE // header.channels))
        remaining = (reach - self._next_frame) * header.channels
        while remaining:
            if not (skipped := len(self._read_bytes(min(remaining, _CHUNK)))):
                raise _damaged_at((reach * header.channels - remaining) // header.channels)
            remaining -= skipped
        self._next_frame = reach
        return reach == number

    @cached_property
    def _decompress(self) -> Callable[["_BlockReader"], _Read]:
        return _zstd() if self.header.compression is Compression.ZSTD else _zlib

    def _read_frame(self, number: int) -> bytes:
        parts, wanted = [], self.header.channels
        while wanted and (part := self._read_bytes(wanted)):
            parts.append(part)
            wanted -= len(part)
        if wanted:
            raise _damaged_at(number)
        return b"".join(parts)


def _damaged_at(frame: int) -> BadSequence:
    return BadSequence(f"it is damaged or cut short at frame {frame}")


class _BlockReader:
    """Reads one block's compressed bytes, and stops at its end."""

    def __init__(self, file: BinaryIO, block: FrameBlock) -> None:
        self._file, self._remaining = file, block.size
        file.seek(block.offset)

    def read(self, size: int) -> bytes:
        data = self._file.read(min(size, self._remaining))
        self._remaining -= len(data)
        return data


def _zstd() -> Callable[[_BlockReader], _Read]:
    # It is imported only when needed, since it costs memory and start-up time.
    import zstandard

    # All blocks share one decompressor. Each would have its own window, and fragment the heap.
    decompressor = zstandard.ZstdDecompressor(max_window_size=_LARGEST_WINDOW)

    def decompress(source: _BlockReader) -> _Read:
        stream = decompressor.stream_reader(cast(BinaryIO, source), _CHUNK, read_across_frames=True)

        def read(size: int) -> bytes:
            try:
                return stream.read(size)
            except zstandard.ZstdError:
                return b""

        return read

    return decompress


def _zlib(source: _BlockReader) -> _Read:
    # Adding 32 makes it accept a gzip header too.
    stream = zlib.decompressobj(zlib.MAX_WBITS + 32)

    def read(size: int) -> bytes:
        try:
            while not stream.eof:
                compressed = stream.unconsumed_tail or source.read(_CHUNK)
                if (data := stream.decompress(compressed, size)) or not compressed:
                    return data
        except zlib.error:
            pass
        return b""

    return read
