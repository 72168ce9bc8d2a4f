"""What a patch from the network may not name. Whoever has the token has no shell."""

import os
import re
from collections.abc import Iterator

from ..base.errors import quoted
from ..base.state import StateFolder
from ..config.problems import Problem, ProblemCode, locate
from ..patch.plan import Plan


def forbidden_paths(
    plan: Plan, on_disk: Plan | None, state: StateFolder | None
) -> Iterator[Problem]:
    """A path that the file already has for the same driver was put there by someone who may."""
    yield from _foreign_sequence(plan, on_disk, state)
    outputs = [chain.settings.output for chain in on_disk.chains] if on_disk else []
    known = {(output.driver, path) for output in outputs for path, _ in output.paths().values()}
    for chain in plan.chains:
        output = chain.settings.output
        for key, (path, devices) in output.paths().items():
            if (output.driver, path) in known:
                continue
            if devices and not re.fullmatch(devices, path):
                message = f"{quoted(path)} is not one of the {output.driver} driver's devices"
            elif not devices and not (state and state.is_spare(path)):
                where = f"a file in {state.path}" if state else "no file, with no state folder"
                message = f"{quoted(path)} may not be written: the page can name {where}"
            else:
                continue
            place = locate(plan.root, ("chains", chain.index, "output", key))
            yield _forbidden(*place, message)


def _foreign_sequence(
    plan: Plan, on_disk: Plan | None, state: StateFolder | None
) -> Iterator[Problem]:
    wanted, known = plan.patch.standalone, on_disk and on_disk.patch.standalone
    if wanted is None or (known and known.play == wanted.play):
        return
    if state and state.holds(os.path.join(state.sequences, wanted.play)):
        return
    message = f"{quoted(wanted.play)} is not in the state folder, where uploads go"
    place = locate(plan.root, ("standalone", "play"))
    yield _forbidden(*place, message)


def _forbidden(line: int, key: str, cause: str) -> Problem:
    message = f"{cause}; to use another, edit the file on the Pi"
    return Problem(line, key, message, code=ProblemCode.FORBIDDEN_PATH)
