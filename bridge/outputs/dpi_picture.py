"""Draws the frames of up to 24 chains on a screen, in the form that dpi_coding.py describes."""

from collections.abc import Sequence
from dataclasses import dataclass
from mmap import mmap
from operator import itemgetter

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
        self._line_bytes, self._width = raster.line_bits // 8, mode.width
        self._sizes = [lane.size for lane in lanes]
        # For each clock of a bit, a mask of the pins that are high, and of those that carry data.
        high_pins, data_pins = np.zeros((2, raster.bit_clocks), np.uint32)
        for lane in lanes:
            zero, one = lane.highs
            high_pins[1 : 1 + zero] |= 1 << lane.bit
            data_pins[1 + zero : 1 + one] |= 1 << lane.bit
        self._high_pins, self._data_pins = high_pins.tobytes(), data_pins.tobytes()
        # Picks each bit's frame from the lanes' frames and a last, empty one.
        lane_of = {lane.bit: index for index, lane in enumerate(lanes)}
        self._by_bit = itemgetter(*(lane_of.get(bit, len(lanes)) for bit in range(LANES)))

    def draw(self, frames: Sequence[bytes], screen: mmap | bytearray, pitch: int) -> None:
        """Draw one frame for each lane, on a screen whose rows are `pitch` bytes apart.

        The rows that carry no data are not written, so the screen must have started all low.
        """
        if list(map(len, frames)) != self._sizes:
            raise ValueError("the frames do not fit the lanes")
        with memoryview(screen)[pitch:] as from_second_row:
            kernels.draw_picture(
                self._by_bit((*frames, b"")),
                self._high_pins,
                self._data_pins,
                from_second_row,
                self._line_bytes,
                self._width,
                pitch,
            )
