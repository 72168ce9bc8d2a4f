"""Decides how long a new sACN source stays out of a live universe's merge.

A source's levels may arrive before the per-address priorities that hold them back, and would then
flash. So a new source waits for its priorities, unless it is known to send none. It waits only
briefly if the other sources have just started too, as at power-up: a long wait would favour
whichever was heard first.
"""

from collections.abc import Collection

from .merge import Universe
from .sources import Source, Stream
from .table import SWEEP_SLACK, TableObserver
from .terms import NEVER

PRIORITIES_WAIT = 1.5
# The shortest wait, which is enough for priorities that directly follow their levels.
_SHORT_WAIT = 0.005
# A source that started less than this long ago is itself new. Idle consoles send once a second.
_HEAD_START, _IDLE_HEAD_START = 0.3, 1.2
_MOST_REMEMBERED = 256


class JoinDelay(TableObserver):
    """Remembers which sources send per-address priorities, and works out each new stream's wait."""

    def __init__(self) -> None:
        # Whether a source sends per-address priorities. This is kept after its streams end.
        self._sends_priorities: dict[Source, bool] = {}

    def heard_priorities(self, source: Source) -> None:
        self._remember(source, True)

    def stream_left(self, stream: Stream) -> None:
        if _has_had_time(stream) and stream.sender.source not in self._sends_priorities:
            self._remember(stream.sender.source, False)

    def wait(
        self,
        source: Source,
        other_streams: Collection[Stream],
        priority: int,
        universe: Universe,
        now: float,
    ) -> float:
        """Return how many seconds a new stream must wait, or NEVER if it need not wait.

        `other_streams` are the same source's streams on other universes.
        """
        live = [stream for stream in universe.streams if stream.packets]
        sends = self._sends_priorities.get(source)
        sends_none = any(map(_has_had_time, other_streams)) if sends is None else not sends
        if not live or sends_none:
            return NEVER

        # Universes that a source starts together end their waits together, so no frame is split.
        starts = [
            stream.first_seen for stream in other_streams if now - stream.first_seen < _HEAD_START
        ]
        started = now if sends else min(starts, default=now)

        def is_new(stream: Stream) -> bool:
            idle_backup = stream.packets <= 2 and priority > universe.merge_status(stream).priority
            return started - stream.first_seen < (_IDLE_HEAD_START if idle_backup else _HEAD_START)

        wait = _SHORT_WAIT if not sends and all(map(is_new, live)) else PRIORITIES_WAIT
        remaining = wait - (now - started)
        return max(remaining, 0) if remaining > -SWEEP_SLACK else NEVER

    def _remember(self, source: Source, sends: bool) -> None:
        self._sends_priorities.pop(source, None)
        if len(self._sends_priorities) >= _MOST_REMEMBERED:
            del self._sends_priorities[next(iter(self._sends_priorities))]
        self._sends_priorities[source] = sends


def _has_had_time(stream: Stream) -> bool:
    """Return whether a stream has run long enough to have sent any per-address priorities."""
    return stream.last_seen - stream.first_seen >= PRIORITIES_WAIT
