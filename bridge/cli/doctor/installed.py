"""Checks the installed service: its state in systemd, its own status, and its user's access."""

import os
import stat
import subprocess
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...base.errors import Fault, FaultError
from ...base.files import INSTALLED_PATCH
from ...config.problems import PatchError
from ...control.client import SOCKET, ask
from ...outputs.dpi_setup import find_card
from ...patch.load import PatchText
from ...patch.plan import Plan
from ...pi.host import Host

UNIT = "/etc/systemd/system/pixelbridge.service"
ROOT_DROP_IN = f"{UNIT}.d/ws281x.conf"
_REINSTALL_FIX = "install the package again, or run scripts/install again"
_JOURNAL_FIX = "'journalctl -u pixelbridge' says why"
_READ, _WRITE, _SEARCH = 4, 2, 1


def service_faults(plan: Plan | None, host: Host) -> Iterator[Fault]:
    """Yield the faults of the installed service. `plan` is None if the patch does not load."""
    yield from _access_faults(plan, host)
    unit = _ask_systemd(host)
    yield from _boot_faults(unit)
    if unit.get("SubState") == "auto-restart" or unit.get("ActiveState") == "failed":
        yield Fault(
            f"the service has failed, {unit.get('NRestarts')} restarts so far", _JOURNAL_FIX
        )
    elif unit and unit.get("ActiveState") not in ("active", "reloading"):
        problem = f"the service is not running: it is {unit.get('ActiveState')}"
        yield Fault(
            problem, f"run 'sudo systemctl start pixelbridge'; if that fails, {_JOURNAL_FIX}"
        )
    elif unit or host.path(SOCKET).exists():
        try:
            status, reload = (
                ask(host.path(SOCKET), "status"),
                "press Reload on the page, or run 'sudo systemctl reload pixelbridge'",
            )
            yield from _running_faults(status, host.path(INSTALLED_PATCH), reload)
        except FaultError as error:
            yield error.fault


def own_service_faults(plan: Plan | None, host: Host, status: dict[str, Any]) -> Iterator[Fault]:
    """Yield the faults of the bridge that started this check, which need not be installed."""
    if host.path(UNIT).exists():
        yield from _access_faults(plan, host)
        yield from _boot_faults(_ask_systemd(host))
    yield from _running_faults(status, Path(plan.file) if plan else None, "press Reload in Set-up")


def _boot_faults(unit: dict[str, str]) -> Iterator[Fault]:
    if unit and unit.get("UnitFileState") != "enabled":
        yield Fault("the service will not start at boot", "run 'sudo systemctl enable pixelbridge'")


def _ask_systemd(host: Host) -> dict[str, str]:
    """Return the unit's properties, or an empty dict if systemd is not running."""
    if not host.path("/run/systemd/system").is_dir():
        return {}
    properties = "--property=ActiveState,SubState,UnitFileState,NRestarts"
    command = [str(host.path("/usr/bin/systemctl")), "show", "pixelbridge", properties]
    try:
        output = subprocess.run(command, capture_output=True, text=True, timeout=30).stdout
    except (OSError, subprocess.TimeoutExpired):
        output = ""
    unit = dict(line.partition("=")[::2] for line in output.splitlines())
    return unit or {"UnitFileState": "enabled", "ActiveState": "unknown, as systemd did not say"}


def _running_faults(status: dict[str, Any], patch: Path | None, reload: str) -> Iterator[Fault]:
    """Yield the faults that the running bridge's status shows. `reload` says how to reload it."""
    if error := status["reload_error"]:
        running = {"file": "the one before", "last_good": "the last one that worked"}
        instead = running.get(status["patch_source"], "none")
        problem = f"the service could not use the patch, and runs {instead}"
        yield Fault(f"{problem}: {error.splitlines()[0]}", f"correct that, then {reload}")
    elif patch:
        with suppress(PatchError):
            if PatchText.read(patch).digest != status["patch_digest"]:
                yield Fault("the patch has been edited since the service read it", reload)
    chain_faults = [
        f"chain {chain['name']}: {chain['fault']}" for chain in status["chains"] if chain["fault"]
    ]
    for text in (*chain_faults, *status["faults"]):
        problem, _, fix = text.partition(". Fix: ")
        yield Fault(problem, fix or "correct the patch, or connect it")
    if not status["control"]:
        yield Fault("the service has no token, so the page's controls are off", _REINSTALL_FIX)


def _access_faults(plan: Plan | None, host: Host) -> Iterator[Fault]:
    """Yield a fault for each file or device that the service's user cannot use.

    Opening them would prove nothing, because this process may be running under sudo.
    """
    as_root = host.path(ROOT_DROP_IN).exists()
    user, groups = _service_account(host, as_root)
    if not _has_permission(_READ, host, INSTALLED_PATCH, user, groups):
        fix = f"run 'sudo chmod a+rX {os.path.dirname(INSTALLED_PATCH)} {INSTALLED_PATCH}'"
        yield Fault(f"the service's user cannot read {INSTALLED_PATCH}", fix)
    outputs = [chain.settings.output for chain in plan.chains] if plan else []
    if not as_root and any(output.driver == "ws281x" for output in outputs):
        yield Fault("the service lacks the root access that ws281x needs", _REINSTALL_FIX)
    devices = [getattr(output, "device", None) for output in outputs]
    if any(output.driver == "dpi" for output in outputs):
        devices += [find_card(host), "/dev/gpiomem", "/dev/gpiomem0"]
    for device in devices:
        if device and user is not None and not _has_permission(_WRITE, host, device, user, groups):
            yield Fault(f"the service's user cannot write to {device}", _REINSTALL_FIX)


def _service_account(host: Host, as_root: bool) -> tuple[int | None, set[int]]:
    """Return the service's user ID, or None if it has no account, and its group IDs.

    Permissions matter even as root, because the service lacks the capability to override them.
    """
    rows = {
        file: [line.split(":") for line in (host.read(f"/etc/{file}") or "").splitlines()]
        for file in ("passwd", "group")
    }
    groups = {
        int(row[2]) for row in rows["group"] if len(row) > 3 and "pixelbridge" in row[3].split(",")
    }
    if as_root:
        return 0, groups | {0}
    account = next((row for row in rows["passwd"] if row[0] == "pixelbridge"), None)
    return (int(account[2]), groups | {int(account[3])}) if account else (None, set())


def _has_permission(bit: int, host: Host, name: str, user: int | None, groups: set[int]) -> bool:
    """Return whether the user can reach a file, and has this permission bit on it.

    A path that is missing, or that has an access control list, counts as allowed. The running
    bridge reports any real failure.
    """
    checks = [(str(folder), _SEARCH) for folder in Path(name).parents[:-1]] + [(name, bit)]
    for path, wanted in checks:
        with suppress(OSError):
            file_stat = host.path(path).stat()
            if file_stat.st_uid == user:
                shift = 6
            elif file_stat.st_gid in groups:
                shift = 3
            else:
                shift = 0
            allowed = stat.S_IMODE(file_stat.st_mode) >> shift & wanted
            if not allowed and "system.posix_acl_access" not in os.listxattr(host.path(path)):
                return False
    return True
