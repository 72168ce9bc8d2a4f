"""How long a new sACN source stays out of a live universe, lest it flash.

Its levels may come before the per-address priorities that hold them back, so it waits for those.
It need not if it is known to send none. Nor does a source that is only moments ahead of it, as at
power-up, have a look worth guarding: waiting would reward whoever came first.
"""

from collections.abc import Collection

from .merge import Universe
from .sources import Source, Stream
from .table import SWEEP_SLACK, Observer
from .terms import NEVER

NEWCOMER_WAIT = 1.5
# Priorities that follow their levels at once still come in time.
_MOMENT = 0.005
# The head start that counts for nothing. Consoles that are idle send once a second.
_HEAD_START, _IDLE_HEAD_START = 0.3, 1.2
_MOST_REMEMBERED = 256


class Newcomers(Observer):
    def __init__(self) -> None:
        # Whether a source sends per-address priorities. This outlasts its streams.
        self._sends_priorities: dict[Source, bool] = {}

    def heard_priorities(self, source: Source) -> None:
        self._remember(source, True)

    def stream_left(self, stream: Stream) -> None:
        if _has_had_time(stream) and stream.sender.source not in self._sends_priorities:
            self._remember(stream.sender.source, False)

    def wait(
        self,
        source: Source,
        others: Collection[Stream],
        priority: int,
        universe: Universe,
        now: float,
    ) -> float:
        """`others` are its streams on other universes. NEVER is no wait."""
        live = [stream for stream in universe.streams if stream.packets]
        sends = self._sends_priorities.get(source)
        if not live or sends is False or (sends is None and any(map(_has_had_time, others))):
            return NEVER

        # Universes that a source starts together end their waits together, so no frame is split.
        starts = [stream.first_seen for stream in others if now - stream.first_seen < _HEAD_START]
        started = now if sends else min(starts, default=now)

        def is_new(stream: Stream) -> bool:
            idle_backup = stream.packets <= 2 and priority > universe.standing(stream).priority
            return started - stream.first_seen < (_IDLE_HEAD_START if idle_backup else _HEAD_START)

        wait = _MOMENT if not sends and all(map(is_new, live)) else NEWCOMER_WAIT
        remaining = wait - (now - started)
        return max(remaining, 0) if remaining > -SWEEP_SLACK else NEVER

    def _remember(self, source: Source, sends: bool) -> None:
        self._sends_priorities.pop(source, None)
        if len(self._sends_priorities) >= _MOST_REMEMBERED:
            del self._sends_priorities[next(iter(self._sends_priorities))]
        self._sends_priorities[source] = sends


def _has_had_time(stream: Stream) -> bool:
    return stream.last_seen - stream.first_seen >= NEWCOMER_WAIT
