"""Checks that the core clock is pinned, which means fixed at one rate.

On a Pi 4 or older, the SPI clock is divided from the core clock. If the core clock slows down, the
LEDs read every zero as a one.
"""

from collections.abc import Iterator

from ..base.errors import Fault
from .boards import Board
from .firmware import MAILBOX
from .host import Host


def core_clock_lines(board: Board | None) -> tuple[str, ...]:
    """Return the config.txt lines that pin the core clock, if this board needs them."""
    if board is None or board.core_freq_min is None:
        return ()
    mhz = board.spi_source_hz // 1_000_000
    return f"core_freq={mhz}", f"core_freq_min={mhz}"


def core_clock_faults(host: Host) -> Iterator[Fault]:
    """Yield a fault if SPI depends on the core clock, and it is not known to be pinned."""
    if not (lines := core_clock_lines(host.board)):
        return
    if (clock := host.core_clock) is None:
        yield Fault(
            f"the firmware cannot be asked through {MAILBOX} whether the core clock is pinned",
            "use sudo; for the service, reboot, or run 'sudo systemctl restart pixelbridge-clock', "
            "then reload the patch",
            unsafe=True,
        )
    elif clock.pinned_hz is None:
        needs_only_reboot = host.configured_core_clock.pinned_hz
        yield Fault(
            f"the core clock is not pinned: it runs from {clock.min_hz // 1_000_000} MHz up, "
            "and on a slow SPI clock black shows as full white",
            "reboot, since config.txt pins it" if needs_only_reboot else host.config_fix(*lines),
            unsafe=True,
        )
