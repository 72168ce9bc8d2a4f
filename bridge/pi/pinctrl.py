"""Routes pins to the display port and back, with Raspberry Pi's `pinctrl` program."""

import os
import re
import shutil
import subprocess
from collections import Counter
from collections.abc import Collection

from ..base.errors import FaultError
from .host import Host

DPI_PINS = range(4, 28)
# The name of the lock that is held by whichever process drives the display port.
DPI_CLAIM = "the DPI display"
# The panel that the project's overlay adds to the device tree.
DPI_PANEL = "/proc/device-tree/pixelbridge-dpi"
INSTALL_FIX = "run 'sudo apt install raspi-utils'"
ACCESS_FIX = "run scripts/install, which puts the service in the gpio and video groups, or use sudo"
_TIMEOUT = 3.0


def find_pinctrl(host: Host) -> str | None:
    folders = (str(host.path(folder)) for folder in os.get_exec_path())
    return shutil.which("pinctrl", path=os.pathsep.join(folders))


def route_to_dpi(host: Host, pins: Collection[int]) -> None:
    _run(host, "set", ",".join(map(str, pins)), _dpi_function(host))


def hold_low(host: Host, pins: Collection[int]) -> None:
    """Make the pins plain outputs that drive low."""
    if pins:
        _run(host, "set", ",".join(map(str, pins)), "op", "dl")


def hold_high(host: Host, pins: Collection[int]) -> None:
    """Make the pins plain outputs that drive high."""
    if pins:
        _run(host, "set", ",".join(map(str, pins)), "op", "dh")


def routed_to_dpi(host: Host) -> list[int]:
    """Return the pins that are routed to the display port."""
    return _pins_listed_as(host, f"{_dpi_function(host)} ")


def held_high(host: Host) -> list[int]:
    """Return the display port's pins that are plain outputs, and are high."""
    return _pins_listed_as(host, r"op .*\| hi ")


def set_up_at_boot(host: Host) -> set[int]:
    """Return the pins that pixelbridge's own lines in config.txt hold low from boot."""
    pins: set[int] = set()
    for line in Counter(host.config) - Counter(host.user_config):
        if setting := re.fullmatch(r"gpio=([0-9,-]+)=op,dl", line):
            for first, last in re.findall(r"(\d+)(?:-(\d+))?", setting[1]):
                pins.update(pin for pin in DPI_PINS if int(first) <= pin <= int(last or first))
    return pins


def _pins_listed_as(host: Host, state: str) -> list[int]:
    listing = _run(host, "get", f"{DPI_PINS[0]}-{DPI_PINS[-1]}")
    return [int(pin) for pin in re.findall(rf"^ *(\d+): {state}", listing, re.M)]


def _dpi_function(host: Host) -> str:
    """Return pinctrl's name for the alternate function that is DPI on this board."""
    return "a1" if host.board and host.board.has_pio else "a2"


def _run(host: Host, *arguments: str) -> str:
    if (program := find_pinctrl(host)) is None:
        raise FaultError("pinctrl is not installed", INSTALL_FIX)
    try:
        result = subprocess.run(
            [program, *arguments], stdin=subprocess.DEVNULL, capture_output=True, timeout=_TIMEOUT
        )
    except subprocess.TimeoutExpired:
        raise FaultError("pinctrl hangs", "reboot") from None
    output = (result.stdout + result.stderr).decode(errors="replace")
    if result.returncode:
        raise FaultError(f"pinctrl failed: {output.strip()[:200]}", ACCESS_FIX)
    return output
