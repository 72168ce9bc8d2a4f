"""The QLC+ export in real QLC+, which broadcasts by default and so runs in a private namespace."""

from xml.etree import ElementTree

from tests.support.live import last_frame, record
from tests.support.needs import program
from tests.support.patches import chain, patch_text
from tests.support.process import cli, wait_for

# A matrix finds its channels through the definition's heads and colours. With no definition, or a
# wrong one, the pixel stays dark.
WORKSPACE = """<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE Workspace>
<Workspace xmlns="http://www.qlcplus.org/Workspace">
<Engine Autostart="0">
<InputOutputMap><Universe ID="0"><Output Plugin="E1.31" Line="0"/></Universe>
<Universe ID="1"><Output Plugin="E1.31" Line="0"/></Universe></InputOutputMap>
<Fixture><Manufacturer>pixelbridge</Manufacturer><Model>Bar &amp; grill</Model><Mode>{mode}</Mode>
<ID>0</ID><Name>F</Name><Universe>1</Universe><Address>0</Address><Channels>12</Channels></Fixture>
<FixtureGroup ID="0"><Name>G</Name><Size X="1" Y="1"/><Head X="0" Y="0" Fixture="0">1</Head>
</FixtureGroup>
<Function ID="0" Type="RGBMatrix" Name="M"><Speed FadeIn="0" FadeOut="0" Duration="500"/>
<Direction>Forward</Direction><RunOrder>Loop</RunOrder><Algorithm Type="Plain"/>
<MonoColor>{colour}</MonoColor><FixtureGroup>0</FixtureGroup></Function>
</Engine>
</Workspace>
"""


def test_qlcplus_lights_the_right_pixel_through_the_exported_definition(lan, launch, tmp_path):
    qlcplus, tape = program("qlcplus"), tmp_path / "tape"
    # Two pixels are in universe 1 and four in universe 2, and the strip is fed from its far end.
    strip = chain(name="a", pixels=6, channel=505, reverse=True, order="RGB", output=record(tape))
    (tmp_path / "export.yaml").write_text(patch_text(strip, name="Bar & grill"))
    definition = tmp_path / ".qlcplus/fixtures/bridge.qxf"
    definition.parent.mkdir(parents=True)
    assert cli("export", "qxf", tmp_path / "export.yaml", "-o", definition).exit_code == 0
    mode = ElementTree.parse(definition).findall("{*}Mode")[1].get("Name")
    assert mode.endswith("(universe 2 channel 1)")
    (tmp_path / "show.qxw").write_text(WORKSPACE.format(mode=mode, colour=0xFFC86432))

    lan.cable()
    lan.console.ip("route add default dev eth0")
    env = {"QT_QPA_PLATFORM": "offscreen", "HOME": str(tmp_path)}
    # Without -m (no window manager), QLC+ run by root ignores the user's fixture folder.
    launch(*lan.console.prefix, qlcplus, "-m", "-n", "-p", "-o", tmp_path / "show.qxw", env=env)
    launch.bridge(strip, prefix=lan.pi.prefix).ready()
    assert wait_for(lambda: last_frame(tape) == bytes([0, 0, 0, 200, 100, 50]) + bytes(12), 20)
