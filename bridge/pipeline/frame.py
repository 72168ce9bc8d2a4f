"""One chain's wire bytes, with the current that they draw."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..leds.quantise import add_up
from ..patch.plan import ChainPlan


class Rating(NamedTuple):
    """What a wire byte draws, in mA, and from where, by the patch that it was painted under."""

    idle_ma: float
    step_ma: float
    supplies: frozenset[str]

    @classmethod
    def of(cls, chain: ChainPlan) -> "Rating":
        supplies = frozenset(filter(None, [chain.settings.supply]))
        return cls(chain.chip.idle_ma / len(chain.chip.order), chain.ma_per_step, supplies)

    def __or__(self, other: "Rating") -> "Rating":
        idle, step = max(self.idle_ma, other.idle_ma), max(self.step_ma, other.step_ma)
        return Rating(idle, step, self.supplies | other.supplies)


class Frame:
    def __init__(self, wire: bytes, rating: Rating, steps: float | None = None) -> None:
        """`steps` is the most that its bytes add up to, if that is known."""
        self.wire, self.rating = wire, rating
        if steps is not None:
            self.lit_ma = lit_ma = steps * rating.step_ma
            self.ma = lit_ma + len(wire) * rating.idle_ma

    @cached_property
    def lit_ma(self) -> float:
        """The current above idle. It is added up once, and only if someone asks."""
        return add_up(self.wire) * self.rating.step_ma

    @cached_property
    def ma(self) -> float:
        return self.lit_ma + len(self.wire) * self.rating.idle_ma

    def ma_past(self, size: int) -> float:
        """What the LEDs beyond the first `size` bytes draw."""
        return Frame(self.wire[size:], self.rating).ma if size else self.ma

    @property
    def exact_ma(self) -> float:
        """A limited frame's `ma` is only a bound, which spares it a second sum."""
        return Frame(self.wire, self.rating).ma

    def over(self, old: "Frame") -> "Frame":
        """What shows once this has followed `old`: LEDs past its end keep what they had."""
        size = len(self.wire)
        if len(old.wire) > size and (tail := old.wire[size:].rstrip(b"\0")):
            return Frame(self.wire + tail, self.rating | old.rating)
        return self

    def trimmed(self, size: int) -> "Frame":
        """Less any dark LEDs at its end that are past `size`: no chain has them any more."""
        if len(self.wire) <= size:
            return self
        return Frame(self.wire[:size] + self.wire[size:].rstrip(b"\0"), self.rating)

    def or_else(self, other: "Frame") -> "Frame":
        """The most that can show when each LED has one of the two."""
        size = max(len(self.wire), len(other.wire))
        both = (np.frombuffer(frame.wire.ljust(size, b"\0"), np.uint8) for frame in (self, other))
        return Frame(np.maximum(*both).tobytes(), self.rating | other.rating)


NOTHING = Frame(b"", Rating(0, 0, frozenset()))
