"""Distributed Display Protocol packets, version 1."""

import json
import struct
from dataclasses import dataclass

from .terms import Drop, Rejected

PORT = 4048
STATUS = 251

_VERSION_MASK, _VERSION = 0xC0, 0x40
_TIMECODE, _STORAGE, _REPLY, _QUERY, _PUSH = 0x10, 0x08, 0x04, 0x02, 0x01
_DISPLAY, _ALL = 1, 255
_HEADER = struct.Struct("!BBBBIH")


@dataclass(frozen=True, slots=True)
class Write:
    offset: int
    channels: bytes
    push: bool = False


@dataclass(frozen=True, slots=True)
class Query:
    destination: int


def decode(packet: bytes) -> Write | Query:
    if len(packet) < _HEADER.size:
        raise Rejected(Drop.TRUNCATED)
    # The data type is not checked: senders disagree on it, and the patch says what bytes mean.
    flags, _, _, destination, offset, length = _HEADER.unpack_from(packet)
    if flags & _VERSION_MASK != _VERSION:
        raise Rejected(Drop.FOREIGN)
    if flags & (_REPLY | _STORAGE):
        raise Rejected(Drop.UNSUPPORTED)
    if flags & _QUERY:
        return Query(destination)
    if destination not in (_DISPLAY, _ALL):
        raise Rejected(Drop.UNSUPPORTED)
    start = _HEADER.size + (4 if flags & _TIMECODE else 0)
    if len(packet) < start + length:
        raise Rejected(Drop.TRUNCATED)
    return Write(offset, packet[start : start + length], bool(flags & _PUSH))


def encode_status(manufacturer: str, model: str, version: str) -> bytes:
    # xLights reads the JSON as a C string.
    status = {"status": {"man": manufacturer, "mod": model, "ver": version}}
    body = json.dumps(status).encode() + b"\0"
    return _HEADER.pack(_VERSION | _REPLY | _PUSH, 0, 0, STATUS, 0, len(body)) + body
