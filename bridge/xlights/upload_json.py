"""Reads and writes the JSON that xLights' Upload Output and Upload Input buttons use.

An upload is read into the same strings and outputs as a show folder's files, so that the rest of
the importer serves both.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, TypeVar
from xml.etree.ElementTree import Element, SubElement

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from pydantic.alias_generators import to_camel

from universes.e131 import MAX_UNIVERSE
from universes.terms import SLOTS

from ..base.errors import UsageError, printable
from ..config.schema import MAX_CHAIN_LEDS, MAX_UNIVERSES
from .addresses import Keys
from .imported_segment import ImportedSegment, strings_of
from .models import Model
from .networks import ShowOutput
from .notes import Notes
from .ports import PixelString

# By the `type` of an uploaded run of universes.
_PROTOCOLS = {0: "E131", 1: "E131", 2: "ArtNet", 3: "ArtNet", 9: "ArtNet"}
# By channels per node.
_STRING_TYPES = {1: "Node Single Color", 3: "RGB Nodes", 4: "RGBW Nodes", 5: "RGBWW Nodes"}

_Leds = Annotated[int, Field(ge=0, le=MAX_CHAIN_LEDS)]
_Channel = Annotated[int, Field(ge=0, lt=1 << 31)]


class _Json(BaseModel):
    """A JSON object with camelCase keys. Unknown keys are allowed."""

    model_config = ConfigDict(alias_generator=to_camel, extra="allow", coerce_numbers_to_str=True)


class _VirtualString(_Json):
    """One string on a port. Its start channel counts from 0."""

    description: str = ""
    start_channel: _Channel
    pixel_count: _Leds
    group_count: _Leds = 0
    reverse: bool = False
    zig_zag: _Leds = 0
    null_nodes: _Leds = 0
    end_nulls: _Leds = 0
    color_order: Annotated[str, Field(pattern="^(W|[RGBW]{3,5})$")] = "RGB"
    brightness: _Leds = 100
    gamma: str = "1.0"


class _Port(_Json):
    """One pixel port. Its number counts from 0."""

    port_number: Annotated[int, Field(ge=0, lt=1024)]
    protocol: str = ""
    differential_type: int = 0
    virtual_strings: list[_VirtualString] = Field(default_factory=list)


class _Driver(_Json):
    """One group of pixel ports. Only the first group is read."""

    outputs: list[_Port]


class _Outputs(_Json):
    """The document that Upload Output sends."""

    channel_outputs: Annotated[list[_Driver], Field(min_length=1)]


class _Universes(_Json):
    """A run of consecutive universes of one size. Its start channel counts from 1."""

    id: Annotated[int, Field(ge=0, le=MAX_UNIVERSE)]
    start_channel: Annotated[_Channel, Field(ge=1)]
    channel_count: Annotated[int, Field(ge=0, le=SLOTS)]
    universe_count: Annotated[int, Field(ge=1, le=MAX_UNIVERSES)] = 1
    type: int


class _Input(_Json):
    """One list of universes. Only the first list is read."""

    universes: Annotated[list[_Universes], Field(max_length=MAX_UNIVERSES)] | None = None


class _Inputs(_Json):
    """The document that Upload Input sends."""

    channel_inputs: Annotated[list[_Input], Field(min_length=1)]


_Document = TypeVar("_Document", bound=_Json)


@dataclass
class UploadedPorts:
    """The strings that Upload Output sent, by port number from 1."""

    strings: dict[int, list[PixelString]] = field(default_factory=dict)
    # The ports with smart remotes. They cannot be imported, so their chains stay as they are.
    untouched_ports: set[int] = field(default_factory=set)


def read_outputs(text: str, notes: Notes) -> UploadedPorts:
    driver = _parse(_Outputs, text, "outputs").channel_outputs[0]
    uploaded = UploadedPorts()
    for port in driver.outputs:
        number = port.port_number + 1
        strings = [string for string in port.virtual_strings if string.pixel_count]
        has_remotes = any(key.startswith("virtualStrings") for key in port.model_extra or ())
        if has_remotes or (strings and port.differential_type):
            uploaded.untouched_ports.add(number)
            notes.about(
                f"port {number}", "has smart remotes, which are not driven; it is unchanged"
            )
        elif strings:
            uploaded.strings[number] = [_pixel_string(string, port.protocol) for string in strings]
    uploaded.strings = dict(sorted(uploaded.strings.items()))
    return uploaded


def _pixel_string(uploaded: _VirtualString, protocol: str) -> PixelString:
    """Turn an uploaded string into a model of one string, as a show folder would describe it."""
    name = re.sub(r"-str-([0-9]+)$", r" string \1", uploaded.description)
    channels_per_node = len(uploaded.color_order)
    element = Element("model")
    settings = {
        "Protocol": protocol,
        "nullNodes": uploaded.null_nodes,
        "endNullNodes": uploaded.end_nulls,
        "groupCount": uploaded.group_count,
        "Reverse": int(uploaded.reverse),
        "ZigZag": uploaded.zig_zag,
        "Brightness": uploaded.brightness,
        "gamma": uploaded.gamma,
        "colorOrder": uploaded.color_order if channels_per_node > 1 else "",
    }
    SubElement(element, "ControllerConnection", {k: str(v) for k, v in settings.items()})
    model = Model(name, element, _STRING_TYPES[channels_per_node], channels_per_node)
    nodes = -(-uploaded.pixel_count // max(1, uploaded.group_count))
    return PixelString(name, model, uploaded.start_channel + 1, nodes)


def read_inputs(text: str) -> list[ShowOutput]:
    """Return the uploaded universes in channel order. An empty list means DDP."""
    runs = _parse(_Inputs, text, "inputs").channel_inputs[0].universes or []
    if sum(run.universe_count for run in runs) > MAX_UNIVERSES:
        raise UsageError(f"it has over {MAX_UNIVERSES} universes; share them among more Pis")
    if any(run.type not in _PROTOCOLS for run in runs):
        raise UsageError("its protocol is not supported; choose E131, ArtNet or DDP in xLights")
    outputs = [
        ShowOutput(_PROTOCOLS[run.type], "", run.id + n, run.start_channel + n * size, size, False)
        for run in runs
        for size in [run.channel_count]
        for n in range(run.universe_count)
    ]
    return sorted(outputs, key=lambda output: output.first)


def _parse(kind: type[_Document], text: str, what: str) -> _Document:
    try:
        return kind.model_validate_json(text)
    except ValidationError as failure:
        first = failure.errors(include_url=False, include_input=False)[0]
        where = printable(".".join(map(str, first["loc"])))[:100] or "the top"
        raise UsageError(
            f"its {what} cannot be read at {where} ({first['msg']}); in xLights, choose vendor "
            "FPP and model Pi Hat"
        ) from None


def outputs_document(ports: Mapping[int, tuple[list[ImportedSegment], str]]) -> Keys:
    """Build the document that xLights reads back, from each port's segments and default order.

    xLights keeps these values for the settings that a model leaves unset.
    """
    port_documents = [
        {
            "portNumber": number - 1,
            "virtualStrings": [_virtual_string_of(s, order) for s in strings_of(segments)],
        }
        for number, (segments, order) in ports.items()
        if number and segments
    ]
    # From these two, xLights' Discover chooses vendor FPP, model Pi Hat and 24 ports.
    kind = {"type": "DPIPixels", "subType": "DPIPixels-24"}
    return {"channelOutputs": [{"enabled": 1, **kind, "outputs": port_documents}]}


def _virtual_string_of(segment: ImportedSegment, order: str) -> Keys:
    keys = segment.keys
    order = keys.get("order", order)
    channels_per_node = segment.channels * keys.get("group", 1) // keys["pixels"]
    # xLights takes a string's channels per node from the length of its colour order.
    if channels_per_node == 1:
        order = "W"
    elif channels_per_node == 3:
        order = order.replace("W", "")
    else:
        order = order.ljust(4, "W")
    return {
        "description": re.sub(r" string ([0-9]+)$", r"-str-\1", segment.name),
        "startChannel": segment.start - 1,
        "pixelCount": keys["pixels"],
        "groupCount": keys.get("group", 0),
        "reverse": int(keys.get("reverse", False)),
        "zigZag": keys.get("zigzag", 0),
        "nullNodes": segment.nulls[0],
        "endNulls": segment.nulls[1],
        "colorOrder": order,
        "brightness": int(keys.get("brightness", "100%").rstrip("%")),
        "gamma": f"{keys.get('gamma', 1.0):g}",
    }
