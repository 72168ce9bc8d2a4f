"""An FSEQ file's frames, one at a time. A block may outgrow memory, so it is streamed."""

import os
import stat
import zlib
from bisect import bisect_right
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import BinaryIO, cast

from .header import BadSequence, Compression, Stretch, read_header

_CHUNK = 64 << 10
_LARGEST_WINDOW = 32 << 20

# Gives up to so many bytes, and none at the end.
_Pull = Callable[[int], bytes]


@contextmanager
def open_sequence(path: Path) -> Iterator["FrameReader"]:
    """Any failure, then or later, is raised as BadSequence."""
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
    def __init__(self, file: BinaryIO) -> None:
        self._file, self.header = file, read_header(file)
        self._firsts = [stretch.first_frame for stretch in self.header.stretches]
        # The open stretch, and the frame that it gives next.
        self._index, self._next = -1, 0
        self._pull: _Pull = file.read

    def frame(self, number: int) -> bytes:
        header = self.header
        if header.compression is Compression.NONE:
            self._file.seek(header.stretches[0].offset + number * header.channels)
            return self._read(number)
        index = bisect_right(self._firsts, number) - 1
        if index != self._index or number < self._next:
            self._index, self._next = index, self._firsts[index]
            self._pull = self._unpack(_Bounded(self._file, header.stretches[index]))
        for skipped in range(self._next, number):
            self._read(skipped)
        self._next = number + 1
        return self._read(number)

    @cached_property
    def _unpack(self) -> Callable[["_Bounded"], _Pull]:
        return _zstd() if self.header.compression is Compression.ZSTD else _zlib

    def _read(self, number: int) -> bytes:
        parts, wanted = [], self.header.channels
        while wanted and (part := self._pull(wanted)):
            parts.append(part)
            wanted -= len(part)
        if wanted:
            raise BadSequence(f"it is damaged or cut short at frame {number}")
        return b"".join(parts)


class _Bounded:
    def __init__(self, file: BinaryIO, stretch: Stretch) -> None:
        self._file, self._left = file, stretch.size
        file.seek(stretch.offset)

    def read(self, size: int) -> bytes:
        data = self._file.read(min(size, self._left))
        self._left -= len(data)
        return data


def _zstd() -> Callable[[_Bounded], _Pull]:
    # Here, since it costs every other bridge memory and start-up time.
    import zstandard

    # One for all blocks: each has a window of its own, and making more breaks up the heap.
    unpacker = zstandard.ZstdDecompressor(max_window_size=_LARGEST_WINDOW)

    def unpack(source: _Bounded) -> _Pull:
        stream = unpacker.stream_reader(cast(BinaryIO, source), _CHUNK, read_across_frames=True)

        def pull(size: int) -> bytes:
            try:
                return stream.read(size)
            except zstandard.ZstdError:
                return b""

        return pull

    return unpack


def _zlib(source: _Bounded) -> _Pull:
    # 32 more takes a gzip header too.
    stream = zlib.decompressobj(zlib.MAX_WBITS + 32)

    def pull(size: int) -> bytes:
        try:
            while not stream.eof:
                packed = stream.unconsumed_tail or source.read(_CHUNK)
                if (data := stream.decompress(packed, size)) or not packed:
                    return data
        except zlib.error:
            pass
        return b""

    return pull
