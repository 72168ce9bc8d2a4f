"""What the receiver has to tell an operator: drops, changes of state and stray universes."""

from collections import Counter, deque
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeVar

from .merge import Universe
from .sources import Source, Stream
from .terms import NEVER, Drop, Protocol, Quirk, Rejected

MAX_EVENTS = 256
MAX_STRAYS = 1024
# Traffic has stopped after this long: E1.31's data loss timeout, or twice that for a slow sender.
TRAFFIC_TIMEOUT, SLOW_TRAFFIC_TIMEOUT = 2.5, 5.0
FORGET_AFTER = 10.0
MAX_NOTICES = 32
# Sources list their universes every 10 s.
OFFER_TIMEOUT = 12.0

Change = Literal["started", "timed out", "ended its stream", "is in sync", "lost sync"]
K = TypeVar("K")
V = TypeVar("V")


@dataclass(frozen=True, slots=True)
class Event:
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
        """Call about once a second, or before each change to `last_seen`."""
        if now - self.last_seen >= FORGET_AFTER:
            self._paused_at = NEVER
        elif not self.is_arriving(now):
            self._paused_at = self.last_seen

    def hear(self, now: float) -> None:
        self.check_for_pause(now)
        self.last_seen = now


@dataclass(slots=True)
class Stray(Traffic):
    """One sender's data that no chain reads. `number` is a wire universe, or a DDP channel."""

    protocol: Protocol
    number: int
    address: str


@dataclass(slots=True)
class Notice(Traffic):
    """Why a sender's packets are refused."""

    reason: Drop
    detail: str


class Listing(NamedTuple):
    """The universes that an sACN source says that it is sending."""

    name: str
    universes: tuple[int, ...]
    at: float


class Ledger:
    def __init__(self) -> None:
        # By the name of the kind of source.
        self.drops: Counter[tuple[str, Drop]] = Counter()
        self.events: deque[Event] = deque(maxlen=MAX_EVENTS)
        self.strays: dict[tuple[Protocol, int, str], Stray] = {}
        self.tolerated: Counter[tuple[str, Quirk]] = Counter()
        self._refusals: dict[tuple[Protocol, str], Notice] = {}
        self._listings: dict[Source, Listing] = {}

    def tolerate(self, kind: str, quirk: Quirk, stream: Stream | None = None) -> None:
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
        self.drop(protocol, rejection.reason, universe)
        if rejection.detail:
            notice = self._refusals.get((protocol, address))
            if notice is None or notice.detail != rejection.detail:
                notice = Notice(now, rejection.reason, rejection.detail)
            notice.hear(now)
            _keep_newest(self._refusals, (protocol, address), notice)

    def refusals(self, now: float) -> dict[tuple[Protocol, str], Notice]:
        return {who: each for who, each in self._refusals.items() if each.is_arriving(now)}

    def note_listing(self, source: Source, listing: Listing) -> None:
        _keep_newest(self._listings, source, listing)

    def listings(self, now: float) -> dict[Source, Listing]:
        return {who: each for who, each in self._listings.items() if now - each.at < OFFER_TIMEOUT}

    def drop(self, kind: str, reason: Drop, universe: Universe | None = None) -> None:
        self.drops[kind, reason] += 1
        if universe is not None:
            universe.drops[reason] += 1

    def stray(self, protocol: Protocol, number: int, address: str, now: float) -> Stray:
        key = protocol, number, address
        stray = self.strays.get(key) or Stray(now, protocol, number, address)
        if len(self.strays) < MAX_STRAYS:
            self.strays[key] = stray
        self.stray_again(stray, now)
        return stray

    def stray_again(self, stray: Stray, now: float) -> None:
        stray.last_seen = now
        self.drops[stray.protocol, Drop.UNPATCHED] += 1

    def end_stray(self, source: Source, number: int) -> None:
        """Note that an sACN source has terminated its stream on an unpatched universe."""
        self.drop(Protocol.SACN, Drop.UNPATCHED)
        if stray := self.strays.get((Protocol.SACN, number, source.address)):
            stray.last_seen = -NEVER
        if listing := self._listings.get(source):
            remaining = tuple(listed for listed in listing.universes if listed != number)
            self._listings[source] = listing._replace(universes=remaining)

    def patch_changed(self) -> None:
        """Forget unpatched and refused traffic, which the new patch may accept."""
        self.strays.clear()
        self._refusals.clear()

    def forget_strays(self, now: float) -> bool:
        """True if any had stopped."""
        before = len(self.strays)
        for stray in self.strays.values():
            stray.check_for_pause(now)
        # A full table makes room sooner, for the senders that are still there.
        limit = FORGET_AFTER if before < MAX_STRAYS else TRAFFIC_TIMEOUT
        self.strays = {k: s for k, s in self.strays.items() if now - s.last_seen < limit}
        return len(self.strays) < before


def _keep_newest(table: dict[K, V], key: K, value: V) -> None:
    table.pop(key, None)
    if len(table) >= MAX_NOTICES:
        del table[next(iter(table))]
    table[key] = value
