"""What a chain shows before its first data, and the looks that go through its colour rules."""

import pytest

from bridge.config.problems import PatchError
from bridge.patch.load import load_plan
from tests.support.needs import ROOT
from tests.support.patches import chain, patch_text, plan
from tests.support.process import cli
from tests.support.stage import Stage

WHITE = {"kelvin": 2700, "level": "30%"}
RULES = {"gamma": 2.2, "brightness": 0.9, "balance": [1, 0.9, 0.8]}
COVE = {"chip": "skc6812-wwa", "pixels": 3, "skip": 1, **RULES}


@pytest.mark.parametrize(
    ("keys", "look", "levels"),
    [
        ({"input": "cct", "cct_range": [2700, 6000]}, WHITE, [77, 0]),
        ({"input": "cct", "cct_range": [2200, 2700], "cct_mode": "constant"}, WHITE, [77, 255]),
        ({"input": "dimmer", "kelvin": 2700}, WHITE, [77]),
        ({"input": "dimmer", "kelvin": 2700, "chip": "ws2811"}, WHITE, [77]),
        ({"input": "cct"}, {"levels": ["30%", 200]}, [77, 200]),
        ({"input": "rgb16"}, {"levels": [200, 1, 100, 2, 50, 3]}, [200, 1, 100, 2, 50, 3]),
        ({"order": "WAC"}, {"levels": "50%"}, [128] * 3),
    ],
)
def test_a_look_is_what_the_console_would_give_from_the_first_frame(keys, look, levels):
    stage = Stage(plan(chain(**COVE | keys, on_start=look, on_loss={"colour": look})))
    first = stage.frames()[0][1]
    assert any(first)
    assert stage.play(levels * 3) == first
    assert not any(stage.play([0] * 18))
    stage.wait(6)
    assert stage.shown() == first


def test_a_warm_white_on_raw_emitters_is_not_the_cool_one():
    looks = [{"kelvin": 2700}, {"kelvin": 6500}]
    warm, cool = (Stage(plan(chain(chip="skc6812-wwa", order="CWA", on_start=k))) for k in looks)
    assert warm.shown()[0] < warm.shown()[2]
    assert cool.shown()[0] > cool.shown()[2]


def test_the_start_look_lasts_until_data_and_never_comes_back():
    keys = {"on_start": "red", "on_loss": "blue"}
    stage = Stage(plan(chain(**keys), chain(universe=2, **keys)))
    stage.wait(60)
    stage.reload(plan(chain(**keys), chain(universe=2, **keys)))
    assert stage.play([1, 2, 3]) == bytes([2, 1, 3])
    stage.wait(6)
    assert (stage.shown(0), stage.shown(1)) == (bytes([0, 0, 255]), bytes([0, 255, 0]))
    stage.reload(plan(chain(universe=9, on_start="red")))
    stage.wait(0.1)
    assert not any(stage.shown())


def test_a_look_keeps_within_the_limit_and_follows_the_stored_master():
    stage = Stage(
        plan(chain(pixels=100, on_start="white", max_current_ma=500), chain(on_start="white"))
    )
    assert 350 < sum(stage.frames()[0][1]) * 13 / 255 <= 400
    stage.pipeline.set_level(0.2, stage.now)
    stage.collect()
    stage.wait(0.1)
    assert stage.shown(1) == bytes([51] * 3)


def test_the_examples_night_light_is_far_dimmer_than_the_consoles_full():
    stage = Stage(load_plan(ROOT / "configs/wwa-cove.yaml"))
    full = sum(stage.play([255, 0] * 8))
    stage.wait(20)
    assert 0 < sum(stage.shown()) < full / 10


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"on_start": {"kelvin": 2700, "levle": 1}}, "did you mean 'level'"),
        ({"on_start": {"level": "30%"}}, "add 'kelvin:'"),
        ({"on_start": {"levels": [1, 2]}}, "takes 3"),
        ({"on_start": {"levels": []}}, "takes 3"),
        ({"on_loss": {"colour": {"levels": [256, "0.5", "101%"]}}}, "not a level"),
        ({"on_start": "mauve"}, "give a colour"),
    ],
)
def test_a_bad_look_is_explained(keys, message):
    with pytest.raises(PatchError, match=message) as failure:
        plan(chain(**keys))
    assert "<" not in str(failure.value)


def test_check_shows_the_looks_and_warns_of_what_will_not_work(tmp_path):
    loss = {"timeout": 0.5, "kelvin": 5000}
    keys = {"input": "cct", "cct_range": [2200, 3000], "on_start": WHITE, "on_loss": loss}
    (tmp_path / "p").write_text(patch_text(chain(**COVE | keys)))
    said = cli("check", tmp_path / "p").stdout
    for words in (
        "on_start 2700 K at 30%",
        "colour 5000 K at 100%",
        "2200 to 3000 K",
        "still picture",
    ):
        assert words in said
    assert not plan(chain(on_loss={"timeout": 1}), chain(on_loss="blackout", universe=2)).warnings
