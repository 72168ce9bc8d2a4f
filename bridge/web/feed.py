"""Feeds the open pages: each asks for the next overview, and waits until there is one.

A new overview is made soon after a change event, and otherwise once a second. All pages share it.
A page asks again only when it has had its answer, so a slow link builds up no queue.
"""

import asyncio
import time
from contextlib import suppress

from typing_extensions import TypedDict

from ..service.commands import GetOverview
from ..service.component import ServiceApi
from ..service.events import ChangeEvent, ComputersChanged, RecordingChanged, SequencesChanged
from ..service.overview.types import Overview
from .answers import encode_json

# The least and the most seconds between two overviews.
SHORTEST_INTERVAL, LONGEST_INTERVAL = 0.2, 1.0


class FeedUpdate(TypedDict):
    """One overview. Send its `clock` back as `after`, to wait for the next.

    `clock` is in seconds, and never goes back until the Pi reboots. `sequences_changed` is the
    clock when a sequence was last stored or deleted, and `computers_changed` when a computer was
    last allowed or refused.
    """

    clock: float
    sequences_changed: float
    computers_changed: float
    overview: Overview


def clock() -> float:
    return round(time.monotonic(), 4)


class OverviewFeed:
    """Makes overviews for as long as any page asks for them."""

    def __init__(self, service: ServiceApi) -> None:
        self._service = service
        self._made_at, self._body = -LONGEST_INTERVAL, b""
        self._sequences_changed = self._computers_changed = clock()
        self._changed = asyncio.Event()
        self._turn = asyncio.Lock()
        service.events.subscribe(self._on_event)

    def note_change(self) -> None:
        self._changed.set()

    async def next(self, after: float | None) -> bytes:
        """Return the first overview that is newer than `after`, as a `FeedUpdate` in JSON."""
        if after != self._made_at:
            # This page is behind, and must not wait for those that are not.
            if clock() - self._made_at < SHORTEST_INTERVAL and not self._changed.is_set():
                return self._body
            self.note_change()
        known = self._made_at
        async with self._turn:
            if self._made_at == known:
                await self._wait_until_due()
                await self._make()
        return self._body

    async def _wait_until_due(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(self._made_at + LONGEST_INTERVAL - clock()):
                await self._changed.wait()
        await asyncio.sleep(max(0.0, self._made_at + SHORTEST_INTERVAL - clock()))

    async def _make(self) -> None:
        self._changed.clear()
        update: FeedUpdate = {
            "clock": clock(),
            "sequences_changed": self._sequences_changed,
            "computers_changed": self._computers_changed,
            "overview": await self._service.execute(GetOverview()),
        }
        self._made_at, self._body = update["clock"], encode_json(update)

    def _on_event(self, event: ChangeEvent) -> None:
        if isinstance(event, SequencesChanged | RecordingChanged):
            self._sequences_changed = clock()
        elif isinstance(event, ComputersChanged):
            self._computers_changed = clock()
        self.note_change()
