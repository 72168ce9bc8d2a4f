"""Packets built from the standards' byte offsets, sharing nothing with the codecs under test."""

PREVIEW, TERMINATED, FORCE_SYNC = 0x80, 0x40, 0x20


def _e131(length, root, framing, cid, fields, layers=()):
    packet = bytearray(length)
    packet[0:16] = b"\x00\x10\x00\x00ASC-E1.17\x00\x00\x00"
    packet[21], packet[43] = root, framing
    packet[22:38] = cid.encode().ljust(16, b".")
    for at in (16, 38, *layers):
        packet[at : at + 2] = (0x7000 | length - at).to_bytes(2)
    for at, value in fields.items():
        packet[at : at + len(value)] = value
    return bytes(packet)


def sacn(universe, slots, seq=0, *, priority=100, cid="desk", name=None, code=0, sync=0, options=0):
    fields = {
        44: (cid if name is None else name).encode()[:63],
        108: bytes([priority]) + sync.to_bytes(2) + bytes([seq & 255, options]),
        113: universe.to_bytes(2),
        117: b"\x02\xa1\x00\x00\x00\x01" + (len(slots) + 1).to_bytes(2) + bytes([code]),
        126: bytes(slots),
    }
    return _e131(126 + len(slots), 4, 2, cid, fields, [115])


def sacn_draft(universe, slots, seq=0, priority=100):
    fields = {
        44: b"old desk",
        76: bytes([priority, seq]) + universe.to_bytes(2),
        82: b"\x02\xa1\x00\x00\x00\x01" + len(slots).to_bytes(2),
        90: bytes(slots),
    }
    return _e131(90 + len(slots), 3, 2, "draft", fields, [80])


def sacn_sync(address, seq=0, cid="desk"):
    return _e131(49, 8, 1, cid, {44: bytes([seq & 255]) + address.to_bytes(2)})


def sacn_discovery(universes, cid="desk"):
    listed = b"".join(universe.to_bytes(2) for universe in universes)
    return _e131(120 + len(listed), 8, 2, cid, {44: b"desk", 117: b"\x01", 120: listed}, [112])


def _artnet(opcode, body):
    return b"Art-Net\0" + opcode.to_bytes(2, "little") + b"\x00\x0e" + body


def artdmx(address, slots, seq=0, physical=0):
    header = bytes([seq & 255, physical]) + address.to_bytes(2, "little") + len(slots).to_bytes(2)
    return _artnet(0x5000, header + bytes(slots))


def artsync():
    return _artnet(0x5200, bytes(2))


def artpoll(flags=0, targets=None):
    if targets is None:
        return _artnet(0x2000, bytes([flags, 0]))
    return _artnet(
        0x2000, bytes([flags | 0x20, 0]) + targets[1].to_bytes(2) + targets[0].to_bytes(2)
    )


def artaddress(command, bind_index=1, filler=0):
    return _artnet(0x6000, bytes([filler, bind_index, *[filler] * 92, command]))


def ddp(offset, data, push=True, timecode=False, seq=0):
    header = bytes([0x40 | push | 0x10 * timecode, seq, 1, 1]) + offset.to_bytes(4)
    return header + len(data).to_bytes(2) + b"TIME" * timecode + bytes(data)


def grb(rgb):
    return bytes(rgb[at + i] for at in range(0, len(rgb), 3) for i in (1, 0, 2))


def split(levels, size=510, first=1):
    """Channel levels as (universe, slots) pairs."""
    return [(first + n, levels[at : at + size]) for n, at in enumerate(range(0, len(levels), size))]
