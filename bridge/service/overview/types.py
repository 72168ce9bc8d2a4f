"""The types of the overview. Its words are for people, and may change in any release."""

from typing import Literal, NotRequired

from typing_extensions import TypedDict

from ...editing.agreement import PatchFileStatus
from ...sequences.status import SequencesStatus
from ..recent_events import RecentEvent, Tone
from ..status import SystemStatus


class Label(TypedDict):
    """A few words, and how good or bad they are."""

    text: str
    tone: Tone


class Notice(Label):
    """Something that is wrong, with more lines about it, and what the page can do about it."""

    details: list[str]
    action: Literal["reload", "reboot", "allow"] | None
    # The computer that "allow" is for.
    address: NotRequired[str]


class ChainRow(TypedDict):
    """One chain: which layer it shows, and any trouble."""

    name: str
    state: Label
    shows: str
    is_limited: bool
    has_look: bool
    # False if nothing is being sent, so that no picture of it is true.
    is_sent: bool
    figures: str
    about: str
    trouble: str | None


class SourceRow(TypedDict):
    """One source. All that is said of it is true on every universe of its group."""

    name: str
    is_winning: bool
    about: Label


class UniverseGroup(TypedDict):
    """Universes that have the same sources."""

    title: str
    universes: list[int]
    sources: list[SourceRow]
    note: Label | None


class Activity(TypedDict):
    """A test or a Blackout that is in force. Releasing `only` that ends it."""

    only: Literal["test", "blackout"]
    pattern: str
    text: str


class LookButton(TypedDict):
    """One of the patch's looks, and whether it is in force."""

    name: str
    is_on: bool


class ZoneControls(TypedDict):
    """One zone's controls. `note` says why the lights may not follow them."""

    name: str
    level: float
    kelvin: float | None
    colour: str | None
    # Null if its chains have no white in common.
    kelvin_range: list[int] | None
    has_colour: bool
    note: str | None


class Lights(TypedDict):
    """The view for a building's owner, in words that need no training."""

    state: Label
    looks: list[LookButton]
    fade_s: float
    zones: list[ZoneControls]
    # Whether a schedule or a start-up sequence is there for a zone to go back to.
    has_automatic_changes: bool
    next_change: str | None


class Overview(SequencesStatus):
    """All that the page shows of the running bridge."""

    name: str
    control: bool
    verdict: Label
    # The worst first.
    notices: list[Notice]
    warnings: list[str]
    # Those in trouble first.
    chains: list[ChainRow]
    supplies: list[str]
    universes: list[UniverseGroup]
    inputs: list[str]
    machine: list[str]
    overrides: list[Activity]
    looks_in_force: str | None
    lights: Lights
    events: list[RecentEvent]
    uptime_s: float
    patch_file: PatchFileStatus
    confirm_within_s: int | None
    can_reboot: bool
    system: SystemStatus | None
