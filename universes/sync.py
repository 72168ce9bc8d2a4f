"""Hold a sender's data until it says "now": E1.31 sync, ArtSync or a DDP push.

Nothing is held until a first sync has been seen. When sync stops, what is held is shown, except
for parts whose sender asked for a freeze. Two habits are not obeyed to the letter:

    early sync   Some senders sync after every packet. Syncs in quick succession, each for other
                 parts than the last, show that; until a part comes twice running, none is held
    no sync      xLights' Stop sends black and then nothing. Held black is shown after a lull
"""

from collections.abc import Callable, Collection
from typing import Any, Generic

from .assembly import P
from .terms import NEVER

LULL = 0.1
_QUICK = 0.01


class Gate(Generic[P]):
    def __init__(self, commit: Callable[[dict[P, bytes]], None], filling: set["Gate[Any]"]) -> None:
        """It is in `filling` for as long as `lull_at` is set."""
        self._commit, self._filling = commit, filling
        self.held: dict[P, bytes] = {}
        self.seen = self.holding = self.is_early = False
        self.deadline = self.lull_at = NEVER
        self.sequence = -1
        # Whether its syncs are numbered; and if not, how often the number has come again.
        self.counts, self.repeats = False, 0
        self.own_until = -NEVER
        self._passed: set[P] = set()
        self._last_parts: Collection[P] = ()
        self._synced_at = -NEVER
        self._quick_syncs = 0

    def hold(self, part: P, data: bytes, now: float) -> bool:
        if self.holding:
            if self.lull_at == NEVER:
                self._filling.add(self)
            self.held[part], self.lull_at = data, now + LULL
        elif self.is_early:
            self._passed.add(part)
            return False
        elif self.seen and part.freezes:
            self.held[part] = data
        else:
            return False
        return True

    @property
    def is_full(self) -> bool:
        """Whether it holds as many parts as the last sync released."""
        return len(self.held) >= len(self._last_parts) > 0

    def judge(self, now: float, patience: int) -> None:
        """Call on each sync, before `release`. `patience` quick ones make a sender early."""
        parts, self._passed = self._passed or self.held.keys(), set()
        if not parts:
            return
        if not parts.isdisjoint(self._last_parts):
            self._quick_syncs, self.is_early = 0, False
        elif now - self._synced_at < _QUICK:
            self._quick_syncs += 1
            self.is_early |= self._quick_syncs >= patience
        self._last_parts, self._synced_at = parts, now

    def release(self, deadline: float) -> None:
        self.seen, self.holding, self.deadline = True, not self.is_early, deadline
        self._show_held()

    def time_out(self) -> None:
        self.holding = self.is_early = False
        self.deadline, self._passed, self._quick_syncs = NEVER, set(), 0
        frozen = {part: data for part, data in self.held.items() if part.freezes}
        self.held = {part: data for part, data in self.held.items() if not part.freezes}
        self._show_held()
        self.held = frozen

    def end_lull(self) -> list[P]:
        """Returns the parts that it has shown."""
        shown = [] if any(data.strip(b"\0") for data in self.held.values()) else list(self.held)
        self._stop_filling()
        if shown:
            self._show_held()
        return shown

    def state(self, part: P) -> str:
        if self.holding:
            return "synced"
        return "frozen" if self.seen and part.freezes and not self.is_early else "free"

    def _show_held(self) -> None:
        self._stop_filling()
        held, self.held = self.held, {}
        self._commit(held)

    def _stop_filling(self) -> None:
        self.lull_at = NEVER
        self._filling.discard(self)
