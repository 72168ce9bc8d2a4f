"""Hold a sender's data until it says "now": E1.31 sync, ArtSync or a DDP push.

Nothing is held until a first sync has been seen. When sync stops, what is held is shown, except
for parts whose sender asked for a freeze.
"""

from collections.abc import Callable
from typing import Generic

from .assembly import P
from .terms import NEVER


class Gate(Generic[P]):
    def __init__(self, commit: Callable[[dict[P, bytes]], None]) -> None:
        self._commit = commit
        self.held: dict[P, bytes] = {}
        self.seen = False
        self.holding = False
        self.deadline = NEVER
        self.sequence = -1
        self.own_until = -NEVER

    def hold(self, part: P, data: bytes) -> bool:
        if self.holding or (self.seen and part.freezes):
            self.held[part] = data
            return True
        return False

    def release(self, deadline: float) -> None:
        self.seen = self.holding = True
        self.deadline = deadline
        held, self.held = self.held, {}
        self._commit(held)

    def time_out(self) -> None:
        self.holding = False
        self.deadline = NEVER
        held, self.held = self.held, {p: data for p, data in self.held.items() if p.freezes}
        self._commit({part: data for part, data in held.items() if not part.freezes})

    def state(self, part: P) -> str:
        if self.holding:
            return "synced"
        return "frozen" if self.seen and part.freezes else "free"
