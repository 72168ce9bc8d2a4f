"""The current limits across `kill -9`, judged from what a real process has recorded."""

import json
import os
import signal
import socket
import urllib.request

import pytest

from tests.support import packets
from tests.support.live import PATIENCE, TOKEN, last_frame, record, recording
from tests.support.patches import chain, on_loopback, patch_text
from tests.support.process import COMMAND, wait_for

# The seconds that one byte takes on the wire.
BYTE = 8 * 1.2e-6


def peak_ma(*tapes):
    """The most that LEDs of sk6812-mini-e would have drawn, if they kept what they latched."""
    latches = [
        (at + len(wire) * BYTE, tape, wire) for tape in tapes for at, wire in recording(tape)
    ]
    latched, peak = dict.fromkeys(tapes, b""), 0
    for _, tape, wire in sorted(latches):
        latched[tape] = wire + latched[tape][len(wire) :]
        lit = b"".join(shown.rstrip(b"\0") for shown in latched.values())
        peak = max(peak, len(lit) // 3 + sum(lit) * 13 / 255)
    return peak


def is_lit(tape):
    return any(last_frame(tape) or b"")


@pytest.fixture
def start(launch, tmp_path):
    (tmp_path / "token").write_text(TOKEN)

    def start(*chains, state=True, **top):
        if chains:
            (tmp_path / "patch.yaml").write_text(patch_text(*chains, **on_loopback() | top))
        options = ["--keep-going", "--token-file", tmp_path / "token"]
        options += ["--state-dir", tmp_path / "state"] if state else []
        return launch(*COMMAND, "run", tmp_path / "patch.yaml", *options).ready()

    return start


@pytest.mark.parametrize("state", [True, False])
def test_a_start_look_waits_until_the_rest_of_its_supply_is_dark(start, tmp_path, state):
    short, long = tmp_path / "short", tmp_path / "long"
    bridge = start(
        chain(pixels=200, output=record(short), supply="psu", on_start="white"),
        chain(pixels=1000, universe=3, output=record(long), supply="psu"),
        supplies={"psu": {"max_current_ma": 9000}},
        state=state,
    )
    for universe in range(1, 9):
        bridge.send("sACN", packets.sacn(universe, [255 if universe > 2 else 0] * 510))
    wait_for(lambda: not is_lit(short) and sum(last_frame(long)) * 13 / 255 > 7000)
    bridge.stop(signal.SIGKILL)
    start(state=state)
    wait_for(lambda: is_lit(short) and not is_lit(long))
    assert peak_ma(short, long) <= 9000


def test_the_first_frame_darkens_all_that_a_trial_may_have_lit(start, tmp_path):
    tape, records = tmp_path / "state/tape", tmp_path / "state/lit"
    keys = {"output": record(tape), "max_current_ma": 4000, "on_start": "white"}
    tape.parent.mkdir()
    bridge = start(chain(pixels=100, **keys))
    with socket.socket() as spare:
        spare.bind(("127.0.0.1", 0))
        web = {"bind": "127.0.0.1", "port": spare.getsockname()[1]}
    trial = patch_text(chain(pixels=600, **keys), **on_loopback() | {"web": web})
    headers = {"Authorization": f"Bearer {TOKEN}", "If-Match": "*"}
    request = urllib.request.Request(
        bridge.url + "api/patch", trial.encode(), headers, method="PUT"
    )
    with urllib.request.urlopen(request, timeout=PATIENCE) as response:
        assert json.load(response)["confirm_within_s"]
    wait_for(lambda: len(last_frame(tape)) == 1800 and is_lit(tape))
    bridge.stop(signal.SIGKILL)
    before = len(recording(tape))
    bridge = start()
    wait_for(lambda: len(last_frame(tape)) == 300 and is_lit(tape))
    assert peak_ma(tape) <= 4000
    assert recording(tape)[before][1] == bytes(1800)
    saved = (tmp_path / "patch.yaml").read_text()
    wait_for(lambda: len(os.listdir(records)) == 1)
    assert [file.read_text() for file in records.iterdir()] == [saved]
    bridge.stop()
    assert not os.listdir(records)
