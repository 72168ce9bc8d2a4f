"""Up to the Pi 4, SPI is timed by the core clock. On a slow one, every zero reads as a one."""

from collections.abc import Iterator

from ..base.errors import Fault
from .boards import Board
from .firmware import MAILBOX
from .host import Host


def pinning_lines(board: Board | None) -> tuple[str, ...]:
    if board is None or board.core_freq_min is None:
        return ()
    mhz = board.spi_source_hz // 1_000_000
    return f"core_freq={mhz}", f"core_freq_min={mhz}"


def core_clock_faults(host: Host) -> Iterator[Fault]:
    if not (lines := pinning_lines(host.board)):
        return
    if (clock := host.core_clock) is None:
        yield Fault(
            f"the firmware cannot be asked through {MAILBOX} whether the core clock is pinned",
            "run scripts/install, which gives the service that access, or use sudo",
            unsafe=True,
        )
    elif clock.pinned_hz is None:
        waits = host.configured_core_clock.pinned_hz
        yield Fault(
            f"the core clock is not pinned: it runs from {clock.least_hz // 1_000_000} MHz up, "
            "and on a slow SPI clock black shows as full white",
            "reboot, since config.txt pins it" if waits else host.config_fix(*lines),
            unsafe=True,
        )
