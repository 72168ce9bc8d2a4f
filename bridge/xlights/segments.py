"""Turns a port's strings into the segments of a chain."""

import re
from dataclasses import dataclass

from ..base.errors import printable, quoted
from ..leds.chips import Chip
from .addresses import ADDRESS_KEYS, Keys, address
from .networks import Controller
from .notes import Notes
from .ports import PixelString
from .showfiles import Unreadable, attribute, integer

# The keys that an import writes, in their order.
IMPORTED_KEYS = (
    *("name", "pixels", *ADDRESS_KEYS),
    *("input", "order", "skip", "group", "reverse", "zigzag", "brightness", "gamma"),
)
# What xLights sets on a controller for a model that names no colour order.
DEFAULT_ORDERS = ("RGB", "RGBW")
_INPUTS = {1: "dimmer", 3: "rgb", 4: "rgbw"}
_INHERITED_ON_FALCONS = ("order", "brightness", "gamma", "group")


@dataclass
class ImportedSegment:
    """A segment as xLights gives it. Its field names are stored in patches: see `last_import`."""

    keys: Keys
    # Its absolute start channel, and the number of channels that it reads.
    start: int
    channels: int
    # The model's start and end null pixels.
    nulls: tuple[int, int] = (0, 0)
    # True if its colour order may be only xLights' default, and not the user's choice.
    plain: bool = False

    @property
    def name(self) -> str:
        return str(self.keys["name"])


def port_segments(
    strings: list[PixelString], controller: Controller, chip: Chip, notes: Notes
) -> list[ImportedSegment]:
    """Return a segment for each string that can be imported.

    Null pixels, and the LEDs of strings that are left out, become the `skip` of the next segment.
    """
    segments: list[ImportedSegment] = []
    unlit = 0
    for index, string in enumerate(strings):
        start_nulls = end_nulls = 0
        group = 1
        try:
            connection = string.model.connection
            start_nulls, end_nulls = (
                integer(connection, "nullNodes"),
                integer(connection, "endNullNodes"),
            )
            group = max(1, integer(connection, "groupCount"))
            segment, unlit_nodes = _import_string(string, controller, chip, group, notes)
        except Unreadable as error:
            notes.left_out(string.model.name, str(error))
            nodes = string.nodes
            if nodes is None:
                nodes = _estimate_leds(string, strings[index + 1 :], notes)
            unlit += start_nulls + nodes * group + end_nulls
            continue
        keys = segment.keys | ({"skip": unlit + start_nulls} if unlit + start_nulls else {})
        segment.keys = {key: keys[key] for key in IMPORTED_KEYS if key in keys}
        segment.nulls = start_nulls, end_nulls
        unlit = end_nulls + unlit_nodes * group
        if segments and not (segment.plain or segments[-1].plain):
            _note_unset(segment, segments[-1], notes)
        segments.append(segment)
    return segments


def _note_unset(segment: ImportedSegment, previous: ImportedSegment, notes: Notes) -> None:
    """Note the settings that some controllers would inherit from the previous model on the port."""
    if unset := [
        key for key in _INHERITED_ON_FALCONS if key in previous.keys and key not in segment.keys
    ]:
        notes.model(
            segment.name,
            f"sets no {' or '.join(unset)}, so it has the default; some controllers would carry "
            "it on from the model before",
        )


def _estimate_leds(string: PixelString, later: list[PixelString], notes: Notes) -> int:
    """Estimate the LEDs of a model with no known size, from the channels that it takes."""
    if not later:
        return 0
    end = string.model.last_channel + 1 if string.model.last_channel else later[0].start
    if string.start is None or end is None:
        notes.model(string.name, "has no known size; check the 'skip' of the segment after it")
        return 0
    leds = -(-(end - string.start) // 3)
    notes.model(string.name, f"is taken to be {leds} LEDs, at three channels each")
    return leds


def _import_string(
    string: PixelString, controller: Controller, chip: Chip, group: int, notes: Notes
) -> tuple[ImportedSegment, int]:
    """Return the string's segment, and how many nodes at its end stay unlit.

    Those nodes are wired to the port, but lie past the controller's channels.
    """
    model = string.model
    width = model.channels_per_node
    if model.problem or not (string.start and string.nodes and width):
        raise Unreadable(model.problem or "it has no nodes")
    if width not in _INPUTS:
        raise Unreadable(f"no supported chip takes {model.string_type}")
    on_controller = controller.overlap(string.start, string.nodes * width)
    # Only whole nodes count, so the start is rounded up and the end is rounded down.
    first = -(-(on_controller.start - string.start) // width)
    stop = (on_controller.stop - string.start) // width
    if (nodes := stop - first) <= 0:
        raise Unreadable("not one whole node of it is in the controller's channels")
    if nodes < string.nodes:
        how = "starts before" if first else "runs past"
        notes.model(string.name, f"{how} the controller's channels; {nodes} nodes fit")
    segment = ImportedSegment({}, string.start + first * width, nodes * width)
    keys: Keys = {"name": printable(string.name)[:100] or "unnamed", "pixels": nodes * group}
    keys |= address(controller, segment.start, segment.channels)
    keys |= _colour_keys(string, chip, notes)
    keys |= _level_keys(string, controller, notes)
    if "order" not in keys and chip.kind != "wwa" and _has_full_control(controller):
        keys["order"] = chip.emitters
        segment.plain = True
    if group > 1:
        keys["group"] = group
    if integer(model.connection, "Reverse", "reverse"):
        keys["reverse"] = True
    if (zigzag := integer(model.connection, "ZigZag", "zigZag")) > 1:
        keys["zigzag"] = zigzag
    segment.keys = keys
    return segment, string.nodes - stop if integer(model.connection, "Port") else 0


def _has_full_control(controller: Controller) -> bool:
    """Say whether Full xLights Control is on, under which xLights sets every port setting."""
    return attribute(controller.element, "FullxLightsControl").upper() == "TRUE"


def _colour_keys(string: PixelString, chip: Chip, notes: Notes) -> Keys:
    """Return the `input` and `order` keys that the string needs on this chip."""
    model, name = string.model, string.model.name
    kind = _INPUTS[model.channels_per_node or 0]
    keys: Keys = {} if kind == chip.kind else {"input": kind}
    explicit = attribute(model.connection, "colorOrder").upper()
    letters = re.search(r"\b[RGBW]{3,4}\b", model.string_type)
    # With a string type such as GRB Nodes, xLights sends the channels in wire order already.
    reordered = letters is not None and letters[0] not in DEFAULT_ORDERS
    if kind == "dimmer":
        notes.model(name, "has one channel a node, so each lights a pixel white")
    if chip.kind == "wwa":
        if explicit not in ("", *DEFAULT_ORDERS) or reordered:
            notes.model(name, "has a colour order, which means nothing on a WWA chip")
        return keys
    if kind == "rgbw" and chip.kind == "rgb":
        if reordered:
            raise Unreadable(f"{model.string_type} need a port of their own, with an RGBW chip")
        notes.model(name, "is RGBW on an RGB chip, so its white is mixed from the other three")
    if explicit:
        order = explicit.replace("W", "") if chip.kind == "rgb" else explicit
        if chip.kind == "rgbw" and "W" not in order:
            order += "W"
        if sorted(order) != sorted(chip.emitters):
            raise Unreadable(f"its colour order, {quoted(explicit)}, is not known")
        if reordered and order != chip.emitters:
            notes.model(
                name,
                f"is reordered by its string type ({model.string_type}) and again by its colour "
                f"order ({explicit}), as on any controller; check its colours",
            )
        keys["order"] = order
    elif reordered:
        keys["order"] = chip.emitters
    return keys


def _level_keys(string: PixelString, controller: Controller, notes: Notes) -> Keys:
    """Return the string's `brightness` and `gamma` keys, where they are not 100% and 1."""
    connection, element = string.model.connection, controller.element
    brightness, gamma = 100, "1"
    if _has_full_control(controller):
        brightness = integer(element, "DefaultBrightnessUnderFullControl", default=100)
        gamma = attribute(element, "DefaultGammaUnderFullControl") or gamma
    brightness = integer(connection, "Brightness", "brightness", default=brightness)
    # xLights writes the decimal mark of the user's locale in some releases.
    gamma = (attribute(connection, "gamma") or gamma).replace(",", ".")
    if not re.fullmatch(r"[0-9]*\.?[0-9]+", gamma) or not 0.1 <= float(gamma) <= 10:
        raise Unreadable(f"its gamma, {quoted(gamma)}, is not a number from 0.1 to 10")
    if brightness > 100:
        notes.model(string.name, f"has a brightness of {brightness}%, taken as 100%")
    keys: Keys = {"brightness": f"{brightness}%"} if brightness < 100 else {}
    return keys if float(gamma) == 1 else keys | {"gamma": round(float(gamma), 3)}
