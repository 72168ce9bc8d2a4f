"""Answers that all clients share for a moment, so that more clients cost little more."""

import time
from collections.abc import Hashable

FRESH_FOR = 0.08
_MOST_ENTRIES = 1024


class SnapshotCache:
    """Encoded answers by key, each good for `FRESH_FOR` seconds."""

    def __init__(self) -> None:
        self._entries: dict[Hashable, tuple[float, bytes]] = {}

    def get(self, key: Hashable) -> bytes | None:
        entry = self._entries.get(key)
        return entry[1] if entry and time.monotonic() < entry[0] else None

    def put(self, key: Hashable, body: bytes) -> bytes:
        if len(self._entries) >= _MOST_ENTRIES:
            self.clear()
        self._entries[key] = (time.monotonic() + FRESH_FOR, body)
        return body

    def clear(self) -> None:
        self._entries.clear()
