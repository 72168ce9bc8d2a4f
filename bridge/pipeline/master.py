"""Reads the master dimmer from a console's channel."""

from collections.abc import Mapping

from universes.merge import Universe
from universes.sources import Stream
from universes.terms import SLOTS


class MasterDimmer:
    """The master dimmer's level.

    It is full unless a source drives its channel. If that source is lost, the last level is held.
    """

    def __init__(self, slot: int | None = None) -> None:
        self.slot = slot
        self.universe = None if slot is None else slot // SLOTS
        self.level = 1.0
        self._drivers: list[Stream] = []
        self._is_recorded = False

    def read(self, universes: Mapping[int, Universe], recorded_level: float | None) -> bool:
        """Update the level, and return whether it changed.

        `recorded_level` is that of a sequence that drives the channel. A console comes before it.
        """
        if self.slot is None:
            return False
        number, slot = divmod(self.slot, SLOTS)
        universe, old_level = universes[number], self.level
        if drivers := universe.sources_of_slot(slot):
            self.level, self._drivers, self._is_recorded = (
                universe.levels[slot] / 255,
                drivers,
                False,
            )
        elif recorded_level is not None:
            self.level, self._drivers, self._is_recorded = recorded_level, [], True
        elif self._is_recorded or any(stream in universe.streams for stream in self._drivers):
            self.level, self._drivers, self._is_recorded = 1.0, [], False
        return self.level != old_level

    def is_left_low(self, universes: Mapping[int, Universe]) -> bool:
        """Return whether it is holding a low level from a source that has gone."""
        if self.universe is None or self.level == 1 or self._is_recorded:
            return False
        return not any(stream in universes[self.universe].streams for stream in self._drivers)
