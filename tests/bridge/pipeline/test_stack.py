"""Which layer a chain shows, and how it changes from one to another."""

import pytest

from tests.support import packets
from tests.support.patches import chain, plan
from tests.support.zones import Lights

RGB = {"chip": "ws2811"}
BLACK, WHITE, RED, GREEN, BLUE = (0, 0, 0), (255,) * 3, (255, 0, 0), (0, 255, 0), (0, 0, 200)


def two(top=None, **keys):
    chains = (chain(**RGB, name=name, universe=n, **keys) for n, name in enumerate("ab", 1))
    return Lights(plan(*chains, **top or {}))


def levels(lights, since, index=0, slot=0):
    return [wire[slot] for _, wire in lights.stage.frames(index, since)]


def test_each_layer_covers_those_below_it_and_uncovers_them_in_turn():
    lights, seen = two({"takeover": "chain"}, on_start="white"), []

    def note(seconds=0.05):
        lights.wait(seconds)
        seen.append((lights.layers()[0], lights.pixels()[0]))

    note()
    lights.zone("a", colour=GREEN)
    note()
    lights.play()
    note()
    lights.stage.sacn(1, [9, 9, 9])
    note()
    lights.override("blackout", seconds=3)
    note()
    lights.override("red", seconds=1)
    note()
    going_up = list(seen)
    assert going_up == [
        *(("on_start", WHITE), ("look", GREEN), ("sequence", BLUE), ("console", (9, 9, 9))),
        *(("blackout", BLACK), ("test", RED)),
    ]
    for seconds in (1, 2, 3):
        note(seconds)
    lights.stop()
    note(3)
    assert seen[6:] == going_up[4:0:-1]


@pytest.mark.parametrize("pattern", ["locate", "chase"])
def test_a_test_during_blackout_lights_only_its_own_chain_and_only_for_its_time(pattern):
    lights = two(on_start="white")
    lights.override("blackout")
    began = lights.stage.now
    lights.override(pattern, "a", seconds=1)
    lights.wait(1.1)
    ended = lights.stage.now
    lights.reload(lights.pipeline.plan)
    lights.wait(5)
    assert any(levels(lights, began))
    assert not any(levels(lights, ended) + levels(lights, began, 1))
    lights.override(None)
    assert lights.pixels() == [WHITE, WHITE]


def test_blackout_ends_a_test_on_its_chains_and_adds_to_other_blackouts():
    lights = two(on_start="white")
    lights.override("red", "a")
    lights.override("blackout", "b")
    assert lights.pixels() == [RED, BLACK]
    lights.override("blackout", "a", seconds=1)
    assert lights.pixels() == [BLACK, BLACK]
    lights.wait(1)
    assert lights.pixels() == [WHITE, BLACK]
    lights.override("red", "a")
    lights.override("blackout")
    assert lights.layers() == ["blackout"] * 2


@pytest.mark.parametrize("master", ["own", "console's"])
def test_a_master_dims_a_cross_fade_at_once(master):
    lights = two({"master": {"universe": 9}})
    lights.stage.sacn(1, [255] * 3)
    lights.play(fade_time=30)
    lights.wait(6)
    assert lights.pixels()[0][0] > 230
    lights.master(0) if master == "own" else lights.stage.sacn(9, [0])
    assert lights.pixels() == [BLACK, BLACK]


def test_a_master_that_is_raised_during_a_fade_to_a_look_raises_the_look():
    lights = two({"fade_time": 20})
    lights.master(0.5)
    lights.zone("a", colour=(200, 0, 0))
    lights.stage.sacn(1, [0, 0, 0])
    lights.stage.sacn(1, [], options=packets.TERMINATED)
    lights.wait(19)
    before = lights.pixels()[0][0]
    lights.master(1)
    assert lights.pixels()[0][0] > 1.9 * before > 0


def test_a_master_dims_both_ends_of_a_fade_to_a_look():
    def halfway(start, end, master):
        lights = two({"fade_time": 20, "master": {"universe": 9}})
        lights.zone("a", colour=(end, 0, 0))
        lights.stage.sacn(1, [start, 0, 0])
        lights.stage.sacn(1, [], options=packets.TERMINATED)
        lights.wait(10)
        before = lights.pixels()[0][0]
        lights.master(0) if master == "own" else lights.stage.sacn(9, [0])
        return before, lights.pixels()[0][0]

    assert halfway(200, 200, "own") == (200, 0)
    # The console's master leaves the look's half of the lightness, which is a quarter of its light.
    assert halfway(200, 200, "console's") == pytest.approx((200, 50), abs=1)


@pytest.mark.parametrize("moved", [{"universe": 7}, {"channel": 4}, {"pixels": 200}])
def test_a_change_of_patch_puts_no_dark_frame_into_a_sequence(moved):
    lights = Lights(plan(chain(**RGB, pixels=100)))
    lights.play((90, 90, 90))
    began = lights.stage.now
    lights.reload(plan(chain(**RGB | {"pixels": 100} | moved)))
    lights.wait(0.3)
    assert {wire[:300] for _, wire in lights.stage.frames(0, began)} == {bytes([90] * 300)}
    assert set(lights.stage.shown()) == {90}


def test_a_sequence_takes_no_chain_before_its_own_timeout():
    chains = [chain(**RGB, on_loss={"timeout": seconds}) for seconds in (5, 60)]
    for takeover, meanwhile in (("all", [RED, RED]), ("chain", [BLUE, RED])):
        lights = Lights(plan(*chains, takeover=takeover))
        lights.stage.sacn(1, RED)
        lights.play()
        lights.wait(59)
        assert lights.pixels() == meanwhile
        lights.wait(2)
        assert lights.pixels() == [BLUE, BLUE]


@pytest.mark.parametrize(("takeover", "first"), [("all", GREEN), ("chain", BLUE)])
def test_a_chain_that_a_console_leaves_alone_is_not_left_dark(takeover, first):
    lights = two({"takeover": takeover}, on_start="green")
    lights.play(fade_time=2)
    began = lights.stage.now
    lights.stage.stream(3, lambda: lights.stage.sacn(2, RED))
    assert lights.pixels() == [first, RED]
    assert min(sum(wire) for _, wire in lights.stage.frames(0, began)) > 150
    lights.wait(6)
    assert 50 < lights.pixels()[1][0] < 200, "it does not fade back to the sequence"


def test_after_a_sequence_the_start_look_comes_back_unless_a_console_has_been_heard():
    lights = two(on_start="green")
    lights.stage.sacn(2, RED)
    lights.wait(6)
    lights.play()
    lights.stop()
    lights.wait(2.1)
    assert (lights.layers(), lights.pixels()) == (["on_start", "on_loss"], [GREEN, BLACK])


@pytest.mark.parametrize("on_loss", ["hold", "blackout", "red", {"action": "fade", "fade_time": 2}])
def test_a_lost_console_fades_to_the_look_at_its_timeout_and_cuts_back_in(on_loss):
    lights = two(on_loss=on_loss)
    lights.zone("a", colour=(100, 0, 0))
    lights.stage.sacn(1, [200, 0, 0])
    lights.wait(4.9)
    began = lights.stage.now
    assert lights.pixels()[0] == (200, 0, 0)
    lights.wait(2.2)
    fade = levels(lights, began)
    assert (fade == sorted(fade, reverse=True), len(set(fade)) > 50, fade[-1]) == (True, True, 100)
    assert lights.pipeline.chains[0].stack.since == pytest.approx(began + 0.1, abs=0.01)
    lights.stage.sacn(1, [7, 0, 0])
    assert lights.pixels()[0] == (7, 0, 0)
    lights.stage.sacn(1, [], options=packets.TERMINATED)
    assert lights.layers()[0] == "look"


def test_a_reload_that_adds_a_universe_does_not_bring_a_lost_console_back():
    lights = Lights(plan(chain(**RGB, name="a")))
    lights.stage.sacn(1, RED)
    lights.zone("a", colour=GREEN)
    lights.wait(8)
    began = lights.stage.now
    lights.reload(plan(chain(**RGB, name="a", pixels=200)))
    lights.wait(1)
    assert {wire[:3] for _, wire in lights.stage.frames(0, began)} == {bytes(GREEN)}


@pytest.mark.parametrize(("fade_time", "halfway"), [(None, False), (4, True)])
def test_the_patch_can_ask_for_a_fade_on_every_step_down(fade_time, halfway):
    lights = two({"fade_time": fade_time}, on_start="white")
    lights.override("blackout")
    lights.override(None)
    lights.wait(2)
    assert (100 < lights.pixels()[0][0] < 150) == halfway


def test_a_look_stops_the_sequence_on_its_zone_and_a_play_takes_the_zone_back():
    lights = two()
    lights.play()
    lights.zone("a", 2, colour=RED)
    lights.wait(1)
    assert (0 < lights.pixels()[0][0] < 255, lights.pixels()[1]) == (True, BLUE)
    lights.reload(lights.pipeline.plan)
    lights.wait(1.1)
    assert lights.pixels() == [RED, BLUE]
    lights.play()
    assert lights.pixels() == [BLUE, BLUE]
    for zone in "ab":
        lights.zone(zone, colour=GREEN)
    assert (lights.pixels(), lights.pipeline.player.cue) == ([GREEN, GREEN], None)


@pytest.mark.parametrize("takeover", ["all", "chain"])
def test_a_console_shows_beside_a_sequence_that_covers_only_part_of_the_chain(takeover):
    lights = Lights(plan(chain(**RGB, pixels=200), takeover=takeover))
    lights.sequence_universes = [1]

    def ends():
        wire = lights.pipeline.chains[0].frame.wire
        return tuple(wire[:3]), tuple(wire[-3:])

    lights.play()
    for level in (9, 77):
        lights.stage.stream(0.3, lambda level=level: lights.stage.sacn(2, [level] * 90))
        assert ends() == (BLUE, (level,) * 3)
    lights.wait(6)
    lights.stop()
    lights.wait(0.1)
    assert ends() == (BLACK, (77,) * 3)
    lights.play()
    lights.stage.stream(0.3, lambda: [lights.stage.sacn(n, [5] * 510) for n in (1, 2)])
    assert ends() == ((5, 5, 5),) * 2


@pytest.mark.parametrize("cover", ["blackout", "red", "console"])
def test_a_look_that_is_set_while_covered_never_shows_the_one_before(cover):
    lights = two()
    lights.zone("a", colour=WHITE)
    lights.stage.sacn(1, BLACK) if cover == "console" else lights.override(cover)
    lights.zone("a", 600, level=0)
    began = lights.stage.now
    lights.override(None)
    lights.wait(10)
    assert lights.layers()[0] == "look"
    assert not any(levels(lights, began, slot=1))


def test_a_timed_blackout_does_not_end_one_that_waits_to_be_released():
    lights = two(on_start="white")
    lights.override("blackout")
    lights.override("blackout", seconds=1)
    lights.wait(5)
    assert lights.pixels() == [BLACK, BLACK]


def test_a_fade_goes_on_through_an_edit_of_the_chains_colour_rules():
    lights = two()
    lights.zone("a", 100, colour=WHITE)
    lights.wait(20)
    before = lights.pixels()[0][0]
    lights.reload(two(brightness=0.8).pipeline.plan)
    lights.wait(1)
    assert before <= lights.pixels()[0][0] <= before + 3
    lights.wait(80)
    assert lights.pixels()[0] == (204,) * 3
