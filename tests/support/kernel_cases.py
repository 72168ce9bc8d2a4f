"""Seeded checks that the C kernels give what their twins give.

They need no test runner, so that the emulated arm64 system can run them too.
"""

import random
import sys

import numpy as np

from bridge.kernels import twins

ODD_LEVELS = (0, 0.5, 0.49999997, 1.5, 254.5, 255, 255.4, 300, -1, -0.0, 1 / 2048, 3 / 2048)


def _size(rng):
    return rng.choice([0, 1, 3, 15, 16, 17, 63, 255, 256, 257, rng.randrange(3000)])


def _light(rng, count, odd=()):
    levels = [
        rng.choice(odd) if odd and rng.random() < 0.3 else 255 * rng.random() for _ in range(count)
    ]
    return np.array(levels, np.float32).tobytes()


def _gains(rng, count):
    return np.array([rng.choice([1, rng.random()]) for _ in range(count)], np.float32).tobytes()


def _indexes(rng, count, end):
    return np.array([rng.randrange(end) for _ in range(count)], np.uint32).tobytes()


def _to_round(rng):
    odd = (*ODD_LEVELS, np.nan, np.inf)
    return _light(rng, _size(rng), odd), rng.choice([1, 1, 1e-9, rng.random()])


def look_up(rng):
    levels, curves, period = rng.randbytes(1 + _size(rng)), rng.randint(1, 4), rng.randint(1, 5)
    positions = _indexes(rng, period * _size(rng), len(levels))
    return levels, positions, _indexes(rng, period, curves), _light(rng, 256 * curves)


def look_up_bytes(rng):
    levels, curves, count = rng.randbytes(1 + _size(rng)), rng.randint(1, 4), _size(rng)
    positions, numbers = _indexes(rng, count, len(levels)), _indexes(rng, count, curves)
    return levels, positions, numbers, rng.randbytes(256 * curves)


def gather(rng):
    return _light(rng, count := _size(rng)), _indexes(rng, _size(rng), count + 3)


def extract_white(rng):
    return _light(rng, 3 * _size(rng), (0, 255)), _gains(rng, 4)


def mix_whites(rng):
    width = rng.choice([3, 4])
    return _light(rng, 2 * _size(rng), (0, 255)), _gains(rng, 256 * width), _gains(rng, width)


def round_levels(rng):
    return _to_round(rng)


def dither(rng):
    light, master = _to_round(rng)
    if rng.random() < 0.3:
        light = np.frombuffer(rng.randbytes(len(light) // 4), np.uint8).astype(np.float32).tobytes()
    return light, master, bytearray(rng.randbytes(len(light) // 2))


def scale_bytes(rng):
    parts = rng.choice([0, 1, 4095, 4096, (1 << 20) - 1, 1 << 20, *[rng.randrange(1 << 20)] * 5])
    return bytes(range(256)) + rng.randbytes(_size(rng)), parts


def scale_with_carry(rng):
    (wire, parts), width = scale_bytes(rng), rng.choice([3, 4])
    return wire[len(wire) % width :], parts, width


def sum_bytes(rng):
    return (rng.choice([rng.randbytes(_size(rng)), b"\xff" * rng.randrange(200_000)]),)


def draw_picture(rng):
    clocks, line_bytes = rng.choice([4, 5, 8, 10, 13, 24]), rng.choice([1, 8, 12])
    frames = tuple(rng.randbytes(_size(rng) % 600 * (rng.random() < 0.7)) for _ in range(24))
    width = line_bytes * 8 * clocks - rng.randrange(2)
    pitch = 4 * (width + rng.choice([0, 7]))
    screen = bytearray(b"\x55" * pitch * (max(map(len, frames)) // line_bytes + 2))
    high, data = (_indexes(rng, clocks, 1 << 24) for _ in range(2))
    first, end = sorted(4 * rng.randint(0, clocks) for _ in range(2))
    data = bytes(first) + data[first:end] + bytes(len(data) - end)
    return frames, high, data, screen, line_bytes, width, pitch


CASES = {
    make.__name__: make
    for make in (
        *(look_up, look_up_bytes, gather, extract_white, mix_whites, round_levels),
        *(dither, scale_bytes, scale_with_carry, sum_bytes, draw_picture),
    )
}


def check(compiled, name, seeds):
    """The results must agree, and so must the buffers that a kernel writes to."""
    for seed in seeds:
        ours, theirs = (CASES[name](random.Random(seed)) for _ in range(2))
        same = getattr(compiled, name)(*ours) == getattr(twins, name)(*theirs) and ours == theirs
        assert same, f"{name} differs from its twin with seed {seed}"


def _spoil(rng, argument):
    if isinstance(argument, bytes | bytearray):
        cut = type(argument)(argument[: rng.choice([0, 1, 4, -1, -4, len(argument) // 2])])
        return rng.choice([cut, type(argument)(rng.randbytes(len(argument))), None])
    if isinstance(argument, tuple):
        return rng.choice([argument[1:], (None, *argument[1:]), (bytes(9000), *argument[1:])])
    return rng.choice([-1, 0, 1 << 20, 1 << 31, 1 << 62, argument + 1, None])


def spoilt(name, rng):
    """A kernel's arguments, of which one is wrong."""
    arguments = list(CASES[name](rng))
    at = rng.randrange(len(arguments))
    arguments[at] = _spoil(rng, arguments[at])
    return arguments


def check_all(compiled, seeds):
    # It needs the C kernels, which the rest of this module does not.
    from tests.support import traffic

    for name in CASES:
        check(compiled, name, seeds)
    for seed in seeds:
        traffic.compare_receivers(random.Random(seed).randbytes(120))
    print(f"{len(CASES)} kernels and the receiver agree with their twins")


if __name__ == "__main__":
    from bridge.kernels import _compiled

    check_all(_compiled, range(int(sys.argv[1])))
