import pytest

from bridge.pipeline.patterns import Override
from tests.support import packets
from tests.support.patches import chain, plan
from tests.support.stage import Stage

LIT, DARK = bytes([200] * 3), bytes(3)


def lit_stage(**keys):
    stage = Stage(plan(chain(**keys)))
    stage.sacn(1, LIT)
    return stage


def test_the_default_is_to_hold_through_a_pause():
    stage = lit_stage()
    stage.wait(60)
    assert {wire for _, wire in stage.frames(since=0.2)} == {LIT}


def test_the_default_timeout_outlasts_a_sender_that_repeats_every_4_1_seconds():
    stage = lit_stage(on_loss="blackout")
    stage.stream(20.5, lambda: stage.sacn(1, LIT), fps=1 / 4.1)
    assert {wire for _, wire in stage.frames(since=0.2)} == {LIT}
    stage.wait(1)
    assert stage.shown() == DARK


@pytest.mark.parametrize(
    ("on_loss", "look"),
    [({"action": "blackout"}, DARK), ({"colour": "#ff8000"}, bytes([128, 255, 0])), ({}, LIT)],
)
def test_silence_gives_the_configured_look_and_new_data_takes_over_at_once(on_loss, look):
    stage = lit_stage(on_loss=on_loss | {"timeout": 2})
    stage.wait(1.9)
    assert stage.shown() == LIT
    stage.wait(1.2)
    assert stage.shown() == look
    stage.sacn(1, LIT)
    assert stage.shown() == LIT


def test_a_fade_runs_down_smoothly_and_is_cut_short_by_data():
    stage = lit_stage(on_loss={"action": "fade", "timeout": 1, "fade_time": 2})
    stage.wait(2.01)
    assert stage.shown()[0] == pytest.approx(100, abs=3)
    stage.sacn(1, LIT)
    assert stage.shown() == LIT
    began = stage.now
    stage.wait(3.1)
    levels = [wire[0] for _, wire in stage.frames(since=began)]
    assert levels == sorted(levels, reverse=True)
    assert len(set(levels)) > 60
    assert levels[-1] == 0


def test_a_terminated_stream_is_a_loss_at_once():
    stage = lit_stage(on_loss="blackout")
    stage.wait(0.1)
    stage.sacn(1, LIT, options=packets.TERMINATED)
    assert stage.shown() == DARK


def test_the_loss_colour_comes_on_when_no_console_ever_appears():
    stage = Stage(plan(chain(on_loss="white")))
    assert stage.shown() == DARK
    stage.wait(5)
    assert stage.shown() == bytes([255] * 3)


def test_one_live_universe_keeps_a_chain_out_of_loss():
    stage = lit_stage(pixels=171, on_loss="blackout")
    stage.stream(8, lambda: stage.sacn(2, LIT))
    assert stage.shown()[:3] == LIT


def test_an_override_hides_the_console_on_its_chain_until_it_times_out():
    stage = Stage(plan(chain(name="a"), chain(name="b")))
    stage.pipeline.set_override(Override("red", stage.now, stage.now + 5, "a", 1.0), stage.now)
    stage.play(LIT)
    assert (stage.shown(0), stage.shown(1)) == (bytes([0, 255, 0]), LIT)
    stage.wait(5)
    assert (stage.shown(0), stage.pipeline.override) == (LIT, None)


def pixels_lit(stage):
    wire = stage.shown()
    return [at // 3 for at in range(0, len(wire), 3) if any(wire[at : at + 3])]


def test_the_chase_moves_away_from_the_pi_and_leaves_skipped_leds_dark():
    stage = Stage(plan(chain(pixels=20, skip=2)))
    stage.pipeline.set_override(Override("chase", stage.now), stage.now)
    stage.wait(0.05)
    assert pixels_lit(stage) == [2, 12]
    stage.wait(0.3)
    assert pixels_lit(stage) == [5, 15]


def test_counting_marks_every_tenth_pixel():
    stage = Stage(plan(chain(pixels=105)))
    stage.pipeline.set_override(Override("count", stage.now, level=1), stage.now)
    stage.wait(0.1)
    wire = stage.shown()
    assert [n + 1 for n in range(105) if wire[3 * n : 3 * n + 3] == b"\xff\0\0"] == [
        *range(10, 100, 10)
    ]
    assert wire[297:300] == b"\0\xff\0"
