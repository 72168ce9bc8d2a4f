"""Assembles frames from levels that the kernels have stored in the streams' records."""

from typing import Any, Protocol

from .assembly import PAUSE, Assembler, P


class FrameStore(Protocol[P]):
    """Where an assembler's frames come from and go to. `copies` names stored levels."""

    def read_stored(self, copies: bytes) -> dict[P, bytes]: ...

    def commit_stored(self, copies: bytes) -> None: ...

    def commit(self, frame: dict[P, bytes]) -> None: ...


class StoredAssembler(Assembler[P]):
    """An assembler that also takes several parts at once, and leaves their levels where they are.

    Call `read_stored` before `add`, and before a part's record gets other levels.
    """

    def __init__(self, parts: int, store: FrameStore[P], waiting: set[Assembler[Any]]) -> None:
        super().__init__(parts, self._commit_frame, waiting)
        self._store = store
        self._stored = b""

    def can_add_stored(self, bits: int, now: float) -> bool:
        """Return whether `add` would put these parts in one frame, and close none before.

        None of them may have lost a packet since its last.
        """
        if bits & self._expected != bits:
            return False
        if self._arrived:
            gap = now - self._last_arrival
            return not self._arrived & bits and (gap <= PAUSE or gap <= self._shortest_boundary())
        return not self._timed_out

    def add_stored(self, first: P, bits: int, copies: bytes, now: float) -> None:
        """Do what `add` would for each of the parts, if `can_add_stored`."""
        if not self._arrived:
            self._open(first, now)
        elif (gap := now - self._last_arrival) > PAUSE and gap > self._spread:
            self._spread = gap
        self._stored += copies
        self._last_arrival = now
        self._arrived = arrived = self._arrived | bits
        if arrived & self._expected == self._expected:
            self.close()

    def read_stored(self) -> None:
        """Take the open frame's levels out of the records."""
        if self._stored:
            self._frame |= self._store.read_stored(self._stored)
            self._stored = b""

    def time_out(self) -> None:
        self.read_stored()
        super().time_out()

    def _commit_frame(self, frame: dict[P, bytes]) -> None:
        if frame:
            self._store.commit(frame)
        if stored := self._stored:
            self._stored = b""
            self._store.commit_stored(stored)
