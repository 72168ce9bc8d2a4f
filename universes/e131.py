"""E1.31-2018 (sACN) packets, and the data packet of the draft before it.

Bytes after a data packet's slots are padding. Where its count of slots cannot be right, the bytes
that came are used.
"""

import struct
from dataclasses import dataclass

from .terms import SLOTS, Drop, Quirk, Rejected, decode_name, encode_name, quirks_of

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
_SYNC = struct.Struct("!BH")
_DISCOVERY = struct.Struct("!64s4xHIBB")


@dataclass(frozen=True, slots=True)
class Data:
    """A data packet. Its start code says whether the slots are levels or something else."""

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
    quirks: tuple[Quirk, ...] = ()


@dataclass(frozen=True, slots=True)
class Sync:
    """A synchronization packet."""

    cid: bytes
    sync_address: int
    sequence: int = 0


@dataclass(frozen=True, slots=True)
class Discovery:
    """One page of a source's universe discovery list."""

    cid: bytes
    name: str
    universes: tuple[int, ...]


def multicast_group(universe: int, *, ipv6: bool = False) -> str:
    return f"ff18::8300:{universe:x}" if ipv6 else f"239.255.{universe >> 8}.{universe & 255}"


def decode(packet: bytes) -> Data | Sync | Discovery:
    if not (_PREAMBLE.startswith(packet[:16]) or packet[4:16] == _PREAMBLE[4:]):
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
        raise Rejected(Drop.TRUNCATED, "it is cut short") from None
    raise Rejected(Drop.UNSUPPORTED)


def _decode_data(packet: bytes, cid: bytes, root_length: int, framing_length: int) -> Data:
    name, priority, sync_address, sequence, options, universe, dmp_length, dmp, count, code = (
        _DATA.unpack_from(packet, _ROOT.size)
    )
    if dmp[0] != _DMP[0] or max(int.from_bytes(dmp[2:4]), int.from_bytes(dmp[4:])) > 1:
        raise Rejected(Drop.MALFORMED, "its slots are not laid out as E1.31's")
    lengths = (root_length + 16, framing_length + 38, dmp_length + 115)
    lengths_agree = lengths == (_FLAGS + SLOTS_AT + count - 1,) * 3
    # Ignore the slot count if it is 0, or if the root layer and the packet's size contradict it.
    bad_count = not count or (not lengths_agree and lengths[0] & 0xFFF == len(packet))
    slots = _slots(packet, SLOTS_AT, len(packet) - SLOTS_AT if bad_count else count - 1, universe)
    wrong_length = not lengths_agree or len(slots) != count - 1
    odd_header = dmp != _DMP or sync_address > MAX_UNIVERSE or not packet.startswith(_PREAMBLE)
    return Data(
        cid,
        decode_name(name),
        universe,
        slots,
        sequence,
        min(priority, MAX_PRIORITY),
        code,
        sync_address if sync_address <= MAX_UNIVERSE else 0,
        preview=bool(options & _PREVIEW),
        terminated=bool(options & _TERMINATED),
        force_sync=bool(options & _FORCE_SYNC),
        quirks=quirks_of(
            length=wrong_length, header=odd_header or _is_out_of_range(universe, priority)
        ),
    )


def _decode_draft(packet: bytes, cid: bytes) -> Data:
    name, priority, sequence, universe, _, dmp, code, increment, count = _DRAFT.unpack_from(
        packet, _ROOT.size
    )
    if dmp != 0x02A1 or increment != 1:
        raise Rejected(Drop.MALFORMED, "its slots are not laid out as E1.31's")
    slots = _slots(packet, _ROOT.size + _DRAFT.size, count, universe)
    quirks = quirks_of(length=len(slots) != count, header=_is_out_of_range(universe, priority))
    fields = (universe, slots, sequence, min(priority, MAX_PRIORITY), code)
    return Data(cid, decode_name(name), *fields, draft=True, quirks=quirks)


def _slots(packet: bytes, start: int, count: int, universe: int) -> bytes:
    if universe > MAX_UNIVERSE:
        raise Rejected(Drop.MALFORMED, f"its universe, {universe}, is past {MAX_UNIVERSE}")
    if count and len(packet) == start:
        raise Rejected(Drop.TRUNCATED, "it holds no channels")
    return packet[start : start + min(count, SLOTS)]


def _is_out_of_range(universe: int, priority: int) -> bool:
    return universe == 0 or priority > MAX_PRIORITY


def _decode_sync(packet: bytes, cid: bytes) -> Sync:
    sequence, sync_address = _SYNC.unpack_from(packet, _ROOT.size)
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
