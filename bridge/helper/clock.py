"""Sets the time and its zone."""

import os
import re
from contextlib import suppress
from typing import Any

from ..base.errors import UsageError, quoted
from ..pi.time_sync import EARLIEST_TRUE_TIME, SET_BY_HAND, SYNCHRONISED
from .system import ProgramFailed, System

_ZONES = "/usr/share/zoneinfo"
# 1 January 2100.
_LATEST_TIME = 4_102_444_800
# Browsers still send these names, which newer systems have dropped.
_NEW_NAMES = {
    "America/Buenos_Aires": "America/Argentina/Buenos_Aires",
    "America/Godthab": "America/Nuuk",
    "America/Indianapolis": "America/Indiana/Indianapolis",
    "America/Louisville": "America/Kentucky/Louisville",
    "Asia/Calcutta": "Asia/Kolkata",
    "Asia/Katmandu": "Asia/Kathmandu",
    "Asia/Rangoon": "Asia/Yangon",
    "Asia/Saigon": "Asia/Ho_Chi_Minh",
    "Atlantic/Faeroe": "Atlantic/Faroe",
    "Europe/Kiev": "Europe/Kyiv",
}


def describe_clock(system: System) -> dict[str, Any]:
    zone = os.path.realpath(system.path("/etc/localtime")).partition("/zoneinfo/")[2]
    source = "hand" if system.path(SET_BY_HAND).exists() else None
    return {
        "zone": zone or "UTC",
        "time_source": "network" if system.path(SYNCHRONISED).exists() else source,
    }


def set_clock(system: System, seconds: object, zone: object) -> None:
    """Set the zone, the time in seconds since 1970, or both. A time server's time is left alone."""
    is_time = isinstance(seconds, int | float) and EARLIEST_TRUE_TIME < seconds < _LATEST_TIME
    if seconds is not None and not is_time:
        raise UsageError("that is not the present time; check this device's own clock")
    if isinstance(seconds, int | float) and not system.path(SYNCHRONISED).exists():
        # timedatectl refuses while it is waiting for a time server.
        system.run("date", "--set", f"@{seconds:.3f}")
        system.write(SET_BY_HAND, "", 0o644)
        # The next boot starts from this file's time, or from a hardware clock if there is one.
        with suppress(OSError):
            os.utime(system.path("/var/lib/systemd/timesync/clock"))
        with suppress(ProgramFailed):
            system.run("hwclock", "--systohc", seconds=10)
    if zone is not None:
        system.run("timedatectl", "set-timezone", _known_zone(system, zone))


def _known_zone(system: System, typed: object) -> str:
    name = _NEW_NAMES.get(typed.strip(), typed.strip()) if isinstance(typed, str) else ""
    is_plain = len(name) < 64 and re.fullmatch(r"[A-Z][\w+-]*(/[\w+-]+){0,2}", name, re.ASCII)
    if not (is_plain and system.path(f"{_ZONES}/{name}").is_file()):
        raise UsageError(f"{quoted(typed)} is not a time zone; give one such as Europe/London")
    return name
