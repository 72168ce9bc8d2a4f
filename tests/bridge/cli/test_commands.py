import json
import os
import pty
import re
import subprocess

import pytest

from tests.support.live import record, recording
from tests.support.patches import chain, patch_text
from tests.support.process import COMMAND, cli


@pytest.fixture
def patch(tmp_path):
    segments = [
        {"pixels": 200, "universe": 3, "channel": 4},
        {"pixels": 1, "universe": 4, "skip": 1},
    ]
    (tmp_path / "p.yaml").write_text(patch_text(chain(output={"driver": "spi"}, segments=segments)))
    return tmp_path / "p.yaml"


def test_check_prints_addresses_timing_current_and_overlaps(patch):
    report = " ".join(cli("check", patch).stdout.split())
    for expected in (
        "universe 3 channels 4-510 pixels 1-169",
        "universe 4 channels 1-93 pixels 170-200",
        "6.21 ms a frame, top rate 146.9 fps",
        "T0H 320 ns (+80)",
        "worst case 8041 mA",
        "overlaps 'chain-1 1': both read 3 channels, from universe 4 channel 1",
    ):
        assert expected in report


def test_check_json_gives_the_same_sheet(patch):
    first, second = json.loads(cli("check", "--json", patch).stdout)["chains"][0]["segments"]
    assert [run["last_channel"] for run in first["addresses"]] == [510, 93]
    assert (second["first_led"], second["ddp_channel"]) == (202, 508)


@pytest.mark.parametrize(
    "arguments",
    [
        "check /no/such.yaml",
        "check /",
        "check /dev/zero",
        "run /no/such.yaml",
        "run {} --token-file /no/token",
        "test {} --chain nope",
        "monitor --bind 1.2.3",
        "monitor --universes 9-1",
        "demo --seconds 0",
        "import xlights /no/folder",
        "frobnicate",
    ],
)
def test_a_mistake_exits_2_with_no_traceback(launch, patch, arguments):
    process = launch(*COMMAND, *arguments.format(patch).split())
    assert process.wait() == 2
    assert process.log
    assert "Traceback" not in process.log


def test_chips_lists_the_datasheet_chips_and_marks_the_others():
    rows = [line.split() for line in cli("chips").stdout.splitlines()[1:10]]
    assert [row[0] for row in rows if row[-1] == "*"] == ["ws2812b", "ws2811", "sk6812-rgbw"]
    assert [
        "sk6805-side-g",
        "GRB",
        "0.2-0.4",
        "0.8-20",
        "0.65-1",
        "0.2-20",
        "200",
        "6",
        "0.25",
    ] in rows


def test_help_lists_every_command():
    listed = cli("--help").stdout
    for name in ("demo", "run", "check", "test", "monitor", "doctor", "init", "import"):
        assert f"  {name} " in listed


def test_the_wiring_test_shows_colours_then_one_slot_at_a_time_then_goes_dark(launch, tmp_path):
    arguments = ["--step", "0.15", "--level", "100"]
    process = launch.bridge(
        chain(output=record(tmp_path / "tape")), command="test", arguments=arguments
    )
    assert process.wait() == 0
    wires = [wire.hex() for _, wire in recording(tmp_path / "tape")]
    assert wires[:5] == ["000000", "00ff00", "ff0000", "0000ff", "ffffff"]
    assert wires[-4:] == ["ff0000", "00ff00", "0000ff", "000000"]


def test_the_demo_prints_plain_figures_when_piped(launch):
    demo = launch(*COMMAND, "demo", "--seconds", "1.5")
    assert demo.wait() == 0
    assert "\x1b" not in demo.log
    assert "http://127.0.0.1:" in demo.log
    assert re.search(r"cove: 60 pixels, [1-9]\d* Art-Net packets, [1-9]\d* frames", demo.log)


def test_the_demo_draws_moving_colours_in_a_terminal():
    ours, theirs = pty.openpty()
    env = os.environ | {"TERM": "xterm", "COLORTERM": "truecolor", "NO_COLOR": ""}
    screen = b""
    with subprocess.Popen([*COMMAND, "demo", "--seconds", "1.5"], stdout=theirs, env=env) as demo:
        os.close(theirs)
        with pytest.raises(OSError, match="Input/output"):
            while True:
                screen += os.read(ours, 65536)
    os.close(ours)
    assert demo.returncode == 0
    assert len(set(re.findall(rb"roofline[^\n]*\n\x1b\[38;2;([\d;]+)m", screen))) > 2
