"""The short way to a chain's bytes, where each depends on one channel: a gather, then a table.

The tables are filled by the mixers themselves, so the result is that of `Renderer.render`, rounded.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..leds.mixer import Bytes, Mixer
from ..leds.quantise import nearest

_IDENTITY = bytes(range(256))


class Tables:
    def __init__(
        self, mixers: Sequence[Mixer], positions: NDArray[np.intp], rows: NDArray[np.intp]
    ) -> None:
        """For each wire byte: its place in the levels, and its mixer * width + emitter."""
        self.origin = int(positions.min())
        self.index = positions - self.origin
        # The levels that it reads lie in this many from `origin`.
        self.span = int(self.index.max()) + 1
        self._mixers = tuple(mixers)
        curves = np.concatenate([_curves(mixer) for mixer in mixers])
        self._rows = None if (curves == curves[0]).all() else (rows * 256).astype(np.uint32)
        self._level, self._table = -1.0, _IDENTITY

    def render(self, levels: Bytes, master: float) -> bytearray:
        """`levels` starts at `origin`."""
        if master != self._level:
            self._level, self._table = master, _table(self._mixers, master, self._rows is None)
        raw = levels[self.index]
        if self._rows is not None:
            return bytearray(np.frombuffer(self._table, np.uint8)[self._rows + raw].data)
        wire = bytearray(raw.data)
        return wire if self._table is _IDENTITY else wire.translate(self._table)


@lru_cache(maxsize=256)
def _curves(mixer: Mixer) -> NDArray[np.float32]:
    """One row an emitter."""
    ramp = np.arange(256, dtype=np.uint8)[:, None].repeat(len(mixer.chip.order), axis=1)
    return np.ascontiguousarray(mixer.mix(ramp).T)


@lru_cache(maxsize=64)
def _table(mixers: tuple[Mixer, ...], master: float, alike: bool) -> bytes:
    curves = np.concatenate([_curves(mixer) for mixer in mixers])
    table = nearest(curves[: 1 if alike else None] * np.float32(master)).tobytes()
    return _IDENTITY if table == _IDENTITY else table
