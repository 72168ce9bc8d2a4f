"""Limits the files and devices that a patch from the network may name.

The token must not give the powers of a shell. A path that the patch file already has is allowed,
since someone with the right to edit that file put it there.
"""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from ..base.errors import quoted
from ..base.state import StateFolder, standalone_paths
from ..config.problems import KeyPath, Problem, ProblemCode, locate
from ..outputs.record_file import rotated_name, would_damage, would_replace_other_file
from ..patch.plan import Plan

_EDIT_ON_THE_PI = "to use another, edit the file on the Pi"


def forbidden_paths(
    plan: Plan, on_disk: Plan | None, state: StateFolder | None
) -> Iterator[Problem]:
    """Yield a problem for each new path that is not allowed. `plan.file` is the patch's path."""
    yield from _forbidden_sequence(plan, on_disk, state)
    yield from _forbidden_certificate(plan, on_disk, state)
    outputs = [chain.settings.output for chain in on_disk.chains] if on_disk else []
    known = {(output.driver, path) for output in outputs for path, _ in output.paths().values()}
    places = {os.path.realpath(chain.settings.output.place) for chain in plan.chains}
    for chain in plan.chains:
        output = chain.settings.output
        for key, (path, device_pattern) in output.paths().items():
            if (output.driver, path) in known:
                continue
            key_path = ("chains", chain.index, "output", key)
            if device_pattern is None:
                if message := _why_not_record(path, plan.file, state, places):
                    yield _problem(plan, key_path, message)
            elif not re.fullmatch(device_pattern, path):
                cause = f"{quoted(path)} is not one of the {output.driver} driver's devices"
                yield _problem(plan, key_path, f"{cause}; {_EDIT_ON_THE_PI}")


def _why_not_record(
    path: str, patch_file: str, state: StateFolder | None, places: set[str]
) -> str | None:
    """Return the message that refuses a file for recording, or None if it is allowed.

    `places` has the real path of every file that the patch records to.
    """
    if not (state and state.is_free_for_user(path)):
        allowed = f"a file in {state.path}" if state else "no file, with no state folder"
        return f"{quoted(path)} may not be written: the page can name {allowed}; {_EDIT_ON_THE_PI}"
    rotated = rotated_name(path)
    # The patch file may be missing or empty, so its content is not enough to protect it.
    is_patch = os.path.realpath(patch_file) in map(os.path.realpath, (path, rotated))
    if would_damage(path):
        cause = "it is not a recording"
    elif would_replace_other_file(path):
        cause = f"it is moved to {quoted(Path(rotated).name)} when full, which is not a recording"
    elif is_patch:
        cause = "recording there would destroy the patch"
    elif os.path.realpath(rotated) in places or os.path.realpath(path) in map(rotated_name, places):
        cause = "a full recording is moved to NAME.1, and another chain uses that name"
    else:
        return None
    return f"{quoted(path)} may not be written: {cause}; record to another file"


def _forbidden_sequence(
    plan: Plan, on_disk: Plan | None, state: StateFolder | None
) -> Iterator[Problem]:
    wanted = plan.patch.standalone
    known = on_disk.patch.standalone if on_disk else None
    if wanted is None or (known and known.play == wanted.play):
        return
    if not (state and _stays_in_state_folder(wanted.play, plan.file, state)):
        cause = f"{quoted(wanted.play)} is not in the state folder, where uploads go"
        yield _problem(plan, ("standalone", "play"), f"{cause}; {_EDIT_ON_THE_PI}")


def _forbidden_certificate(
    plan: Plan, on_disk: Plan | None, state: StateFolder | None
) -> Iterator[Problem]:
    wanted = plan.patch.mqtt.ca_file if plan.patch.mqtt else None
    known = on_disk.patch.mqtt.ca_file if on_disk and on_disk.patch.mqtt else None
    if wanted and wanted != known and not (state and state.is_free_for_user(wanted)):
        cause = f"{quoted(wanted)} is not a file of yours in the state folder"
        yield _problem(plan, ("mqtt", "ca_file"), f"{cause}; {_EDIT_ON_THE_PI}")


def _stays_in_state_folder(play: str, patch_file: str, state: StateFolder) -> bool:
    """Tell whether the file that would play is in the state folder.

    A name with ".." must stay inside from every folder that is searched, even if no file is there
    yet. Other names cannot be held to that, since the patch's own folder is searched too. For them,
    every file that exists counts, because deleting the first would make the next one play.
    """
    paths = standalone_paths(play, patch_file, state)
    if ".." not in Path(play).parts:
        paths = [paths[0], *filter(os.path.exists, paths)]
    return all(state.holds(path) for path in paths)


def _problem(plan: Plan, key_path: KeyPath, message: str) -> Problem:
    return Problem(*locate(plan.root, key_path), message, code=ProblemCode.FORBIDDEN_PATH)
