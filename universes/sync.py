"""Holds a sender's data until its sync arrives: an E1.31 sync packet, ArtSync or a DDP push.

Nothing is held until a first sync has been seen. When sync stops, the held data is shown, except
for parts whose sender asked for a freeze. Two kinds of sender get special treatment:

- Some send a sync after every packet. The sign is syncs in quick succession, each for different
  parts than the last. Nothing is then held, until the same part comes before two syncs in a row.
- xLights' Stop sends black with no sync after it. So a held frame that is all black is shown after
  IDLE_TIMEOUT with no packet.
"""

from collections.abc import Callable, Collection
from typing import Any, Generic

from .assembly import P
from .terms import NEVER

IDLE_TIMEOUT = 0.1
_QUICK_SYNC_GAP = 0.01


def _is_lit(data: bytes) -> bool:
    return data != bytes(len(data))


class SyncBuffer(Generic[P]):
    """One sender's data that is waiting for a sync on one sync address."""

    def __init__(
        self, commit: Callable[[dict[P, bytes]], None], filling: set["SyncBuffer[Any]"]
    ) -> None:
        """The buffer keeps itself in the `filling` set for as long as `idle_at` is set."""
        self._commit, self._filling = commit, filling
        self.held: dict[P, bytes] = {}
        self.seen = self.holding = False
        # Whether the sender syncs before its frame is whole.
        self.is_early = False
        self.deadline = self.idle_at = NEVER
        self.sequence = -1
        # Whether its syncs are numbered; and if not, how often the number has come again.
        self.counts, self.repeats = False, 0
        # Until then the sender has sync of its own, and follows no other sender's.
        self.own_sync_until = -NEVER
        self._unheld_parts: set[P] = set()
        self._last_parts: Collection[P] = ()
        self._synced_at = -NEVER
        self._quick_syncs = 0

    def hold(self, part: P, data: bytes, now: float) -> bool:
        """Keep a part's data for the next sync. Return False if it should not wait for one."""
        if self.holding:
            if self.idle_at == NEVER:
                self._filling.add(self)
            self.held[part], self.idle_at = data, now + IDLE_TIMEOUT
        elif self.is_early:
            self._unheld_parts.add(part)
            return False
        elif self.seen and part.freezes:
            self.held[part] = data
        else:
            return False
        return True

    def hold_together(self, parts: dict[P, bytes], now: float) -> None:
        """Do what `hold` would for each of the parts, while `holding`."""
        self._filling.add(self)
        self.held |= parts
        self.idle_at = now + IDLE_TIMEOUT

    def detect_early_sync(self, now: float, threshold: int) -> None:
        """Decide whether the sender syncs early, which takes `threshold` quick syncs.

        Call it on each sync, before `release`.
        """
        parts, self._unheld_parts = self._unheld_parts or self.held.keys(), set()
        if not parts:
            return
        if not parts.isdisjoint(self._last_parts):
            self._quick_syncs, self.is_early = 0, False
        elif now - self._synced_at < _QUICK_SYNC_GAP:
            self._quick_syncs += 1
            self.is_early |= self._quick_syncs >= threshold
        self._last_parts, self._synced_at = parts, now

    def release(self, deadline: float) -> None:
        """Commit the held data, and expect the next sync by `deadline`."""
        self.seen = True
        self.holding = not self.is_early
        self.deadline = deadline
        self._commit_held()

    def time_out(self) -> None:
        """Stop waiting for sync, and commit the held data of parts that do not freeze."""
        self.holding = self.is_early = False
        self.deadline = NEVER
        self._unheld_parts, self._quick_syncs = set(), 0
        frozen = {part: data for part, data in self.held.items() if part.freezes}
        self.held = {part: data for part, data in self.held.items() if not part.freezes}
        self._commit_held()
        self.held = frozen

    def release_if_black(self) -> list[P]:
        """Commit the held data if it is all black, and return the parts that were committed."""
        shown = [] if any(map(_is_lit, self.held.values())) else list(self.held)
        self._stop_filling()
        if shown:
            self._commit_held()
        return shown

    def state(self, part: P) -> str:
        if self.holding:
            return "synced"
        return "frozen" if self.seen and part.freezes and not self.is_early else "free"

    def _commit_held(self) -> None:
        self._stop_filling()
        held, self.held = self.held, {}
        self._commit(held)

    def _stop_filling(self) -> None:
        self.idle_at = NEVER
        self._filling.discard(self)
