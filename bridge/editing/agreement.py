"""How the patch file differs from the running patch, and what a restart would run."""

from collections.abc import Iterator
from typing import Literal

from typing_extensions import TypedDict

# Where the running patch came from. With "none", only the page is running.
Origin = Literal["file", "last_good", "none"]
FileState = Literal["running", "changing", "on_trial", "edited", "refused", "unreadable"]
RestartPatch = Literal["file", "file_if_valid", "last_good", "none"]

EDITED_HINT = (
    "The patch file has been edited, and is not the patch that is running. Reload to run it. A "
    "restart would also run it, if it has no errors."
)


class PatchFileStatus(TypedDict):
    """The patch file, compared with the running patch.

    `state` is `running` when they are the same, and `changing` during a save or a reload.
    `on_trial`: the running patch is not saved yet. `apply_edits`: the file has changed, and has not
    been reloaded. `refused`: it was tried, and could not run. `unreadable`: it is missing or
    damaged. `restart_runs` is `file_if_valid` while an edited file has not been tried.
    """

    state: FileState
    digest: str | None
    last_good_digest: str | None
    restart_runs: RestartPatch


def agreement_hints(
    status: PatchFileStatus, running_digest: str | None, *, refusal_is_shown: bool
) -> Iterator[str]:
    """Tell the operator of each difference that the rest of the status does not show."""
    if status["state"] == "edited":
        yield EDITED_HINT
    if status["state"] == "unreadable" and not refusal_is_shown:
        yield "The patch file is missing or cannot be read. Save the patch again, or restore it."
    if running_digest is None:
        return
    if status["state"] == "refused" and status["restart_runs"] == "file":
        yield (
            "After a restart, the refused patch file would run, without the parts that cannot "
            "open. Correct the patch file."
        )
    if status["restart_runs"] == "none":
        yield "After a restart, no patch would run. Correct the patch file."
    if status["restart_runs"] == "last_good" and status["last_good_digest"] != running_digest:
        yield "After a restart, an older patch would run. Correct the patch file."
