"""What the receiver has to tell an operator: drops, changes of state and stray universes."""

from collections import Counter, deque
from dataclasses import dataclass
from typing import Literal

from .merge import Universe
from .sources import Source
from .terms import Drop, Protocol

MAX_EVENTS = 256
MAX_STRAYS = 1024
STRAY_TIMEOUT = 10.0

Change = Literal["started", "timed out", "ended its stream", "is in sync", "lost sync"]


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


class Ledger:
    def __init__(self) -> None:
        # By the name of the kind of source.
        self.drops: Counter[tuple[str, Drop]] = Counter()
        self.events: deque[Event] = deque(maxlen=MAX_EVENTS)
        self.strays: dict[tuple[Protocol, int], Stray] = {}

    def drop(self, kind: str, reason: Drop, universe: Universe | None = None) -> None:
        self.drops[kind, reason] += 1
        if universe is not None:
            universe.drops[reason] += 1

    def stray(self, protocol: Protocol, number: int, now: float) -> Stray:
        stray = self.strays.get((protocol, number)) or Stray(protocol, number, now)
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
