"""Art-Net 4 packets. A port-address is Net << 8 | Sub-Net << 4 | Universe, and may be 0."""

import struct
from dataclasses import dataclass
from ipaddress import IPv4Address
from typing import NamedTuple

from .terms import SLOTS, Drop, Quirk, Rejected, encode_name, quirks_of

PORT = 6454
MAX_PORT_ADDRESS = 0x7FFF
SLOTS_AT = 18
CANCEL_MERGE, LED_NORMAL, LED_MUTE, LED_LOCATE = 1, 2, 3, 4
# What a port does when its data stops.
HOLD, ALL_ZERO, SCENE = 0, 1, 3

_ID = b"Art-Net\0"
_VERSION = 14
_OP_POLL, _OP_POLL_REPLY, _OP_DMX, _OP_SYNC, _OP_ADDRESS = 0x2000, 0x2100, 0x5000, 0x5200, 0x6000
_OP_IP_PROG, _OP_IP_PROG_REPLY = 0xF800, 0xF900
# In ArtAddress, a part of an address is to be programmed only if it has this bit.
_PROGRAM = 0x80
_OEM_UNKNOWN = 0x00FF
_ESTA_PROTOTYPE = 0x7FF0


@dataclass(frozen=True, slots=True)
class ArtDmx:
    """The levels for one port-address."""

    port_address: int
    slots: bytes
    sequence: int = 0
    physical: int = 0
    quirks: tuple[Quirk, ...] = ()


@dataclass(frozen=True, slots=True)
class ArtSync:
    """An order to show the levels that have been sent since the last ArtSync."""


@dataclass(frozen=True, slots=True)
class ArtPoll:
    """A controller's request for an ArtPollReply from each port-address in `targets`."""

    report_changes: bool
    targets: range


@dataclass(frozen=True, slots=True)
class ArtAddress:
    """A controller's command to one port. An empty name means no change."""

    bind_index: int
    command: int
    short_name: str = ""
    long_name: str = ""
    # The Net, Sub-Net and Universe to be programmed. None means no change.
    address_parts: tuple[int | None, ...] = (None, None, None)

    def port_address(self, present: int) -> int:
        """Return the port-address that it asks for, on a port that now has `present`."""
        for part, shift, mask in zip(self.address_parts, (8, 4, 0), (127, 15, 15), strict=True):
            if part is not None:
                present = present & ~(mask << shift) | (part & mask) << shift
        return present


@dataclass(frozen=True, slots=True)
class ArtIpProg:
    """A controller's query or change of the node's IP settings. None means no change."""

    uses_dhcp: bool = False
    address: str | None = None
    mask: str | None = None
    gateway: str | None = None

    @property
    def is_change(self) -> bool:
        return self != ArtIpProg()


class IpSettings(NamedTuple):
    """What an ArtIpProgReply reports."""

    address: str
    mask: str
    gateway: str
    uses_dhcp: bool


ControllerRequest = ArtPoll | ArtAddress | ArtIpProg


@dataclass(frozen=True, slots=True)
class ArtPollReply:
    """A description of one output port. Each has its own reply, as xLights reads only the first."""

    address: str
    mac: bytes
    short_name: str
    long_name: str
    report: str
    firmware: int
    bind_index: int
    port_address: int | None
    active: bool = False
    merging: bool = False
    ltp: bool = False
    locating: bool = False
    refresh_rate: int = 44
    failsafe: int = HOLD
    is_programmable: bool = False


def decode(packet: bytes) -> ArtDmx | ArtSync | ControllerRequest:
    if not _ID.startswith(packet[:8]):
        raise Rejected(Drop.FOREIGN)
    _require_length(packet, 12)
    opcode = packet[8] | packet[9] << 8
    if opcode not in (_OP_DMX, _OP_SYNC, _OP_POLL, _OP_ADDRESS, _OP_IP_PROG):
        raise Rejected(Drop.UNSUPPORTED)
    if opcode == _OP_DMX:
        return _decode_dmx(packet)
    if opcode == _OP_SYNC:
        return ArtSync()
    if opcode == _OP_POLL:
        flags, top, bottom = struct.unpack_from("!BxHH", packet.ljust(18, b"\0"), 12)
        targets = range(bottom, top + 1) if flags & 0x20 else range(MAX_PORT_ADDRESS + 1)
        return ArtPoll(bool(flags & 0x02), targets)
    if packet[10] << 8 | packet[11] < _VERSION:
        raise Rejected(Drop.UNSUPPORTED)
    return _decode_ip_prog(packet) if opcode == _OP_IP_PROG else _decode_address(packet)


def _decode_address(packet: bytes) -> ArtAddress:
    _require_length(packet, 107)
    short_name, long_name = (
        # Consoles leave old text after the null.
        field.partition(b"\0")[0].decode(errors="replace").strip()
        for field in (packet[14:32], packet[32:96])
    )
    parts = tuple(packet[at] & 127 if packet[at] & _PROGRAM else None for at in (12, 104, 100))
    return ArtAddress(packet[13], packet[106], short_name, long_name, parts)


def _decode_ip_prog(packet: bytes) -> ArtIpProg:
    _require_length(packet, 24)
    command = packet[14] if packet[14] & 0x80 else 0
    # Bit 6 asks for DHCP, and bit 3 for the default, which here is the same.
    if command & 0x48:
        return ArtIpProg(uses_dhcp=True)
    if command & 0x10:
        _require_length(packet, 30)
    address, mask, gateway = (
        str(IPv4Address(bytes(packet[at : at + 4]))) if command & bit else None
        for bit, at in ((0x04, 16), (0x02, 20), (0x10, 26))
    )
    return ArtIpProg(False, address, mask, gateway)


def _decode_dmx(packet: bytes) -> ArtDmx:
    """Decode an ArtDmx packet. If its length field is wrong, use the bytes that arrived."""
    if len(packet) <= SLOTS_AT:
        raise Rejected(Drop.TRUNCATED, "it holds no channels")
    port_address, length = packet[14] | packet[15] << 8, packet[16] << 8 | packet[17]
    slots = packet[SLOTS_AT : SLOTS_AT + min(length or SLOTS, SLOTS)]
    odd_header = packet[10] << 8 | packet[11] < _VERSION or port_address > MAX_PORT_ADDRESS
    quirks = quirks_of(length=len(slots) != length, header=odd_header)
    return ArtDmx(port_address, slots, packet[12], packet[13], quirks)


def _require_length(packet: bytes, length: int) -> None:
    if len(packet) < length:
        raise Rejected(Drop.TRUNCATED)


def encode_dmx(packet: ArtDmx) -> bytes:
    return b"".join(
        (
            _ID,
            _OP_DMX.to_bytes(2, "little"),
            struct.pack("!HBB", _VERSION, packet.sequence, packet.physical),
            packet.port_address.to_bytes(2, "little"),
            len(packet.slots).to_bytes(2, "big"),
            packet.slots,
        )
    )


def encode_reply(reply: ArtPollReply) -> bytes:
    out = bytearray(239)
    address = IPv4Address(reply.address).packed
    struct.pack_into("<8sH4sH", out, 0, _ID, _OP_POLL_REPLY, address, PORT)
    struct.pack_into("!H2xH", out, 16, reply.firmware, _OEM_UNKNOWN)
    # Indicator state, and whether addresses are set by the network or locally.
    out[23] = (0x40 if reply.locating else 0xC0) | (0x20 if reply.is_programmable else 0x10)
    struct.pack_into("<H", out, 24, _ESTA_PROTOTYPE)
    out[26:44] = encode_name(reply.short_name, 18)
    out[44:108] = encode_name(reply.long_name, 64)
    out[108:172] = encode_name(reply.report, 64)
    if reply.port_address is not None:
        out[18], out[19] = reply.port_address >> 8, reply.port_address >> 4 & 15
        out[173], out[174], out[190] = 1, 0x80, reply.port_address & 15
        out[182] = 0x80 * reply.active | 0x08 * reply.merging | 0x02 * reply.ltp
        out[213] = 0xC0  # no RDM, continuous output
    struct.pack_into("!6s4sBB", out, 201, reply.mac, address, reply.bind_index, 0x08)
    out[217] = reply.failsafe << 6
    struct.pack_into("!H", out, 226, reply.refresh_rate)
    return bytes(out)


def encode_ip_prog_reply(settings: IpSettings) -> bytes:
    address, mask, gateway = (IPv4Address(each).packed for each in settings[:3])
    fields = _VERSION, address, mask, PORT, 0x40 * settings.uses_dhcp, gateway
    return _ID + _OP_IP_PROG_REPLY.to_bytes(2, "little") + struct.pack("!H4x4s4sHBx4s2x", *fields)
