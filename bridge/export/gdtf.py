"""Writes GDTF files. A GDTF file is one fixture type, so each fixture is one of its modes."""

import io
import zipfile
from collections.abc import Mapping
from typing import Any
from xml.etree import ElementTree

import pygdtf

from .fixtures import MANUFACTURER, PITCH_MM, FixtureList, FixtureShape
from .gdtf_channels import define_attributes, dmx_channels
from .names import gdtf_name, mode_name, stable_id, xml_text

_PITCH = PITCH_MM / 1000


def write(listed: FixtureList) -> tuple[bytes, list[str]]:
    """Return the file and its notes."""
    modes = {mode_name(n, fixture): fixture.shape for n, fixture in enumerate(listed.fixtures, 1)}
    description = " ".join(["Patch each mode once, at the address in its name.", *listed.notes])
    return fixture_type_file(listed.name, description, modes), listed.notes


def fixture_type_file(name: str, description: str, modes: Mapping[str, FixtureShape]) -> bytes:
    """Return a GDTF archive with these modes. Modes of one shape share their geometry."""
    fixture_type = pygdtf.FixtureType()
    fixture_type.name = fixture_type.short_name = gdtf_name(name)
    fixture_type.long_name, fixture_type.description = xml_text(name), xml_text(description)
    fixture_type.manufacturer = MANUFACTURER
    fixture_type.fixture_type_id = stable_id(name, modes)
    model = pygdtf.Model("Cell", _PITCH, _PITCH, _PITCH / 4, pygdtf.PrimitiveType("Cube"))
    model.file_attr = ""
    fixture_type.models = [model]
    numbers = {shape: number for number, shape in enumerate(dict.fromkeys(modes.values()), 1)}
    define_attributes(fixture_type, numbers)
    for shape, number in numbers.items():
        fixture_type.geometries += _geometries(shape, number)
    fixture_type.dmx_modes = [
        pygdtf.DmxMode(
            gdtf_name(mode),
            xml_text(mode),
            f"Body {numbers[shape]}",
            dmx_channels=dmx_channels(shape, f"Cell {numbers[shape]}"),
        )
        for mode, shape in modes.items()
    ]
    root = fixture_type.to_xml()
    # The schema requires the default, which pygdtf leaves out if it is zero.
    for function in root.iter("ChannelFunction"):
        function.set("Default", "0/1")
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        xml = ElementTree.tostring(root, "UTF-8", xml_declaration=True)
        archive.writestr("description.xml", xml)
    return content.getvalue()


def _geometries(shape: FixtureShape, number: int) -> list[Any]:
    """Return a body that has a reference for each cell, and the cell that they refer to."""
    cell = pygdtf.GeometryBeam(
        name=f"Cell {number}",
        model="Cell",
        lamp_type=pygdtf.LampType("LED"),
        beam_type=pygdtf.BeamType("Glow"),
        # The figures of a typical LED, where pygdtf's defaults are those of a 1 kW lamp.
        power_consumption=0.3,
        luminous_flux=10,
        beam_angle=120,
        field_angle=120,
        beam_radius=_PITCH / 2,
    )
    references = []
    for index, (column, row) in enumerate(shape.cells):
        x, y = f"{column * _PITCH:.3f}", f"{row * _PITCH:.3f}"
        reference = pygdtf.GeometryReference(
            f"Cell {number}-{index + 1}",
            position=pygdtf.Matrix(f"{{1,0,0,{x}}}{{0,1,0,{y}}}{{0,0,1,0}}{{0,0,0,1}}"),
            geometry=cell.name,
            model="Cell",
        )
        reference.breaks = [pygdtf.Break(pygdtf.DmxAddress(str(1 + index * len(shape.channels))))]
        references.append(reference)
    return [pygdtf.Geometry(f"Body {number}", geometries=references), cell]
