"""The machine's host name, which is also its .local name and its hotspot's."""

import re
import secrets
from contextlib import suppress

from .links import devices
from .system import ProgramFailed, System

_STOCK_NAME = "raspberrypi"
_OWN_LINE = re.compile(r"^127\.0\.1\.1\s.*\n?", re.M)


def read_name(system: System) -> str:
    return (system.read("/etc/hostname") or "").strip() or _STOCK_NAME


def set_name(system: System, name: str) -> None:
    # A running NetworkManager learns the name only this way, and would put the old one back.
    with suppress(ProgramFailed):
        system.run("hostnamectl", "set-hostname", name, seconds=30)
    hosts = _OWN_LINE.sub("", system.read("/etc/hosts") or "").rstrip("\n")
    system.write("/etc/hosts", f"{hosts}\n127.0.1.1\t{name}\n", 0o644)
    system.write("/etc/hostname", f"{name}\n", 0o644)
    system.run("hostname", name)


def tell_avahi(system: System) -> None:
    """Restart Avahi if it runs, since it reads the name only when it starts."""
    with suppress(ProgramFailed):
        system.run("systemctl", "--no-block", "try-restart", "avahi-daemon.service")


def name_a_fresh_box(system: System) -> None:
    """Replace the name that every image has, with one from the last half of a MAC address."""
    if read_name(system) == _STOCK_NAME:
        macs = [device.mac.replace(":", "")[6:] for device in devices(system)]
        set_name(system, f"pixelbridge-{macs[0] if macs else secrets.token_hex(3)}")
