"""FPP's MultiSync packets, in which a player sends its remotes only a song's name and time."""

import math
import struct
from dataclasses import dataclass
from enum import IntEnum
from ipaddress import IPv4Address

from .terms import Drop, Rejected

PORT = 32320
GROUP = "239.70.80.80"
# The most characters of channel ranges that a ping holds.
LONGEST_RANGES = 120

_SIGNATURE = b"FPPD"
_SYNC, _BLANK, _PING = 1, 3, 4
_SEQUENCE_FILE, _DISCOVER = 0, 1
_PING_VERSION, _PING_BODY_SIZE = 3, 294
# This type names no hardware. xLights uploads to, and FPP unicasts to, only types under 0x80.
_SYSTEM_TYPE = 0x01
_BRIDGE_MODE, _REMOTE_MODE = 1, 8
_HEADER = struct.Struct("<4sBH")
_SYNC_BODY = struct.Struct("<BBIf")
_PING_BODY = struct.Struct(">BBBHHB4s65s41s41s121s")
_LONGEST_NAME = 255


class Action(IntEnum):
    """What a sync packet asks for, numbered as on the wire."""

    START, STOP, SYNC, OPEN = range(4)


@dataclass(frozen=True, slots=True)
class SongSync:
    """A player's word about one sequence. `frame` and `seconds` are 0 except with `Action.SYNC`."""

    action: Action
    name: str
    frame: int = 0
    seconds: float = 0.0


@dataclass(frozen=True, slots=True)
class Blank:
    """The player has turned its own outputs off."""


@dataclass(frozen=True, slots=True)
class Discover:
    """A request that every device sends a ping."""


@dataclass(frozen=True, slots=True)
class Ping:
    """What a device says about itself."""

    is_remote: bool
    major_version: int
    minor_version: int
    host_name: str
    version: str
    hardware: str
    channel_ranges: str


Message = SongSync | Blank | Discover


def decode(packet: bytes) -> Message | None:
    """Decode a packet, or raise `Rejected`. Return None for one that a remote has no use for."""
    if len(packet) < _HEADER.size:
        raise Rejected(Drop.TRUNCATED)
    signature, kind, length = _HEADER.unpack_from(packet)
    body = packet[_HEADER.size :]
    if signature != _SIGNATURE:
        raise Rejected(Drop.FOREIGN)
    if length != len(body):
        raise Rejected(Drop.TRUNCATED)
    if kind == _SYNC:
        return _decode_sync(body)
    if kind == _PING and body[1:2] == bytes([_DISCOVER]):
        return Discover()
    return Blank() if kind == _BLANK else None


def _decode_sync(body: bytes) -> SongSync | None:
    if len(body) <= _SYNC_BODY.size:
        raise Rejected(Drop.TRUNCATED)
    action, file_kind, frame, seconds = _SYNC_BODY.unpack_from(body)
    if file_kind != _SEQUENCE_FILE or action not in list(Action):
        return None
    name = body[_SYNC_BODY.size :].partition(b"\0")[0]
    if not (0 < len(name) <= _LONGEST_NAME and math.isfinite(seconds) and seconds >= 0):
        raise Rejected(Drop.UNSUPPORTED)
    return SongSync(Action(action), decode_name(name), frame, seconds)


def decode_name(raw: bytes) -> str:
    """Decode a file's name. xLights on Windows may use its code page, and FPP passes that on."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


def encode_ping(ping: Ping, address: str) -> bytes:
    """Encode a ping. `address` is the sender's own, as the receiver can reach it."""
    body = _PING_BODY.pack(
        _PING_VERSION,
        0,
        _SYSTEM_TYPE,
        ping.major_version,
        ping.minor_version,
        _REMOTE_MODE if ping.is_remote else _BRIDGE_MODE,
        IPv4Address(address).packed,
        _cut(ping.host_name, 64),
        _cut(ping.version, 40),
        _cut(ping.hardware, 40),
        _cut(ping.channel_ranges, LONGEST_RANGES),
    )
    return _HEADER.pack(_SIGNATURE, _PING, _PING_BODY_SIZE) + body.ljust(_PING_BODY_SIZE, b"\0")


def _cut(text: str, size: int) -> bytes:
    """Encode text in at most `size` bytes, and leave no character in halves."""
    return text.encode(errors="replace")[:size].decode(errors="ignore").encode()
