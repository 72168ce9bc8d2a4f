"""Puts the overview together from one status."""

from collections.abc import Iterator

from ...base.errors import amps
from ..status import Status
from .chains import chain_rows, overrides
from .lights import lights, looks_in_force
from .notices import notices, verdict
from .types import Overview
from .universes import input_lines, universe_groups


def overview(status: Status) -> Overview:
    found = notices(status)
    return {
        "name": status["name"],
        "control": status["control"],
        "verdict": verdict(status, found),
        "notices": found,
        "warnings": status["warnings"],
        "chains": chain_rows(status),
        "supplies": [
            f"Supply {each['name']}: about {amps(each['current_ma'])} of "
            + amps(each["max_current_ma"])
            for each in status["supplies"]
        ],
        "universes": universe_groups(status),
        "inputs": [*input_lines(status), *_fpp_player(status)],
        "machine": list(_machine(status)),
        "overrides": overrides(status),
        "looks_in_force": looks_in_force(status),
        "lights": lights(status),
        "events": status["events"],
        "uptime_s": status["uptime_s"],
        "patch_file": status["patch_file"],
        "confirm_within_s": status["confirm_within_s"],
        "can_reboot": status["can_reboot"],
        "system": status["system"],
        "master_level": status["master_level"],
        "playback": status["playback"],
        "recording": status["recording"],
    }


def _fpp_player(status: Status) -> Iterator[str]:
    if remote := status["fpp_remote"]:
        heard = f"at {remote['player']}, heard {remote['silent_s'] or 0:.0f} s ago"
        yield f"FPP player: {heard if remote['player'] else 'none heard yet'}"


def _machine(status: Status) -> Iterator[str]:
    machine, headroom = status["machine"], status["load"]["headroom"]
    yield from filter(None, [machine["model"], *machine["addresses"]])
    if machine["temperature_c"] is not None:
        yield f"{machine['temperature_c']:.0f} °C"
    if machine["under_voltage"]:
        yield "under-voltage"
    if headroom is not None:
        yield f"{headroom:.0%} headroom"
    hours, minutes = divmod(int(status["uptime_s"]) // 60, 60)
    yield f"up {hours} h {minutes} min"
    yield f"pixelbridge {status['version']}"
