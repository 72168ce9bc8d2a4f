"""Zones, looks and the schedule in a patch: what they resolve to, and their errors."""

import json

import pytest
from click.testing import CliRunner

from bridge.base.state import StateFolder
from bridge.cli import check
from bridge.config.looks import ColourLook, LevelsLook, WhiteLook
from bridge.config.problems import PatchError
from bridge.leds.chips import CHIPS
from bridge.patch.load import load_plan, plan_from_text
from bridge.patch.memory import memory_needed
from bridge.patch.schedule import missing_sequences
from bridge.patch.zones import kelvin_range, why_not_possible
from tests.support.needs import ROOT
from tests.support.patches import chain, plan

# The line after these is line 5.
CHAINS = """chains:
  - {name: Cove, chip: skc6812-wwa, output: virtual, pixels: 2, universe: 1}
  - {name: bar, chip: skc6812-wwa, output: virtual, pixels: 2, input: cct, cct_range: [2700, 4000]}
  - {name: front, chip: sk6812-rgbw, output: virtual, pixels: 2}
"""
DINNER = "looks: {dinner: {front: red}}\n"
SEQUENCE = "schedule:\n  - {at: noon, sequence: sparkel}\n"


def problems(text):
    with pytest.raises(PatchError) as caught:
        plan_from_text(text)
    return caught.value.problems


def test_zones_and_looks_resolve_to_chains_and_the_later_zone_wins():
    built = plan_from_text(
        CHAINS + "zones: {all: {chains: [front, Cove, front]}, bar: {chains: bar}}\n"
        "looks: {party: {all: {color: blue, level: 30%}, Cove: off}}"
    )
    zones = [(name, [c.name for c in chains]) for name, chains in built.zones.items()]
    assert zones == [("all", ["front", "Cove"]), *((n, [n]) for n in ("bar", "Cove", "front"))]
    assert built.looks == {
        "party": {"front": ColourLook(colour="blue", level=0.3), "Cove": (0, 0, 0)}
    }


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("zones:\n  a:\n    chains:\n      - bar\n      - cove", 9, "did you mean 'Cove'?"),
        ("zones:\n  bar: {chains: [bar, front]}", 6, "rename this zone"),
        ("zones:\n  a: {chains: []}\nlooks: {x: {a: red}}", 6, "add at least one"),
        ("looks:\n  x:\n    frnt: red", 7, "did you mean 'front'?"),
        ("looks:\n  x:\n    Cove: red", 7, "cannot make #ff0000"),
        ("looks:\n  x:\n    bar: {kelvin: 2400}", 7, "give 2700 to 4000"),
        ("looks:\n  x:\n    front: {levels: [1, 2]}", 7, "takes 4"),
        ("looks:\n  x:\n    front: {colour: red, kelvin: 2400}", 7, "only one"),
        ("looks:\n  x:\n    front: {colour: red, levl: 1}", 7, "did you mean 'level'?"),
        ("looks: {x: {}}\nschedule: [{at: noon, look: x}]", 5, "add at least one"),
        (DINNER + "schedule:\n  - {at: noon, look: diner}", 7, "did you mean 'dinner'?"),
        ("schedule:\n  - {at: noon, look: dinner}", 6, "add it under 'looks:'"),
        (DINNER + "schedule:\n  - {at: noon, look: dinner, sequence: a}", 7, "two entries"),
        ("schedule:\n  - {at: noon}", 6, "add 'look:' or 'sequence:'"),
        ("schedule:\n  - {at: noon, sequence: a, day: mon}", 6, "did you mean 'days'?"),
        ("schedule:\n  - sequence: a\n    at: sunset", 7, "location: {latitude"),
        ("location: {latitude: 1}\nschedule: [{at: sunset, sequence: a}]", 5, "add 'longitude:'"),
        ("schedule:\n  - {at: noon, sequence: ../a}", 6, "with no folder"),
        ("schedule:\n" + "  - {at: noon, sequence: a}\n" * 201, 5, "limit of 200"),
        ("zones:\n  a: [bar, front]", 6, "{chains: [dining, bar]}"),
        ("looks:\n  x:\n    bar: {kelvin: 2700, brightness: 30%}", 7, "did you mean 'level'?"),
        ("looks:\n  x:\n    bar: 2700K", 7, "{kelvin: 2700, level: 30%}"),
        ("schedule:\n  - {at: noon, sequence: a, until: '23:00'}", 6, "add another entry"),
        ("schedule:\n  - {at: 17:00-23:00, sequence: a}", 6, "its own entry"),
        ("timezone: Europe/Londn", 5, "did you mean 'Europe/London'?"),
        ("fade_time: 61min", 5, "0 to 3600"),
        ("  - {name: b, chip: nope, output: virtual}\nzones: {a: {chains: [b]}}", 5, "chip"),
        ("  - {name: b, chip: ws2811, output: virtual}\nlooks: {a: {b: red}}", 5, "pixels"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_each_mistake_is_one_error_at_its_line(text, line, words):
    (problem,) = problems(CHAINS + text)
    assert problem.line == line
    assert words in problem.message


def test_an_unknown_key_of_a_zone_gets_a_suggestion():
    found = problems(CHAINS + "zones: {a: {chain: bar}}")
    assert "did you mean 'chains'?" in [problem.fix for problem in found]


def test_many_looks_of_many_chains_are_refused():
    chains = [chain(name=f"c{n}", pixels=1, universe=1) for n in range(101)]
    zones = {"all": {"chains": [each["name"] for each in chains]}}
    with pytest.raises(PatchError, match="20200 chains in all"):
        plan(*chains, zones=zones, looks={f"l{n}": {"all": "red"} for n in range(200)})


def test_what_each_chip_can_make():
    cove, bar, front = plan_from_text(CHAINS).chains
    for typed in ("white", "amber", "off", "#ffd0a0", "#ff8000", "#402000", "#d0e0ff", "#f8fff8"):
        assert why_not_possible(ColourLook(colour=typed), cove) is None
    for typed in ("red", "green", "blue", "#ffff00", "#ff00ff", "#ff80a0", "#80ffff", "#100000"):
        look = ColourLook(colour=typed)
        assert why_not_possible(look, cove) and why_not_possible(look.colour, cove)
        assert why_not_possible(look, front) is None
    possible = [
        k for k in (2600, 2660, 4070, 4100) if not why_not_possible(WhiteLook(kelvin=k), bar)
    ]
    assert possible == [2660, 4070]
    assert [n for n in (1, 2, 3) if why_not_possible(LevelsLook(levels=[9] * n), bar)] == [3]
    assert kelvin_range([front]) == kelvin_range([]) == (1000, 15000)
    assert kelvin_range([cove, bar, front]) == (2700, 4000)


def test_on_start_and_on_loss_take_what_a_look_may_not():
    keys = {"on_start": "red", "on_loss": {"colour": "blue", "level": "30%"}}
    built = plan(chain(chip="skc6812-wwa", **keys))
    settings = built.chains[0].settings
    assert "on_loss.level has no effect" in built.warnings[0]
    assert (settings.on_start, settings.on_loss.colour) == ((255, 0, 0), (0, 0, 255))


def test_warnings_for_a_loop_on_a_look_and_a_longitude_with_the_wrong_sign():
    text = CHAINS + DINNER + "schedule: [{at: noon, look: dinner, loop: false}]\n"
    text += "timezone: America/New_York\nlocation: {latitude: 40.7, longitude: 74}"
    assert [w[:6] for w in plan_from_text(text).warnings] == ["line 6", "line 8"]
    assert len(plan_from_text(text.replace(" 74", " -74")).warnings) == 1


@pytest.mark.parametrize("more", [DINNER, SEQUENCE])
def test_looks_and_scheduled_sequences_count_towards_the_memory(more):
    plain, other = (plan_from_text(text).patch for text in (CHAINS, CHAINS + more))
    assert memory_needed(other, other.chains, CHIPS, "", None) > memory_needed(
        plain, plain.chains, CHIPS, "", None
    )


def test_a_missing_sequence_loads_and_is_named_with_a_suggestion(tmp_path):
    built, state = plan_from_text(CHAINS + SEQUENCE), StateFolder(tmp_path)
    assert [problem.line for problem in missing_sequences(built, state)] == [6]
    state.sequences.mkdir()
    (state.sequences / "sparkle.fseq").touch()
    assert "did you mean 'sparkle'?" in missing_sequences(built, state)[0].fix
    (state.sequences / "sparkel.fseq").touch()
    assert missing_sequences(built, state) == []


def test_check_looks_for_sequences_in_the_state_folder_or_beside_the_patch(tmp_path, monkeypatch):
    def run(*options):
        return CliRunner().invoke(check.check, [str(patch), *map(str, options)])

    patch, installed = tmp_path / "patch.yaml", tmp_path / "installed"
    monkeypatch.setattr(check, "INSTALLED_STATE_DIR", installed)
    patch.write_text(CHAINS + SEQUENCE)
    assert "warning: line 6: schedule[0].sequence" in run().output
    (tmp_path / "sparkel.fseq").touch()
    assert json.loads(run("--json").output)["warnings"] == []
    assert run("--state-dir", tmp_path).exception.problems[0].line == 6
    (installed / "sequences").mkdir(parents=True)
    assert run().exception.problems[0].line == 6
    (installed / "sequences/sparkel.fseq").touch()
    assert "12:00  sequence sparkel.fseq" in run().output


def test_check_prints_the_restaurant():
    path = ROOT / "configs/restaurant.yaml"
    assert load_plan(path).warnings == ()
    printed = CliRunner().invoke(check.check, [str(path)]).output
    assert "Zone coves: dining, bar\n" in printed
    assert "Look dinner: coves 2400 K at 30%; front #ff7e00 at 70%\n" in printed
    assert "time zone Europe/London" in printed
    facts = json.loads(CliRunner().invoke(check.check, [str(path), "--json"]).output)
    assert facts["looks"]["dinner"]["coves"] == {"kelvin": 2400, "level": 0.3}
    assert "dinner" in [change["look"] for change in facts["schedule"]["next"]]
