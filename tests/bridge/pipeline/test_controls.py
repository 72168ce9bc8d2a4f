"""A console's control channels on a zone, judged by the frames that are sent."""

import pytest

from bridge.patch.sheet import sheet
from bridge.patch.table import csv_text
from bridge.service.hints import pipeline_hints
from tests.support.patches import chain, plan
from tests.support.zones import Lights

BLACK, WHITE, RED, GREEN, BLUE = (0, 0, 0), (255,) * 3, (255, 0, 0), (0, 255, 0), (0, 0, 200)
FULL_RED = [255, 255, *RED, 0, 0]


def patch(mode, chip="ws2811", top=None, **keys):
    """Chain "a" is in a zone whose control channels start at 9/1. Chain "b" is not."""
    chains = (chain(chip=chip, name=name, universe=n, **keys) for n, name in enumerate("ab", 1))
    zones = {"bar": {"chains": ["a"], "control": {"universe": 9, "mode": mode}}}
    return plan(*chains, zones=zones, **top or {})


def send(lights, levels, seconds=0.1, pixels=None, **options):
    for _ in range(round(seconds / 0.05)):
        lights.stage.sacn(9, levels, **options)
        for universe in (1, 2) if pixels else ():
            lights.stage.sacn(universe, pixels)
        lights.wait(0.05)


def hints(lights):
    return list(pipeline_hints(lights.pipeline, {}, set(), lights.stage.now))


def test_a_dimmer_dims_a_look_a_sequence_and_a_console_on_its_own_zone_but_not_a_test():
    lights = Lights(patch("dimmer", on_start="white"))
    assert lights.pixels() == [WHITE, WHITE]
    send(lights, [51])
    assert lights.pixels() == [(51,) * 3, WHITE]
    lights.play()
    send(lights, [51])
    assert lights.pixels() == [(0, 0, 40), BLUE]
    send(lights, [51], pixels=[100, 0, 0])
    assert lights.pixels() == [(20, 0, 0), (100, 0, 0)]
    lights.override("red")
    assert lights.pixels() == [RED, RED]


def test_the_fine_channel_moves_the_level():
    lights = Lights(patch("dimmer16", on_start="white"))
    send(lights, [100, 0])
    coarse = lights.pixels()[0][0]
    send(lights, [100, 255])
    assert (coarse, lights.pixels()[0][0]) == (100, 101)


def test_the_higher_priority_wins_a_dimmer():
    lights = Lights(patch("dimmer", on_start="white"))
    for _ in range(3):
        lights.stage.sacn(9, [200], address="10.0.0.8")
        send(lights, [20], 0.05, priority=150)
    assert lights.pixels()[0] == (20,) * 3


def test_a_lost_dimmer_holds_on_a_show_and_lets_go_of_a_look():
    lights = Lights(patch("dimmer", on_loss={"timeout": 1}))
    lights.play()
    send(lights, [0])
    lights.wait(5)
    assert lights.pixels() == [BLACK, BLUE]
    assert "'bar', on universe 9, are lost. Pixel data and sequences stay at 0%" in hints(lights)[0]
    lights.zone("bar", colour=GREEN)
    assert lights.pixels()[0] == GREEN
    send(lights, [0])
    assert lights.pixels()[0] == BLACK
    assert not hints(lights)
    lights.wait(2)
    assert 0 < lights.pixels()[0][1] < 255
    lights.wait(2)
    assert lights.pixels()[0] == GREEN


def test_a_fixture_is_over_a_sequence_and_under_pixel_data_blackout_and_the_master():
    lights = Lights(patch("rgb"))
    lights.play()
    send(lights, FULL_RED)
    assert (lights.layers(), lights.pixels()) == (["control", "sequence"], [RED, BLUE])
    lights.master(0.2)
    assert lights.pixels()[0] == (51, 0, 0)
    lights.override("blackout")
    assert lights.pixels()[0] == BLACK
    lights.override(None)
    send(lights, FULL_RED, pixels=[0, 100, 0])
    assert lights.pixels()[0] == (0, 20, 0)


@pytest.mark.parametrize(("number", "shown"), [(0, RED), (1, RED), (2, GREEN), (3, RED)])
def test_a_look_is_chosen_by_number_if_it_has_the_chain(number, shown):
    looks = {"other": {"b": "blue"}, "green": {"bar": "green"}}
    lights = Lights(patch("rgb", top={"looks": looks}))
    send(lights, [255, 255, *RED, number, 0])
    assert lights.pixels() == [shown, BLACK]


def test_the_temperature_channel_spans_the_zone_s_whites():
    lights = Lights(patch("cct", "skc6812-wwa"))
    for level, kelvin in zip((0, 255), lights.pipeline.plan.chains[1].white_range, strict=True):
        send(lights, [255, 255, level, 0, 0])
        lights.zone("b", kelvin=kelvin, level=1.0)
        assert lights.pixels()[0] == lights.pixels()[1] != BLACK


def test_a_change_takes_the_fade_time_across_a_reload():
    lights = Lights(patch("rgb"))
    send(lights, FULL_RED)
    began = lights.stage.now
    send(lights, [0, 0, *RED, 0, 20], 1)
    lights.reload(patch("rgb"))
    send(lights, [0, 0, *RED, 0, 20], 0.8)
    assert lights.pixels()[0] != BLACK
    send(lights, [0, 0, *RED, 0, 20], 0.4)
    reds = [wire[0] for _, wire in lights.stage.frames(0, began)]
    assert reds == sorted(reds, reverse=True)
    assert len(set(reds)) > 40
    assert reds[-1] == 0


@pytest.mark.parametrize(
    ("action", "soon_after", "in_the_end"),
    [("hold", [255], RED), ("blackout", [0], BLACK), ("fade", range(50, 200), BLACK)],
)
def test_a_lost_fixture_follows_on_loss(action, soon_after, in_the_end):
    fade = {"fade_time": 1} if action == "fade" else {}
    lights = Lights(patch("rgb", on_start="white", on_loss={"action": action, "timeout": 4} | fade))
    send(lights, FULL_RED)
    lights.wait(3.8)
    assert lights.pixels()[0] == RED
    lights.wait(0.6)
    assert lights.pixels()[0][0] in soon_after
    lights.wait(2)
    assert lights.pixels()[0] == in_the_end
    assert bool(hints(lights)) == (action == "hold")
    lights.zone("bar", colour=GREEN)
    lights.wait(3)
    assert lights.pixels()[0] == GREEN


def test_a_console_that_ends_its_stream_gives_the_zone_back_at_once():
    lights = Lights(patch("rgb", on_loss={"timeout": 60}))
    lights.zone("bar", colour=GREEN)
    send(lights, FULL_RED)
    send(lights, FULL_RED, options=0x40)
    lights.wait(2.1)
    assert lights.pixels()[0] == GREEN


@pytest.mark.parametrize("mode", ["dimmer", "rgb"])
def test_control_channels_that_leave_the_patch_let_go(mode):
    lights = Lights(patch(mode))
    lights.zone("a", colour=GREEN)
    send(lights, [0] * 7)
    assert lights.pixels()[0] == BLACK
    lights.reload(plan(*(chain(chip="ws2811", name=x, universe=n) for n, x in enumerate("ab", 1))))
    lights.wait(2.1)
    assert lights.pixels()[0] == GREEN


def test_the_address_sheet_has_each_control_channel():
    rows = csv_text(sheet(patch("dimmer16"))).splitlines()
    assert rows[-1] == "bar,control: level fine,9,2,2,,,,dimmer16,9,,,"


def in_two_zones(mode, **top):
    """Chain "a" is in two zones, with control channels on universes 9 and 10."""
    zones = {
        name: {"chains": ["a"], "control": {"universe": number, "mode": mode}}
        for number, name in enumerate(("first", "second"), 9)
    }
    return Lights(plan(chain(chip="ws2811", name="a", on_start="white"), zones=zones, **top))


def test_a_chain_gets_the_dimmers_of_all_its_zones():
    lights = in_two_zones("dimmer")
    lights.stage.sacn(10, [102])
    send(lights, [51])
    assert lights.pixels() == [(20,) * 3]
    send(lights, [51], pixels=list(RED))
    assert lights.pixels() == [(20, 0, 0)]


def test_the_later_fixture_has_a_shared_chain_until_it_is_lost():
    lights = in_two_zones("rgb")
    lights.stage.sacn(10, [255, 255, *GREEN, 0, 0])
    send(lights, FULL_RED)
    assert lights.pixels() == [GREEN]
    send(lights, FULL_RED, 6)
    assert lights.pixels() == [RED]


def test_a_console_that_lets_go_of_a_dimmer_leaves_it_at_full():
    lights = Lights(patch("dimmer", on_start="white"))
    send(lights, [0, 0])
    lights.stage.sacn(9, [0, 100], code=0xDD)
    send(lights, [0, 0])
    assert lights.pixels()[0] == WHITE


def test_a_reload_does_not_bring_a_held_dimmer_to_full():
    lights = Lights(patch("dimmer"))
    lights.play()
    send(lights, [0])
    lights.wait(10)
    began = lights.stage.now
    lights.reload(patch("dimmer"))
    lights.wait(1)
    assert lights.pixels() == [BLACK, BLUE]
    assert not any(any(wire) for _, wire in lights.stage.frames(0, began))


def test_the_console_s_master_dims_a_fixture():
    lights = Lights(patch("rgb", top={"master": {"universe": 9, "channel": 8}}))
    send(lights, [*FULL_RED, 51])
    assert lights.pixels()[0] == (51, 0, 0)


@pytest.mark.parametrize(("mode", "levels"), [("dimmer", [20]), ("rgb", FULL_RED)])
def test_a_backup_console_keeps_the_channels_live_while_a_dead_main_still_wins(mode, levels):
    lights = Lights(patch(mode, on_loss={"timeout": 1}))
    lights.zone("bar", colour=GREEN)
    send(lights, levels, priority=150, cid="main")
    began, shown = lights.stage.now, lights.stage.frames(0)[-1][1]
    send(lights, levels, 4)
    assert {wire for _, wire in lights.stage.frames(0, began)} <= {shown}


def test_a_lost_fixture_that_was_covered_does_not_replace_held_pixel_data():
    lights = Lights(patch("rgb"))
    send(lights, FULL_RED, pixels=list(GREEN))
    lights.wait(10)
    assert (lights.layers()[0], lights.pixels()[0]) == ("on_loss", GREEN)


def test_a_held_fixture_comes_back_after_blackout():
    lights = Lights(patch("rgb"))
    send(lights, FULL_RED)
    lights.wait(10)
    lights.override("blackout", seconds=1)
    lights.wait(2)
    assert lights.pixels()[0] == RED
