"""Patches as people type them."""

import json

import jsonschema
import pytest
import yaml

from bridge.config.problems import PatchError
from bridge.leds.chips import CHIPS
from bridge.patch.load import load_plan, plan_from_text
from tests.support.needs import ROOT
from tests.support.patches import chain, patch_text, plan
from tests.support.process import cli

SCHEMA = json.loads(cli("schema").stdout)
TWO = """chains:
  - name: roof
    chip: ws2811
    output: {driver: spi}
    pixels: 600
    universe: 1
  - name: eave
    chip: ws2811
    output: {driver: virtual}
    segments:
      - {pixels: 5}
      - {pixels: 6}
"""
WWA, BOTH = {"chip": "skc6812-wwa"}, [{"pixels": 1, "universe": 1}, {"pixels": 1}]


def problems(text):
    with pytest.raises(PatchError) as refusal:
        plan_from_text(text)
    return refusal.value.problems


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ({"max_current_ma": "10A"}, {"max_current_ma": 10000}),
        ({"max_current_ma": "1.1 a"}, {"max_current_ma": 1100}),
        ({"max_current_ma": "10000 mA"}, {"max_current_ma": 10000}),
        ({"output": {"driver": "ws281x", "gpio": "GPIO18"}}, {"output": "ws281x"}),
        ({"output": {"driver": "dpi", "gpio": "bcm 5"}}, {"output": {"driver": "dpi", "gpio": 5}}),
        ({"input": "dimmer", "kelvin": "2700K"}, {"input": "dimmer", "kelvin": 2700}),
        ({"fps": "40 fps"}, {"fps": 40}),
        (
            {"on_loss": {"action": "fade", "timeout": "10s", "fade_time": "500 ms"}},
            {"on_loss": {"action": "fade", "timeout": 10, "fade_time": 0.5}},
        ),
        ({"on_loss": {"color": "red"}}, {"on_loss": "red"}),
        ({"on_loss": {"action": "Color", "color": "red"}}, {"on_loss": "red"}),
    ],
)
def test_a_spelling_whose_meaning_is_plain_is_read(typed, meant):
    ours, theirs = plan(chain(**typed)), plan(chain(**meant))
    assert ours.patch.model_dump() == theirs.patch.model_dump()
    if "olor" not in str(typed):
        jsonschema.validate({"chains": [chain(**typed)]}, SCHEMA)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"max_current_ma": "10V"}, "is not a number"),
        ({"max_current_ma": "10.000 mA"}, "will not do"),
        ({"output": {"driver": "ws281x", "gpio": "pin 12"}}, "is not a number"),
        ({"universe": "0:0:1"}, "'universe: 1'"),
        ({"universe": "1:2:3"}, "'universe: 291'"),
        ({"universe": "1.001"}, "'universe: 1' and 'channel: 1'"),
        ({"universe": "2/17"}, "'universe: 2' and 'channel: 17'"),
        ({"leds": 1}, "did you mean 'pixels'?"),
        ({"count": 1}, "did you mean 'pixels'?"),
        ({"null_pixels": 1}, "did you mean 'skip'?"),
        ({"serpentine": 1}, "did you mean 'zigzag'?"),
        ({"colorOrder": "RGB"}, "did you mean 'order'?"),
        ({"gpio": 18}, "'gpio' goes inside 'output:"),
        ({"pin": 18}, "'gpio' goes inside 'output:"),
        ({"timeout": 1}, "'timeout' goes inside 'on_loss:"),
        ({"segments": [{"chip": "ws2811"}]}, "'chip' goes on a chain"),
        ({"qqq": 1}, "patch.md lists the keys"),
        ({"chip": "sk6812"}, "sk6812-mini-e (RGB), skc6812-wwa (WWA), sk6812-rgbw (RGBW)"),
        ({"chip": "ws2812"}, "did you mean 'ws2812b'?"),
        ({"chip": "SK6812 RGBW"}, "did you mean 'sk6812-rgbw'?"),
        ({"chip": "ws2818"}, "'chips:' can define another"),
        ({"chip": "APA102"}, "it needs a clock wire"),
        ({"chip": "tm1814"}, "inverted"),
        ({"chip": "ws2805"}, "more than four channels"),
    ],
)
def test_the_rest_get_the_right_advice(keys, expected):
    [problem] = problems(patch_text(chain(**keys)))
    assert expected in problem.message


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("  - name: roof", "    name: roof", 2, "a '- ' is missing"),
        ("  - name: eave", "    name: eave", 7, "a '- ' is missing"),
        ("  - name: eave", "  name: eave", 7, "a '- ' is missing"),
        ("- {pixels: 6}", "{pixels: 6}", 12, "a '- ' is missing"),
        ("- {pixels: 5}", "{pixels: 5}", 11, "a '- ' is missing"),
        ("driver: spi", "driver:spi", 4, "a space is missing after 'driver:'"),
        ("pixels: 600", "pixels:600", 5, "a space is missing after 'pixels:'"),
        ("universe: 1", "universe:1", 6, "a space is missing after 'universe:'"),
        ("universe: 1", "universe: \u201c1\u201d", 6, "curly quotes"),
        ("pixels: 600", "pixels:\xa0600", 5, "no-break space"),
        ("- name: eave", "-\xa0name: eave", 7, "no-break space"),
        ("{pixels: 5}", "{name: Arch #1, pixels: 5}", 11, "put the name in quotes"),
        ("universe: 1", "universe: 1\n    pixels: 1", 7, "duplicate key"),
        ("pixels: 600", "pixels: 0  # pixels:600 \u201cno\u201d", 5, "will not do"),
    ],
)
def test_a_slip_is_told_once_by_its_cause_at_its_line(old, new, line, cause):
    [problem] = problems(TWO.replace(old, new))
    assert (problem.line, cause in problem.message) == (line, True)


def test_what_only_looks_like_a_slip_is_not_blamed_for_another_error():
    [problem] = problems(TWO.replace("roof", "roof\xa0(left)").replace("600", "0"))
    assert problem.line == 5


def test_a_slip_does_not_hide_other_errors():
    found = problems(TWO.replace("pixels: 600", "pixels:600").replace("virtual", "vitual"))
    assert [problem.line for problem in found] == [5, 9]


@pytest.mark.parametrize(
    ("keys", "top", "expected"),
    [
        ({"kelvin": 2700, **WWA}, {}, "chains[0].kelvin has no effect with 'input: wwa'"),
        ({"cct_range": [2700, 5000]}, {}, "chains[0].cct_range has no effect"),
        ({"cct_mode": "constant"}, {}, "chains[0].cct_mode has no effect"),
        ({"segments": [BOTH[0] | {"kelvin": 2700}]}, {}, "segments[0].kelvin has no effect"),
        ({"segments": BOTH, "pixels": 9}, {}, "every segment has its own"),
        ({"on_loss": {"action": "hold", "colour": "red"}}, {}, "on_loss.colour has no effect"),
        ({"on_loss": {"action": "blackout", "fade_time": 1}}, {}, "fade_time has no effect"),
        ({"on_loss": {"scope": "universe"}}, {}, "scope has no effect"),
        ({"zigzag": 10, "pixels": 10}, {}, "zigzag has no effect"),
        ({"ddp_channel": 4}, {"inputs": {"ddp": False}}, "DDP is off"),
        ({"universe_size": 3, "universe_sizes": {1: 3}}, {}, "beside 'universe_sizes'"),
        ({}, {"hat": "pihat"}, "hat has no effect"),
        ({}, {"chips": {"mine": {}}}, "no chain has that chip"),
        ({"chip": "mine"}, {"chips": {"mine": {"warm": {"mcd": 9}}}}, "the chip is not WWA"),
        ({}, {"inputs": {"sacn": {"sync": False, "sync_universe": 9}}}, "with 'sync: false'"),
        ({"segments": [{"universe": 1}, {}], "pixels": 300}, {}, "the chain has 600 LEDs"),
        ({"universe_size": 170}, {}, "for 170 pixels, give 510"),
        ({"output": {"driver": "spi", "device": "spidev0.0"}}, {}, "mean '/dev/spidev0.0'?"),
        ({"output": {"driver": "pio", "device": "leds0"}}, {}, "mean '/dev/leds0'?"),
    ],
)
def test_a_patch_that_loaded_still_loads_with_one_warning(keys, top, expected):
    [warning] = plan(chain(**keys), **top).warnings
    assert expected in warning
    assert warning.startswith("line ")


@pytest.mark.parametrize(
    "keys",
    [
        {"input": "dimmer", "kelvin": 2700, "cct_mode": "constant", **WWA},
        {"input": "rgb", "cct_range": [2700, 5000], **WWA},
        {"kelvin": 2700, "segments": [BOTH[0], BOTH[1] | {"input": "dimmer"}]},
        {"on_loss": {"action": "fade", "colour": "red", "fade_time": 1, "scope": "universe"}},
        {"zigzag": False, "name": "Arch #1"},
    ],
)
def test_a_key_that_works_gets_none(keys):
    assert not plan(chain(**keys)).warnings


@pytest.mark.parametrize("example", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda p: p.name)
def test_no_example_has_an_idle_key(example):
    assert not [warning for warning in load_plan(example).warnings if warning.startswith("line")]


@pytest.mark.parametrize(
    ("name", "expected"),
    [("Arch #1", "for 'Arch #1', put it in quotes"), ("\u201croof\u201d", "curly quotes")],
)
def test_a_name_that_is_not_as_it_looks_is_warned_of(name, expected):
    [warning] = plan_from_text(TWO.replace("roof", name)).warnings
    assert (warning.startswith("line 2"), expected in warning) == (True, True)
    assert not plan_from_text(TWO.replace("roof", "roof  # over the door")).warnings


def test_a_patch_keeps_its_own_definition_of_a_chip_that_is_now_built_in():
    assert [CHIPS[name].order for name in ("ws2814", "ws2815")] == ["WRGB", "GRB"]
    own = plan(chain(chip="ws2814"), chips={"WS2814": {"order": "GRBW"}}).chains[0].chip
    assert (own.order, own.reset) == ("GRBW", 80)
    assert "is taken" in problems(patch_text(chain(), chips={"ws2811": {}}))[0].message


def test_check_shows_all_that_changes_the_light(tmp_path):
    keys = {"input": "dimmer", "kelvin": 2700, "gamma": 2.2, "brightness": "40%", "reverse": True}
    loss = {"action": "fade", "colour": "red", "scope": "universe"}
    (tmp_path / "p").write_text(patch_text(chain(on_loss=loss, balance=[1, 0.9, 1], **keys)))
    said = cli("check", tmp_path / "p").stdout
    assert "fade to #ff0000 over 2 s after 5 s, each universe on its own" in said
    assert "brightness 40%, gamma 2.2, balance 1 0.9 1, kelvin 2700, reverse\n" in said
    [described] = json.loads(cli("check", "--json", tmp_path / "p").stdout)["chains"]
    assert (described["on_loss"]["action"], described["segments"][0]["gamma"]) == ("fade", 2.2)


def test_the_schema_describes_every_key_and_offers_the_chips():
    sections = (SCHEMA, *SCHEMA["$defs"].values())
    assert all(key["description"] for each in sections for key in each["properties"].values())
    assert SCHEMA["$defs"]["Chain"]["properties"]["chip"]["anyOf"][0]["enum"] == list(CHIPS)
    jsonschema.validate(yaml.safe_load(TWO.replace("ws2811", "mine")), SCHEMA)


def test_init_says_how_dim_its_limit_is(tmp_path):
    said = cli("init", tmp_path / "p", "--pixels", 600).stdout
    assert "dims full white to 6%" in said
    assert "dims full white to 6%" in (tmp_path / "p").read_text()
