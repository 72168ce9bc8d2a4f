"""Notices when one of a universe's several consoles stops, which the LEDs alone do not show.

At each check, it compares every universe's sources with those of the last check.

    takeover       A winner has left, and a source that was already there now wins.
    lost standby   A source that was not winning has left, and only one source is left.

Either is reported until the source that left returns, or for an hour.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field

from universes.merge import Universe
from universes.sources import Source, Stream

from ..base.errors import quoted, spans

_REPORTED_FOR = 3600.0
_MOST_REPORTED = 8


@dataclass
class LostConsole:
    """A source that has left some universes. `backup` is the one that took over, if any."""

    name: str
    backup: Stream | None
    at: float
    universes: set[int] = field(default_factory=set)
    backup_has_stopped: bool = False

    def __str__(self) -> str:
        where = f"universe {spans(self.universes)}"
        if self.backup is None:
            return f"The standby {self.name} has stopped, so {where} has no backup."
        if self.backup_has_stopped:
            return (
                f"Both consoles have stopped on {where}: {self.name}, then {_title(self.backup)}."
            )
        return (
            f"The backup has taken over on {where}: {_title(self.backup)} is in charge, and "
            f"{self.name} has stopped."
        )


class Takeovers:
    """The consoles that have lately been lost, by their sources."""

    def __init__(self) -> None:
        self._lost: dict[Source, LostConsole] = {}
        # The winners and all the streams of each universe that had several at the last check.
        self._contested: dict[int, tuple[list[Stream], list[Stream]]] = {}

    def __iter__(self) -> Iterator[LostConsole]:
        return iter(self._lost.values())

    def check(self, universes: Mapping[int, Universe], now: float) -> list[LostConsole]:
        """Return the consoles that have been lost since the last check."""
        known = set(self._lost)
        for number, (winners, streams) in self._contested.items():
            if universe := universes.get(number):
                self._compare(universe, winners, streams, now)
        self._contested = {
            number: (list(universe.winners), list(universe.streams))
            for number, universe in universes.items()
            if len(universe.streams) > 1
        }
        for source, lost in list(self._lost.items()):
            patched = [universes[number] for number in lost.universes & universes.keys()]
            without = [each for each in patched if not _has_returned(each.streams, source)]
            lost.universes = {each.number for each in without}
            lost.backup_has_stopped = not any(each.streams for each in without)
            if not without or now - lost.at > _REPORTED_FOR:
                del self._lost[source]
        return [lost for source, lost in self._lost.items() if source not in known]

    def _compare(
        self, universe: Universe, winners: list[Stream], streams: list[Stream], now: float
    ) -> None:
        present = universe.streams
        backup = next((stream for stream in universe.winners if stream in streams), None)
        for stream in streams:
            was_winning, source = stream in winners, stream.sender.source
            if stream in present or backup is None or (not was_winning and len(present) > 1):
                continue
            if source in self._lost or len(self._lost) < _MOST_REPORTED:
                lost = LostConsole(_title(stream), backup if was_winning else None, now)
                self._lost.setdefault(source, lost).universes.add(universe.number)


def _has_returned(streams: Collection[Stream], source: Source) -> bool:
    """A console that restarts may have a new CID, so any second source counts as its return."""
    return len(streams) > 1 or any(stream.sender.source == source for stream in streams)


def _title(stream: Stream) -> str:
    address = stream.sender.source.address
    return f"{quoted(stream.name)} at {address}" if stream.name else address
