"""The changes that a patch needs in the boot files. Every line is derived, and none is copied."""

import difflib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from ..base.errors import UserError
from ..patch.plan import Plan
from ..pi import bootfiles
from ..pi.host import Host


@dataclass
class BootChanges:
    # Each file's old text and new.
    files: dict[Path, tuple[str, str]] = field(default_factory=dict)
    costs: tuple[str, ...] = ()
    left_out: list[str] = field(default_factory=list)

    def diff(self) -> Iterator[str]:
        for path, (old, new) in self.files.items():
            yield from difflib.unified_diff(
                old.splitlines(), new.splitlines(), str(path), str(path), n=0, lineterm=""
            )


def boot_changes(plan: Plan, host: Host) -> BootChanges:
    outputs = [transfer.output for transfer in plan.transfers]
    changes = BootChanges(left_out=[f"{o.title}: {h}" for o in outputs for h in o.hazards])
    needs = bootfiles.combine(output.boot_needs(host) for output in outputs if not output.hazards)
    # A patch may name its board where the files are not on one.
    named = bootfiles.model_filters(plan.board.title if plan.board else "")
    own = host.filters if host.board else named
    config = partial(bootfiles.updated_config, model_filter=own[0] if own else "all")
    for name, update, needed in (
        ("config.txt", config, needs.config),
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
            changes.files[path], changes.costs = (old, new), needs.costs
    return changes
