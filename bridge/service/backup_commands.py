"""The commands for backups, the support file and `doctor`."""

import re
import time
from collections.abc import AsyncGenerator, AsyncIterable
from typing import Annotated, Any, NamedTuple

from pydantic import Field, SkipValidation
from typing_extensions import TypedDict

from .command import Command, ReadCommand
from .commands import Saved

# Only the way in knows the tokens, which must be kept out of the file.
Tokens = Annotated[list[str], Field(repr=False)]


class Download(NamedTuple):
    """A file that is made while it is read. Its reader must close `chunks`."""

    name: str
    chunks: AsyncGenerator[bytes, None]


def download_name(bridge: str, ending: str) -> str:
    """Name a file after the bridge and the date, in characters that any system takes."""
    plain = re.sub(r"[^A-Za-z0-9]+", "-", bridge).strip("-")[:40] or "pixelbridge"
    return f"{plain}-{time.strftime('%Y-%m-%d')}-{ending}"


class Restored(Saved):
    """The backup is restored. With `confirm_within_s`, that waits for its patch to be confirmed.

    `network` is the backup's network settings, or null. They have not been applied.
    """

    sequences: int
    needs_boot_changes: bool
    network: Any


class DoctorFault(TypedDict):
    """Something that is wrong, and what to do about it."""

    problem: str
    fix: str


class DoctorFinding(TypedDict):
    """One thing that was checked. It is in order if it has no faults."""

    subject: str
    faults: list[DoctorFault]


class DoctorReport(TypedDict):
    """What `doctor` found. The notes are not faults."""

    board: str
    findings: list[DoctorFinding]
    notes: list[str]
    fault_count: int


class MakeBackup(ReadCommand[Download]):
    """Download one file with the patch, the state and the sequences."""

    tokens: Tokens


class RestoreBackup(Command[Restored]):
    """Replace the patch, the state and the sequences with those of a backup, all or none."""

    content: SkipValidation[AsyncIterable[bytes]]
    # In bytes, or 0 if it is not known.
    size: int = 0


class MakeSupportFile(ReadCommand[Download]):
    """Download a zip for a fault report, with no token or password in it."""

    tokens: Tokens


class RunDoctor(ReadCommand[DoctorReport]):
    """Check this machine against the patch file."""
