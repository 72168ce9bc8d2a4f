"""Works out how many nodes each kind of model has, and how they are divided into strings."""

import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from xml.etree.ElementTree import Element

import numpy as np

from ..base.errors import quoted
from .showfiles import Unreadable, attribute, integer

MAX_STRINGS = 4096
# The characters of a Custom grid that are read at a time.
_GRID_PIECE = 1 << 16

_SIMPLE_MODELS = ("Single Line", "Circle", "Star", "Wreath", "Icicles")
_STRING_TYPES = re.compile(
    "(Single Color|Strobes|[34] Channel).*|Node Single Color|(W?[RGB]{3}|[RGB]{3}W|RGBWW) Nodes"
)
_GRID_MODELS = re.compile(r"(Vert |Horiz )?Matrix|Tree( .*)?|Sphere")


@dataclass(frozen=True)
class Shape:
    """How a model's nodes are divided into strings."""

    # Each string's first node (from 0) and its number of nodes.
    strings: tuple[tuple[int, int], ...]
    # Arches and canes are wired one after another; other models' strings each take a port.
    one_port: bool = False
    # Custom and cube models take consecutive channels from their lowest start channel, whatever
    # start channels their other strings have.
    contiguous: bool = False
    # How many node numbers lie below a custom model's lowest. They take channels, but no LEDs.
    unnumbered: int = 0


def node_channels(model: Element, string_type: str) -> int:
    """Return the number of channels that each node takes."""
    if string_type == "Superstring":
        return max(1, sum(name.startswith("SuperStringColour") for name in model.attrib))
    if string_type.startswith(("Single Color", "Strobes")) or string_type == "Node Single Color":
        return 1
    if string_type == "RGBWW Nodes":
        return 5
    return 4 if re.match("4 Channel |W|...W", string_type) else 3


def check_string_type(string_type: str) -> None:
    """Raise `Unreadable` if the string type cannot be imported."""
    if string_type == "Superstring":
        raise Unreadable("a superstring's channels are not a pixel's colours")
    if not _STRING_TYPES.fullmatch(string_type):
        raise Unreadable(f"its string type, {quoted(string_type)}, is not known")


def shape_of(model: Element, string_type: str) -> Shape:
    kind = attribute(model, "DisplayAs")
    # Dumb strings light as one, so each is a single node.
    dumb = not string_type.endswith(" Nodes") and string_type != "Node Single Color"

    def parm(number: int, name: str, default: int = 1) -> int:
        """Read a size by its name, or by `parm1` to `parm3` as older files call it."""
        return integer(model, name, f"parm{number}", default=default)

    def equal_strings(count: int, nodes: int, stride: int = 0, *, one_port: bool = False) -> Shape:
        if count > MAX_STRINGS:
            raise Unreadable(f"it has more than {MAX_STRINGS} strings")
        nodes, stride = (1, 1) if dumb else (nodes, stride or nodes)
        return Shape(tuple((index * stride, nodes) for index in range(count)), one_port)

    if kind in _SIMPLE_MODELS:
        default_nodes = 50 if kind in ("Single Line", "Wreath") else 1
        return equal_strings(parm(1, "NumStrings"), parm(2, "NodesPerString", default_nodes))
    if kind in ("Image", "Label"):
        return equal_strings(1, 1)
    if _GRID_MODELS.fullmatch(kind):
        nodes = parm(2, "NodesPerString")
        strands = max(1, min(parm(3, "StrandsPerString"), nodes))
        # Nodes that do not fill a strand are unused, but still take channels.
        return equal_strings(parm(1, "NumStrings"), nodes // strands * strands, nodes)
    if kind == "Arches":
        # Each segment of an arch is a node, even on dumb strings.
        dumb = False
        arches = 1 if attribute(model, "LayerSizes") else parm(1, "NumArches")
        return equal_strings(arches, parm(2, "NodesPerArch"), one_port=True)
    if kind == "Candy Canes":
        return equal_strings(parm(1, "NumCanes"), parm(2, "NodesPerCane"), one_port=True)
    if kind == "Spinner":
        return equal_strings(
            parm(1, "NumStrings"), parm(2, "NodesPerArm") * parm(3, "ArmsPerString")
        )
    if kind == "Window Frame":
        top_and_bottom = parm(1, "TopNodes", 0) + parm(3, "BottomNodes", 0)
        return equal_strings(1, top_and_bottom + 2 * parm(2, "SideNodes", 0))
    if kind == "Cube":
        nodes = parm(1, "CubeWidth") * parm(2, "CubeHeight") * parm(3, "CubeDepth")
        return replace(
            _divided_into_strings(model, 1 if dumb else nodes, "Strings"), contiguous=True
        )
    if kind == "Poly Line":
        return _divided_into_strings(
            model, 1 if dumb else _poly_line_nodes(model), "PolyStrings", "PolyNode"
        )
    if kind == "MultiPoint":
        nodes = 1 if dumb else integer(model, "NumPoints")
        return _divided_into_strings(model, nodes, "MultiStrings", "MultiNode", shared=nodes)
    if kind == "Custom":
        return _custom_shape(model)
    raise Unreadable(f"a {quoted(kind)} model is not a string of pixels")


def is_advanced(model: Element) -> bool:
    """Say whether the model has Individual Start Channels on, which gives each string its own."""
    return attribute(model, "Advanced") not in ("", "0")


def non_pixel_channels(model: Element) -> int | None:
    """Return the channel count of a Channel Block or DMX model, if the file gives it."""
    kind = attribute(model, "DisplayAs")
    if kind == "Channel Block" or kind.startswith("Dmx"):
        count = attribute(model, "NumChannels", "DmxChannelCount", "parm1")
        return int(count) if re.fullmatch("[0-9]{1,9}", count) else None
    return None


def _divided_into_strings(
    model: Element, nodes: int, count_name: str, *start_names: str, shared: int = 0
) -> Shape:
    """Divide `nodes` into strings, at the start nodes that the model gives.

    A string with no start node starts at its even share of `shared` nodes. Without `shared`, the
    strings are equal and the last takes the remainder.
    """
    count = max(1, integer(model, count_name))
    if count > min(MAX_STRINGS, max(nodes, 1)):
        raise Unreadable(f"its {count} strings are too many for {nodes} nodes")
    starts = [
        integer(model, *(f"{name}{index + 1}" for name in start_names)) - 1 if count > 1 else 0
        for index in range(count)
    ]
    shared = shared or nodes // count * count
    starts = [start if start >= 0 else i * shared // count for i, start in enumerate(starts)]
    ends = dict(pairwise([*sorted(starts), nodes]))
    if len(ends) < count or (nodes and max(starts) >= nodes):
        raise Unreadable("its strings' start nodes repeat, or lie past its last node")
    return Shape(tuple((start, ends[start] - start) for start in starts))


def _poly_line_nodes(model: Element) -> int:
    """Count a Poly Line's nodes, where each position holds a drop from its drop pattern."""
    sizes = re.findall("[0-9]{1,6}", attribute(model, "DropPattern"))
    drops = [int(size) or 1 for size in sizes] or [1]
    if attribute(model, "Seg1"):
        points = min(integer(model, "NumPoints", default=len(model.attrib)), len(model.attrib))
        whole, rest = divmod(sum(integer(model, f"Seg{n}") for n in range(1, points)), len(drops))
        return whole * sum(drops) + sum(drops[:rest])
    # The last drop is completed, even past the count.
    wanted = integer(model, "NodesPerString", "parm2")
    nodes = wanted - wanted % sum(drops)
    for drop in drops:
        if nodes < wanted:
            nodes += drop
    return nodes


def _pieces(text: str, boundary: str) -> Iterator[str]:
    """Cut a long text into pieces, each just before a match of `boundary`."""
    pattern, start = re.compile(boundary), 0
    while start < len(text):
        match = pattern.search(text, start + _GRID_PIECE)
        end = match.start() if match else len(text)
        yield text[start:end]
        start = end


def _custom_nodes(model: Element) -> tuple[int, int, int]:
    """Return a Custom model's lowest and highest node numbers, and how many different ones it has.

    A grid may have millions of cells, so only a piece of it is ever held as Python objects.
    """
    if compressed := attribute(model, "CustomModelCompressed"):
        pieces, pattern = _pieces(compressed, ";"), r"(?:^|;)\s*([0-9]{1,9})"
    else:
        pieces, pattern = _pieces(attribute(model, "CustomModel"), "[^0-9]"), "[0-9]{1,9}"
    found = array("i")
    for piece in pieces:
        found.extend(set(map(int, re.findall(pattern, piece))) - {0})
    numbers = np.frombuffer(found or array("i", [0]), np.intc)
    numbers.sort()
    return int(numbers[0]), int(numbers[-1]), 1 + int(np.count_nonzero(numbers[1:] != numbers[:-1]))


def _custom_shape(model: Element) -> Shape:
    lowest, highest, count = _custom_nodes(model)
    unnumbered = max(0, lowest - 1)
    # Old files keep the start nodes under the names that `Advanced` uses for start channels.
    names = ("NodeStart",) if is_advanced(model) else ("NodeStart", "String")
    shape = _divided_into_strings(
        model, highest - unnumbered, "CustomStrings", *names, shared=count
    )
    return replace(shape, contiguous=True, unnumbered=unnumbered)
