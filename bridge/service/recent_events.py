"""A short list of what has happened lately, for an operator who was not watching."""

import time
from collections import deque
from contextvars import ContextVar
from typing import Literal

from typing_extensions import TypedDict

from ..base.errors import printable

MOST_EVENTS = 50
_LONGEST_TEXT = 300

EventKind = Literal["source", "backup", "output", "patch"]
Tone = Literal["good", "plain", "warn", "bad"]

# The address that the command being carried out came from. A way in sets it, if it knows one.
requester = ContextVar[str | None]("requester", default=None)


class RecentEvent(TypedDict):
    """Something that happened. `age_s` is right even if the bridge's clock is not."""

    number: int
    at: int
    age_s: float
    kind: EventKind
    tone: Tone
    text: str


class RecentEvents:
    """Keeps the latest events of each kind, so that a flood of one kind hides no other."""

    def __init__(self) -> None:
        self._events: dict[EventKind, deque[tuple[int, float, Tone, str]]] = {}
        self.count = 0

    def add(self, kind: EventKind, tone: Tone, text: str) -> None:
        self.count += 1
        of_kind = self._events.setdefault(kind, deque(maxlen=MOST_EVENTS // 4))
        of_kind.append((self.count, time.monotonic(), tone, printable(text)[:_LONGEST_TEXT]))

    def newest_first(self, now: float) -> list[RecentEvent]:
        time_of_day = time.time()
        events: list[RecentEvent] = [
            {
                "number": number,
                "at": round(time_of_day - (now - at)),
                "age_s": round(now - at, 1),
                "kind": kind,
                "tone": tone,
                "text": text,
            }
            for kind, of_kind in self._events.items()
            for number, at, tone, text in of_kind
        ]
        return sorted(events, key=lambda event: -event["number"])
