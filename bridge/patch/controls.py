"""A zone's control channels: their layouts, and their place among the patch's slots."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from universes.terms import SLOTS

from ..base.errors import quoted
from ..config.problems import ProblemCode, Report
from ..config.schema import ControlMode, Patch
from .plan import ChainPlan

CONTROL_CHANNELS: Mapping[ControlMode, tuple[str, ...]] = {
    "dimmer": ("level",),
    "dimmer16": ("level", "level fine"),
    "cct": ("level", "level fine", "temperature", "look", "fade"),
    "rgb": ("level", "level fine", "red", "green", "blue", "look", "fade"),
}
# The fade channel counts in these.
FADE_UNIT_SECONDS = 0.1


class ZoneControl(NamedTuple):
    """One zone's block of channels. `channel` counts from 1."""

    zone: str
    mode: ControlMode
    universe: int
    channel: int

    @property
    def slots(self) -> range:
        first = self.universe * SLOTS + self.channel - 1
        return range(first, first + len(CONTROL_CHANNELS[self.mode]))


def zone_controls(patch: Patch) -> Iterator[ZoneControl]:
    for name, zone in patch.zones.items():
        if control := zone.control:
            yield ZoneControl(name, control.mode, control.universe, control.channel)


def check_controls(patch: Patch, chains: Sequence[ChainPlan], report: Report) -> None:
    """Refuse a block that leaves its universe, and warn of one that a pixel also reads."""
    for control in zone_controls(patch):
        count, first = len(control.slots), control.channel - 1
        if first + count > SLOTS:
            message = (
                f"the {count} control channels do not fit; start at {SLOTS + 1 - count} or lower"
            )
            report.error(("zones", control.zone, "control"), ProblemCode.CONFLICT, message)
        for chain in chains:
            if control.universe in chain.universes:
                read, _ = chain.slots_by_universe[chain.universes.index(control.universe)]
                if ((read >= first) & (read < first + count)).any():
                    report.warnings.append(
                        f"the control channels of {quoted(control.zone)} are also pixels of "
                        f"{quoted(chain.name)}; move one of them"
                    )
                    break
