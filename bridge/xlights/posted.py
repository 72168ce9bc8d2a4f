"""The JSON of xLights' Upload buttons, read as the strings and outputs that a show's files give."""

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
from .models import Model
from .networks import ShowOutput
from .notes import Notes
from .ports import String
from .segments import Piece

_PROTOCOLS = {0: "E131", 1: "E131", 2: "ArtNet", 3: "ArtNet", 9: "ArtNet"}
_STRING_TYPES = {1: "Node Single Color", 3: "RGB Nodes", 4: "RGBW Nodes", 5: "RGBWW Nodes"}

_Leds = Annotated[int, Field(ge=0, le=MAX_CHAIN_LEDS)]
_Channel = Annotated[int, Field(ge=0, lt=1 << 31)]


class _Json(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, extra="allow", coerce_numbers_to_str=True)


class _VirtualString(_Json):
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


class _Socket(_Json):
    port_number: Annotated[int, Field(ge=0, lt=1024)]
    protocol: str = ""
    differential_type: int = 0
    virtual_strings: list[_VirtualString] = Field(default_factory=list)


class _Driver(_Json):
    outputs: list[_Socket]


class _Outputs(_Json):
    channel_outputs: Annotated[list[_Driver], Field(min_length=1)]


class _Universes(_Json):
    id: Annotated[int, Field(ge=0, le=MAX_UNIVERSE)]
    start_channel: Annotated[_Channel, Field(ge=1)]
    channel_count: Annotated[int, Field(ge=0, le=SLOTS)]
    universe_count: Annotated[int, Field(ge=1, le=MAX_UNIVERSES)] = 1
    type: int


class _Input(_Json):
    universes: Annotated[list[_Universes], Field(max_length=MAX_UNIVERSES)] | None = None


class _Inputs(_Json):
    channel_inputs: Annotated[list[_Input], Field(min_length=1)]


_Document = TypeVar("_Document", bound=_Json)


@dataclass
class Posted:
    strings: dict[int, list[String]] = field(default_factory=dict)
    # The ports that cannot be taken.
    unread: set[int] = field(default_factory=set)


def read_outputs(text: str, notes: Notes) -> Posted:
    [driver, *_], posted = _parse(_Outputs, text, "outputs").channel_outputs, Posted()
    for socket in driver.outputs:
        number, lit = socket.port_number + 1, [s for s in socket.virtual_strings if s.pixel_count]
        remotes = any(key.startswith("virtualStrings") for key in socket.model_extra or ())
        if remotes or (lit and socket.differential_type):
            posted.unread.add(number)
            notes.about(
                f"port {number}", "has smart remotes, which are not driven; it is unchanged"
            )
        elif lit:
            posted.strings[number] = [_string(each, socket.protocol) for each in lit]
    posted.strings = dict(sorted(posted.strings.items()))
    return posted


def _string(posted: _VirtualString, protocol: str) -> String:
    name = re.sub(r"-str-([0-9]+)$", r" string \1", posted.description)
    width, element = len(posted.color_order), Element("model")
    settings = {
        "Protocol": protocol,
        "nullNodes": posted.null_nodes,
        "endNullNodes": posted.end_nulls,
        "groupCount": posted.group_count,
        "Reverse": int(posted.reverse),
        "ZigZag": posted.zig_zag,
        "Brightness": posted.brightness,
        "gamma": posted.gamma,
        "colorOrder": posted.color_order if width > 1 else "",
    }
    SubElement(element, "ControllerConnection", {k: str(v) for k, v in settings.items()})
    model = Model(name, element, _STRING_TYPES[width], width)
    nodes = -(-posted.pixel_count // max(1, posted.group_count))
    return String(name, model, posted.start_channel + 1, nodes)


def read_inputs(text: str) -> list[ShowOutput]:
    """None at all means DDP."""
    runs = _parse(_Inputs, text, "inputs").channel_inputs[0].universes or []
    if sum(run.universe_count for run in runs) > MAX_UNIVERSES:
        raise UsageError(f"it has over {MAX_UNIVERSES} universes; share them among more Pis")
    if any(run.type not in _PROTOCOLS for run in runs):
        raise UsageError("its protocol is not served; choose E131, ArtNet or DDP in xLights")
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


def outputs_document(ports: Mapping[int, tuple[list[Piece], str]]) -> Keys:
    """From each port's pieces and default order. xLights keeps what a model leaves unset."""
    sockets = [
        {"portNumber": number - 1, "virtualStrings": [_as_posted(each, order) for each in pieces]}
        for number, (pieces, order) in ports.items()
        if number and pieces
    ]
    return {"channelOutputs": [{"enabled": 1, "outputs": sockets}]}


def _as_posted(piece: Piece, order: str) -> Keys:
    keys = piece.keys
    order, width = keys.get("order", order), piece.channels * keys.get("group", 1) // keys["pixels"]
    # The length of its order is all that tells a string's channels.
    order = "W" if width == 1 else order.replace("W", "") if width == 3 else order.ljust(4, "W")
    return {
        "description": re.sub(r" string ([0-9]+)$", r"-str-\1", piece.name),
        "startChannel": piece.start - 1,
        "pixelCount": keys["pixels"],
        "groupCount": keys.get("group", 0),
        "reverse": int(keys.get("reverse", False)),
        "zigZag": keys.get("zigzag", 0),
        "nullNodes": piece.nulls[0],
        "endNulls": piece.nulls[1],
        "colorOrder": order,
        "brightness": int(keys.get("brightness", "100%").rstrip("%")),
        "gamma": f"{keys.get('gamma', 1.0):g}",
    }
