"""A cell's channels as GDTF attributes and DMX channels."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import pygdtf

from ..patch.controls import FADE_UNIT_SECONDS
from .fixtures import FixtureShape
from .names import gdtf_name


class GdtfAttribute(NamedTuple):
    """One of the standard's attributes."""

    name: str
    pretty: str
    feature: str
    unit: str = "None"


_ATTRIBUTES = {
    "level": GdtfAttribute("Dimmer", "Dim", "Dimmer.Dimmer"),
    "red": GdtfAttribute("ColorAdd_R", "R", "Color.RGB", "ColorComponent"),
    "green": GdtfAttribute("ColorAdd_G", "G", "Color.RGB", "ColorComponent"),
    "blue": GdtfAttribute("ColorAdd_B", "B", "Color.RGB", "ColorComponent"),
    "white": GdtfAttribute("ColorAdd_W", "White", "Color.RGB", "ColorComponent"),
    "cool": GdtfAttribute("ColorAdd_CW", "CW", "Color.RGB", "ColorComponent"),
    "warm": GdtfAttribute("ColorAdd_WW", "WW", "Color.RGB", "ColorComponent"),
    "amber": GdtfAttribute("ColorAdd_RY", "Amber", "Color.RGB", "ColorComponent"),
    "temperature": GdtfAttribute("CTC", "CTC", "Color.Color", "Temperature"),
    "look": GdtfAttribute("ColorMacro1", "Look", "Color.RGB"),
    "fade": GdtfAttribute("GlobalMSpeed", "Fade", "Control.Control", "Time"),
}
# For a fine channel whose coarse channel is in another universe.
_NO_FEATURE = GdtfAttribute("NoFeature", "NoFeature", "Control.Control")


def _offsets(shape: FixtureShape) -> Iterator[tuple[str, list[int]]]:
    """Yield each channel with its offsets from 1: the coarse one, and then any fine one."""
    places = {channel: offset for offset, channel in enumerate(shape.channels, 1)}
    for channel, offset in places.items():
        if fine := places.get(f"{channel} fine"):
            yield channel, [offset, fine]
        elif channel in _ATTRIBUTES or channel.removesuffix(" fine") not in places:
            yield channel, [offset]


def define_attributes(fixture_type: Any, shapes: Iterable[FixtureShape]) -> None:
    """Give a fixture type the attributes and features that these shapes use."""
    used = {_ATTRIBUTES.get(name, _NO_FEATURE) for shape in shapes for name, _ in _offsets(shape)}
    features: dict[str, set[str]] = {}
    for attribute in sorted(used):
        group, feature = attribute.feature.split(".")
        features.setdefault(group, set()).add(feature)
        fixture_type.attributes.append(
            pygdtf.Attribute(
                attribute.name,
                attribute.pretty,
                feature=pygdtf.NodeLink("FeatureGroups", attribute.feature),
                physical_unit=pygdtf.PhysicalUnit(attribute.unit),
            )
        )
    fixture_type.feature_groups = [
        pygdtf.FeatureGroup(group, group, [pygdtf.Feature(name) for name in sorted(names)])
        for group, names in features.items()
    ]


def dmx_channels(shape: FixtureShape, geometry: str) -> list[Any]:
    """Return the DMX channels of one cell, whose geometry has this name."""
    channels = []
    for channel, offsets in _offsets(shape):
        name = _ATTRIBUTES.get(channel, _NO_FEATURE).name
        attribute = pygdtf.NodeLink("Attributes", name)
        ranges = {"temperature": shape.kelvin, "fade": (0, 255 * FADE_UNIT_SECONDS)}
        low, high = ranges.get(channel, (0, 1))
        function = pygdtf.ChannelFunction(
            channel,
            attribute,
            physical_from=pygdtf.PhysicalValue(low),
            physical_to=pygdtf.PhysicalValue(high),
            channel_sets=_look_sets(shape) if channel == "look" else [],
        )
        # A console that faded the look channel would run through the looks between.
        snap = pygdtf.Snap("Yes" if channel in ("look", "fade") else "No")
        logical = pygdtf.LogicalChannel(attribute, snap, channel_functions=[function])
        channels.append(
            pygdtf.DmxChannel(
                offset=offsets,
                # The schema has the default on the function, and refuses it here.
                default=None,
                geometry=geometry,
                initial_function=pygdtf.NodeLink("", f"{geometry}_{name}.{name}.{channel}"),
                logical_channels=[logical],
            )
        )
    return channels


def _look_sets(shape: FixtureShape) -> list[Any]:
    looks = (f"{number} {gdtf_name(look)}" for number, look in enumerate(shape.looks, 1))
    return [
        pygdtf.ChannelSet(name, pygdtf.DmxValue(f"{level}/1"))
        for level, name in enumerate(["No look", *looks, "Not used"])
    ]
