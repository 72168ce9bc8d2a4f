"""What a person may ask of a draft. Chains and segments are counted from 0."""

from typing import Annotated, Any, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from ..base.errors import UsageError, quoted
from ..config.schema import MAX_CHAIN_LEDS

MAX_INTENTS = 100
_Index = Annotated[int, Field(ge=0)]
_Count = Annotated[int, Field(ge=1, le=64)]
_Pixels = Annotated[int, Field(ge=1, le=MAX_CHAIN_LEDS)]
_Path = Annotated[list[str | _Index], Field(min_length=1, max_length=9)]
NamedSection = Literal["supplies", "zones", "looks"]


class _Intent(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, defer_build=True)


class Add(_Intent):
    """Add chains on free outputs and universes."""

    do: Literal["add"]
    count: _Count = 1


class Duplicate(_Intent):
    """Add copies of a chain, on free outputs and universes."""

    do: Literal["duplicate"]
    chain: _Index
    count: _Count = 1


class AddSegment(_Intent):
    """Add a segment at the end of a chain."""

    do: Literal["add_segment"]
    chain: _Index
    pixels: _Pixels = 10


class Remove(_Intent):
    """Remove a chain, or one of its segments."""

    do: Literal["remove"]
    chain: _Index
    segment: _Index | None = None


class Move(_Intent):
    """Move a chain within the patch, or a segment within its chain."""

    do: Literal["move"]
    chain: _Index
    segment: _Index | None = None
    to: _Index


class Resize(_Intent):
    """Change a segment's length."""

    do: Literal["resize"]
    chain: _Index
    segment: _Index = 0
    pixels: _Pixels


class Split(_Intent):
    """Cut a segment in two after this many pixels. Every LED keeps its channels."""

    do: Literal["split"]
    chain: _Index
    segment: _Index = 0
    after: _Pixels


class MakeRoom(_Intent):
    """Move along the segments that this one runs into."""

    do: Literal["make_room"]
    chain: _Index
    segment: _Index = 0


class Set(_Intent):
    """Set any key, or remove it with null or the word "none"."""

    do: Literal["set"]
    path: _Path
    value: Any


class SetLook(_Intent):
    """Change fields of the form for the look at a path."""

    do: Literal["set_look"]
    path: _Path
    changes: dict[str, str]


class SetLoss(_Intent):
    """Change fields of the form for a chain's `on_loss`, or for its look."""

    do: Literal["set_loss"]
    chain: _Index
    changes: dict[str, str]


class AcceptCheck(_Intent):
    """Give a chain, by its name, the colour order and length that the guided check found."""

    do: Literal["accept_check"]
    name: str
    order: str
    pixels: _Pixels


class AddItem(_Intent):
    """Add a supply, a zone or a look."""

    do: Literal["add_item"]
    section: NamedSection
    name: str


class RenameItem(_Intent):
    """Rename a supply, a zone or a look, wherever it is used."""

    do: Literal["rename_item"]
    section: NamedSection
    name: str
    to: str


class RemoveItem(_Intent):
    """Remove a supply, a zone or a look, wherever it is used."""

    do: Literal["remove_item"]
    section: NamedSection
    name: str


class AddEntry(_Intent):
    """Add an entry to the schedule."""

    do: Literal["add_entry"]


class DarkenEntry(_Intent):
    """Make an entry of the schedule darken every chain."""

    do: Literal["darken_entry"]
    entry: _Index


class RemoveEntry(_Intent):
    """Remove an entry from the schedule."""

    do: Literal["remove_entry"]
    entry: _Index


Intent = (
    Add | Duplicate | AddSegment | Remove | Move | Resize | Split | MakeRoom | Set | SetLook
    | SetLoss | AcceptCheck | AddItem | RenameItem | RemoveItem | AddEntry | RemoveEntry
    | DarkenEntry
)  # fmt: skip
Intents = Annotated[
    list[Annotated[Intent, Field(discriminator="do")]], Field(max_length=MAX_INTENTS)
]


def read_intents(value: object) -> list[Intent]:
    """Return the intents in a request, or raise UsageError for the first that is wrong."""
    try:
        return TypeAdapter[list[Intent]](Intents).validate_python(value)
    except ValidationError as failure:
        error = failure.errors(include_url=False, include_input=False)[0]
        where = quoted(".".join(map(str, ("intents", *error["loc"]))))
        raise UsageError(f"{where} is wrong: {error['msg'][:200]}") from None


def intent_schemas() -> list[dict[str, Any]]:
    """Return a JSON schema for each kind of intent."""
    return [kind.model_json_schema() for kind in get_args(Intent)]
