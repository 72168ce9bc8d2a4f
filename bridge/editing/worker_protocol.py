"""What the bridge and its worker process send each other through pipes.

A message is four bytes of length and then that many bytes. A request is one message with a
`JobHeader` as JSON, and then each part as a run of messages that an empty message ends. The first
part is always the text of the patch file.

An answer is one byte, `ACCEPTED` or `REFUSED`, and then one message of JSON. So the bridge can
pass a large answer on to its client without parsing it.
"""

from enum import StrEnum
from typing import TypedDict

ACCEPTED, REFUSED = b"+", b"-"
LENGTH_BYTES = 4
# Bounds on the answers that the bridge does parse.
MOST_NOTES, LONGEST_NOTE = 60, 500
MOST_CONTROLLERS, LONGEST_ERROR = 1000, 64 << 10


class JobKind(StrEnum):
    """The jobs, each with the parts that follow the patch file's text."""

    # The running patch's text; then the text to be saved.
    CHECK = "check"
    CHECK_RESTORE = "check_restore"
    # The running patch's text; the file's ETag; then JSON with `text`, `edits` and `intents`.
    DRAFT = "draft"
    # A JSON list of edits to the file's text.
    EDIT = "edit"
    # The first two as above; JSON with `text`, `controller` and `chip`; then xLights' files.
    IMPORT = "import"
    # The names of the documents, between spaces; then each document.
    XLIGHTS_UPLOAD = "xlights_upload"
    XLIGHTS_OUTPUTS = "xlights_outputs"


class JobHeader(TypedDict):
    """A job's kind, how many parts follow, and the machine that it is for."""

    kind: JobKind
    parts: int
    root: str
    state_dir: str | None
    patch_file: str


def message(content: bytes) -> bytes:
    return len(content).to_bytes(LENGTH_BYTES) + content
