"""What the receiver has to tell an operator: drops, changes of state and stray universes."""

from collections import Counter, deque
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeVar

from .merge import Universe
from .sources import Source, Stream
from .terms import Drop, Protocol, Quirk, Rejected

MAX_EVENTS = 256
MAX_STRAYS = 1024
STRAY_TIMEOUT = 10.0
MAX_NOTICES = 32
# Sources list their universes every 10 s.
OFFER_TIMEOUT = 25.0

Change = Literal["started", "timed out", "ended its stream", "is in sync", "lost sync"]
K = TypeVar("K")
V = TypeVar("V")


@dataclass(frozen=True, slots=True)
class Event:
    change: Change
    source: Source
    name: str = ""


@dataclass(slots=True)
class Stray:
    """Data that no chain reads. `number` is the universe on the wire, or a DDP channel."""

    protocol: Protocol
    number: int
    last_seen: float
    address: str = ""


class Notice(NamedTuple):
    """Why a sender's packets are refused."""

    reason: Drop
    detail: str
    at: float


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
        self.strays: dict[tuple[Protocol, int], Stray] = {}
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
            notice = Notice(rejection.reason, rejection.detail, now)
            _keep_newest(self._refusals, (protocol, address), notice)

    def refusals(self, now: float) -> dict[tuple[Protocol, str], Notice]:
        return {who: each for who, each in self._refusals.items() if now - each.at < STRAY_TIMEOUT}

    def note_listing(self, source: Source, listing: Listing) -> None:
        _keep_newest(self._listings, source, listing)

    def listings(self, now: float) -> dict[Source, Listing]:
        return {who: each for who, each in self._listings.items() if now - each.at < OFFER_TIMEOUT}

    def drop(self, kind: str, reason: Drop, universe: Universe | None = None) -> None:
        self.drops[kind, reason] += 1
        if universe is not None:
            universe.drops[reason] += 1

    def stray(self, protocol: Protocol, number: int, address: str, now: float) -> Stray:
        stray = self.strays.get((protocol, number)) or Stray(protocol, number, now, address)
        if len(self.strays) < MAX_STRAYS:
            self.strays[protocol, number] = stray
        self.stray_again(stray, now)
        return stray

    def stray_again(self, stray: Stray, now: float) -> None:
        stray.last_seen = now
        self.drops[stray.protocol, Drop.UNPATCHED] += 1

    def forget_strays(self, now: float) -> bool:
        """True if any had stopped."""
        before = len(self.strays)
        self.strays = {k: s for k, s in self.strays.items() if now - s.last_seen < STRAY_TIMEOUT}
        return len(self.strays) < before


def _keep_newest(table: dict[K, V], key: K, value: V) -> None:
    if key not in table and len(table) >= MAX_NOTICES:
        del table[next(iter(table))]
    table[key] = value
