"""Holds what all chains share while they are painted."""

from dataclasses import dataclass, replace


@dataclass(slots=True)
class PaintContext:
    """The time and the settings that all chains share while they are painted."""

    now: float
    # Every packet that arrived before this time has been read. Silence after it may only mean that
    # this process is behind.
    read_until: float
    # The console's master times the bridge's own.
    master: float
    # The bridge's own master alone.
    level: float
    # How many sources have left, as counted by the receiver.
    endings: int

    def dimmed(self, dimmer: float, look_dimmer: float) -> "PaintContext":
        """Return the context of a chain whose zones' dimmers are not at full."""
        return replace(self, master=self.master * dimmer, level=self.level * look_dimmer)
