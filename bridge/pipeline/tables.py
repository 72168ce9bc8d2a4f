"""Renders a chain by table look-up, where each wire byte depends on only one input channel.

The mixers themselves fill the tables, so the result equals that of `Renderer.render`, rounded.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..leds.mixer import Bytes, Mixer
from ..leds.quantise import nearest

_IDENTITY = bytes(range(256))


class LookupTables:
    """A fast renderer that gathers one input level for each wire byte, then looks it up."""

    def __init__(
        self, mixers: Sequence[Mixer], positions: NDArray[np.intp], rows: NDArray[np.intp]
    ) -> None:
        """Both arrays have one entry for each wire byte.

        `positions` holds its index in the input levels. `rows` holds its curve's number, which is
        mixer * width + emitter.
        """
        self.origin = int(positions.min())
        self.index = positions - self.origin
        # The chain reads only the `span` levels that start at `origin`.
        self.span = int(self.index.max()) + 1
        self._mixers = tuple(mixers)
        curves = np.concatenate([_curves(mixer) for mixer in mixers])
        self._rows = None if (curves == curves[0]).all() else (rows * 256).astype(np.uint32)
        self._master, self._table = -1.0, _IDENTITY

    def render(self, levels: Bytes, master: float) -> bytearray:
        """Return the wire bytes. `levels` must start at `origin`."""
        if master != self._master:
            self._master, self._table = master, _table(self._mixers, master, self._rows is None)
        raw = levels[self.index]
        if self._rows is not None:
            return bytearray(np.frombuffer(self._table, np.uint8)[self._rows + raw].data)
        wire = bytearray(raw.data)
        return wire if self._table is _IDENTITY else wire.translate(self._table)


@lru_cache(maxsize=256)
def _curves(mixer: Mixer) -> NDArray[np.float32]:
    """Return the output for each of the 256 input levels, with one row per emitter."""
    ramp = np.arange(256, dtype=np.uint8)[:, None].repeat(len(mixer.chip.order), axis=1)
    return np.ascontiguousarray(mixer.mix(ramp).T)


@lru_cache(maxsize=64)
def _table(mixers: tuple[Mixer, ...], master: float, one_curve: bool) -> bytes:
    """Return the curves, dimmed by `master` and rounded, as one table of bytes."""
    curves = np.concatenate([_curves(mixer) for mixer in mixers])
    table = nearest(curves[: 1 if one_curve else None] * np.float32(master)).tobytes()
    return _IDENTITY if table == _IDENTITY else table
