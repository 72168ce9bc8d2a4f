"""The exported files, read back as a console would read them."""

import io
import os
import re
import subprocess
import zipfile
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pygdtf
import pymvr
import pytest

from bridge.export.fixtures import INPUT_CHANNELS, list_fixtures
from bridge.export.formats import FORMATS, export_fixtures
from bridge.leds.mixer import WIDTHS
from tests.support.needs import program
from tests.support.patches import chain, patch_text, plan
from tests.support.process import cli

QLC = {"": "http://www.qlcplus.org/FixtureDefinition"}
ZONES = {
    "master": {"universe": 20, "channel": 512},
    "zones": {
        mode: {"chains": ["roof"], "control": {"universe": 9, "channel": 1 + 10 * n, "mode": mode}}
        for n, mode in enumerate(("dimmer", "dimmer16", "cct", "rgb"))
    },
    "looks": {"dinner": {"roof": "red"}, "late": {"roof": "blue"}},
}
SEGMENTS = [
    {"pixels": 4, "universe": 1, "channel": 505, "universe_size": 512},
    {"pixels": 20, "universe": 3, "channel": 481, "zigzag": 4},
    {"pixels": 3, "universe": 5, "channel": 506, "input": "rgb16", "universe_size": 512},
    {"pixels": 6, "group": 2, "input": "cct", "cct_range": [2500, 6000], "reverse": True},
    *({"pixels": 2, "input": kind} for kind in ("wwa", "rgbw", "dimmer")),
]


@pytest.fixture(scope="module")
def everything():
    return plan(chain(name="roof", segments=SEGMENTS), **ZONES)


def files_in(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def read_mvr(patch):
    """Each fixture of the scene, with its type and mode."""
    content, _ = export_fixtures(patch, "mvr")
    [layer] = pymvr.GeneralSceneDescription(io.BytesIO(content)).scene.layers
    for fixture in layer.child_list.fixtures:
        kind = pygdtf.FixtureType(io.BytesIO(files_in(content)[fixture.gdtf_spec]))
        yield fixture, kind, kind.dmx_modes.get_mode_by_name(fixture.gdtf_mode)


def attributes_by_slot(mode, universe, channel):
    return {
        universe * 512 + channel + offset - 2: channel_of_mode.attribute.str_link + "." * byte
        for channel_of_mode in mode.dmx_channels
        for byte, offset in enumerate(channel_of_mode.offset)
    }


def address_in(name):
    return map(int, re.search(r"\(universe (\d+) channel (\d+)\)$", name).groups())


def expected_attributes(patch):
    """A fine channel ends with a dot."""
    red, green, blue = rgb = ["ColorAdd_R", "ColorAdd_G", "ColorAdd_B"]
    pixels = {
        "rgb": rgb,
        "rgbw": [*rgb, "ColorAdd_W"],
        "rgb16": [red, f"{red}.", green, f"{green}.", blue, f"{blue}."],
        "wwa": ["ColorAdd_CW", "ColorAdd_WW", "ColorAdd_RY"],
        "cct": ["Dimmer", "CTC"],
        "dimmer": ["Dimmer"],
    }
    slots = {
        slot: name
        for segment in patch.chains[0].segments
        for pixel in segment.slots.tolist()
        for slot, name in zip(pixel, pixels[segment.input], strict=True)
    }
    level, end = ["Dimmer", "Dimmer."], ["ColorMacro1", "GlobalMSpeed"]
    for n, block in enumerate((level[:1], level, [*level, "CTC", *end], [*level, *rgb, *end])):
        slots |= dict(enumerate(block, 9 * 512 + 10 * n))
    # This fine channel's coarse one is the last of the universe before.
    return slots | {6 * 512: "NoFeature", 20 * 512 + 511: "Dimmer"}


def test_every_input_has_its_channels():
    assert {kind: len(channels) for kind, channels in INPUT_CHANNELS.items()} == WIDTHS


def test_the_mvr_gives_every_slot_its_attribute(everything):
    found = []
    for fixture, _, mode in read_mvr(everything):
        [address] = fixture.addresses.addresses
        found += attributes_by_slot(mode, address.universe, address.address).items()
    assert sorted(found) == sorted(expected_attributes(everything).items())


def test_the_gdtf_gives_every_slot_its_attribute_and_range(everything):
    content, _ = export_fixtures(everything, "gdtf")
    found = []
    for mode in pygdtf.FixtureType(io.BytesIO(content)).dmx_modes:
        found += attributes_by_slot(mode, *address_in(mode.name)).items()
    assert sorted(found) == sorted(expected_attributes(everything).items())
    root = ElementTree.fromstring(files_in(content)["description.xml"])
    ranges = {
        (each.get("Name"), float(each.get("PhysicalFrom")), float(each.get("PhysicalTo")))
        for each in root.iter("ChannelFunction")
    }
    assert {("temperature", 2500, 6000), ("fade", 0, 25.5)} < ranges
    looks = {each.get("DMXFrom"): each.get("Name") for each in root.iter("ChannelSet")}
    assert looks == {"0/1": "No look", "1/1": "1 dinner", "2/1": "2 late", "3/1": "Not used"}


def test_the_qxf_has_every_slot_with_heads_and_looks(everything):
    root = ElementTree.fromstring(export_fixtures(everything, "qxf")[0])
    channels = {each.get("Name"): each for each in root.findall("Channel", QLC)}
    slots, modes = {}, {}
    for mode in root.findall("Mode", QLC):
        universe, channel = address_in(mode.get("Name"))
        modes[universe, channel] = mode
        for each in mode.findall("Channel", QLC):
            slots[universe * 512 + channel - 1 + int(each.get("Number"))] = channels[each.text]
    assert slots.keys() == expected_attributes(everything).keys()
    presets = [slots[6 * 512 + n].get("Preset") for n in range(-1, 2)]
    assert presets == ["IntensityRed", "IntensityRedFine", "IntensityGreen"]
    looks = [(c.get("Min"), c.text) for c in channels["Look"].findall("Capability", QLC)]
    assert looks == [("0", "No look"), ("1", "dinner"), ("2", "late"), ("3", "Not used")]
    assert modes[3, 481].find("Physical/Layout", QLC).attrib == {"Width": "4", "Height": "2"}
    reversed_heads = [[c.text for c in head] for head in modes[6, 12].findall("Head", QLC)]
    assert reversed_heads == [["4", "5"], ["2", "3"], ["0", "1"]]


@pytest.mark.parametrize(
    ("keys", "places"),
    [
        ({"pixels": 3}, [(0, 0), (1, 0), (2, 0)]),
        ({"pixels": 3, "reverse": True, "channel": 508}, [(2, 0), (1, 0), (0, 0)]),
        ({"pixels": 5, "group": 2}, [(0, 0), (2, 0), (4, 0)]),
        ({"pixels": 7, "zigzag": 3, "channel": 499}, [(n % 3, n // 3) for n in range(7)]),
        ({"pixels": 8, "columns": 4, "group": 2}, [(0, 0), (2, 0), (0, 1), (2, 1)]),
        ({"pixels": 12, "columns": 2, "group": 4}, [(0, 0), (0, 2), (0, 4)]),
    ],
)
def test_pixels_are_placed_along_a_line_or_on_their_grid(keys, places):
    found = []
    for fixture, kind, _ in read_mvr(plan(chain(**keys))):
        across, down, _, origin = fixture.matrix.matrix
        for cell in kind.geometries[0].geometries:
            x, y = (1000 * row[3] for row in cell.position.matrix[:2])
            found.append([origin[n] + x * across[n] + y * down[n] for n in (0, 2)])
    top = found[0][1]
    assert [(round(x / 20), round((top - z) / 20)) for x, z in found] == places


def test_no_two_cells_share_a_place():
    patch = plan(chain(name="roof", segments=SEGMENTS), chain(universe=30, pixels=9), **ZONES)
    cells = {
        (fixture.column + column, fixture.row + row)
        for fixture in list_fixtures(patch).fixtures
        for column, row in fixture.shape.cells
    }
    assert len(cells) == sum(len(s.slots) for c in patch.chains for s in c.segments) + 5


def test_mvr_moves_every_universe_up_if_there_is_a_universe_0():
    patch = plan(chain(universe=0, pixels=171), inputs={"sacn": False})
    assert [f.addresses.addresses[0].universe for f, *_ in read_mvr(patch)] == [1, 2]
    assert "no universe 0" in export_fixtures(patch, "mvr")[1][0]


def awkward_plan():
    name = "../../<b a='1'>&é\\\"]]>"
    twins = [{"pixels": 1, "universe": 1, "name": name + ending} for ending in ("ж", "я")]
    zones = {"..": {"chains": ["/"], "control": {"universe": 2, "mode": "rgb"}}}
    patch = plan(chain(name="/", segments=twins), zones=zones, looks={name: {"/": "red"}})
    first = replace(patch.chains[0].segments[0], name="/\x00\x1b\n\uffff\ud800")
    odd = replace(patch.chains[0], segments=(first, first, *patch.chains[0].segments))
    return name, replace(patch, name=f"{name}\x01", chains=(odd,))


def test_names_stay_text():
    name, patch = awkward_plan()
    fixtures = [fixture for fixture, *_ in read_mvr(patch)]
    assert [f.name for f in fixtures[:3]] == ["/_____", "/_____", f"/: {name}ж"]
    assert len({fixture.uuid for fixture in fixtures}) == 5
    for file in files_in(export_fixtures(patch, "mvr")[0]):
        assert re.fullmatch(r"[\w@ ]+\.(gdtf|xml)", file)
    kind = pygdtf.FixtureType(io.BytesIO(export_fixtures(patch, "gdtf")[0]))
    assert (kind.name, kind.long_name) == ("__/__/<b a='1'>_e_\"__>_", f"{name}_")
    assert len({mode.name for mode in kind.dmx_modes}) == 5
    root = ElementTree.fromstring(export_fixtures(patch, "qxf")[0])
    assert root.findtext("Model", namespaces=QLC) == f"{name}_"
    assert len({mode.get("Name") for mode in root.findall("Mode", QLC)}) == 5


def documents(name, content):
    """The XML documents in a file, each with the name of its schema."""
    if name.endswith("qxf"):
        yield "fixture.xsd", content
    elif name.endswith(".xml"):
        yield "gdtf.xsd" if name == "description.xml" else "mvr.xsd", content
    else:
        for member in files_in(content).items():
            yield from documents(*member)


@pytest.mark.parametrize("file_format", FORMATS)
def test_the_published_schemas_accept_the_files(everything, file_format):
    if not (folder := os.environ.get("FIXTURE_SCHEMAS")):
        pytest.skip("FIXTURE_SCHEMAS names no folder with mvr.xsd, gdtf.xsd and fixture.xsd")
    for patch in (everything, awkward_plan()[1]):
        for schema, xml in documents(file_format, export_fixtures(patch, file_format)[0]):
            command = [program("xmllint"), "--noout", "--schema", Path(folder, schema), "-"]
            result = subprocess.run(command, input=xml, capture_output=True, timeout=60)
            assert result.returncode == 0, result.stderr.decode()


def test_the_command_writes_the_file_and_its_notes_and_keeps_an_old_file(tmp_path):
    patch, output = tmp_path / "patch.yaml", tmp_path / "show.mvr"
    patch.write_text(patch_text(chain(name="roof", segments=SEGMENTS[:1])))
    result = cli("export", "mvr", patch, "-o", output)
    assert result.exit_code == 0 and "straddle two universes (1, from pixel 3)" in result.stderr
    assert b"roof 1 3 red + green" in files_in(output.read_bytes())["GeneralSceneDescription.xml"]
    assert "--force" in cli("export", "qxf", patch, "-o", output).stderr
    assert cli("export", "qxf", patch, "-o", output, "--force").exit_code == 0
    patch.write_text("chains: [")
    assert cli("export", "gdtf", patch, "-o", tmp_path / "new").exit_code == 2
    assert not (tmp_path / "new").exists()
