"""The shape of a checked draft, as the worker returns it and the API sends it."""

from typing import NotRequired

from typing_extensions import TypedDict

from ..config.problems import ProblemFields
from ..patch.sheet import Json, Sheet
from .look_forms import LookForm, LossForm


class DraftBoot(TypedDict):
    """The changes to the Pi's boot files that the draft needs, and their side effects."""

    diff: list[str]
    costs: tuple[str, ...]


class DraftOutput(TypedDict):
    """A free output: its keys for the patch, and where it is on the board."""

    output: Json
    place: str
    title: str


class DraftChip(TypedDict):
    """A chip's wire order, and its kind of emitters."""

    order: str
    kind: str
    # Every order that its emitters can have.
    orders: list[str]


class DraftChoices(TypedDict):
    """The outputs, chips and HATs that the set-up page can offer."""

    board: str | None
    outputs: list[DraftOutput]
    chips: dict[str, DraftChip]
    hats: dict[str, str]


class DraftOverlap(TypedDict):
    """Two segments that read the same channels. `is_new` if they do not in the saved patch."""

    chain: int
    segment: int
    other_chain: int
    other_segment: int
    same_start: bool
    is_new: bool
    text: str


class UniverseSpan(TypedDict):
    """Channels in a row that the same segments read. A gap has no names."""

    first: int
    last: int
    names: list[str]
    # The chain of the first of those segments.
    chain: int | None


class UniverseRow(TypedDict):
    """One universe in the picture of addresses, or several in a row that are used alike."""

    first: int
    last: int
    spans: list[UniverseSpan]


class SegmentForm(TypedDict):
    """Where a segment starts, if that is known, and its addresses in words."""

    name: str
    universe: int | None
    channel: int | None
    ddp_channel: int | None
    addresses: str


class ChainForm(TypedDict):
    """What a chain's form shows beside the keys that were typed."""

    name: str
    about: str
    output: str
    # Which current limit binds, and whether removing the chain's own would let its supply's bind.
    limit: str
    own_limit_binds: bool
    on_loss: LossForm
    on_start: LookForm
    segments: list[SegmentForm]


class DraftForms(TypedDict):
    """The draft in the forms' terms. It is there even if the draft has errors."""

    chains: list[ChainForm]
    # Each zone's chains.
    zones: dict[str, list[str]]
    # By look, and then by zone.
    looks: dict[str, dict[str, LookForm]]
    # For each entry of the schedule, the days on which it applies.
    days: list[list[str]]
    # For `sacn`, `artnet` and `ddp`, whether it is on.
    inputs: dict[str, bool]


class CheckedDraft(TypedDict):
    """A patch that is not saved yet, with its problems and what saving it would change."""

    text: str
    data: Json | None
    problems: list[ProblemFields]
    sheet: Sheet | None
    summary: list[str]
    diff: list[str]
    boot: DraftBoot | None
    choices: DraftChoices


class Draft(CheckedDraft):
    """A checked draft, with all else that the page shows of it.

    `base` is the version of the file that it began from. It `is_stale` if the file has changed.
    """

    base: str | None
    is_stale: bool
    forms: DraftForms | None
    overlaps: list[DraftOverlap]
    universes: list[UniverseRow]
    # The segments that this request's intents have moved, besides those that they name.
    moves: list[str]
    # What the file changes from the running patch. Saving would run these changes too.
    edits_not_running: list[str]
    # Likely mistakes that do not stop a save.
    cautions: list[str]
    # Only an import has these.
    notes: NotRequired[list[str]]
    controller: NotRequired[str]
    controllers: NotRequired[list[str]]
