"""A port's strings as patch segments."""

import re
from typing import Any

from universes.terms import SLOTS

from ..chips import Chip
from ..errors import printable, quoted
from .networks import Controller
from .ports import String, left_out
from .showfiles import Unreadable, attribute, integer

Keys = dict[str, Any]

# The keys that an import writes, and an update replaces.
OWNED_KEYS = (
    *("name", "pixels", "universe", "channel", "universe_size", "universe_sizes", "ddp_channel"),
    *("input", "order", "skip", "group", "reverse", "zigzag", "brightness", "gamma"),
)
_INPUTS = {1: "dimmer", 3: "rgb", 4: "rgbw"}
_CARRIED_BY_FALCONS = ("order", "brightness", "gamma", "group")


def port_segments(
    strings: list[String], controller: Controller, chip: Chip, notes: list[str]
) -> list[Keys]:
    segments: list[Keys] = []
    dark = 0
    for index, string in enumerate(strings):
        before, group, after = 0, 1, 0
        try:
            connection = string.model.connection
            before = integer(connection, "nullNodes") * string.first
            after = integer(connection, "endNullNodes") * string.last
            group = max(1, integer(connection, "groupCount"))
            keys = _segment(string, controller, chip, group, notes)
        except Unreadable as error:
            notes.append(left_out(string.model, str(error)))
            nodes = string.nodes
            if nodes is None:
                nodes = _room(string, strings[index + 1 :], notes)
            dark += before + nodes * group + after
            continue
        if dark + before:
            keys["skip"] = dark + before
        dark = after + (string.nodes or 0) * group - keys["pixels"]
        if segments and (
            unset := [k for k in _CARRIED_BY_FALCONS if k in segments[-1] and k not in keys]
        ):
            notes.append(
                f"{quoted(string.name)} sets no {' or '.join(unset)}, so it has the default; some "
                "controllers would carry it on from the model before"
            )
        segments.append({key: keys[key] for key in OWNED_KEYS if key in keys})
    return segments


def _room(string: String, later: list[String], notes: list[str]) -> int:
    """The LEDs of a model with no known size, from the channels that it takes."""
    if not later:
        return 0
    end = string.model.last + 1 if string.model.last else later[0].start
    if string.start is None or end is None:
        notes.append(f"the size of {quoted(string.name)} is not known; set 'skip' after it by hand")
        return 0
    leds = -(-(end - string.start) // 3)
    notes.append(f"{quoted(string.name)} is taken to be {leds} LEDs, at three channels each")
    return leds


def _segment(
    string: String, controller: Controller, chip: Chip, group: int, notes: list[str]
) -> Keys:
    model = string.model
    if model.problem or not (string.start and string.nodes and model.width):
        raise Unreadable(model.problem or "it has no nodes")
    if model.width not in _INPUTS:
        raise Unreadable(f"no supported chip takes {model.string_type}")
    nodes = min(string.nodes, (controller.outputs[-1].end - string.start) // model.width)
    if nodes < string.nodes:
        if not nodes:
            raise Unreadable("it starts at the very end of the controller's channels")
        notes.append(
            f"{quoted(string.name)} runs past the controller's channels; {nodes} nodes fit"
        )
    keys: Keys = {"name": printable(string.name)[:100] or "unnamed", "pixels": nodes * group}
    keys |= _address(controller, string.start, nodes * model.width)
    keys |= _colour(string, chip, notes)
    keys |= _levels(string, controller, notes)
    if group > 1:
        keys["group"] = group
    if integer(model.connection, "Reverse", "reverse"):
        keys["reverse"] = True
    if (zigzag := integer(model.connection, "ZigZag", "zigZag")) > 1:
        keys["zigzag"] = zigzag
    return keys


def _address(controller: Controller, start: int, channels: int) -> Keys:
    if controller.protocol == "DDP":
        # DDP has no universes, so the controller's channels are laid over full ones from 1.
        output = controller.outputs[0]
        universe, slot = divmod(start - output.first, SLOTS)
        sent_as = start if output.keeps_channel_numbers else start - output.first + 1
        place = {"universe": universe + 1, "channel": slot + 1, "universe_size": SLOTS}
        return place | {"ddp_channel": sent_as}
    spanned = [
        o for o in controller.outputs if o.size and o.end > start and o.first < start + channels
    ]
    first, *rest = spanned
    if len({output.universe for output in spanned}) < len(spanned):
        raise Unreadable("two of its outputs have the same universe number")
    keys: Keys = {"universe": first.universe, "channel": start - first.first + 1}
    if all((o.universe, o.size) == (first.universe + n, first.size) for n, o in enumerate(rest, 1)):
        return keys | {"universe_size": first.size}
    return keys | {"universe_sizes": {output.universe: output.size for output in spanned}}


def _colour(string: String, chip: Chip, notes: list[str]) -> Keys:
    model, name = string.model, quoted(string.name)
    kind = _INPUTS[model.width or 0]
    keys: Keys = {} if kind == chip.kind else {"input": kind}
    explicit = attribute(model.connection, "colorOrder").upper()
    letters = re.search(r"\b[RGBW]{3,4}\b", model.string_type)
    # xLights has put these channels in wire order already.
    reordered = letters is not None and letters[0] not in ("RGB", "RGBW")
    if kind == "dimmer":
        notes.append(f"{name} has one channel a node, so each lights a pixel white")
    if chip.kind == "wwa":
        if explicit or reordered:
            notes.append(f"{name}: colour orders mean nothing on a WWA chip, and are left out")
        return keys
    if kind == "rgbw" and chip.kind == "rgb":
        if reordered:
            raise Unreadable(f"{model.string_type} need a four-colour chip; use --chip sk6812-rgbw")
        notes.append(f"{name} is RGBW on an RGB chip, so its white is mixed from the other three")
    if explicit:
        order = explicit.replace("W", "") if chip.kind == "rgb" else explicit
        order += "W" if chip.kind == "rgbw" and "W" not in order else ""
        if sorted(order) != sorted(chip.emitters):
            raise Unreadable(f"its colour order, {quoted(explicit)}, is not known")
        if reordered and order != chip.emitters:
            notes.append(
                f"{name} is reordered by its string type ({model.string_type}) and again by its "
                f"colour order ({explicit}), as on any controller; check its colours"
            )
        keys["order"] = order
    elif reordered:
        keys["order"] = chip.emitters
    return keys


def _levels(string: String, controller: Controller, notes: list[str]) -> Keys:
    connection, element = string.model.connection, controller.element
    brightness, gamma = 100, "1"
    if attribute(element, "FullxLightsControl").upper() == "TRUE":
        brightness = integer(element, "DefaultBrightnessUnderFullControl", default=100)
        gamma = attribute(element, "DefaultGammaUnderFullControl") or gamma
    brightness = integer(connection, "Brightness", "brightness", default=brightness)
    # xLights writes the decimal mark of the user's locale in some releases.
    gamma = (attribute(connection, "gamma") or gamma).replace(",", ".")
    if not re.fullmatch(r"[0-9]*\.?[0-9]+", gamma) or not 0.1 <= float(gamma) <= 10:
        raise Unreadable(f"its gamma, {quoted(gamma)}, is not a number from 0.1 to 10")
    if brightness > 100:
        notes.append(f"{quoted(string.name)} has a brightness of {brightness}%, taken as 100%")
    keys: Keys = {"brightness": f"{brightness}%"} if brightness < 100 else {}
    return keys if float(gamma) == 1 else keys | {"gamma": round(float(gamma), 3)}
