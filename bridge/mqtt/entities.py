"""Describes the bridge as Home Assistant's entities. It has no I/O."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from ..service.status import Status, ZoneStatus
from .topics import Topics, entity_key

# No sequence has this name, since each ends in .fseq.
STOPPED = "Stopped"
FULL_BRIGHTNESS = 255
_MOST_FAULTS, _LONGEST_FAULT = 5, 300


class Entity(NamedTuple):
    """One thing that Home Assistant shows. A scene has no state."""

    platform: str
    key: str
    name: str
    options: Mapping[str, object]
    state: str | None

    @property
    def takes_commands(self) -> bool:
        return "sensor" not in self.platform


def config_message(entity: Entity, topics: Topics, name: str, version: str) -> str:
    """Return the discovery message. `name` and `version` are the bridge's."""
    config = {
        "name": entity.name,
        "unique_id": f"{topics.device}_{entity.key}",
        "availability_topic": topics.availability,
        "device": {
            "identifiers": [topics.device],
            "name": name,
            "model": "pixelbridge",
            "sw_version": version,
        },
        "origin": {"name": "pixelbridge", "sw_version": version},
        **entity.options,
    }
    if entity.state is not None:
        config["state_topic"] = topics.state(entity.key)
    if entity.takes_commands:
        config["command_topic"] = topics.command(entity.key)
    if "json_attributes_template" in config:
        config["json_attributes_topic"] = topics.state(entity.key)
    return json.dumps(config, ensure_ascii=False)


def zone_level(zone: ZoneStatus, zones: Mapping[str, ZoneStatus]) -> float:
    """Return the level of the zone's brightest chain. Each chain is also a zone."""
    return _brightest_chain(zone, zones)[0]


def light(zone: ZoneStatus, zones: Mapping[str, ZoneStatus]) -> Entity:
    warmest, coolest = zone["kelvin_range"]
    modes = ["color_temp"] * (warmest < coolest) + ["rgb"] * zone["has_colour"]
    options: dict[str, object] = {
        "schema": "json",
        "supported_color_modes": modes or ["brightness"],
        # Without this, Home Assistant dims a colour by scaling it, and sends no brightness.
        "brightness": True,
        "flash": False,
        "transition": True,
    }
    level, chain = _brightest_chain(zone, zones)
    state: dict[str, object] = {"state": "ON" if level else "OFF"}
    if level:
        state["brightness"] = max(1, round(level * FULL_BRIGHTNESS))
    if "color_temp" in modes:
        options |= {"color_temp_kelvin": True, "min_kelvin": warmest, "max_kelvin": coolest}
    if "color_temp" in modes and (chain["kelvin"] or "rgb" not in modes):
        kelvin = min(max(chain["kelvin"] or warmest, warmest), coolest)
        state |= {"color_mode": "color_temp", "color_temp": round(kelvin)}
    elif "rgb" in modes:
        # Raw levels have no colour, and Home Assistant needs one.
        red, green, blue = bytes.fromhex((chain["colour"] or "#ffffff")[1:])
        state |= {"color_mode": "rgb", "color": {"r": red, "g": green, "b": blue}}
    else:
        state["color_mode"] = "brightness"
    key = entity_key("zone", zone["name"])
    return Entity("light", key, zone["name"], options, json.dumps(state))


def scene(look: str) -> Entity:
    return Entity("scene", entity_key("look", look), look, {"payload_on": "ON"}, None)


def bridge_entities(status: Status, sequences: Sequence[str]) -> Iterator[Entity]:
    """Yield the entities that every bridge has."""
    playing = status["playback"]["name"] if status["playback"] else STOPPED
    choices = [STOPPED, *sequences]
    # Home Assistant reads "None" as unknown. A start-up sequence need not be a stored one.
    chosen = playing if playing in choices else "None"
    yield Entity("select", "sequence", "Sequence", {"options": choices}, chosen)
    yield Entity("switch", "blackout", "Blackout", {}, "ON" if status["blackout"] else "OFF")

    chains = status["chains"]
    sources = (source for universe in status["universes"] for source in universe["sources"])
    is_live = any(source["protocol"] != "sequence" for source in sources)
    console = {"device_class": "connectivity"}
    yield Entity("binary_sensor", "console", "Console", console, "ON" if is_live else "OFF")

    faults = [f"{chain['name']}: {chain['fault']}" for chain in chains if chain["fault"]]
    faults += status["faults"]
    texts = [fault[:_LONGEST_FAULT] for fault in faults[:_MOST_FAULTS]]
    problem = {
        "device_class": "problem",
        "value_template": "{{ value_json.state }}",
        "json_attributes_template": "{{ {'faults': value_json.faults} | tojson }}",
    }
    state = json.dumps({"state": "ON" if faults else "OFF", "faults": texts})
    yield Entity("binary_sensor", "fault", "Fault", problem, state)

    amps = sum(chain["current_ma"] for chain in chains) / 1000
    current = {"device_class": "current", "unit_of_measurement": "A", "state_class": "measurement"}
    yield Entity("sensor", "current", "Estimated current", current, f"{amps:.2f}")


def _brightest_chain(zone: ZoneStatus, zones: Mapping[str, ZoneStatus]) -> tuple[float, ZoneStatus]:
    chains = [zones.get(name, zone) for name in zone["chains"]] or [zone]
    levels = [0.0 if each["colour"] == "#000000" else each["level"] or 0.0 for each in chains]
    return max(levels), chains[levels.index(max(levels))]
