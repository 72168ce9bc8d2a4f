"""What sampling on SPI0 needs: free pins, boot settings, and a machine that has them in force."""

from collections.abc import Iterator

from ..base.errors import Fault, UsageError, listed, quoted
from ..outputs.base import device_faults
from ..outputs.spi_buses import (
    BUFSIZ_SETTING,
    buffer_faults,
    bus_claims,
    bus_pins,
    enable_line,
    why_missing,
)
from ..patch.plan import Plan
from ..pi import bootfiles
from ..pi.boards import Board
from ..pi.clock import core_clock_faults, core_clock_lines
from ..pi.host import Host
from ..pi.pins import pin_conflicts
from .jumper import SAMPLING_BUS
from .sampler import BUFSIZ, DEVICE

_COST = (
    "For verify, SPI0 is on and takes GPIO 8 to 11. "
    "To undo the changes to config.txt, apply again without --verify."
)


def refuse_shared_pins(plan: Plan, board: Board | None) -> None:
    """Refuse if any chain that is not on SPI0 uses one of SPI0's pins.

    Every chain counts, because LEDs on the bus's clock pin would take its 25 MHz for data.
    """
    uses = [
        f"{quoted(chain.name)} uses {min(shared)}"
        for chain in plan.chains
        if (shared := chain.settings.output.claims(board) & bus_claims(0, board))
        and chain.data_line != SAMPLING_BUS
    ]
    if uses:
        raise UsageError(
            f"{listed(uses)}, which the sampling bus, SPI0, needs. Fix: unplug those LEDs, and "
            "copy the patch with no chain on GPIO 8 to 11. Run 'sudo pixelbridge boot-config "
            "--apply --verify' on the copy, reboot, and verify the copy. On the page, remove those "
            "chains for now, and restore the version afterwards"
        )


def sampler_boot_needs(plan: Plan, host: Host) -> bootfiles.BootNeeds:
    """Return the boot settings that `verify` needs as well as the patch's own."""
    board = host.board or plan.board
    refuse_shared_pins(plan, board)
    # A second overlay for the bus could take away a chip select that is in use.
    config = () if _bus_is_turned_on(plan, host) else (enable_line(0, board),)
    costs = (_COST,) if config else ()
    return bootfiles.BootNeeds(config, (BUFSIZ_SETTING,), core_clock_lines(board), costs=costs)


def _bus_is_turned_on(plan: Plan, host: Host) -> bool:
    """Return whether a chain, or a line that the user wrote, already turns SPI0 on."""
    own = host.user_config
    return (
        bootfiles.dtparam(own, "spi")
        or any(bootfiles.overlays(own, name) for name in ("spi0-1cs", "spi0-2cs"))
        or any(
            chain.data_line == SAMPLING_BUS and not plan.transfer_of(chain).output.hazards
            for chain in plan.chains
        )
    )


def sampler_faults(host: Host) -> Iterator[Fault]:
    """Yield all that the sampler lacks, including what would show only after the next reboot."""
    yield from device_faults(host, DEVICE, _why_missing(host), "run verify with sudo")
    yield from buffer_faults(host, DEVICE, BUFSIZ, "a capture")
    yield from core_clock_faults(host)


def _why_missing(host: Host) -> Iterator[Fault]:
    causes = list(why_missing(host, 0))
    yield from causes
    conflicts = pin_conflicts(host, bus_pins(0, host.board), ignore=[host.tree.labelled("spi0")])
    yield from (each for each in conflicts if not any(each.problem in c.problem for c in causes))
