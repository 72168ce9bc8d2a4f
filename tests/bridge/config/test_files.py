"""Patch files as people write them."""

import json

import jsonschema
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from bridge.config.problems import PatchError
from bridge.patch.load import load_plan, plan_from_text
from bridge.patch.sheet import sheet
from tests.support.needs import ROOT
from tests.support.patches import chain, patch_text, plan
from tests.support.process import cli

PLAIN = """\
name: café
chains:
  - name: roof
    chip: sk6812-mini-e
    output: {driver: virtual}
    pixels: 200
    universe: 1
    channel: 10
    brightness: 0.5
"""
EXAMPLES = sorted((ROOT / "configs").glob("*.yaml"))


def errors(text):
    with pytest.raises(PatchError) as caught:
        plan_from_text(text, "p.yaml")
    return str(caught.value)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_any_editors_encoding_reads_the_same(tmp_path, encoding, newline):
    (tmp_path / "p.yaml").write_bytes(PLAIN.replace("\n", newline).encode(encoding))
    assert load_plan(tmp_path / "p.yaml").patch == plan_from_text(PLAIN).patch


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("sk6812-mini-e", "SK6812-Mini-E"),
        ("virtual", "VIRTUAL"),
        ("{driver: virtual}", "virtual"),
        ("channel: 10", "channel: 010"),
        ("200", '"200"'),
        ("0.5", "50%"),
        ("0.5", "0.5\n    fps: null\n    zigzag: ~"),
        ("0.5", "'50 %'"),
        ("0.5", ".5  # half"),
        ("name: café", "---\nversion: 1\ninputs:\nweb: on\nname: café"),
    ],
)
def test_other_spellings_read_the_same(old, new):
    assert plan_from_text(PLAIN.replace(old, new)).patch == plan_from_text(PLAIN).patch


@pytest.mark.parametrize("name", ["no", "1", "010", "null", "1.10", "2026-12-24", "🧑\u200d🎄"])
def test_a_name_stays_as_typed(name):
    assert plan_from_text(PLAIN.replace("roof", name)).chains[0].name == name


def test_anchors_and_merge_keys():
    text = PLAIN.replace("- name: roof", "- &roof\n    name: roof")
    first, second = plan_from_text(text + "  - {name: eave, <<: *roof, universe: 5}").chains
    assert (second.name, second.universes, second.leds) == ("eave", (5, 6), first.leds)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("    pixels", "\tpixels", "p.yaml:6: a tab"),
        ("channel: 10", "pixels: 10", "p.yaml:8: pixels: duplicate key, first given on line 6"),
        (
            "channel",
            "chanel",
            "p.yaml:8: chains[0].chanel: unknown key 'chanel'; did you mean 'channel'?",
        ),
        (
            "virtual}",
            "spi, devise: x}",
            "p.yaml:5: chains[0].output.devise: unknown key 'devise'; did you mean 'device'?",
        ),
        (
            "virtual",
            "virtaul",
            "p.yaml:5: chains[0].output: unknown driver 'virtaul'; did you mean 'virtual'?",
        ),
        ("mini-e", "mini", "p.yaml:4: chains[0].chip: unknown chip 'sk6812-mini'; did you mean"),
        (
            "channel: 10",
            "channel: 513",
            "p.yaml:8: chains[0].channel: '513' will not do; give a whole number from 1 to 512",
        ),
        (
            "channel: 10",
            "channel: 511",
            "p.yaml:8: chains[0].channel: a 3-channel pixel does not fit",
        ),
        ("200", "1.000", "p.yaml:6: chains[0].pixels: '1.000' will not do"),
        ("200", "true", "p.yaml:6: chains[0].pixels: 'true' is not a number"),
        ("0.5", "0,5", "with a point for decimals"),
        (
            "0.5",
            "50",
            "p.yaml:9: chains[0].brightness: '50' is out of range; give 0 to 1, or a percentage",
        ),
        ("0.5", ".nan", "is not a number"),
        ("    pixels: 200\n", "", "p.yaml:3: chains[0].pixels: is missing"),
        (
            "    universe: 1\n",
            "",
            "p.yaml:3: chains[0].universe: the first segment has no universe",
        ),
        ("universe: 1", "universe: 63999", "runs on to universe 64000"),
        (
            "channel: 10",
            "order: GRBW",
            "p.yaml:8: chains[0].order: sk6812-mini-e has the emitters RGB",
        ),
        ("channel: 10", "on_loss: #ff0000", "needs quotes"),
        (
            "channel: 10",
            "max_current_ma: 199",
            "p.yaml:8: chains[0].max_current_ma: 199 mA is below the 200 mA",
        ),
        ("channel: 10", "max_current_ma:", "p.yaml:8: chains[0].max_current_ma: has no value"),
        ("channel: 10", "supply: psu", "unknown supply 'psu'"),
        ("channel: 10", "balance: [1, 1]", "one figure for each of R, G, B"),
        ("name: café", "version: 2", "p.yaml:1: version: this release reads version 1"),
        ("name: café", "inputs: {sacn: {prot: 1}}", "did you mean 'port'?"),
        ("name: café", "supplies: {a: {max_curent_ma: 1}}", "did you mean 'max_current_ma'?"),
        ("name: café", "inputs: {bind: 10.0.0.300}", "is not an interface"),
        ("name: café", "chips: {mine: {amber: {kelvin: 9000}}}", "must fall in that order"),
        ("roof", '"\\e[2J"', "no control characters"),
        ("roof", "\x1b[2J", "p.yaml:3: holds a control character"),
        ("{driver: virtual}", "{driver: virtual", "p.yaml:6: not valid YAML"),
        ("200", "*many", "p.yaml:6: no anchor 'many'"),
        (PLAIN, "", "it needs a 'chains:' list"),
    ],
)
def test_an_error_gives_file_line_key_and_fix(old, new, expected):
    assert expected in errors(PLAIN.replace(old, new))


def test_all_errors_are_reported_at_once():
    text = patch_text(
        chain(name="a", gama=2, pixels=0),
        chain(name="b", output={"driver": "spi"}),
        chain(name="b", output={"driver": "spi"}, fps=500, pixels=1000),
        chain(output={"driver": "ws281x", "gpio": 4}),
        wbe=False,
    )
    report = errors(text)
    for expected in ("'gamma'", "'0' will not do", "two chains are named", "GPIO 4", "'web'"):
        assert expected in report


BOMB = "x-0: &a0 [1,1,1,1,1,1,1,1,1]\n" + "".join(
    f"x-{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 30)
)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (PLAIN + "#" * (1 << 20), "limit of 1 MiB"),
        ("chains: " + "[" * 100_000, "limit of 20"),
        (BOMB + PLAIN, "limit of 100000 values"),
        ("chains: &a [*a]", "no anchor 'a' is complete"),
        (patch_text(*[chain()] * 513), "limit of 512"),
        (patch_text(chain(pixels=60_000, skip=60_000)), "limit of 100000 LEDs"),
        (patch_text(*[chain(pixels=100_000, group=1000)] * 11), "limit of 1000000 LEDs"),
        (patch_text(chain(pixels=3000, universe_size=3)), "limit of 2048"),
    ],
    ids=lambda value: value[:20],
)
def test_limits_are_stated(tmp_path, text, expected):
    (tmp_path / "p.yaml").write_text(text)
    result = cli("check", tmp_path / "p.yaml")
    assert result.exit_code == 2
    assert expected in result.stderr


def test_256_chains_and_1024_universes_are_within_the_limits():
    large = plan(*(chain(pixels=680, universe=1 + 4 * n) for n in range(256)))
    assert len(large.layout.universes) == 1024


junk = st.recursive(
    st.sampled_from([None, 0, 1, -1, 2.5, 600, True, "", "x", "rgb", "GRB", "spi", "50%", "²"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["1", "port", "driver", "colour"]), inner)
    ),
    max_leaves=4,
)
DEFINITIONS = json.loads(cli("schema").stdout)


@settings(max_examples=600)
@given(st.data())
def test_any_value_under_any_key_is_read_or_refused_cleanly(data):
    top = st.dictionaries(st.sampled_from(list(DEFINITIONS["properties"])[:-1]), junk, max_size=1)
    keys = st.sampled_from(list(DEFINITIONS["$defs"]["Chain"]["properties"]))
    text = patch_text(
        chain() | data.draw(st.dictionaries(keys, junk, max_size=2)), **data.draw(top)
    )
    try:
        assert sheet(plan_from_text(text))["chains"]
    except PatchError as error:
        assert all(problem.line for problem in error.problems)


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_each_example_is_valid_by_check_and_by_the_schema(example):
    assert cli("check", example).exit_code == 0
    jsonschema.validate(yaml.safe_load(example.read_text()), DEFINITIONS)


@pytest.mark.parametrize("keys", [{"pixles": 1}, {"channel": 0}, {"output": {"driver": "usb"}}])
def test_the_schema_refuses_mistakes(keys):
    jsonschema.validate({"chains": [chain(name=1, brightness="50%")], "web": False}, DEFINITIONS)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"chains": [chain(**keys)]}, DEFINITIONS)
