"""Notices when a backup console takes over from one that has stopped.

At each check, it compares every universe's winners with those of the last check. It is a takeover
if a winner has left the universe, and a source that was already there now wins. The takeover lasts
until the first source returns, the backup stops winning, or an hour has passed.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

from universes.merge import Universe
from universes.sources import Source, Stream

from ..base.errors import quoted, spans

_REPORTED_FOR = 3600.0


@dataclass
class BackupTakeover:
    """One source's replacement of another, on some universes."""

    main: str
    backup: str
    universes: set[int]
    at: float

    def __str__(self) -> str:
        return (
            f"The backup has taken over on universe {spans(self.universes)}: {self.backup} is in "
            f"charge, and {self.main} has stopped."
        )


class Takeovers:
    """The takeovers that are in force, by the sources that lost and won."""

    def __init__(self) -> None:
        self._current: dict[tuple[Source, Source], BackupTakeover] = {}
        # The winners and all the streams of each universe that had several at the last check.
        self._contested: dict[int, tuple[list[Stream], list[Stream]]] = {}

    def __iter__(self) -> Iterator[BackupTakeover]:
        return iter(self._current.values())

    def check(self, universes: Mapping[int, Universe], now: float) -> list[BackupTakeover]:
        """Return the takeovers that have begun since the last check."""
        known = set(self._current)
        for number, (winners, streams) in self._contested.items():
            if universe := universes.get(number):
                self._compare(universe, winners, streams, now)
        self._contested = {
            number: (list(universe.winners), list(universe.streams))
            for number, universe in universes.items()
            if len(universe.streams) > 1
        }
        for (main, backup), takeover in list(self._current.items()):
            takeover.universes = {
                number
                for number in takeover.universes & universes.keys()
                if _has(universes[number].winners, backup)
                and not _has(universes[number].streams, main)
            }
            if not takeover.universes or now - takeover.at > _REPORTED_FOR:
                del self._current[main, backup]
        return [takeover for pair, takeover in self._current.items() if pair not in known]

    def _compare(
        self, universe: Universe, winners: list[Stream], streams: list[Stream], now: float
    ) -> None:
        main = next((stream for stream in winners if stream not in universe.streams), None)
        backup = next((stream for stream in universe.winners if stream in streams), None)
        if main and backup:
            pair = main.sender.source, backup.sender.source
            takeover = BackupTakeover(_title(main), _title(backup), set(), now)
            self._current.setdefault(pair, takeover).universes.add(universe.number)


def _has(streams: Collection[Stream], source: Source) -> bool:
    return any(stream.sender.source == source for stream in streams)


def _title(stream: Stream) -> str:
    address = stream.sender.source.address
    return f"{quoted(stream.name)} at {address}" if stream.name else address
