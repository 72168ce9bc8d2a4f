"""The shape of a checked draft, as the worker returns it and the API sends it."""

from typing import NotRequired

from typing_extensions import TypedDict

from ..config.problems import ProblemFields
from ..patch.sheet import Json, Sheet


class DraftBoot(TypedDict):
    """The changes to the Pi's boot files that the draft needs, and their side effects."""

    diff: list[str]
    costs: tuple[str, ...]


class DraftOutput(TypedDict):
    """A free output: its keys for the patch, and where it is on the board."""

    output: Json
    place: str


class DraftChip(TypedDict):
    """A chip's wire order, and its kind of emitters."""

    order: str
    kind: str


class DraftChoices(TypedDict):
    """The outputs, chips and HATs that the set-up page can offer."""

    board: str | None
    outputs: list[DraftOutput]
    chips: dict[str, DraftChip]
    hats: dict[str, str]


class Draft(TypedDict):
    """A patch that is not saved yet, with its problems and what saving it would change."""

    text: str
    data: Json | None
    problems: list[ProblemFields]
    sheet: Sheet | None
    summary: list[str]
    diff: list[str]
    boot: DraftBoot | None
    choices: DraftChoices
    # Only an import has notes.
    notes: NotRequired[list[str]]
