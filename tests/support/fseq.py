"""FSEQ by the book, for whole files in memory. It shares no code with the bridge."""

import zlib

import zstandard


def number(data, at, size):
    return int.from_bytes(data[at : at + size], "little")


def read(path):
    """The step in ms, each frame as the show's channels from 1, and the variable headers."""
    data = path.read_bytes()
    assert data[:4] == b"PSEQ"
    start, channels, count = number(data, 4, 2), number(data, 10, 4), number(data, 14, 4)
    body, ranges, at = data[start:], [], 28
    if data[7] == 2:
        blocks = data[21] + 256 * (data[20] // 16)
        sizes = [number(data, 36 + 8 * n, 4) for n in range(blocks)]
        places = [32 + 8 * blocks + 6 * n for n in range(data[22])]
        ranges = [(number(data, p, 3), number(data, p + 3, 3)) for p in places]
        at = 32 + 8 * blocks + 6 * data[22]
        if kind := data[20] % 16:
            new = zstandard.ZstdDecompressor().decompressobj if kind == 1 else zlib.decompressobj
            parts = (body[sum(sizes[:n]) :][:size] for n, size in enumerate(sizes) if size)
            body = b"".join(new().decompress(part) for part in parts)
    assert len(body) >= channels * count
    notes = {}
    while at + 4 <= start and (size := number(data, at, 2)):
        notes[data[at + 2 : at + 4]], at = data[at + 4 : at + size], at + size
    frames = [body[n * channels : (n + 1) * channels] for n in range(count)]
    return data[18], [_spread(frame, ranges) for frame in frames] if ranges else frames, notes


def _spread(frame, ranges):
    show = bytearray(max(first + size for first, size in ranges))
    for first, size in ranges:
        show[first : first + size], frame = frame[:size], frame[size:]
    return bytes(show)


def write(path, frames, step=25, *, version=2, packing=None, ranges=(), per_block=3, unique_id=0):
    def little(*pairs):
        return b"".join(value.to_bytes(size, "little") for value, size in pairs)

    if ranges:
        frames = [b"".join(frame[a : a + size] for a, size in ranges) for frame in frames]
    tables, body, kind = b"", b"".join(frames), [None, "zstd", "zlib"].index(packing)
    blocks = 0
    if packing:
        pack, body = zstandard.compress if packing == "zstd" else zlib.compress, b""
        for first in range(0, len(frames), per_block):
            block = pack(b"".join(frames[first : first + per_block]))
            tables, body = tables + little((first, 4), (len(block), 4)), body + block
        # xLights leaves spare entries.
        tables += bytes(16)
        blocks = len(tables) // 8
    tables += b"".join(little((first, 3), (size, 3)) for first, size in ranges)
    size = (28 if version == 1 else 32) + len(tables)
    note = little((9, 2)) + b"mfsong\0"
    head = b"PSEQ" + little((size + len(note), 2), (0, 1), (version, 1), (size, 2))
    head += little((len(frames[0]), 4), (len(frames), 4), (step, 1), (0, 1))
    if version == 1:
        head += little((2, 2), (512, 2), (1, 1), (2, 1), (0, 2))
    else:
        head += little((kind + blocks // 256 * 16, 1), (blocks % 256, 1), (len(ranges), 1), (0, 1))
        head += little((unique_id, 8))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(head + tables + note + body)
    return path
