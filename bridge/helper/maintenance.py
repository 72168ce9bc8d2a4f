"""Restarts, the log, and `pixelbridge verify`, which needs the bridge to be stopped."""

from contextlib import suppress
from typing import Any

from ..base.errors import UsageError, has_control_characters
from ..base.files import INSTALLED_PATCH
from ..base.request_errors import Conflict
from .system import RUN_FOLDER, ProgramFailed, System

_PROGRAM = "/opt/pixelbridge/current/bin/pixelbridge"
_AS_ROOT = "/etc/systemd/system/pixelbridge.service.d/ws281x.conf"
_VERIFY_UNIT, _VERIFY_REPORT = "pixelbridge-verify", f"{RUN_FOLDER}/verify.txt"
_POWER = {"restart": ("restart", "pixelbridge"), "reboot": ("reboot",), "shutdown": ("poweroff",)}
# These programs read the patch, which anyone with the token can write.
_SANDBOX = ("NoNewPrivileges=yes", "ProtectSystem=strict", "ProtectHome=yes", "PrivateTmp=yes")
_LONGEST_LOG = 400_000


def power(system: System, action: object) -> None:
    """Restart the bridge, reboot or shut down, after a moment for the answer to leave."""
    if not isinstance(action, str) or action not in _POWER:
        raise UsageError(f"the action must be one of: {', '.join(_POWER)}")
    timer = "--on-active=1", "--timer-property=AccuracySec=100ms"
    system.run("systemd-run", "--collect", *timer, "systemctl", "--no-block", *_POWER[action])


def journal(system: System) -> str:
    """Return the end of this boot's log: of our units, of NetworkManager and of the kernel."""
    parts = []
    for lines, what in ((2000, "--unit=pixelbridge*"), (200, "--unit=NetworkManager"), (300, "-k")):
        command = "journalctl", "--boot", "--no-pager", "--output=short-iso", f"--lines={lines}"
        parts.append(system.run(*command, what)[-_LONGEST_LOG:])
    return "\n".join(parts)


def start_verify(system: System, chain: object) -> None:
    """Stop the bridge and measure a chain's pin. systemd then starts the bridge, come what may."""
    if not isinstance(chain, str) or not 0 < len(chain) <= 100 or has_control_characters(chain):
        raise UsageError("give a chain's name")
    if _is_verifying(system):
        raise Conflict("a pin is being measured already; wait for its report")
    # It gets no more than the bridge itself has.
    user = ["User=pixelbridge", "CapabilityBoundingSet="]
    if system.path(_AS_ROOT).exists():
        user = ["CapabilityBoundingSet=CAP_SYS_RAWIO", "SupplementaryGroups=gpio spi video"]
    system.write(_VERIFY_REPORT, "")
    properties = (
        *_SANDBOX,
        *user,
        "RuntimeMaxSec=600",
        f"StandardOutput=append:{system.path(_VERIFY_REPORT)}",
        "ExecStartPre=+/bin/sleep 1",
        "ExecStartPre=+/bin/systemctl stop pixelbridge",
        "ExecStopPost=+/bin/systemctl --no-block start pixelbridge",
    )
    # systemd would take $ for the start of a variable.
    options = f"--chain={chain.replace('$', '$$')}", "--yes", "--report=/tmp/report.txt"
    _run_as_unit(system, ("--no-block", f"--unit={_VERIFY_UNIT}"), properties, "verify", *options)


def describe_verify(system: System) -> dict[str, Any]:
    """Give the last report of this boot, with no mention of its file, which has gone."""
    text = system.read(_VERIFY_REPORT)
    lines = [line for line in (text or "").splitlines() if "/tmp/report.txt" not in line]
    return {
        "verify_report": lines[-200:],
        "is_verifying": text is not None and _is_verifying(system),
    }


def prepare_verify(system: System) -> None:
    """Add the boot settings that `verify` needs, and reboot."""
    limits = "CapabilityBoundingSet=", "PrivateNetwork=yes", "ReadWritePaths=/boot -/boot/firmware"
    arguments = "boot-config", "--apply", "--verify", INSTALLED_PATCH
    try:
        _run_as_unit(system, ("--wait",), (*_SANDBOX, *limits), *arguments)
    except ProgramFailed:
        raise UsageError("the boot files could not be changed; the support file says why") from None
    power(system, "reboot")


def _is_verifying(system: System) -> bool:
    with suppress(ProgramFailed):
        state = system.run("systemctl", "show", "--value", "--property=ActiveState", _VERIFY_UNIT)
        return state.strip() not in ("inactive", "failed")
    return False


def _run_as_unit(
    system: System, options: tuple[str, ...], properties: tuple[str, ...], *arguments: str
) -> None:
    settings = (f"--property={each}" for each in properties)
    system.run("systemd-run", "--collect", *options, *settings, _PROGRAM, *arguments)
