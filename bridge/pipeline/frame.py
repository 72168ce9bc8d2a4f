"""Holds one chain's wire bytes, and estimates the current that they draw."""

from dataclasses import dataclass

import numpy as np

from ..kernels import sum_bytes
from ..patch.plan import ChainPlan


@dataclass(frozen=True, slots=True)
class CurrentRating:
    """The current that one wire byte draws, in mA, and the supplies that it comes from.

    A frame keeps the rating of the patch that it was painted under.
    """

    idle_ma: float
    step_ma: float
    supplies: frozenset[str]

    @classmethod
    def of(cls, chain: ChainPlan) -> "CurrentRating":
        supplies = frozenset(filter(None, [chain.settings.supply]))
        return cls(chain.chip.idle_ma / len(chain.chip.order), chain.ma_per_step, supplies)

    def __or__(self, other: "CurrentRating") -> "CurrentRating":
        """Combine two ratings into their worst case."""
        idle, step = max(self.idle_ma, other.idle_ma), max(self.step_ma, other.step_ma)
        return CurrentRating(idle, step, self.supplies | other.supplies)


class Frame:
    """The wire bytes for one chain, with their current rating."""

    __slots__ = ("lit_ma", "ma", "rating", "wire")

    def __init__(self, wire: bytes, rating: CurrentRating, byte_sum: int | None = None) -> None:
        """`byte_sum` is the sum of the bytes, if it is known."""
        self.wire = wire
        self.rating = rating
        # The current above idle, and the total.
        self.lit_ma = (sum_bytes(wire) if byte_sum is None else byte_sum) * rating.step_ma
        self.ma = self.lit_ma + len(wire) * rating.idle_ma

    def ma_past(self, size: int) -> float:
        """Return the current of the LEDs beyond the first `size` bytes."""
        return Frame(self.wire[size:], self.rating).ma if size else self.ma

    def on_top_of(self, old: "Frame") -> "Frame":
        """Return what the LEDs show when this frame follows `old`.

        LEDs beyond the end of this frame keep their old values.
        """
        size = len(self.wire)
        if len(old.wire) > size and (tail := old.wire[size:].rstrip(b"\0")):
            return Frame(self.wire + tail, self.rating | old.rating)
        return self

    def trimmed(self, size: int) -> "Frame":
        """Return the frame without its trailing dark LEDs beyond `size`, which no chain has."""
        if len(self.wire) <= size:
            return self
        return Frame(self.wire[:size] + self.wire[size:].rstrip(b"\0"), self.rating)

    def max_with(self, other: "Frame") -> "Frame":
        """Return the brighter value of each byte: the worst case if either frame may be showing."""
        size = max(len(self.wire), len(other.wire))
        both = (np.frombuffer(frame.wire.ljust(size, b"\0"), np.uint8) for frame in (self, other))
        return Frame(np.maximum(*both).tobytes(), self.rating | other.rating)


EMPTY_FRAME = Frame(b"", CurrentRating(0, 0, frozenset()))
