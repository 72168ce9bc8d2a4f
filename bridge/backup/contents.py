"""What a backup may hold. docs/backup.md describes the format, which later releases must open.

This is a list of what goes in, so that a new file in the state folder stays out until it is added.
"""

import json
import re
from typing import Any, NamedTuple, NoReturn

from ..base.errors import UsageError, quoted
from ..base.state import stored_name
from ..config import text
from ..editing import history
from ..sequences import library

# A release that adds a kind of member, or changes the meaning of one, must raise this.
FORMAT = 1
LARGEST_BACKUP = 64 << 30

MANIFEST, CHECKSUMS = "backup.json", "SHA256SUMS"
PATCH, MASTER = "patch.yaml", "master"
ZONES, COMPUTERS = "operator/zones.json", "operator/xlights.json"
STATE_FILES = (MASTER, ZONES, COMPUTERS)
VERSIONS, SEQUENCES = "history", "sequences"

NOTHING_RESTORED = "nothing was restored, since "


class MemberKind(NamedTuple):
    """A kind of file in a backup, with the most bytes of one, and the most files."""

    name: str
    largest: int
    most: int = 1


_SINGLE_FILES = {
    kind.name: kind
    for kind in (
        MemberKind(MANIFEST, 64 << 10),
        MemberKind(PATCH, text.MAX_BYTES),
        MemberKind(MASTER, 100),
        MemberKind(ZONES, 1 << 20),
        MemberKind(COMPUTERS, 16 << 10),
        MemberKind(CHECKSUMS, 256 << 10),
    )
}
# The history keeps the start of a patch file that was too long, which is one byte over the limit.
VERSION_FILE = MemberKind(VERSIONS, text.MAX_BYTES + 1, history.KEPT)
SEQUENCE_FILE = MemberKind(SEQUENCES, library.MAX_BYTES, library.MAX_FILES)


class BadBackup(UsageError):
    """The file cannot be restored, whatever the state of the bridge."""

    def __init__(self, cause: str, fix: str = "download the backup again, or use another") -> None:
        super().__init__(f"{NOTHING_RESTORED}{cause}; {fix}")


def kind_of(name: str) -> MemberKind | None:
    """Return the kind of the member with this name, or None if no backup may hold it."""
    folder, _, file = name.partition("/")
    if folder == VERSIONS and re.fullmatch(r"[1-9][0-9]{0,7}\.yaml", file):
        return VERSION_FILE
    if folder == SEQUENCES and stored_name(file) == file:
        return SEQUENCE_FILE
    return _SINGLE_FILES.get(name)


def read_manifest(content: bytes) -> dict[str, Any]:
    """Parse the manifest, and refuse a format that this release does not know."""
    try:
        manifest = json.loads(content, parse_constant=_refuse_constant)
        number = manifest["format"]
    except (ValueError, RecursionError, TypeError, KeyError):
        number = None
    if type(number) is not int or number < 1:
        raise damaged(MANIFEST)
    if number > FORMAT:
        made_by = quoted(manifest.get("version"))
        raise BadBackup(f"a later version, {made_by}, made this backup", "update this bridge first")
    return dict(manifest)


def damaged(name: str) -> BadBackup:
    return BadBackup(f"{quoted(name)} in the backup is damaged")


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not JSON")
