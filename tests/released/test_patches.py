"""Each released commit's example patches, beside the addresses and wire bytes that it gave.

The files are a record: add a folder for a new release, and never change an old one.
"""

import hashlib
import json
from pathlib import Path

import pytest

from bridge.patch.load import load_plan, plan_from_text
from bridge.patch.sheet import sheet
from tests.support.stage import Stage

PATCHES = sorted(Path(__file__).parent.glob("*/*.yaml"))
each_patch = pytest.mark.parametrize("path", PATCHES, ids=lambda p: f"{p.parent.name}/{p.stem}")


def released(path):
    return json.loads(path.with_suffix(".json").read_text())


def noise(seed, size=512):
    return hashlib.shake_128(str(seed).encode()).digest(size)


LOOKS = {
    # The last slot is the cove's master.
    "dim": lambda universe: bytes(level // 8 for level in noise(universe)[:-1]) + b"\xff",
    "random": noise,
    "full": lambda universe: b"\xff" * 512,
}


@each_patch
def test_the_addresses_are_as_released(path):
    chains = sheet(load_plan(path))["chains"]
    then = released(path)["segments"]
    assert [chain["name"] for chain in chains] == list(then)
    for chain in chains:
        for segment, old in zip(chain["segments"], then[chain["name"]], strict=True):
            assert {key: segment[key] for key in old} == old


def wire_digests(path, look):
    # A dithered chain has no one frame, so the record is of the levels that it dithers.
    plan = plan_from_text(path.read_text().replace("dither: true", "dither: false"))
    stage = Stage(plan)
    if look == "ddp":
        for at in range(0, 14400, 1440):
            stage.ddp(at, noise(0, 14400)[at : at + 1440], push=False)
        stage.ddp(0, b"")
    else:
        for universe in plan.layout.universes:
            stage.sacn(universe, LOOKS[look](universe))
    stage.wait(0.5)
    return {
        chain.name: hashlib.sha256(stage.shown(index)).hexdigest()[:16]
        for index, chain in enumerate(plan.chains)
    }


@each_patch
@pytest.mark.parametrize("look", [*LOOKS, "ddp"])
def test_the_wire_bytes_are_as_released(path, look):
    assert wire_digests(path, look) == released(path)["wire_sha256"][look]
