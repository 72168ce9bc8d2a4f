"""Reads the models in xlights_rgbeffects.xml, and works out their absolute start channels.

A start channel is a number, with or without a prefix that says what it counts from: `!controller:`,
`#universe:`, `#address:universe:` or `output number:`. It can also count from another model:
`>model:` and `<model:` from the end of that model, and `@model:` from its start. So each model is
resolved after the models that it names.
"""

import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from xml.etree.ElementTree import Element, SubElement

from ..base.errors import UsageError, quoted
from .networks import Networks
from .notes import Notes
from .shapes import (
    Shape,
    check_string_type,
    is_advanced,
    node_channels,
    non_pixel_channels,
    shape_of,
)
from .showfiles import LAYOUT, Unreadable, attribute

_RELATIVE = re.compile(r"([<>@])(.*):\s*(-?[0-9]{1,9})", re.S)
_PREFIXED = re.compile(r"(?:(.*):)?\s*(-?[0-9]{1,9})", re.S)
# The attributes that `Model.element` keeps.
_READ_LATER = re.compile(
    "Controller|ControllerConnection|DisplayAs|Advanced|String[0-9]+"
    "|NumChannels|DmxChannelCount|parm1"
)

_Attributes = tuple[tuple[str, str], ...]


@dataclass(eq=False, slots=True)
class Model:
    """One model of the layout. If it cannot be imported, `problem` says why."""

    name: str
    # Other models may share it, so it must not be changed.
    element: Element
    string_type: str
    # These two are None where the model is not understood.
    channels_per_node: int | None = None
    shape: Shape | None = None
    # Each string's absolute start channel; empty where that cannot be worked out.
    starts: tuple[int, ...] = ()
    last_channel: int | None = None
    problem: str | None = None
    # Its start channel as it is typed in xLights, and its model chain or else the same.
    start_text: str = "1"
    chain_text: str = ""

    @property
    def node_stride(self) -> int:
        """The channels from one node to the next. Three is assumed where that is not known."""
        return self.channels_per_node or 3

    @property
    def connection(self) -> Element:
        """The model's Controller Connection settings.

        Files from before 2019 have only the protocol and port, in one attribute.
        """
        if (element := self.element.find("ControllerConnection")) is not None:
            return element
        protocol, port, *_ = [*attribute(self.element, "ControllerConnection").split(":"), ""]
        return Element("ControllerConnection", Protocol=protocol, Port=port)

    def start_texts(self) -> list[str | None]:
        """Return each string's start channel as it is typed in xLights.

        None means that the string has none of its own, and counts on from the model's start
        channel.
        """
        count = len(self.shape.strings) if self.shape else 1
        if not is_advanced(self.element):
            return [None] * count
        return [attribute(self.element, f"String{n + 1}") or None for n in range(count)]


def read_model(element: Element) -> Model:
    """Read a model's string type and shape. Its channels are assigned later.

    A layout may have very many models, so each keeps only what is read later, and like models share
    that.
    """
    settings = tuple(item for item in element.items() if _READ_LATER.fullmatch(item[0]))
    connection = element.find("ControllerConnection")
    model = Model(
        attribute(element, "name"),
        _shared_element(settings, None if connection is None else tuple(connection.items())),
        sys.intern(attribute(element, "StringType") or "RGB Nodes"),
        start_text=attribute(element, "StartChannel") or "1",
        chain_text=attribute(element, "ModelChain", "StartChannel"),
    )
    try:
        model.shape = _shared_shape(shape_of(element, model.string_type))
        model.channels_per_node = node_channels(element, model.string_type)
        check_string_type(model.string_type)
        if not any(nodes for _, nodes in model.shape.strings):
            raise Unreadable("it has no nodes")
    except Unreadable as error:
        model.problem = sys.intern(str(error))
    return model


@lru_cache(maxsize=1024)
def _shared_element(settings: _Attributes, connection: _Attributes | None) -> Element:
    element = Element("model", dict(settings))
    if connection is not None:
        SubElement(element, "ControllerConnection", dict(connection))
    return element


@lru_cache(maxsize=64)
def _shared_shape(shape: Shape) -> Shape:
    """Return an equal shape that was seen lately, or else this one."""
    return shape


def resolve_models(models: list[Model], networks: Networks, notes: Notes) -> list[Model]:
    """Give each model its absolute channels, and return those that count, in the file's order."""
    by_name: dict[str, Model] = {}
    for model in models:
        if by_name.pop(model.name, None):
            notes.model(model.name, "appears twice in the layout; as in xLights, the last counts")
        by_name[model.name] = model
    for model in _in_dependency_order(by_name):
        try:
            _assign_channels(model, by_name, networks)
        except Unreadable as error:
            model.starts, model.last_channel = (), None
            model.problem = model.problem or str(error)
    return list(by_name.values())


def _in_dependency_order(by_name: dict[str, Model]) -> Iterator[Model]:
    """Yield each model after those that it counts from.

    `graphlib` would do this too, but takes more memory than the models themselves.
    """
    # False while a model waits for another, and True once it has been yielded.
    is_done: dict[str, bool] = {}
    for first in by_name:
        waiting = [] if first in is_done else [first]
        while waiting:
            model = by_name[waiting[-1]]
            is_done[model.name] = False
            names = (n for n in _referenced_models(model) if n in by_name and not is_done.get(n))
            if (name := next(names, None)) is None:
                is_done[waiting.pop()] = True
                yield model
            elif name in is_done:
                cycle = " -> ".join(map(quoted, [*waiting[waiting.index(name) :], name]))
                raise UsageError(
                    f"{LAYOUT}: circular start channels: {cycle}; give one of them a fixed start "
                    "channel"
                )
            else:
                waiting.append(by_name[name].name)


def _referenced_models(model: Model) -> list[str]:
    """Return the names of the models that this model's start channels count from."""
    texts = dict.fromkeys(text or model.start_text for text in model.start_texts())
    names = [match[2].strip() for text in texts if (match := _RELATIVE.fullmatch(text))]
    # A later string may count from its own model's first channel. That is not a cycle.
    may_name_itself = not _RELATIVE.fullmatch(model.start_text) or model.name not in names
    return [name for name in names if name != model.name or not may_name_itself]


def _assign_channels(model: Model, by_name: dict[str, Model], networks: Networks) -> None:
    """Set the model's `starts` and `last_channel`."""
    shape, channels_per_node = model.shape, model.channels_per_node
    if shape is None or channels_per_node is None:
        model.starts = (_absolute_channel(model.start_text, by_name, networks),)
        if channels := non_pixel_channels(model.element):
            model.last_channel = model.starts[0] + channels - 1
        return
    for text, (node, nodes) in zip(model.start_texts(), shape.strings, strict=True):
        start = _absolute_channel(text or model.start_text, by_name, networks) + (
            0 if text else node * channels_per_node
        )
        model.starts += (start,)
        model.last_channel = max(model.last_channel or 0, start + nodes * channels_per_node - 1)
    if shape.contiguous and is_advanced(model.element):
        first = min(model.starts)
        model.starts = tuple(first + node * channels_per_node for node, _ in shape.strings)
        model.last_channel = (
            first + sum(nodes for _, nodes in shape.strings) * channels_per_node - 1
        )
    model.last_channel = (model.last_channel or 0) + shape.unnumbered * channels_per_node


def _absolute_channel(text: str, by_name: dict[str, Model], networks: Networks) -> int:
    """Turn a start channel as it is typed in xLights into an absolute channel."""
    try:
        if relative := _RELATIVE.fullmatch(text):
            channel = _relative_base(relative[1], by_name.get(relative[2].strip())) + int(
                relative[3]
            )
        elif prefixed := _PREFIXED.fullmatch(text):
            channel = _prefix_base((prefixed[1] or "").strip(), networks) + int(prefixed[2]) - 1
        else:
            raise Unreadable("is in no known form")
        if channel < 1:
            raise Unreadable("comes before channel 1")
    except Unreadable as error:
        raise Unreadable(f"its start channel, {quoted(text)}, {error}") from None
    return channel


def _relative_base(sign: str, target: Model | None) -> int:
    """Return the channel before the target's first for `@`, or else the target's last channel."""
    if target is None:
        raise Unreadable("names a model that does not exist")
    if sign == "@" and target.starts:
        return min(target.starts) - 1
    if sign != "@" and target.last_channel is not None:
        return target.last_channel
    raise Unreadable("depends on a model whose channels are not known")


def _prefix_base(prefix: str, networks: Networks) -> int:
    """Return the absolute channel that is channel 1 after this prefix."""
    if not prefix:
        return 1
    if prefix.startswith("!"):
        name = prefix[1:].strip()
        first_channels = [c.outputs[0].first for c in networks.controllers if c.name == name]
        if first := (
            first_channels[0] if first_channels else networks.start_by_description.get(name)
        ):
            return first
        raise Unreadable("names a controller that does not exist")
    if prefix.startswith("#"):
        address, _, universe = (part.strip() for part in prefix[1:].rpartition(":"))
        for output in networks.outputs:
            if str(output.universe) == universe and address in ("", output.address):
                return output.first
        raise Unreadable("names a universe that no controller has")
    if re.fullmatch("[0-9]{1,9}", prefix) and 1 <= int(prefix) <= len(networks.start_by_number):
        return networks.start_by_number[int(prefix) - 1]
    raise Unreadable("names an output that does not exist")
