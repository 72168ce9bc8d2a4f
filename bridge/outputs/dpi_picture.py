"""Draws the frames of up to 24 chains on a screen, in the form that dpi_coding.py describes."""

from collections.abc import Sequence
from dataclasses import dataclass
from mmap import mmap

import numpy as np

from .. import kernels
from ..kernels.twins import LANES
from ..pi.drm import Mode
from .dpi_coding import Raster


@dataclass(frozen=True)
class Lane:
    """One chain's place in the picture."""

    # The bit of a screen pixel that drives the chain's pin.
    bit: int
    # The bytes in the chain's frame.
    size: int
    # How many clocks a zero and a one are high.
    highs: tuple[int, int]


class Picture:
    """The layout of a screen image that carries one frame for every lane.

    A chain's pin stays low after the end of its data.
    """

    def __init__(self, raster: Raster, mode: Mode, lanes: Sequence[Lane]) -> None:
        self._lanes, self._line_bytes, self._width = lanes, raster.line_bits // 8, mode.width
        self._sizes = [lane.size for lane in lanes]
        # For each clock of a bit, a mask of the pins that are high, and of those that carry data.
        self._high_pins, self._data_pins = np.zeros((2, raster.bit_clocks), np.uint32)
        for lane in lanes:
            zero, one = lane.highs
            self._high_pins[1 : 1 + zero] |= 1 << lane.bit
            self._data_pins[1 + zero : 1 + one] |= 1 << lane.bit

    def draw(self, frames: Sequence[bytes], screen: mmap | bytearray, pitch: int) -> None:
        """Draw one frame for each lane, on a screen whose rows are `pitch` bytes apart.

        The rows that carry no data are not written, so the screen must have started all low.
        """
        if list(map(len, frames)) != self._sizes:
            raise ValueError("the frames do not fit the lanes")
        by_bit = [b""] * LANES
        for lane, frame in zip(self._lanes, frames, strict=True):
            by_bit[lane.bit] = frame
        with memoryview(screen)[pitch:] as from_second_row:
            kernels.draw_picture(
                tuple(by_bit),
                self._high_pins,
                self._data_pins,
                from_second_row,
                self._line_bytes,
                self._width,
                pitch,
            )
