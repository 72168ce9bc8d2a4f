"""Writes an MVR scene: each fixture at its address and place, with a GDTF file for each shape."""

import io
import zipfile
from collections import Counter

import pymvr

from .fixtures import MANUFACTURER, PITCH_MM, FixtureList, FixtureShape
from .gdtf import fixture_type_file
from .names import stable_id, xml_text

_MODE = "Default"
_UNIVERSE_0_NOTE = (
    "MVR has no universe 0, so every universe in the file is one higher than in the patch. "
    "Make the console send its universe 1 as Art-Net universe 0, and so on"
)


def write(listed: FixtureList) -> tuple[bytes, list[str]]:
    """Return the file and its notes."""
    shift = 1 if any(fixture.universe == 0 for fixture in listed.fixtures) else 0
    types = {shape: _type_name(shape) for shape in dict.fromkeys(f.shape for f in listed.fixtures)}
    bottom = max(fixture.row + fixture.shape.rows for fixture in listed.fixtures)
    children, seen = pymvr.ChildList(), Counter[str]()
    for number, fixture in enumerate(listed.fixtures, 1):
        seen[fixture.name] += 1
        # A GDTF fixture shines down. This turns it to face the front, first row on top.
        turn = [[1, 0, 0, 0], [0, 0, -1, 0], [0, 1, 0, 0]]
        place = [fixture.column * PITCH_MM, 0, (bottom - fixture.row) * PITCH_MM, 0]
        address = pymvr.Address(universe=fixture.universe + shift, address=fixture.channel)
        children.fixtures.append(
            pymvr.Fixture(
                name=xml_text(fixture.name),
                uuid=stable_id(listed.name, fixture.name, seen[fixture.name]),
                gdtf_spec=_file_name(types[fixture.shape]),
                gdtf_mode=_MODE,
                matrix=pymvr.Matrix([*turn, place]),
                fixture_id=str(number),
                fixture_id_numeric=number,
                unit_number=number,
                addresses=pymvr.Addresses([address]),
            )
        )
    layers = pymvr.Layers()
    layers.append(pymvr.Layer(xml_text(listed.name), stable_id(listed.name), child_list=children))
    writer = pymvr.GeneralSceneDescriptionWriter()
    writer.serialize_scene(pymvr.Scene(layers))
    content = io.BytesIO()
    writer.write_mvr(content)
    with zipfile.ZipFile(content, "a", zipfile.ZIP_DEFLATED) as archive:
        for shape, name in types.items():
            description = f"Channels: {', '.join(shape.channels)}."
            archive.writestr(_file_name(name), fixture_type_file(name, description, {_MODE: shape}))
    return content.getvalue(), [*listed.notes, *([_UNIVERSE_0_NOTE] if shift else [])]


def _type_name(shape: FixtureShape) -> str:
    """Name a shape. No name from the patch is used, since this also names a file in the archive."""
    size = f" {len(shape.columns)}x{shape.rows}" if len(shape.cells) > 1 else ""
    return f"{shape.kind}{size} {stable_id(shape)[:8]}"


def _file_name(type_name: str) -> str:
    return f"{MANUFACTURER}@{type_name}.gdtf"
