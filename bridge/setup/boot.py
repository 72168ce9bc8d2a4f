"""Calculates the changes that a patch needs in the boot files.

The drivers build every line. No line is copied from the patch.
"""

import difflib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from ..base.errors import UserError
from ..patch.plan import Plan
from ..pi import bootfiles
from ..pi.host import Host


@dataclass
class BootChanges:
    """The edits to make to config.txt and cmdline.txt."""

    # The old and new text of each file that changes.
    files: dict[Path, tuple[str, str]] = field(default_factory=dict)
    # The features that the user will lose.
    costs: tuple[str, ...] = ()
    # A message for each hazard that keeps an output from being set up.
    left_out: list[str] = field(default_factory=list)

    def diff(self) -> Iterator[str]:
        for path, (old, new) in self.files.items():
            yield from difflib.unified_diff(
                old.splitlines(), new.splitlines(), str(path), str(path), n=0, lineterm=""
            )


def boot_changes(plan: Plan, host: Host, *extra: bootfiles.BootNeeds) -> BootChanges:
    """Return the changes that meet the needs of the patch's outputs, and any extra needs."""
    outputs = [transfer.output for transfer in plan.transfers]
    left_out = [f"{output.title}: {hazard}" for output in outputs for hazard in output.hazards]
    changes = BootChanges(left_out=left_out)
    own = [output.boot_needs(host) for output in outputs if not output.hazards]
    needs = bootfiles.combine([*own, *extra])
    # If the files are not on a Pi, use the board that the patch names.
    patch_filters = bootfiles.model_filters(plan.board.title if plan.board else "")
    filters = host.filters if host.board else patch_filters
    update_config = partial(bootfiles.updated_config, model_filter=filters[0] if filters else "all")
    for name, update, needed in (
        ("config.txt", update_config, needs.config or needs.clocks),
        ("cmdline.txt", bootfiles.updated_cmdline, needs.cmdline),
    ):
        path = host.path(f"{host.boot_folder}/{name}")
        try:
            old = path.read_text("utf-8", "surrogateescape")
        except OSError as error:
            if not needed:
                continue
            raise UserError(f"cannot read {path}: {error.strerror}; run this on the Pi") from None
        if (new := update(old, needs)) != old:
            changes.files[path] = (old, new)
            changes.costs = needs.costs
    return changes


def pending_boot_changes(plan: Plan, host: Host) -> BootChanges | None:
    """Return the changes that a patch needs, or None if it needs none or this is no Pi."""
    with suppress(UserError):
        if host.board and (changes := boot_changes(plan, host)).files:
            return changes
    return None
