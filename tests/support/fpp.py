"""An FPP player's MultiSync packets, as MultiSync.cpp in FPP's source sends them."""

import struct

import dpkt

from tests.support.needs import reference

START, STOP, SYNC, OPEN = range(4)
BLANK = b"FPPD\3\0\0"
# As xLights sends it: version 2, from no address.
DISCOVER = (b"FPPD\4\310\0\2\1\300").ljust(207, b"\0")


def sync(action, name, frame=0, step_ms=25, *, seconds=None, media=False):
    seconds = frame * step_ms / 1000 if seconds is None else seconds
    name = name if isinstance(name, bytes) else name.encode()
    body = struct.pack("<BBIf", action, media, frame, seconds) + name + b"\0"
    return b"FPPD\1" + struct.pack("<H", len(body)) + body


def sync_frames(first, end):
    """The frames at which a player sends SYNC."""
    return [n for n in range(first, end) if (n % 4 == 0 if n <= 32 else n % 10 == 2)]


def capture():
    """The real capture, as (seconds, sender, packet)."""
    with reference("captures/fpp-multisync.pcap").open("rb") as file:
        frames = [(at, dpkt.ethernet.Ethernet(raw).data) for at, raw in dpkt.pcap.Reader(file)]
    return [
        (float(at - frames[0][0]), ".".join(map(str, ip.src)), bytes(ip.data.data))
        for at, ip in frames
        if isinstance(ip.data, dpkt.udp.UDP)
    ]
