"""What the zones keep across a power cut."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..config.schema import MAX_CHAINS
from .look import LookSetting

# The looks of chains that have left the patch are kept, in case they come back, up to this many.
MOST_KEPT = 2 * MAX_CHAINS


class ScheduledSequence(NamedTuple):
    """A sequence that the schedule has asked for."""

    name: str
    loop: bool
    fade_time: float


@dataclass
class ZoneState:
    """The chains' looks, and the schedule's progress. Every table is by chain name."""

    settings: dict[str, LookSetting] = field(default_factory=dict)
    # The named look that a chain has, until it is changed by hand.
    look_names: dict[str, str] = field(default_factory=dict)
    # The chains on which a look has stopped the present sequence, and the standalone one.
    off_sequence: set[str] = field(default_factory=set)
    off_standalone: set[str] = field(default_factory=set)
    # The entry that each chain last followed, and that the sequence did.
    entries: dict[str, str] = field(default_factory=dict)
    sequence_entry: str | None = None
    # The scheduled sequence, while it is the one that is cued.
    sequence: ScheduledSequence | None = None
    # When each chain, or under None playback, was last changed by hand, in seconds since 1970.
    by_hand_at: dict[str | None, float] = field(default_factory=dict)

    def stop_sequence_on(self, chains: Collection[str]) -> None:
        self.off_sequence.update(chains)
        self.off_standalone.update(chains)

    def rename(self, old: str, new: str) -> None:
        self._forget(new)
        for table in self._tables():
            if old in table:
                table[new] = table[old]
        for names in (self.off_sequence, self.off_standalone):
            if old in names:
                names.add(new)

    def forget_old_chains(self, present: Collection[str]) -> None:
        """Drop the oldest chains that have left the patch, if there are more than `MOST_KEPT`."""
        names = list(dict.fromkeys([*self.settings, *self.entries, *self.off_standalone]))
        absent = [name for name in names if name not in present]
        for name in absent[: max(0, len(names) - MOST_KEPT)]:
            self._forget(name)

    def _forget(self, name: str) -> None:
        for table in self._tables():
            table.pop(name, None)
        self.off_sequence.discard(name)
        self.off_standalone.discard(name)

    def _tables(self) -> list[dict[Any, Any]]:
        return [self.settings, self.look_names, self.entries, self.by_hand_at]
