"""Removes the comments that pixelbridge wrote about a chain, once a change makes them false."""

import re

from ..config.problems import KeyPath
from .draft_editor import DraftEditor

_PIN = re.compile(r"# (GPIO \d+(, header pin \d+)?|no hardware)")
_LIMIT = re.compile(r"# this dims full white to .*; set it to what the supply can give")
_ORDER = re.compile(r"# xLights' default\. Without this line, .*")
_SPARE_OUTPUTS = re.compile(
    r"# Outputs for more chains:|#   output: \{.*\}  # (GPIO \d+.*|no hardware)"
)
# For each key of a chain or a segment, the commented key that it outdates, and that comment.
_OUTDATED_BY = {"output": ("output", _PIN), "order": ("order", _ORDER)} | dict.fromkeys(
    ("max_current_ma", "pixels", "chip", "supply"), ("max_current_ma", _LIMIT)
)


def drop_outdated_comments(editor: DraftEditor, chain: int, changed: KeyPath) -> None:
    """Remove each such comment that a change to these keys bears on. Call it before the change.

    A person's own comments stay.
    """
    for step in changed:
        if outdated := _OUTDATED_BY.get(str(step)):
            editor.remove_comments(outdated[1], after=("chains", chain, outdated[0]))
    if "output" in changed:
        drop_spare_outputs(editor)


def drop_spare_outputs(editor: DraftEditor) -> None:
    """Remove a first patch's list of free outputs."""
    editor.remove_comments(_SPARE_OUTPUTS)
