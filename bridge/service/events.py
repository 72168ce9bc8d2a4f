"""Change events: how a way in learns what has happened, whoever caused it."""

import logging
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from ..editing.agreement import Origin, PatchFileStatus
from ..pipeline.look import LookSetting

ALL_SEQUENCES = ""

log = logging.getLogger(__name__)


class ChangeEvent:
    """Something about the bridge has changed. The fields give the new state."""


@dataclass(frozen=True)
class PatchChanged(ChangeEvent):
    """Another patch is running."""

    digest: str
    source: Origin


@dataclass(frozen=True)
class PatchFileChanged(ChangeEvent):
    """The file has changed, or so has the way in which it differs from the running patch."""

    status: PatchFileStatus


@dataclass(frozen=True)
class ReloadFinished(ChangeEvent):
    """A reload or a save has been applied, or with an `error`, a reload has been refused."""

    count: int
    source: Origin
    error: str | None


@dataclass(frozen=True)
class OverrideChanged(ChangeEvent):
    """A test pattern or a blackout has begun, or with no `pattern`, has ended."""

    pattern: str | None
    chain: str | None


@dataclass(frozen=True)
class BlackoutChanged(ChangeEvent):
    """The chains that are under a Blackout have changed. A test may be covering it."""

    chains: tuple[str, ...]


@dataclass(frozen=True)
class ZonesChanged(ChangeEvent):
    """A chain's look has changed. Both tables are by chain name."""

    settings: Mapping[str, LookSetting]
    look_names: Mapping[str, str]


@dataclass(frozen=True)
class MasterChanged(ChangeEvent):
    """The bridge's own master has moved."""

    level: float


@dataclass(frozen=True)
class PlaybackChanged(ChangeEvent):
    """A sequence has been cued, started or interrupted, or with no `name`, has stopped."""

    name: str | None
    is_playing: bool


@dataclass(frozen=True)
class RecordingChanged(ChangeEvent):
    """A recording has begun, or with no `name`, has ended."""

    name: str | None


@dataclass(frozen=True)
class SequencesChanged(ChangeEvent):
    """The sequence with this name has been stored or deleted. A restore gives ALL_SEQUENCES."""

    name: str


@dataclass(frozen=True)
class SongChanged(ChangeEvent):
    """The FPP player's song has changed, or so has the list of its songs that are not stored."""

    name: str | None
    missing: tuple[str, ...]


@dataclass(frozen=True)
class ComputersChanged(ChangeEvent):
    """A computer has been allowed or refused xLights' routes, or is no longer so."""

    allowed: tuple[str, ...]
    refused: frozenset[str]


@dataclass(frozen=True)
class AddressesChanged(ChangeEvent):
    """The machine's addresses have changed. Only links that are up count, and not loopback."""

    addresses: tuple[str, ...]


@dataclass(frozen=True)
class SystemChanged(ChangeEvent):
    """The bridge has been claimed, or a change of its network has begun or ended."""

    is_unowned: bool
    is_network_on_trial: bool


@dataclass(frozen=True)
class CheckChanged(ChangeEvent):
    """The guided check has begun on a chain, or with no `chain`, has ended."""

    chain: str | None


@dataclass(frozen=True)
class EventRecorded(ChangeEvent):
    """The list of recent events has grown. `count` is how many there have ever been."""

    count: int


Subscriber = Callable[[ChangeEvent], None]


class EventBus:
    """Passes events to subscribers, on the event loop. A subscriber must not block."""

    def __init__(self) -> None:
        self._subscribers: list[Subscriber] = []
        self._latest: dict[type[ChangeEvent], ChangeEvent] = {}

    def subscribe(self, subscriber: Subscriber) -> Callable[[], None]:
        """Add a subscriber. Returns the function that removes it."""
        self._subscribers.append(subscriber)
        return lambda: self._subscribers.remove(subscriber)

    def publish(self, event: ChangeEvent) -> None:
        for subscriber in list(self._subscribers):
            try:
                subscriber(event)
            except Exception:
                log.exception("a subscriber failed on %s", type(event).__name__)

    def publish_changed(self, events: Iterable[ChangeEvent]) -> None:
        """Publish each event that differs from the last one of its type."""
        for event in events:
            if self._latest.get(type(event)) != event:
                self._latest[type(event)] = event
                self.publish(event)
