"""Distributed Display Protocol packets, version 1."""

import json
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from .batch import Batch
from .terms import Drop, Quirk, Rejected, quirks_of

PORT = 4048
STATUS = 251

_VERSION_MASK, _VERSION = 0xC0, 0x40
_TIMECODE, _STORAGE, _REPLY, _QUERY, _PUSH = 0x10, 0x08, 0x04, 0x02, 0x01
_UNSET, _DISPLAY, _FIRST_CONTROL, _ALL = 0, 1, 246, 255
_HEADER = struct.Struct("!BBBBIH")


class Write(NamedTuple):
    """A data packet: channel levels for the buffer, starting at a byte offset."""

    offset: int
    channels: bytes
    push: bool = False
    sequence: int = 0
    quirks: tuple[Quirk, ...] = ()


@dataclass(frozen=True, slots=True)
class Query:
    """A request for information from one destination ID."""

    destination: int


def decode_plain(packet: bytes) -> Write | None:
    """Quickly decode a data packet with nothing unusual in it. Return None for any other."""
    if (size := len(packet) - _HEADER.size) > 0:
        flags, sequence, _, destination, offset, length = _HEADER.unpack_from(packet)
        if flags | _PUSH == _VERSION | _PUSH and destination == _DISPLAY and length == size:
            return Write(offset, packet[-size:], flags != _VERSION, sequence & 15)
    return None


def unpushed_writes(batch: Batch, start: int) -> Iterator[tuple[int, int, memoryview]]:
    """Yield the offset, sequence and channels of packets, while each is plain and has no push."""
    buffer, stride, lengths, _, _ = batch
    header_size, read_header = _HEADER.size, _HEADER.unpack_from
    at = start * stride
    for size in lengths[start:]:
        flags, sequence, _, destination, offset, length = read_header(buffer, at)
        if flags != _VERSION or destination != _DISPLAY or not 0 < length == size - header_size:
            return
        yield offset, sequence & 15, buffer[at + header_size : at + size]
        at += stride


def decode(packet: bytes) -> Write | Query:
    if len(packet) < _HEADER.size:
        raise Rejected(Drop.TRUNCATED)
    # The data type is not checked: senders disagree on it, and the patch says what bytes mean.
    flags, sequence, _, destination, offset, length = _HEADER.unpack_from(packet)
    start = _HEADER.size + (4 if flags & _TIMECODE else 0)
    # DDP has no signature, so a packet with no version is accepted only if all else is right.
    unversioned = flags <= _PUSH and destination == _DISPLAY and 0 < length == len(packet) - start
    if flags & _VERSION_MASK != _VERSION and not unversioned:
        raise Rejected(Drop.FOREIGN)
    if flags & (_REPLY | _STORAGE):
        raise Rejected(Drop.UNSUPPORTED)
    if flags & _QUERY:
        return Query(destination)
    if destination not in (_UNSET, _DISPLAY, _ALL):
        detail = f"it is for destination ID {destination}; set the sender's to 1"
        raise Rejected(Drop.UNSUPPORTED, detail if destination < _FIRST_CONTROL else "")
    channels = packet[start : start + length]
    if len(packet) < start or (length and not channels):
        raise Rejected(Drop.TRUNCATED, "it holds no channels")
    quirks = quirks_of(length=len(channels) < length, header=unversioned or destination == _UNSET)
    return Write(offset, channels, bool(flags & _PUSH), sequence & 15, quirks)


def encode_status(manufacturer: str, model: str, version: str) -> bytes:
    """Encode the reply to a status query."""
    # xLights reads the JSON as a C string.
    status = {"status": {"man": manufacturer, "mod": model, "ver": version}}
    body = json.dumps(status).encode() + b"\0"
    return _HEADER.pack(_VERSION | _REPLY | _PUSH, 0, 0, STATUS, 0, len(body)) + body
