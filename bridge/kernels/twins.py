"""The colour, limit and picture kernels in numpy. These define what the C versions must return.

Arrays are contiguous, and are passed as buffers. Light is float32, from 0 to 255. Indexes are
uint32.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = "bytes | bytearray | memoryview | NDArray[Any]"
# Dither counts in these parts of a step, and a scale is a whole number of these parts of one.
DITHER_PARTS, SCALE_PARTS = 1 << 10, 1 << 20
LANES = 24


def _light(buffer: Array) -> NDArray[np.float32]:
    return np.frombuffer(buffer, np.float32)


def _clamped(light: NDArray[np.float32]) -> NDArray[np.float32]:
    """Keep levels from 0 to 255. NaN becomes 0."""
    clamped: NDArray[np.float32] = np.fmin(np.fmax(light, 0), 255)
    return clamped


def look_up(levels: Array, positions: Array, curve_numbers: Array, curves: Array) -> bytes:
    """Return the light for the level at each position, from curves of 256 points each.

    `curve_numbers` says which curve each position uses. It repeats if it is the shorter.
    """
    numbers = np.frombuffer(curve_numbers, np.uint32)
    chosen = np.frombuffer(levels, np.uint8).take(np.frombuffer(positions, np.uint32))
    points = chosen.reshape(-1, len(numbers)) + 256 * numbers.astype(np.intp)
    return _light(curves).take(points).tobytes()


def look_up_bytes(
    levels: Array, positions: Array, curve_numbers: Array, curves: Array
) -> tuple[bytes, int]:
    """Do as `look_up` does, with curves of bytes and a number for each position. Also sum them."""
    chosen = np.frombuffer(levels, np.uint8).take(np.frombuffer(positions, np.uint32))
    points = chosen + 256 * np.frombuffer(curve_numbers, np.uint32)
    wire = np.frombuffer(curves, np.uint8).take(points)
    return wire.tobytes(), int(wire.sum())


def gather(light: Array, index: Array) -> bytes:
    """Return the light at each index. An index past the end gives 0."""
    padded = np.append(_light(light), np.float32(0))
    return padded.take(np.frombuffer(index, np.uint32), mode="clip").tobytes()


def extract_white(rgb: Array, gain: Array) -> bytes:
    """Move the light that red, green and blue share to a fourth emitter, and apply four gains."""
    red, green, blue = _light(rgb).reshape(-1, 3).T
    common = np.minimum(np.minimum(red, green), blue)
    rgbw = np.column_stack([red - common, green - common, blue - common, common])
    return bytes((rgbw * _light(gain)).data)


def mix_whites(pairs: Array, whites: Array, gain: Array) -> bytes:
    """For each pair of a level and a step, return that row of `whites` times the level and gain."""
    levels, steps = _light(pairs).reshape(-1, 2).T
    rows = _light(whites).reshape(256, -1).take(steps.astype(np.intp), axis=0)
    return bytes((rows * levels[:, None] * _light(gain)).data)


def round_levels(light: Array, master: float) -> tuple[bytes, int]:
    """Dim light by a master, and round it to the nearest bytes. Return those and their sum."""
    wire = _clamped(_light(light) * np.float32(master) + np.float32(0.5)).astype(np.uint8)
    return wire.tobytes(), int(wire.sum())


def dither(light: Array, master: float, errors: Array) -> tuple[bytes, int, bool]:
    """Dim and round light, carrying each byte's remainder in `errors`, which is uint16.

    Return the bytes, their sum, and whether any level lies between two steps.
    """
    remainders = np.frombuffer(errors, np.uint16)
    exact = np.rint(_clamped(_light(light) * np.float32(master)) * DITHER_PARTS).astype(np.uint32)
    carried = exact + (remainders & (DITHER_PARTS - 1))
    remainders[:] = carried & (DITHER_PARTS - 1)
    wire = (carried // DITHER_PARTS).astype(np.uint8)
    return wire.tobytes(), int(wire.sum()), bool((exact & (DITHER_PARTS - 1)).any())


def scale_bytes(wire: bytes, parts: int) -> tuple[bytes, int]:
    """Multiply bytes by `parts / SCALE_PARTS`, rounding down. Return them and their sum."""
    scaled = np.frombuffer(wire, np.uint8) * np.uint32(parts) // SCALE_PARTS
    return scaled.astype(np.uint8).tobytes(), int(scaled.sum())


def scale_with_carry(wire: bytes, parts: int, width: int) -> tuple[bytes, int]:
    """Do as `scale_bytes` does, but pass each remainder on to the byte `width` further along."""
    totals = np.frombuffer(wire, np.uint8).reshape(-1, width).cumsum(axis=0, dtype=np.int64)
    scaled = np.diff(totals * parts // SCALE_PARTS, axis=0, prepend=0)
    return scaled.astype(np.uint8).tobytes(), int(scaled.sum())


def sum_bytes(wire: Array) -> int:
    return int(np.frombuffer(wire, np.uint8).sum())


def draw_picture(
    frames: tuple[bytes, ...],
    high_pins: Array,
    data_pins: Array,
    screen: Array,
    line_bytes: int,
    width: int,
    pitch: int,
) -> None:
    """Draw the waveforms of 24 frames on a screen. Frame n drives bit n of each pixel.

    For each clock of a wire bit, `high_pins` has the pins that are high and `data_pins` those that
    carry the bit. A pin is low after its frame has ended. A screen line shows the first `width`
    clocks of `line_bytes` bytes, and lines are `pitch` bytes apart.
    """
    lines = -(-max(map(len, frames)) // line_bytes)
    bits = np.zeros(lines * line_bytes * 8, np.uint32)
    sending = np.zeros_like(bits)
    for lane, frame in enumerate(frames):
        pin = np.uint32(1 << lane)
        bits[: 8 * len(frame)] |= np.unpackbits(np.frombuffer(frame, np.uint8)) * pin
        sending[: 8 * len(frame)] |= pin
    masks = zip(*(np.frombuffer(pins, np.uint32) for pins in (high_pins, data_pins)), strict=True)
    clocks = np.column_stack([sending & high | bits & data for high, data in masks])
    rows: NDArray[np.uint32] = np.ndarray((lines, width), np.uint32, screen, strides=(pitch, 4))
    rows[:] = clocks.reshape(lines, line_bytes * 8 * clocks.shape[1])[:, :width]
