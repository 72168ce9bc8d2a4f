"""One universe's sources, and the merge of their levels.

In each slot the highest priority wins, and ties take the highest level. A source that times out
stays in the merge until every other one has been heard since: sources behind one pulled cable
time out one after another, and none of their looks should flash on the way.
"""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from .sources import UNDRIVEN, Stream
from .terms import NEVER, SLOTS, Drop, Protocol


class Universe:
    def __init__(self, number: int) -> None:
        self.number = number
        self.group: tuple[int, ...] = ()
        self.levels = memoryview(bytearray(SLOTS))
        self.streams: list[Stream] = []
        self.fading: list[Stream] = []
        self.winners: list[Stream] = []
        # True while the winners drive every slot, and nothing but their levels can change.
        self.steady = False
        self.drops: Counter[Drop] = Counter()
        # When the last source said goodbye, which is a loss with no timeout.
        self.ended_at: float | None = None
        self.cancel_merge = False
        self.exclusive: Stream | None = None
        self._last_heard = -NEVER

    @property
    def last_heard(self) -> float:
        return max([self._last_heard, *(s.last_seen for s in self.streams if s.packets)])

    def streams_of(self, protocol: Protocol) -> list[Stream]:
        return [stream for stream in self.streams if stream.protocol is protocol]

    def drives(self, slot: int) -> bool:
        return any(
            s.slot_priorities is None or s.slot_priorities[slot] != UNDRIVEN for s in self.winners
        )

    def join(self, stream: Stream) -> None:
        for old in self.fading:
            if (old.sender.source, old.physical) == (stream.sender.source, stream.physical):
                stream.levels, stream.slot_priorities = old.levels, old.slot_priorities
                stream.priorities_until = old.priorities_until
                self.fading.remove(old)
                break
        self.streams.append(stream)
        self.steady = False
        self.ended_at = None

    def leave(self, stream: Stream, *, timed_out_at: float | None) -> None:
        self._last_heard = self.last_heard
        self.streams.remove(stream)
        self.steady = False
        if self.exclusive is stream:
            self.exclusive = None
        if not self.streams:
            self.fading, self.winners = [], []
        elif timed_out_at is not None and stream.levels and stream.waits_until == NEVER:
            # Sources that fell silent together leave together.
            earlier = [old.lost_at for old in self.fading if old.lost_at > stream.last_seen]
            stream.lost_at = min(earlier, default=timed_out_at)
            self.fading.append(stream)

    def claim(self, stream: Stream, levels: bytes) -> None:
        """Latest takes precedence: give a stream the slots that it has just changed."""
        changed = np.ones(SLOTS, np.bool_)
        if stream.levels is not None:
            changed = _array(levels) != _array(stream.levels)
        for other in self.streams_of(Protocol.ARTNET):
            if other is not stream and other.levels is not None:
                other.claims = ~changed if other.claims is None else other.claims & ~changed
                stream.claims = ~other.claims

    def merge(self, cause: Stream | None = None) -> bool:
        """Recompute the levels. True unless `cause` lost the merge and the winners are the same."""
        streams = self._contenders(cause)
        if not streams:
            return False
        before = self.winners
        if all(s.slot_priorities is None and s.claims is None for s in streams):
            top = max(stream.priority for stream in streams)
            self.winners = [stream for stream in streams if stream.priority == top]
            self.steady = len(streams) == len(self.streams) and not self.fading
            self.take_highest()
        else:
            self._merge_slots(streams)
        return cause is None or cause in self.winners or before != self.winners

    def _contenders(self, cause: Stream | None) -> list[Stream]:
        if self.fading:
            quietest = min((s.last_seen for s in self.streams if s is not cause), default=NEVER)
            self.fading = [stream for stream in self.fading if stream.lost_at > quietest]
        heard = [stream for stream in self.streams if stream.levels is not None]
        ready = [stream for stream in heard if stream.waits_until == NEVER] + self.fading
        if not ready:
            for stream in heard:
                stream.waits_until = NEVER
            ready = heard
        claiming = [stream for stream in ready if stream.claims is not None]
        if len(claiming) == 1:
            claiming[0].claims = None
        return ready

    def take_highest(self) -> None:
        first, *rest = self.winners
        levels = _array(first.levels)
        for stream in rest:
            levels = np.maximum(levels, _array(stream.levels))
        self.levels[:] = levels.data

    def _merge_slots(self, streams: list[Stream]) -> None:
        priorities = np.empty((len(streams), SLOTS), np.int16)
        for row, stream in zip(priorities, streams, strict=True):
            row[:] = stream.priority if stream.slot_priorities is None else stream.slot_priorities
            if stream.claims is not None:
                row[~stream.claims] = UNDRIVEN
        wins = priorities == np.maximum(priorities.max(axis=0), 0)
        levels = _array(b"".join([s.levels or b"" for s in streams])).reshape(-1, SLOTS)
        self.levels[:] = (levels * wins).max(axis=0).data
        self.winners = [s for s, won in zip(streams, wins.any(axis=1), strict=True) if won]


def _array(levels: bytes | None) -> NDArray[np.uint8]:
    return np.frombuffer(levels or b"", np.uint8)
