"""The pins and overlay that each SPI bus needs, and the reasons why its device may be missing."""

import os
from collections.abc import Iterator

from ..base.errors import Fault
from ..base.fixes import KERNEL_LOG
from ..pi import bootfiles
from ..pi.boards import BOARDS, Board
from ..pi.host import Host
from ..pi.pins import pin_conflicts

BUFSIZ_FILE, BUFSIZ_SETTING = "/sys/module/spidev/parameters/bufsiz", "spidev.bufsiz=65536"
DEFAULT_BUFSIZ = 4096
# The chip-select pin that each bus uses for spidevN.1.
_SECOND_SELECT_PINS = {
    "pi4": {0: 7, 3: 24, 4: 25, 5: 26, 6: 27},
    "pi5": {0: 7, 1: 17, 2: 24, 3: 25, 5: 26},
}
_I2C_PINS = {2, 3}


def bus_pins(bus: int | None, board: Board | None) -> range:
    """Return a bus's chip-select, input, data and clock pins, or none if they are not known."""
    boards = [board] if board else BOARDS.values()
    pins = {mosi for model in boards for number, mosi in model.spi_buses if number == bus}
    return range(min(pins) - 2, min(pins) + 2) if len(pins) == 1 else range(0)


def bus_claims(bus: int | None, board: Board | None) -> set[str]:
    if bus is None:
        return set()
    return {f"SPI bus {bus}", *(f"GPIO {pin}" for pin in bus_pins(bus, board))}


def second_select_pin(bus: int, board: Board | None) -> int | None:
    return _SECOND_SELECT_PINS.get(board.name if board else "", {0: 7}).get(bus)


def enable_line(bus: int, board: Board | None, select: int = 0) -> str:
    """Return the config.txt line that turns a bus on.

    It is an overlay, because 'dtparam=spi=on' also takes GPIO 7, which another output may need.
    """
    on_rp1 = board and board.name == "pi5" and bus > 1
    return f"dtoverlay=spi{bus}-{min(select, 1) + 1}cs{'-pi5' if on_rp1 else ''}"


def overlay_creates(device: str) -> bool:
    """Return whether a line from `enable_line` creates this device on some board."""
    return os.path.normpath(device) in (
        f"/dev/spidev{bus}.{select}"
        for board in BOARDS.values()
        for bus, _ in board.spi_buses
        for select in (0, 1)
    )


def buffer_faults(host: Host, device: str, size: int, purpose: str) -> Iterator[Fault]:
    """Yield a fault if spidev's buffer is smaller than `size`, or will be once spidev is loaded."""
    cmdline = host.read(f"{host.boot_folder}/cmdline.txt") or ""
    configured = bootfiles.cmdline_number(cmdline.split(), "spidev.bufsiz") or DEFAULT_BUFSIZ
    bufsiz = host.read_number(BUFSIZ_FILE)
    # spidev is not loaded while every bus is off. Waiting for it would cost another reboot.
    if bufsiz is None and not os.access(host.path(device), os.F_OK):
        bufsiz = configured
    if bufsiz is not None and bufsiz < size:
        fix = host.cmdline_fix(BUFSIZ_SETTING)
        yield Fault(
            f"spidev's buffer is {bufsiz} bytes, and {purpose} needs {size}",
            "reboot, since cmdline.txt makes it large enough" if configured >= size else fix,
        )


def why_missing(host: Host, bus: int, select: int = 0) -> Iterator[Fault]:
    """Yield the most likely cause of a missing spidev device.

    The fix never asks for a line that config.txt already has.
    """
    problem = f"/dev/spidev{bus}.{select} does not exist"
    line = enable_line(bus, host.board, select)
    node = host.tree.labelled(f"spi{bus}")
    pins = bus_pins(bus, host.board)
    has_line = any(setting.partition(",")[0] == line for setting in host.config)
    if not (has_line or (bus == 0 and bootfiles.dtparam(host.config, "spi"))):
        yield Fault(problem, host.config_fix(line))
    elif node and not node.is_enabled:
        yield Fault(f"{problem}, though config.txt turns its bus on", "reboot")
    elif conflict := next(pin_conflicts(host, pins, ignore=[node]), None):
        yield Fault(f"{problem}: {conflict.problem}", conflict.fix)
    elif set(pins) >= _I2C_PINS and any(
        bootfiles.dtparam(host.config, name) for name in ("i2c", "i2c_arm")
    ):
        fix = "remove 'dtparam=i2c_arm=on' from config.txt, then reboot; or use another bus"
        yield Fault(f"{problem}: I2C has GPIO 2 and 3", fix)
    else:
        fix = f"reboot; if it is still missing, {KERNEL_LOG}"
        yield Fault(f"{problem}, though config.txt turns its bus on", fix)
