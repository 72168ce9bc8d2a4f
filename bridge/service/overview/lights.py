"""Describes the looks, the zones and the schedule for a building's owner, with no jargon."""

from datetime import datetime

from ...base.errors import listed
from ..status import ChainStatus, ScheduleStatus, Status, ZoneStatus
from .types import Label, Lights, ZoneControls

# A tapped look fades for this many seconds, unless the patch has a `fade_time`.
_TAP_FADE = 1.0
# Outside this range a white looks like a colour, and would waste most of a slider.
_WARMEST, _COOLEST = 1800, 6500


def lights(status: Status) -> Lights:
    chains = {chain["name"]: chain for chain in status["chains"]}
    by_name = {zone["name"]: zone for zone in status["zones"]}
    named = [zone for zone in status["zones"] if zone["name"] not in chains]
    grouped = {name for zone in named for name in zone["chains"]}
    shown = named + [by_name[name] for name in chains if name not in grouped]
    zones = [_controls(zone, by_name, chains, status["master_level"]) for zone in shown]
    return {
        "state": _state(status),
        "looks": [
            {"name": name, "is_on": name in status["looks_in_force"]} for name in status["looks"]
        ],
        "fade_s": _TAP_FADE if status["fade_time"] is None else status["fade_time"],
        "zones": zones,
        "has_automatic_changes": status["has_automatic_changes"],
        "next_change": _next_change(status["schedule"]) if status["schedule"] else None,
    }


def looks_in_force(status: Status) -> str | None:
    """Sum up the looks, the schedule and the master channel in one line."""
    parts = [f"Look: {listed(names)}."] if (names := status["looks_in_force"]) else []
    if status["schedule"]:
        parts += filter(None, [_next_change(status["schedule"])])
    if status["master"] is not None and status["master"] < 1:
        parts.append(f"The console's master is at {status['master']:.0%}.")
    return " ".join(parts) or None


def _state(status: Status) -> Label:
    if not status["healthy"]:
        return {"text": "Needs attention", "tone": "bad"}
    if status["override"]:
        return {"text": "Technician at work", "tone": "warn"}
    if status["master_level"] < 1:
        return {"text": f"Dimmed to {status['master_level']:.0%}", "tone": "warn"}
    return {"text": "Connected", "tone": "good"}


def _controls(
    zone: ZoneStatus, zones: dict[str, ZoneStatus], chains: dict[str, ChainStatus], master: float
) -> ZoneControls:
    """Where a zone's chains differ, the controls show its brightest."""
    brightest = max((zones[name] for name in zone["chains"]), key=lambda each: each["level"] or 0)
    warmest, coolest = zone["kelvin_range"]
    if max(warmest, _WARMEST) < min(coolest, _COOLEST):
        warmest, coolest = max(warmest, _WARMEST), min(coolest, _COOLEST)
    return {
        "name": zone["name"],
        "level": brightest["level"] or 0.0,
        "kelvin": brightest["kelvin"],
        "colour": brightest["colour"],
        "kelvin_range": [warmest, coolest] if warmest < coolest else None,
        "has_colour": zone["has_colour"],
        "note": _note([chains[name] for name in zone["chains"]], master),
    }


def _note(chains: list[ChainStatus], master: float) -> str | None:
    """Say why the lights may not follow the controls, in one line of a narrow phone."""
    layers = {chain["layer"].value for chain in chains}
    is_held = any(chain["layer"] == "on_loss" and chain["is_lit"] for chain in chains)
    notes = {
        "These lights are not responding.": any(chain["fault"] for chain in chains),
        "A technician is testing these lights.": "test" in layers,
        "A technician has switched these off.": "blackout" in layers or not master,
        "A lighting desk is in charge for now.": bool({"console", "control"} & layers),
        "A show is playing. A change stops it.": "sequence" in layers,
        "Left on by a lighting desk.": is_held,
        "As bright as its power allows.": any(chain["limited"] for chain in chains),
    }
    return next((note for note, applies in notes.items() if applies), None)


def _next_change(schedule: ScheduleStatus) -> str | None:
    if schedule["time"] is None:
        return "The timer is waiting, because the clock is not set."
    if not schedule["next"]:
        return None
    change = schedule["next"][0]
    at = datetime.fromisoformat(change["at"])
    days = (at.date() - datetime.fromisoformat(schedule["time"]).date()).days
    day = {0: "today", 1: "tomorrow"}.get(
        days, f"on {at:%A}" if days < 7 else f"on {at.day} {at:%B}"
    )
    name = change["look"] or (change["sequence"] or "").removesuffix(".fseq")
    return f"Next: {name}, {day} at {at:%H:%M}."
