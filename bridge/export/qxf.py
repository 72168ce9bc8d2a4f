"""Writes a QLC+ fixture definition, in which each fixture is one mode."""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

from .. import __version__
from ..patch.controls import FADE_UNIT_SECONDS
from .fixtures import MANUFACTURER, PITCH_MM, FixtureList, FixtureShape
from .names import mode_name, xml_text

_START = (
    b'<?xml version="1.0" encoding="UTF-8"?>\n<!DOCTYPE FixtureDefinition>\n'
    b'<FixtureDefinition xmlns="http://www.qlcplus.org/FixtureDefinition">\n'
)
_END = b"</FixtureDefinition>\n"
_PRESETS = {
    "level": "IntensityDimmer",
    "red": "IntensityRed",
    "green": "IntensityGreen",
    "blue": "IntensityBlue",
    "white": "IntensityWhite",
    "cool": "IntensityWhite",
    "warm": "IntensityWhite",
    "amber": "IntensityAmber",
}


def write(listed: FixtureList) -> tuple[bytes, list[str]]:
    """Return the file and its notes."""
    creator = Element("Creator")
    # QLC+ reads the version as that of its own file format.
    _text(creator, "Name", "Q Light Controller Plus")
    _text(creator, "Version", "4.12.6")
    _text(creator, "Author", f"{MANUFACTURER} {__version__}")
    head = Element("FixtureDefinition")
    head.append(creator)
    _text(head, "Manufacturer", MANUFACTURER)
    _text(head, "Model", listed.name)
    _text(head, "Type", "LED Bar (Pixels)")
    channels: dict[str, Element] = {}
    modes = []
    for number, fixture in enumerate(listed.fixtures, 1):
        names = _channel_names(fixture.shape)
        for name, channel in names.items():
            if name not in channels:
                channels[name] = _channel(name, channel, fixture.shape)
        # Each mode becomes bytes at once. As one tree, a large patch takes ten times the memory.
        modes.append(_encode(_mode(mode_name(number, fixture), fixture.shape, list(names))))
    head.extend(channels.values())
    physical = _encode(_physical(FixtureShape("", ())))
    return b"".join([_START, *map(_encode, head), *modes, physical, _END]), listed.notes


def _encode(element: Element) -> bytes:
    indent(element, " ", level=1)
    return f" {tostring(element, 'unicode')}\n".encode()


def _text(parent: Element, tag: str, text: str, **attributes: str) -> None:
    SubElement(parent, tag, attributes).text = xml_text(text)


def _channel_names(shape: FixtureShape) -> dict[str, str]:
    """Return the name of each channel of a fixture, in order, with what the channel does."""
    count = len(shape.cells)
    numbers = [f" {number}" for number in range(1, count + 1)] if count > 1 else [""]
    # Modes share channels by name, so a name must tell temperature ranges apart.
    endings = {"temperature": f" ({shape.kelvin[0]}-{shape.kelvin[1]} K)"}
    return {
        f"{channel.capitalize()}{number}{endings.get(channel, '')}": channel
        for number in numbers
        for channel in shape.channels
    }


def _channel(name: str, channel: str, shape: FixtureShape) -> Element:
    coarse = channel.removesuffix(" fine")
    if preset := _PRESETS.get(coarse):
        return Element("Channel", Name=name, Preset=preset + ("" if coarse == channel else "Fine"))
    if channel == "look":
        looks = enumerate(["No look", *shape.looks])
        group, ranges = "Effect", [(level, level, look) for level, look in looks]
        ranges.append((len(ranges), 255, "Not used"))
    elif channel == "fade":
        group, ranges = "Speed", [(0, 255, f"0 to {255 * FADE_UNIT_SECONDS:g} s")]
    else:
        group, ranges = "Colour", [(0, 255, f"{shape.kelvin[0]} K to {shape.kelvin[1]} K")]
    element = Element("Channel", Name=name)
    _text(element, "Group", group, Byte="0")
    for low, high, text in ranges:
        _text(element, "Capability", text, Min=str(low), Max=str(high))
    return element


def _mode(name: str, shape: FixtureShape, channel_names: list[str]) -> Element:
    mode = Element("Mode", Name=xml_text(name))
    mode.append(_physical(shape))
    for number, channel_name in enumerate(channel_names):
        _text(mode, "Channel", channel_name, Number=str(number))
    width = len(shape.channels)
    # QLC+ lays heads out from the top left, which is not the channels' order in a reversed strip.
    for *_, index in sorted((row, column, n) for n, (column, row) in enumerate(shape.cells)):
        head = SubElement(mode, "Head")
        for number in range(index * width, (index + 1) * width):
            _text(head, "Channel", str(number))
    return mode


def _physical(shape: FixtureShape) -> Element:
    physical = Element("Physical")
    SubElement(physical, "Bulb", Type="LED", Lumens="0", ColourTemperature="0")
    width, height = (max(shape.columns) + 1) * PITCH_MM, shape.rows * PITCH_MM
    # The schema wants a weight above zero.
    size = {"Weight": "0.1", "Width": str(width), "Height": str(height), "Depth": str(PITCH_MM)}
    SubElement(physical, "Dimensions", size)
    SubElement(physical, "Lens", Name="Other", DegreesMin="120", DegreesMax="120")
    SubElement(physical, "Focus", Type="Fixed", PanMax="0", TiltMax="0")
    SubElement(physical, "Layout", Width=str(len(shape.columns)), Height=str(shape.rows))
    return physical
