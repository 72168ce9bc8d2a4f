"""The installed service as it really is: by systemd's account, by its own, and by its user's."""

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
AS_ROOT = f"{UNIT}.d/ws281x.conf"
_REINSTALL = "run scripts/install again"
_JOURNAL = "'journalctl -u pixelbridge' says why"
_READ, _WRITE, _SEARCH = 4, 2, 1


def service_faults(plan: Plan | None, host: Host) -> Iterator[Fault]:
    """`plan` is None where the patch does not load."""
    yield from _access_faults(plan, host)
    unit = _ask_systemd(host)
    if unit and unit.get("UnitFileState") != "enabled":
        yield Fault("the service will not start at boot", "run 'sudo systemctl enable pixelbridge'")
    if unit.get("SubState") == "auto-restart" or unit.get("ActiveState") == "failed":
        yield Fault(f"the service has failed, {unit.get('NRestarts')} restarts so far", _JOURNAL)
    elif unit and unit.get("ActiveState") not in ("active", "reloading"):
        problem = f"the service is not running: it is {unit.get('ActiveState')}"
        yield Fault(problem, f"run 'sudo systemctl start pixelbridge'; if that fails, {_JOURNAL}")
    elif unit or host.path(SOCKET).exists():
        try:
            yield from _running_faults(ask(host.path(SOCKET), "status"), host)
        except FaultError as error:
            yield error.fault


def _ask_systemd(host: Host) -> dict[str, str]:
    if not host.path("/run/systemd/system").is_dir():
        return {}
    wanted = "--property=ActiveState,SubState,UnitFileState,NRestarts"
    command = [str(host.path("/usr/bin/systemctl")), "show", "pixelbridge", wanted]
    try:
        shown = subprocess.run(command, capture_output=True, text=True, timeout=30).stdout
    except (OSError, subprocess.TimeoutExpired):
        shown = ""
    unit = dict(line.partition("=")[::2] for line in shown.splitlines())
    return unit or {"UnitFileState": "enabled", "ActiveState": "unknown, as systemd did not say"}


def _running_faults(status: dict[str, Any], host: Host) -> Iterator[Fault]:
    reload = "run 'sudo systemctl reload pixelbridge'"
    if error := status["reload_error"]:
        running = {"file": "the one before", "last_good": "the last one that worked"}
        instead = running.get(status["patch_source"], "none")
        problem = f"the service could not use the patch, and runs {instead}"
        yield Fault(f"{problem}: {error.splitlines()[0]}", f"mend that, then {reload}")
    else:
        with suppress(PatchError):
            if PatchText.read(host.path(INSTALLED_PATCH)).digest != status["patch_digest"]:
                yield Fault("the patch has been edited since the service read it", reload)
    texts = [f"chain {each['name']}: {each['fault']}" for each in status["chains"] if each["fault"]]
    for text in (*texts, *status["faults"]):
        problem, _, fix = text.partition(". Fix: ")
        yield Fault(problem, fix or "correct the patch, or connect it")
    if not status["control"]:
        yield Fault("the service has no token, so the page's controls are off", _REINSTALL)


def _access_faults(plan: Plan | None, host: Host) -> Iterator[Fault]:
    """Under sudo every file is open to this process, but the service has a user of its own."""
    as_root = host.path(AS_ROOT).exists()
    user, groups = _account(host, as_root)
    if not _may(_READ, host, INSTALLED_PATCH, user, groups):
        fix = f"run 'sudo chmod a+rX {os.path.dirname(INSTALLED_PATCH)} {INSTALLED_PATCH}'"
        yield Fault(f"the service's user cannot read {INSTALLED_PATCH}", fix)
    outputs = [chain.settings.output for chain in plan.chains] if plan else []
    if not as_root and any(output.driver == "ws281x" for output in outputs):
        yield Fault("the service lacks the root access that ws281x needs", _REINSTALL)
    devices = [getattr(output, "device", None) for output in outputs]
    if any(output.driver == "dpi" for output in outputs):
        devices += [find_card(host), "/dev/gpiomem", "/dev/gpiomem0"]
    for device in devices:
        if device and user is not None and not _may(_WRITE, host, device, user, groups):
            yield Fault(f"the service's user cannot write to {device}", _REINSTALL)


def _account(host: Host, as_root: bool) -> tuple[int | None, set[int]]:
    """Even as root the service lacks the capability to pass over permissions."""
    rows = {
        file: [line.split(":") for line in (host.read(f"/etc/{file}") or "").splitlines()]
        for file in ("passwd", "group")
    }
    groups = {int(r[2]) for r in rows["group"] if len(r) > 3 and "pixelbridge" in r[3].split(",")}
    if as_root:
        return 0, groups | {0}
    own = next((row for row in rows["passwd"] if row[0] == "pixelbridge"), None)
    return (int(own[2]), groups | {int(own[3])}) if own else (None, set())


def _may(bit: int, host: Host, name: str, user: int | None, groups: set[int]) -> bool:
    """A file that is missing, or that has an access list, is for the running bridge to judge."""
    steps = [(str(folder), _SEARCH) for folder in Path(name).parents[:-1]] + [(name, bit)]
    for step, wanted in steps:
        with suppress(OSError):
            facts = host.path(step).stat()
            shift = 6 if facts.st_uid == user else 3 if facts.st_gid in groups else 0
            allowed = stat.S_IMODE(facts.st_mode) >> shift & wanted
            if not allowed and "system.posix_acl_access" not in os.listxattr(host.path(step)):
                return False
    return True
