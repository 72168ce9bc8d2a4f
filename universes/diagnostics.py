"""Records what an operator may need to know: drops, source events and unpatched data."""

from collections import Counter, deque
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeVar

from .merge import Universe
from .sources import Source, Stream
from .terms import NEVER, Drop, Protocol, Quirk, Rejected

MAX_EVENTS = 256
MAX_UNPATCHED = 1024
# Traffic has stopped after this long: E1.31's data loss timeout, or twice that for a slow sender.
TRAFFIC_TIMEOUT, SLOW_TRAFFIC_TIMEOUT = 2.5, 5.0
FORGET_AFTER = 10.0
MAX_SENDERS_KEPT = 32
# Sources list their universes every 10 s.
DISCOVERY_TIMEOUT = 12.0

Change = Literal["started", "timed out", "ended its stream", "is in sync", "lost sync"]
K = TypeVar("K")
V = TypeVar("V")


@dataclass(frozen=True, slots=True)
class Event:
    """A change in a source's state, for the log."""

    change: Change
    source: Source
    name: str = ""


@dataclass(slots=True)
class Traffic:
    """Packets of one kind, which a hint may report for as long as they keep arriving.

    An idle Art-Net console may send only every 4 s. So traffic that has resumed after a pause gets
    a longer timeout, and its hint does not come and go.
    """

    last_seen: float
    _paused_at: float = field(default=NEVER, init=False)

    def is_arriving(self, now: float) -> bool:
        has_resumed = self.last_seen > self._paused_at
        return now - self.last_seen < (SLOW_TRAFFIC_TIMEOUT if has_resumed else TRAFFIC_TIMEOUT)

    def check_for_pause(self, now: float) -> None:
        """Note a pause in the packets. Call it every second, or before `last_seen` changes."""
        if now - self.last_seen >= FORGET_AFTER:
            self._paused_at = NEVER
        elif not self.is_arriving(now):
            self._paused_at = self.last_seen

    def note_packet(self, now: float) -> None:
        self.check_for_pause(now)
        self.last_seen = now


@dataclass(slots=True)
class UnpatchedTraffic(Traffic):
    """One sender's data that no chain reads. `number` is a wire universe, or a DDP channel."""

    protocol: Protocol
    number: int
    address: str


@dataclass(slots=True)
class RefusedTraffic(Traffic):
    """One sender's packets that are being refused, and why."""

    reason: Drop
    detail: str


class DiscoveryList(NamedTuple):
    """The universes that an sACN source lists in its universe discovery packet."""

    name: str
    universes: tuple[int, ...]
    at: float


class Diagnostics:
    """The receiver's counters and recent observations, which the status and the hints read."""

    def __init__(self) -> None:
        # Counts are keyed by the source kind's name, and the reason.
        self.drops: Counter[tuple[str, Drop]] = Counter()
        self.events: deque[Event] = deque(maxlen=MAX_EVENTS)
        self.unpatched: dict[tuple[Protocol, int, str], UnpatchedTraffic] = {}
        self.tolerated: Counter[tuple[str, Quirk]] = Counter()
        self._refusals: dict[tuple[Protocol, str], RefusedTraffic] = {}
        self._listings: dict[Source, DiscoveryList] = {}

    def tolerate(self, kind: str, quirk: Quirk, stream: Stream | None = None) -> None:
        """Count a sender's fault that did not stop its packet from being used."""
        self.tolerated[kind, quirk] += 1
        if stream is not None:
            stream.quirks[quirk] += 1

    def refuse(
        self,
        protocol: Protocol,
        address: str,
        rejection: Rejected,
        now: float,
        universe: Universe | None = None,
    ) -> None:
        """Count a dropped packet. If the rejection has a detail, keep it for a hint."""
        self.drop(protocol, rejection.reason, universe)
        if rejection.detail:
            refusal = self._refusals.get((protocol, address))
            if refusal is None or refusal.detail != rejection.detail:
                refusal = RefusedTraffic(now, rejection.reason, rejection.detail)
            refusal.note_packet(now)
            _keep_newest(self._refusals, (protocol, address), refusal)

    def refusals(self, now: float) -> dict[tuple[Protocol, str], RefusedTraffic]:
        """Return the senders that are still being refused, with the most recent last."""
        return {key: refusal for key, refusal in self._refusals.items() if refusal.is_arriving(now)}

    def note_listing(self, source: Source, listing: DiscoveryList) -> None:
        _keep_newest(self._listings, source, listing)

    def listings(self, now: float) -> dict[Source, DiscoveryList]:
        """Return the discovery lists that are not overdue, with the most recent last."""
        return {
            source: listing
            for source, listing in self._listings.items()
            if now - listing.at < DISCOVERY_TIMEOUT
        }

    def drop(self, kind: str, reason: Drop, universe: Universe | None = None) -> None:
        self.drops[kind, reason] += 1
        if universe is not None:
            universe.drops[reason] += 1

    def note_unpatched(
        self, protocol: Protocol, number: int, address: str, now: float
    ) -> UnpatchedTraffic:
        """Count a packet that no chain reads, and return the record of its traffic."""
        key = protocol, number, address
        traffic = self.unpatched.get(key) or UnpatchedTraffic(now, protocol, number, address)
        if len(self.unpatched) < MAX_UNPATCHED:
            self.unpatched[key] = traffic
        self.count_unpatched(traffic, now)
        return traffic

    def count_unpatched(self, traffic: UnpatchedTraffic, now: float) -> None:
        """Count one more packet of known unpatched traffic."""
        traffic.last_seen = now
        self.drops[traffic.protocol, Drop.UNPATCHED] += 1

    def end_unpatched(self, source: Source, number: int) -> None:
        """Note that an sACN source has terminated its stream on an unpatched universe."""
        self.drop(Protocol.SACN, Drop.UNPATCHED)
        if traffic := self.unpatched.get((Protocol.SACN, number, source.address)):
            traffic.last_seen = -NEVER
        if listing := self._listings.get(source):
            remaining = tuple(listed for listed in listing.universes if listed != number)
            self._listings[source] = listing._replace(universes=remaining)

    def patch_changed(self) -> None:
        """Forget unpatched and refused traffic, which the new patch may accept."""
        self.unpatched.clear()
        self._refusals.clear()

    def expire_unpatched(self, now: float) -> bool:
        """Forget unpatched traffic that has stopped. Return True if there was any."""
        before = len(self.unpatched)
        for traffic in self.unpatched.values():
            traffic.check_for_pause(now)
        # A full table makes room sooner, for the senders that are still there.
        limit = FORGET_AFTER if before < MAX_UNPATCHED else TRAFFIC_TIMEOUT
        self.unpatched = {
            key: traffic
            for key, traffic in self.unpatched.items()
            if now - traffic.last_seen < limit
        }
        return len(self.unpatched) < before


def _keep_newest(table: dict[K, V], key: K, value: V) -> None:
    """Store a value as the newest entry, and drop the oldest if the table is full."""
    table.pop(key, None)
    if len(table) >= MAX_SENDERS_KEPT:
        del table[next(iter(table))]
    table[key] = value
