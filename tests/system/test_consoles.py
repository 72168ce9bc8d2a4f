"""Real consoles. They broadcast by default, so they run only in a private network namespace."""

import subprocess

import pytest

from tests.support.live import last_frame, record
from tests.support.needs import program
from tests.support.ola import olad_command
from tests.support.patches import chain
from tests.support.process import wait_for

WORKSPACE = """<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE Workspace>
<Workspace xmlns="http://www.qlcplus.org/Workspace">
<Engine Autostart="0">
<InputOutputMap>{universes}</InputOutputMap>{fixtures}
<Function ID="0" Type="Scene" Name="Ramp">{values}</Function>
</Engine>
</Workspace>
"""
LEVELS = {1: [11, 22, 33], 2: [144, 155, 166]}


@pytest.fixture
def shows_the_levels(lan, launch, tmp_path):
    """sACN universe 1, and Art-Net universe 1 patched as 2."""
    lan.cable()
    lan.console.ip("route add default dev eth0")
    tape = tmp_path / "tape"
    segments = [{"pixels": 1, "universe": universe} for universe in LEVELS]
    keys = {"prefix": lan.pi.prefix, "inputs": {"artnet": {"universe_offset": 1}}}
    launch.bridge(chain(segments=segments, order="RGB", output=record(tape)), **keys).ready()
    return lambda: last_frame(tape) == bytes(LEVELS[1] + LEVELS[2])


def test_qlcplus_drives_the_bridge_over_sacn_and_artnet(lan, launch, tmp_path, shows_the_levels):
    parts = {"universes": "", "fixtures": "", "values": ""}
    for n, plugin in enumerate(("E1.31", "ArtNet")):
        # Output lines are sorted by address, so 0 is eth0 and 1 is loopback.
        parts["universes"] += f'<Universe ID="{n}"><Output Plugin="{plugin}" Line="0"/></Universe>'
        parts["fixtures"] += (
            "<Fixture><Manufacturer>Generic</Manufacturer><Model>Generic</Model>"
            f"<ID>{n}</ID><Name>F{n}</Name><Universe>{n}</Universe><Address>0</Address>"
            "<Channels>3</Channels></Fixture>"
        )
        pairs = ",".join(f"{slot},{level}" for slot, level in enumerate(LEVELS[n + 1]))
        parts["values"] += f'<FixtureVal ID="{n}">{pairs}</FixtureVal>'
    (tmp_path / "show.qxw").write_text(WORKSPACE.format(**parts))
    env = {"QT_QPA_PLATFORM": "offscreen", "HOME": str(tmp_path)}
    launch(
        *lan.console.prefix, program("qlcplus"), "-n", "-p", "-o", tmp_path / "show.qxw", env=env
    )
    assert wait_for(shows_the_levels, 40)


def test_ola_drives_the_bridge_over_sacn_and_artnet(lan, launch, tmp_path, shows_the_levels):
    program("olad")
    launch(*lan.console.prefix, *olad_command(tmp_path, "10.77.0.1", ("artnet", "e131")))

    def ola(command):
        return subprocess.run(
            [*lan.console.prefix, *command.split()], capture_output=True, text=True
        )

    wait_for(lambda: "E1.31" in ola("ola_dev_info").stdout)
    ola("ola_patch --device 2 --port 0 --universe 1")
    # OLA sends universe 17 as Art-Net 1, and only to nodes whose poll replies list it.
    ola("ola_patch --device 1 --port 0 --universe 17")

    def shown():
        for universe, levels in zip((1, 17), LEVELS.values(), strict=True):
            ola(f"ola_streaming_client --universe {universe} --dmx {','.join(map(str, levels))}")
        return shows_the_levels()

    assert wait_for(shown, 40)
