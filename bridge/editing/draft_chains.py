"""Finds the chains and segments in a draft, which may have errors anywhere."""

from typing import Any, NamedTuple

from ..base.errors import UsageError
from ..config.problems import KeyPath
from .draft_editor import DraftEditor

TypedKeys = dict[str, Any]


class SegmentPlace(NamedTuple):
    """A segment's place, counted from 0. A chain with no `segments` has one."""

    chain: int
    segment: int


def as_keys(value: object) -> TypedKeys:
    return value if isinstance(value, dict) else {}


def listed_keys(value: object) -> list[TypedKeys]:
    return [as_keys(item) for item in value] if isinstance(value, list) else []


def chains_in(editor: DraftEditor) -> list[TypedKeys]:
    return listed_keys(editor.get(("chains",)))


def chain_at(editor: DraftEditor, index: int) -> TypedKeys:
    """Return a chain's keys, or raise UsageError if there is no such chain."""
    if index >= len(chains := chains_in(editor)):
        raise UsageError(f"the patch has no chain {index}; chains are counted from 0")
    return chains[index]


def listed_segments(chain: TypedKeys) -> list[TypedKeys]:
    return listed_keys(chain.get("segments"))


def name_of(chain: TypedKeys, index: int) -> str:
    name = chain.get("name")
    return name.strip() if isinstance(name, str) and name.strip() else f"chain-{index + 1}"


def chain_names(editor: DraftEditor) -> list[str]:
    return [name_of(chain, index) for index, chain in enumerate(chains_in(editor))]


def segment_path(editor: DraftEditor, place: SegmentPlace) -> KeyPath:
    """Return where a segment's own keys are, or raise UsageError if there is no such segment."""
    segments = listed_segments(chain_at(editor, place.chain))
    if place.segment >= max(1, len(segments)):
        raise UsageError(f"the chain has no segment {place.segment}; segments are counted from 0")
    chain_path = ("chains", place.chain)
    return (*chain_path, "segments", place.segment) if segments else chain_path


def members_of(zone: object) -> list[str]:
    """Return the names of a zone's chains, which may be typed as one name or as a list."""
    members = as_keys(zone).get("chains")
    return [
        each
        for each in (members if isinstance(members, list) else [members])
        if isinstance(each, str)
    ]
