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

    def read(self, universes: Mapping[int, Universe]) -> bool:
        """Update the level from the universes, and return whether it changed."""
        if self.slot is None:
            return False
        number, slot = divmod(self.slot, SLOTS)
        universe, old_level = universes[number], self.level
        if drivers := universe.sources_of_slot(slot):
            self.level, self._drivers = universe.levels[slot] / 255, drivers
        elif any(stream in universe.streams or stream.kind.is_fallback for stream in self._drivers):
            self.level, self._drivers = 1.0, []
        return self.level != old_level
