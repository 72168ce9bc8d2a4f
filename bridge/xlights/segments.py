"""Turns a port's strings into the segments of a chain."""

import re
from collections.abc import Iterator

from ..base.errors import printable, quoted
from ..config.schema import MAX_CHAIN_LEDS
from ..leds.chips import Chip
from .addresses import Keys, address
from .byte_runs import ByteRun
from .imported_segment import IMPORTED_KEYS, ImportedSegment
from .networks import Controller
from .notes import Notes
from .ports import NO_PORT, PixelString
from .showfiles import Unreadable, attribute, integer

# What xLights sets on a controller for a model that names no colour order.
DEFAULT_ORDERS = ("RGB", "RGBW")
_INPUTS = {1: "dimmer", 3: "rgb", 4: "rgbw"}
_INHERITED_ON_FALCONS = ("order", "brightness", "gamma", "group")


def port_segments(
    port: int, strings: list[PixelString], controller: Controller, chip: Chip, notes: Notes
) -> list[ImportedSegment]:
    """Return the segments for the strings that can be imported.

    Null pixels, and the LEDs of strings that are left out, become the `skip` of the next segment.
    """
    placed: list[tuple[int, ImportedSegment]] = []
    byte_run = ByteRun(controller, chip, notes)
    for first_byte, segment in _wired_strings(port, strings, controller, chip, notes):
        first_led, offset = divmod(first_byte, len(chip.emitters))
        if offset or (port != NO_PORT and segment.keys.get("input") == "dimmer"):
            byte_run.add(segment, first_byte)
        else:
            placed += [*byte_run.segments(), (first_led, segment)]
            byte_run = ByteRun(controller, chip, notes)
    placed += byte_run.segments()
    next_led = 0
    for first_led, segment in placed:
        keys = segment.keys | ({"skip": first_led - next_led} if first_led > next_led else {})
        segment.keys = {key: keys[key] for key in IMPORTED_KEYS if key in keys}
        next_led = first_led + keys["pixels"]
    return [segment for _, segment in placed]


def _wired_strings(
    port: int, strings: list[PixelString], controller: Controller, chip: Chip, notes: Notes
) -> Iterator[tuple[int, ImportedSegment]]:
    """Yield each string that can be imported, after the place of its first byte on the wire."""
    place, previous = 0, None
    for index, string in enumerate(strings):
        # Where a model has no port, xLights says nothing of its wiring, so each node gets an LED.
        has_one_channel = string.model.channels_per_node == 1 and not string.model.problem
        is_one_byte = has_one_channel and port != NO_PORT
        node_bytes = 1 if is_one_byte else len(chip.emitters)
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
            if is_one_byte or place % node_bytes:
                _check_byte_string(segment, chip, notes)
            elif has_one_channel:
                notes.model(
                    string.model.name, "has one channel a node, so each lights a pixel white"
                )
        except Unreadable as error:
            notes.left_out(string.model.name, str(error))
            nodes = string.nodes
            if nodes is None:
                nodes = _estimate_leds(string, strings[index + 1 :], notes)
            place += (start_nulls + nodes * group + end_nulls) * node_bytes
            continue
        segment.nulls = start_nulls, end_nulls
        if previous and not (segment.plain or previous.plain):
            _note_unset(segment, previous, notes)
        previous = segment
        place += start_nulls * node_bytes
        yield place, segment
        place += (segment.keys["pixels"] + unlit_nodes * group + end_nulls) * node_bytes


def _check_byte_string(segment: ImportedSegment, chip: Chip, notes: Notes) -> None:
    """Note why a string is laid out byte by byte, or raise `Unreadable` if it cannot be."""
    kind, size = segment.keys.get("input"), len(chip.emitters)
    if segment.keys["pixels"] > MAX_CHAIN_LEDS:
        raise Unreadable(f"it has over {MAX_CHAIN_LEDS} nodes; share them among more ports")
    if kind == "dimmer":
        notes.model(segment.name, f"has one channel a node, so {size} nodes share each chip")
        return
    inside_a_chip = (
        "starts part of the way through a chip, after one-channel nodes; in xLights, add end null "
        f"pixels to those, up to a multiple of {size}"
    )
    if kind:
        # Its colours are converted for the chip, which can be done only for a whole LED.
        raise Unreadable(f"it {inside_a_chip}")
    notes.model(segment.name, inside_a_chip)


def _note_unset(segment: ImportedSegment, previous: ImportedSegment, notes: Notes) -> None:
    """Note the settings that some controllers would inherit from the previous model on the port."""
    if unset := [
        key
        for key in _INHERITED_ON_FALCONS
        if key in previous.keys
        and key not in segment.keys
        and (key, segment.keys.get("input")) != ("order", "dimmer")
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
    if "order" not in keys and width > 1 and chip.kind != "wwa" and _has_full_control(controller):
        keys["order"] = chip.emitters
        segment.plain = True
    if group > 1:
        keys["group"] = group
    if integer(model.connection, "Reverse", "reverse"):
        keys["reverse"] = True
    if (zigzag := integer(model.connection, "ZigZag", "zigZag")) > 1:
        keys["zigzag"] = zigzag
        # The key is written only where it matters: a short last run that `zigzag` would reverse.
        if keys["pixels"] % (2 * zigzag) > zigzag + 1:
            keys["zigzag_whole_runs"] = True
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
        return keys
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
