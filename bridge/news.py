"""What has changed on the network since the last look: for the log, and for hints."""

import logging
from collections import Counter

from universes.terms import NEVER, Drop, Protocol

from .errors import printable
from .hints import address_hints
from .network.listener import Listener
from .show.show import Show

# How long a drop still counts as news.
RECENT = 10.0

log = logging.getLogger(__name__)


class News:
    def __init__(self, show: Show, listener: Listener) -> None:
        self._show, self._listener, self._ledger = show, listener, show.receiver.ledger
        self._hinted: set[Protocol] = set()
        self._hinted_plan = show.plan
        self._drop_counts = Counter[tuple[str, Drop]]()
        self._dropped_at: dict[Drop, float] = {}
        self._kernel_drops = 0
        self._overrun_at = -NEVER

    def gather(self, now: float) -> None:
        """Call about once a second."""
        self._note_drops(now)
        self._log_sources()
        self._log_hints()

    def recent_drops(self, now: float) -> set[Drop]:
        return {drop for drop, at in self._dropped_at.items() if now - at < RECENT}

    def is_overrun(self, now: float) -> bool:
        return now - self._overrun_at < RECENT

    def _note_drops(self, now: float) -> None:
        counts = self._ledger.drops
        if counts != self._drop_counts:
            self._dropped_at.update({drop: now for _, drop in counts - self._drop_counts})
            self._drop_counts = Counter(counts)
        if (lost := self._listener.kernel_drops().total()) != self._kernel_drops:
            if not self.is_overrun(now):
                log.warning("the kernel dropped packets: they came faster than they were read")
            self._kernel_drops, self._overrun_at = lost, now

    def _log_sources(self) -> None:
        while self._ledger.events:
            event = self._ledger.events.popleft()
            name = f" '{printable(event.name)}'" if event.name else ""
            source = f"{event.source.kind.title} source{name} at {event.source.address}"
            log.info("%s %s", source, event.change)

    def _log_hints(self) -> None:
        if self._hinted_plan is not self._show.plan:
            self._hinted, self._hinted_plan = set(), self._show.plan
        hints = address_hints(self._show) if self._ledger.strays else {}
        for protocol in hints.keys() - self._hinted:
            log.warning("%s", hints[protocol])
        self._hinted = set(hints)
