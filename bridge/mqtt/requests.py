"""Turns Home Assistant's messages into the service's commands. It has no I/O."""

import json
from collections.abc import Mapping
from typing import Any

from ..base.request_errors import BadRequest
from ..service.command import Command
from ..service.commands import (
    ApplyLook,
    PlaySequence,
    ReleaseOverride,
    SetOverride,
    SetZone,
    StopSequence,
)
from ..service.status import ZoneStatus
from .entities import FULL_BRIGHTNESS, STOPPED, Entity

_LONGEST_PAYLOAD = 512
_LIGHT_KEYS = ("state", "brightness", "color", "color_temp", "transition")
# The patch's own default for `fade_time`.
_DEFAULT_FADE = 2.0

RequestFields = dict[str, Any]


def read_request(entity: Entity, payload: bytes, waiting: RequestFields | None) -> RequestFields:
    """Read a message. A light keeps what its `waiting` request asks and this one does not."""
    if len(payload) > _LONGEST_PAYLOAD:
        raise BadRequest(f"the message is too long; send {_LONGEST_PAYLOAD} bytes at most")
    text = payload.decode(errors="replace")
    if entity.platform != "light":
        return {"state": text}
    try:
        fields = json.loads(text)
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict) or fields.get("state") not in ("ON", "OFF"):
        raise BadRequest('the message is not a light\'s; send JSON such as {"state": "ON"}')
    replaced = {"transition"}
    if fields.keys() & {"color", "color_temp"}:
        replaced |= {"color", "color_temp"}
    kept = {key: value for key, value in (waiting or {}).items() if key not in replaced}
    return kept | {key: fields[key] for key in _LIGHT_KEYS if key in fields}


def light_command(
    request: RequestFields, zone: ZoneStatus, *, is_lit: bool, lit_level: float
) -> SetZone:
    """Make a light's command. "On" with no brightness returns a dark zone to `lit_level`."""
    fields: RequestFields = {"name": zone["name"], "fade_s": request.get("transition", 0)}
    if request["state"] == "OFF":
        return SetZone.parse(fields | {"level": 0})
    try:
        if "color" in request:
            fields["colour"] = [request["color"][part] for part in "rgb"]
        elif "color_temp" in request:
            warmest, coolest = zone["kelvin_range"]
            fields["kelvin"] = min(max(request["color_temp"], warmest), coolest)
        if "brightness" in request:
            fields["level"] = request["brightness"] / FULL_BRIGHTNESS
        elif not (is_lit and fields.keys() & {"colour", "kelvin"}):
            fields["level"] = lit_level
    except (TypeError, KeyError, OverflowError):
        raise BadRequest("give numbers for brightness, color_temp, and color's r, g, b") from None
    return SetZone.parse(fields)


def other_command(
    entity: Entity, request: Mapping[str, Any], fade_time: float | None
) -> Command[Any]:
    """Make the command for a scene, the select or the switch."""
    match entity.platform, request["state"]:
        case "scene", "ON":
            seconds = _DEFAULT_FADE if fade_time is None else fade_time
            return ApplyLook(name=entity.name, fade_s=seconds)
        case "switch", "ON":
            return SetOverride(pattern="blackout")
        case "switch", "OFF":
            return ReleaseOverride(only="blackout")
        case "select", name:
            return StopSequence() if name == STOPPED else PlaySequence.parse({"name": name})
    raise BadRequest("the message is not understood; send ON, or OFF to a switch")
