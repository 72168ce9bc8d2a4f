"""Describes the zones and the schedule: for the status, and as a look to save in the patch."""

from collections.abc import Hashable, Iterable, Sequence
from typing import TypeVar

from ..base.errors import UsageError, quoted
from ..patch.plan import ChainPlan, Plan
from ..patch.schedule import Schedule
from ..patch.zones import kelvin_range
from ..pipeline.look import LookSetting
from ..pipeline.pipeline import Pipeline
from ..pipeline.stack import Layer
from ..pipeline.zones import Zones
from .status import ScheduleStatus, ZoneStatus

_NEXT_CHANGES = 5

T = TypeVar("T", bound=Hashable)


def zone_statuses(
    pipeline: Pipeline, zones: Zones, names: Iterable[str], now: float
) -> list[ZoneStatus]:
    plan = pipeline.plan
    fades = {c.plan.name: c.stack.seconds_of_fade_left(now) for c in pipeline.chains}
    statuses: list[ZoneStatus] = []
    for name in names:
        chains = plan.zones.get(name, ())
        settings = [zones.setting_of(chain) for chain in chains]
        colour = _shared(each and each.colour for each in settings)
        statuses.append(
            {
                "name": name,
                "chains": [chain.name for chain in chains],
                "look": _shared(zones.state.look_names.get(chain.name) for chain in chains),
                "level": _shared(each.level if each else None for each in settings),
                "kelvin": _shared(each.kelvin if each else None for each in settings),
                "colour": _hex(colour) if colour else None,
                "kelvin_range": list(map(round, kelvin_range(chains))),
                "has_colour": all(chain.chip.kind != "wwa" for chain in chains),
                "fade_left_s": round(max((fades[chain.name] for chain in chains), default=0), 1),
            }
        )
    return statuses


def looks_in_force(pipeline: Pipeline, zones: Zones) -> list[str]:
    """Return the looks that all of their chains have, unless a sequence covers them all."""
    covered = {chain.plan.name for chain in pipeline.chains if chain.stack.has_sequence}
    names = zones.state.look_names
    return [
        look
        for look, chains in pipeline.plan.looks.items()
        if all(names.get(chain) == look for chain in chains) and not covered.issuperset(chains)
    ]


def schedule_status(schedule: Schedule, time_of_day: float | None) -> ScheduleStatus:
    if time_of_day is None:
        return {"clock_set": False, "time": None, "next": []}
    return {
        "clock_set": True,
        "time": schedule.local_text(time_of_day),
        "next": [
            {
                "at": schedule.local_text(each.at),
                "in_s": round(each.at - time_of_day),
                "look": each.entry.look,
                "sequence": each.entry.sequence,
            }
            for each in schedule.upcoming(time_of_day, _NEXT_CHANGES)
        ],
    }


def look_from_zones(
    pipeline: Pipeline, zones: Zones, names: Sequence[str] | None
) -> dict[str, object]:
    """Return what these zones show, or all of them, as the value of a look in the patch."""
    plan = pipeline.plan
    wanted = {chain for name in names or plan.zones for chain in zones.chains_of(name)}
    settings: dict[ChainPlan, LookSetting] = {}
    for chain in pipeline.chains:
        if chain.plan not in wanted:
            continue
        if chain.stack.has_console or chain.stack.has_sequence:
            source = Layer.CONSOLE if chain.stack.has_console else Layer.SEQUENCE
            raise UsageError(
                f"{quoted(chain.plan.name)} shows a {source}, and not a look; name the other "
                "zones, or capture it as a scene"
            )
        if setting := zones.setting_of(chain.plan):
            settings[chain.plan] = setting
    if not settings:
        raise UsageError("no zone has a look yet; set a level or a colour first")
    return _by_zone(settings, plan)


def _by_zone(settings: dict[ChainPlan, LookSetting], plan: Plan) -> dict[str, object]:
    """Give each setting under the first zone whose chains all have it. Named zones come first."""
    look: dict[str, object] = {}
    done = set[ChainPlan]()
    for name, chains in plan.zones.items():
        setting = _shared(map(settings.get, chains))
        if setting and not done.issuperset(chains):
            look[name] = _as_typed(setting, name)
            done.update(chains)
    return look


def _as_typed(setting: LookSetting, zone: str) -> object:
    if not setting.level:
        return "off"
    level = f"{setting.level * 100:.4f}".rstrip("0").rstrip(".") + "%"
    if setting.kelvin is not None:
        return {"kelvin": round(setting.kelvin), "level": level}
    if setting.colour is not None:
        return {"colour": _hex(setting.colour), "level": level}
    if setting.level != 1:
        raise UsageError(
            f"{quoted(zone)} has dimmed raw levels; give it a kelvin or a colour first"
        )
    return {"levels": list(setting.levels or ())}


def _shared(values: Iterable[T | None]) -> T | None:
    """Return the value that all have, or None if they differ."""
    distinct = set(values)
    return distinct.pop() if len(distinct) == 1 else None


def _hex(colour: tuple[int, ...]) -> str:
    return f"#{bytes(colour).hex()}"
