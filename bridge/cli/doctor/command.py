"""`pixelbridge doctor`."""

from pathlib import Path

import click

from ... import kernels
from ...base.errors import Fault, UserError
from ...base.files import INSTALLED_PATCH
from ...config.problems import PatchError
from ...pi.host import Host
from ..common import FILE, root_option, say
from .checks import board_name, examine, plan_to_examine
from .installed import UNIT, service_faults


@click.command()
@click.argument("patch", type=FILE, required=False)
@root_option
def doctor(patch: Path | None, root: Path) -> None:
    """Check this machine against a patch. The default is the installed one."""
    host = Host(root)
    try:
        plan = plan_to_examine(patch or host.path(INSTALLED_PATCH), host)
    except PatchError:
        if patch is None and host.path(UNIT).exists():
            _print_finding("service", list(service_faults(None, host)))
        raise
    say(f"Board: {board_name(host)}")
    fault_count = 0
    for subject, faults in examine(plan, host):
        _print_finding(subject, faults)
        fault_count += len(faults)
    # The bridge still works without them, so this is not counted as a fault.
    say(f"note  {kernels.FALLBACK}" if kernels.FALLBACK else "ok    C kernels")
    for warning in plan.warnings:
        say(f"note  {warning}")
    if fault_count:
        raise UserError(f"Faults found: {fault_count}.")
    say("No faults found.")


def _print_finding(subject: str, faults: list[Fault]) -> None:
    say(f"{'FAULT' if faults else 'ok':<6}{subject}")
    for fault in faults:
        say(f"      {fault.problem}")
        say(f"      Fix: {fault.fix}")
