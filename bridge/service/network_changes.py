"""Tracks what has changed on the network since the last check, for the log and for hints."""

import logging
from collections import Counter

from universes.diagnostics import Traffic
from universes.terms import NEVER, Drop

from ..base.errors import listed, printable, quoted
from ..network.listener import Listener
from ..pipeline.pipeline import Pipeline
from .health import LONGEST_SILENCE, TroubleReason, grouped, trouble_of
from .hints import causes
from .recent_events import RecentEvents, Tone
from .takeovers import Takeovers

# How long an overrun is reported, and how long a hint must be absent before it is logged again.
RECENT = 10.0
_TONES: dict[str, Tone] = {"started": "good", "timed out": "warn", "lost sync": "warn"}

log = logging.getLogger(__name__)


class NetworkChanges:
    """Logs each change in sources, hints and chain trouble once, and remembers recent drops."""

    def __init__(self, pipeline: Pipeline, listener: Listener, events: RecentEvents) -> None:
        self._pipeline, self._listener, self._events = pipeline, listener, events
        self.takeovers = Takeovers()
        self._diagnostics = pipeline.receiver.diagnostics
        # When each logged hint was last present.
        self._logged_hints: dict[object, float] = {}
        # Each troubled chain's reason at the last check, and as it was last logged.
        self._seen: dict[str, TroubleReason | None] = {}
        self._logged: dict[str, TroubleReason] = {}
        self._hinted_plan = pipeline.plan
        self._drop_counts = Counter[tuple[str, Drop]]()
        self._dropped: dict[Drop, Traffic] = {}
        self._kernel_drops = 0
        self._overrun_at = -NEVER

    def check(self, now: float) -> None:
        """Check for changes and log them. Call it about once a second."""
        self._note_drops(now)
        self._log_sources()
        for takeover in self.takeovers.check(self._pipeline.receiver.universes, now):
            self._events.add("backup", "warn", str(takeover))
        self._log_troubles(now, data_is_arriving=self._log_hints(now))

    def recent_drops(self, now: float) -> set[Drop]:
        """Return the reasons for which packets are still being dropped."""
        return {drop for drop, traffic in self._dropped.items() if traffic.is_arriving(now)}

    def is_overrun(self, now: float) -> bool:
        """Return whether the kernel has lately dropped packets that were not read in time."""
        return now - self._overrun_at < RECENT

    def _note_drops(self, now: float) -> None:
        counts = self._diagnostics.drops
        if counts != self._drop_counts:
            for _, drop in counts - self._drop_counts:
                self._dropped.setdefault(drop, Traffic(now)).note_packet(now)
            self._drop_counts = Counter(counts)
        if (lost := self._listener.kernel_drops().total()) != self._kernel_drops:
            if not self.is_overrun(now):
                log.warning("the kernel dropped packets: they came faster than they were read")
            self._kernel_drops, self._overrun_at = lost, now

    def _log_sources(self) -> None:
        while self._diagnostics.events:
            event = self._diagnostics.events.popleft()
            name = f" '{printable(event.name)}'" if event.name else ""
            source = f"{event.source.kind.title} source{name} at {event.source.address}"
            log.info("%s %s", source, event.change)
            self._events.add(
                "source", _TONES.get(event.change, "plain"), f"{source} {event.change}."
            )

    def _log_hints(self, now: float) -> bool:
        """Log the hints that are new, and return whether there are any hints at all."""
        if self._hinted_plan is not self._pipeline.plan:
            self._logged_hints, self._hinted_plan = {}, self._pipeline.plan
        hints = causes(self._pipeline, now)
        self._logged_hints = {
            key: at for key, at in self._logged_hints.items() if now - at < RECENT
        }
        for key in hints.keys() - self._logged_hints.keys():
            log.warning("%s", hints[key])
        self._logged_hints.update(dict.fromkeys(hints, now))
        return bool(hints)

    def _log_troubles(self, now: float, *, data_is_arriving: bool) -> None:
        """Log a chain's state once it has lasted two checks, so a starting console logs nothing."""
        pipeline, before = self._pipeline, self._seen
        troubles = {chain: trouble_of(chain, pipeline, now) for chain in pipeline.chains}
        self._seen = {
            chain.plan.name: trouble.why if trouble else None for chain, trouble in troubles.items()
        }
        self._logged = {name: why for name, why in self._logged.items() if name in self._seen}
        new_troubles, recovered = [], []
        for chain, trouble in troubles.items():
            name, why = chain.plan.name, self._seen[chain.plan.name]
            early = (
                why is TroubleReason.WAITING and now < chain.loss.listening_since + LONGEST_SILENCE
            )
            if (
                early
                or why is TroubleReason.OVERRIDE
                or why != before.get(name)
                or why == self._logged.get(name)
            ):
                continue
            if why is None:
                recovered.append(quoted(name))
                del self._logged[name]
            else:
                new_troubles.append((chain, trouble))
                self._logged[name] = why
        for trouble, names in grouped(new_troubles):
            log.warning("%s", trouble.text(names, data_is_arriving=data_is_arriving))
        if recovered:
            log.info("following a live source again: %s", listed(recovered))
