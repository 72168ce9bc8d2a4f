"""The master dimmer: full unless a source drives its channel, and held if that source is lost."""

from collections.abc import Mapping

from universes.merge import Universe
from universes.sources import Stream
from universes.terms import SLOTS


class Master:
    def __init__(self, slot: int | None = None) -> None:
        self.slot = slot
        self.universe = None if slot is None else slot // SLOTS
        self.level = 1.0
        self._drivers: list[Stream] = []

    def read(self, universes: Mapping[int, Universe]) -> bool:
        """True if the level has changed."""
        if self.slot is None:
            return False
        number, slot = divmod(self.slot, SLOTS)
        universe, before = universes[number], self.level
        if drivers := universe.drivers(slot):
            self.level, self._drivers = universe.levels[slot] / 255, drivers
        elif any(each in universe.streams or each.kind.stands_in for each in self._drivers):
            self.level, self._drivers = 1.0, []
        return self.level != before
