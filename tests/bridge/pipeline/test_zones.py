"""Following the schedule, through power cuts, steps of the clock and changes by hand."""

import pytest

from bridge.pipeline import zone_state
from bridge.service.kept_zones import KeptZones
from tests.support.patches import chain, plan
from tests.support.zones import Lights, SolidFeed, utc

OFF, RED, GREEN, BLUE, WHITE = (0, 0, 0), (255, 0, 0), (0, 255, 0), (0, 0, 200), (255,) * 3
LOOKS = {"day": {"a": "red", "b": "red"}, "dinner": {"a": "green"}, "closed": {"all": "off"}}
DAILY = [
    {"at": "09:00", "look": "day"},
    {"at": "17:30", "look": "dinner"},
    {"at": "23:00", "look": "closed"},
]
SHOW = {"at": "19:00", "sequence": "show"}


def venue(schedule=DAILY, looks=LOOKS, **top):
    chains = (chain(name=name, chip="ws2811", universe=n) for n, name in enumerate("ab", 1))
    top = {"zones": {"all": {"chains": ["a", "b"]}}, "timezone": "UTC", "fade_time": 0} | top
    return plan(*chains, looks=looks, schedule=schedule, **top)


def at(time, schedule=DAILY):
    return Lights(venue(schedule), time and utc(f"2026-03-02 {time}"))


def test_the_first_frame_shows_the_latest_entry_for_each_chain():
    lights = at("18:00")
    assert [tuple(lights.stage.frames(n)[0][1]) for n in (0, 1)] == [GREEN, RED]
    assert at("03:00").layers() == ["look", "look"]


def test_an_entry_fades_in_at_its_time_and_a_late_one_takes_what_is_left():
    schedule = [DAILY[0], {"at": "17:30", "look": "closed", "fade_time": "10min"}]
    lights = at("17:29:58", schedule)
    lights.wait(1)
    assert lights.pixels() == [RED, RED]
    lights.wait(301)
    assert 50 < lights.pixels()[0][0] < 80
    late = at("12:00", schedule)
    late.set_clock("2026-03-02 17:39:50")
    late.wait(5)
    assert any(late.pixels()[0])
    late.wait(5)
    assert late.pixels() == [OFF, OFF]


def test_a_change_by_hand_holds_through_a_reload_and_a_power_cut_until_its_chains_next_entry():
    lights = at("12:00")
    lights.zone("all", colour=WHITE)
    lights.reload(venue())
    lights = lights.restart()
    lights.wait(2)
    assert lights.pixels() == [WHITE, WHITE]
    lights.set_clock("2026-03-02 17:30")
    assert lights.pixels() == [GREEN, WHITE]
    lights.epoch += 86400
    assert lights.restart().pixels() == [GREEN, RED]


def test_a_clock_that_is_stepped_back_brings_back_the_earlier_entry():
    lights = at("23:30")
    lights.set_clock("2026-03-02 12:00")
    assert lights.pixels() == [RED, RED]


def test_with_no_clock_the_last_look_stays_and_a_change_by_hand_outlasts_the_setting_of_it():
    lights = at("12:00")
    lights.epoch = None
    lights = lights.restart()
    lights.wait(5)
    lights.zone("b", colour=WHITE)
    lights.wait(5)
    assert lights.pixels() == [RED, WHITE]
    lights.set_clock("2026-03-02 23:30")
    assert lights.pixels() == [OFF, WHITE]


def test_an_entry_that_fell_due_after_a_change_with_no_clock_replaces_it():
    lights = at(None)
    lights.zone("b", colour=WHITE)
    lights.wait(120)
    lights.set_clock("2026-03-02 23:01")
    assert lights.pixels() == [OFF, OFF]


def test_an_edited_look_shows_at_once_except_where_it_was_changed_by_hand():
    lights = at("12:00")
    lights.zone("b", level=0.2)
    lights.reload(venue(looks=LOOKS | {"day": {"all": "green"}}))
    assert lights.pixels() == [GREEN, (51, 0, 0)]


def test_a_scheduled_sequence_plays_until_later_looks_have_taken_every_chain():
    schedule = [*DAILY, SHOW, {"at": "20:00", "look": "dinner"}]
    lights = at("18:59:59", schedule)
    lights.wait(2)
    assert lights.pixels() == [BLUE, BLUE]
    lights.set_clock("2026-03-02 20:00")
    for each in (lights, lights.restart(), at("21:00", schedule)):
        each.wait(0.1)
        assert each.pixels() == [GREEN, BLUE]
    lights = at("21:00", schedule)
    lights.set_clock("2026-03-02 23:00")
    assert (lights.pixels(), lights.pipeline.player.cue) == ([OFF, OFF], None)
    assert (lights.played, lights.restart().played) == (["show.fseq"], [])


def test_a_sequence_that_is_stopped_or_taken_out_of_the_schedule_does_not_come_back():
    stopped, removed = (at("19:30", [*DAILY, SHOW]) for _ in range(2))
    stopped.stop_by_hand()
    removed.reload(venue())
    for lights in (stopped.restart(), removed):
        lights.wait(1)
        assert lights.pixels() == [GREEN, RED]


def test_a_sequence_that_plays_once_is_neither_started_late_nor_repeated():
    schedule = [*DAILY, SHOW | {"loop": False}]
    lights = at("19:00:30", schedule)
    lights.wait(1)
    assert lights.pixels() == [BLUE, BLUE]
    lights.wait(2)
    assert lights.pixels() == [GREEN, RED]
    assert lights.restart().played == at("19:02", schedule).played == []


def test_a_chain_that_leaves_the_patch_keeps_its_look_within_a_bound(monkeypatch):
    monkeypatch.setattr(zone_state, "MOST_KEPT", 2)
    lights = Lights(plan(chain(name="0", chip="ws2811")))
    for number in range(5):
        lights.reload(plan(chain(name=str(number), chip="ws2811", universe=number + 1)))
        lights.zone(str(number), colour=RED)
    assert list(lights.pipeline.looks) == ["2", "3", "4"]
    lights.reload(plan(chain(name="3", chip="ws2811", universe=4)))
    assert lights.pixels() == [RED]


def test_raw_levels_that_no_longer_fit_the_chain_leave_it_dark():
    lights = Lights(plan(chain(name="a"), looks={"raw": {"a": {"levels": [1, 2, 3]}}}))
    lights.look("raw")
    lights.reload(plan(chain(name="a", input="dimmer", on_start="white")))
    lights.wait(3)
    assert (lights.layers(), lights.pixels()) == (["look"], [OFF])


@pytest.mark.parametrize("is_running", [True, False])
@pytest.mark.parametrize("edited", [{"at": "17:45", "look": "day"}, SHOW | {"at": "17:45"}])
def test_an_edit_of_the_past_does_not_undo_a_change_by_hand(edited, is_running):
    lights = at("18:00")
    lights.look("closed")
    lights.wait(1)
    change = lights.reload if is_running else lights.restart
    lights = change(venue([*DAILY, edited])) or lights
    lights.wait(3)
    assert lights.pixels() == [OFF, OFF]


def test_a_new_entry_that_is_later_than_a_change_by_hand_replaces_it():
    lights = at("18:00")
    lights.zone("all", colour=WHITE)
    lights.wait(1)
    lights.set_clock("2026-03-02 20:00")
    lights.reload(venue([*DAILY, {"at": "19:30", "look": "dinner"}]))
    assert lights.pixels() == [GREEN, WHITE]


def test_an_edit_of_the_past_does_not_undo_a_play_or_a_stop():
    played, stopped = at("19:30"), at("19:30", [*DAILY, SHOW])
    played.play(WHITE)
    stopped.stop_by_hand()
    played.reload(venue([*DAILY, {"at": "19:10", "look": "day"}]))
    stopped.reload(venue([*DAILY, SHOW | {"at": "19:10"}]))
    for lights in (played, stopped):
        lights.wait(3)
    assert (played.pixels(), stopped.pixels()) == ([WHITE, WHITE], [GREEN, RED])


def test_a_change_by_hand_on_a_clock_that_was_far_ahead_holds_only_until_the_next_entry():
    lights = Lights(venue(), utc("2031-01-01 12:00"))
    lights.zone("all", colour=WHITE)
    lights.wait(1)
    lights.set_clock("2026-03-02 12:00")
    assert lights.pixels() == [WHITE, WHITE]
    lights.set_clock("2026-03-02 23:00")
    assert lights.pixels() == [OFF, OFF]


def test_a_restart_does_not_flash_the_look_under_a_sequence():
    lights = at("19:30", [*DAILY, SHOW])
    began = lights.stage.now
    lights = lights.restart()
    lights.wait(3)
    assert {tuple(wire) for _, wire in lights.stage.frames(0, began)} - {OFF} == {BLUE}


def test_the_look_comes_back_after_a_restart_if_the_sequence_never_starts(monkeypatch):
    lights = at("19:30", [*DAILY, SHOW])
    monkeypatch.setattr(SolidFeed, "take", lambda *_: None)
    lights = lights.restart()
    lights.wait(3)
    assert lights.pixels() == [GREEN, RED]


@pytest.mark.parametrize("output", ["virtual", {"driver": "spi", "device": "/dev/spidev0.0"}])
def test_a_renamed_chain_keeps_its_look(output):
    def named(name):
        return plan(chain(name=name, order="RGB", output=output, on_start="white"))

    lights = Lights(named("a"))
    for name, colour in (("b", RED), ("a", GREEN)):
        lights.zone(lights.pipeline.plan.chains[0].name, colour=colour)
        lights.reload(named(name))
        assert lights.pixels() == [colour]


def test_a_chain_that_keeps_its_name_does_not_pass_its_look_to_a_new_one_on_its_channels():
    lights = Lights(plan(chain(name="a", chip="ws2811")))
    lights.zone("a", colour=RED)
    lights.reload(plan(chain(name="a", chip="ws2811"), chain(name="b", chip="ws2811")))
    assert lights.pixels() == [RED, OFF]


def test_a_renamed_chain_stays_off_the_sequence():
    def named(name):
        return plan(chain(name=name, chip="ws2811"), chain(name="x", chip="ws2811", universe=2))

    lights = Lights(named("a"))
    lights.play()
    lights.zone("a", colour=RED)
    lights.reload(named("b"))
    lights.wait(3)
    assert lights.pixels() == [RED, BLUE]


def test_a_chain_that_is_off_the_standalone_sequence_has_its_look_in_the_first_frame():
    lights = Lights(venue([], standalone={"play": "a.fseq"}))
    lights.zone("a", colour=RED)
    lights.play()
    assert lights.restart().pixels()[0] == RED


def test_the_whole_state_comes_back_from_its_file():
    lights = at("18:00", [*DAILY, SHOW])
    lights.set_clock("2026-03-02 19:30")
    lights.zone("a", kelvin=2700)
    lights.wait(1)
    state = lights.zones.state
    assert all(vars(state).values()) and state.off_sequence != state.off_standalone
    assert KeptZones.model_validate_json(KeptZones.of(state).model_dump_json()).state() == state


def test_a_standalone_sequence_beside_scheduled_looks_gets_a_warning():
    assert "give it an entry" in str(venue(standalone={"play": "a.fseq"}).warnings)
