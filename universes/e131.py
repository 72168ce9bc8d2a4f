"""E1.31-2018 (sACN) packets, and the data packet of the draft before it.

A data packet's three lengths must agree with its slot count. Bytes after the slots are padding.
"""

import struct
from dataclasses import dataclass

from .terms import SLOTS, Drop, Rejected, decode_name, encode_name

PORT = 5568
MAX_UNIVERSE = 63999
DISCOVERY_UNIVERSE = 64214
MAX_PRIORITY = 200
LEVELS = 0x00
PER_ADDRESS_PRIORITY = 0xDD
SLOTS_AT = 126

_PREAMBLE = b"\x00\x10\x00\x00ASC-E1.17\0\0\0"
_ROOT_DRAFT, _ROOT_DATA, _ROOT_EXTENDED = 3, 4, 8
_FRAMING_SYNC, _FRAMING_DATA, _FRAMING_DISCOVERY = 1, 2, 2
_PREVIEW, _TERMINATED, _FORCE_SYNC = 0x80, 0x40, 0x20
_FLAGS = 0x7000
_DMP = b"\x02\xa1\x00\x00\x00\x01"

_ROOT = struct.Struct("!16sHI16sHI")
_DATA = struct.Struct("!64sBHBBHH6sHB")
_DRAFT = struct.Struct("!32sBBHHHHHH")
_SYNC = struct.Struct("!BHH")
_DISCOVERY = struct.Struct("!64s4xHIBB")


@dataclass(frozen=True, slots=True)
class Data:
    cid: bytes
    name: str
    universe: int
    slots: bytes
    sequence: int = 0
    priority: int = 100
    start_code: int = LEVELS
    sync_address: int = 0
    preview: bool = False
    terminated: bool = False
    force_sync: bool = False
    draft: bool = False


@dataclass(frozen=True, slots=True)
class Sync:
    cid: bytes
    sync_address: int
    sequence: int = 0


@dataclass(frozen=True, slots=True)
class Discovery:
    cid: bytes
    name: str
    universes: tuple[int, ...]


def multicast_group(universe: int, *, ipv6: bool = False) -> str:
    return f"ff18::8300:{universe:x}" if ipv6 else f"239.255.{universe >> 8}.{universe & 255}"


def is_stale(sequence: int, last: int) -> bool:
    return (last - sequence) & 255 < 20


def decode(packet: bytes) -> Data | Sync | Discovery:
    if not _PREAMBLE.startswith(packet[:16]):
        raise Rejected(Drop.FOREIGN)
    try:
        _, root_length, root, cid, framing_length, framing = _ROOT.unpack_from(packet)
        if (root, framing) == (_ROOT_DATA, _FRAMING_DATA):
            return _decode_data(packet, cid, root_length, framing_length)
        if (root, framing) == (_ROOT_DRAFT, _FRAMING_DATA):
            return _decode_draft(packet, cid)
        if (root, framing) == (_ROOT_EXTENDED, _FRAMING_SYNC):
            return _decode_sync(packet, cid)
        if (root, framing) == (_ROOT_EXTENDED, _FRAMING_DISCOVERY):
            return _decode_discovery(packet, cid)
    except struct.error:
        raise Rejected(Drop.TRUNCATED) from None
    raise Rejected(Drop.UNSUPPORTED)


def _decode_data(packet: bytes, cid: bytes, root_length: int, framing_length: int) -> Data:
    name, priority, sync_address, sequence, options, universe, dmp_length, dmp, count, code = (
        _DATA.unpack_from(packet, _ROOT.size)
    )
    end = SLOTS_AT + count - 1
    lengths = (root_length + 16, framing_length + 38, dmp_length + 115)
    if dmp != _DMP or lengths != (_FLAGS + end,) * 3 or sync_address > MAX_UNIVERSE:
        raise Rejected(Drop.MALFORMED)
    _check_ranges(universe, priority, count - 1, len(packet) - SLOTS_AT)
    return Data(
        cid,
        decode_name(name),
        universe,
        packet[SLOTS_AT:end],
        sequence,
        priority,
        code,
        sync_address,
        preview=bool(options & _PREVIEW),
        terminated=bool(options & _TERMINATED),
        force_sync=bool(options & _FORCE_SYNC),
    )


def _decode_draft(packet: bytes, cid: bytes) -> Data:
    name, priority, sequence, universe, _, dmp, code, increment, count = _DRAFT.unpack_from(
        packet, _ROOT.size
    )
    if dmp != 0x02A1 or increment != 1:
        raise Rejected(Drop.MALFORMED)
    start = _ROOT.size + _DRAFT.size
    _check_ranges(universe, priority, count, len(packet) - start)
    slots = packet[start : start + count]
    return Data(cid, decode_name(name), universe, slots, sequence, priority, code, draft=True)


def _check_ranges(universe: int, priority: int, slots: int, present: int) -> None:
    if not (1 <= universe <= MAX_UNIVERSE and priority <= MAX_PRIORITY and 0 <= slots <= SLOTS):
        raise Rejected(Drop.MALFORMED)
    if present < slots:
        raise Rejected(Drop.TRUNCATED)


def _decode_sync(packet: bytes, cid: bytes) -> Sync:
    sequence, sync_address, _ = _SYNC.unpack_from(packet, _ROOT.size)
    if not 1 <= sync_address <= MAX_UNIVERSE:
        raise Rejected(Drop.MALFORMED)
    return Sync(cid, sync_address, sequence)


def _decode_discovery(packet: bytes, cid: bytes) -> Discovery:
    name, length, vector, _, _ = _DISCOVERY.unpack_from(packet, _ROOT.size)
    count = ((length & 0xFFF) - 8) // 2
    if vector != 1 or not 0 <= count <= SLOTS:
        raise Rejected(Drop.MALFORMED)
    listed = struct.unpack_from(f"!{count}H", packet, _ROOT.size + _DISCOVERY.size)
    return Discovery(cid, decode_name(name), tuple(u for u in listed if 1 <= u <= MAX_UNIVERSE))


def encode(packet: Data) -> bytes:
    options = (
        _PREVIEW * packet.preview
        + _TERMINATED * packet.terminated
        + _FORCE_SYNC * packet.force_sync
    )
    header = _DATA.pack(
        encode_name(packet.name, 64),
        packet.priority,
        packet.sync_address,
        packet.sequence,
        options,
        packet.universe,
        _FLAGS + 11 + len(packet.slots),
        _DMP,
        len(packet.slots) + 1,
        packet.start_code,
    )
    end = _FLAGS + SLOTS_AT + len(packet.slots)
    root = _ROOT.pack(_PREAMBLE, end - 16, _ROOT_DATA, packet.cid, end - 38, _FRAMING_DATA)
    return root + header + packet.slots
