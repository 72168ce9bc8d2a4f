"""Reloads, faults and stops on the clocked stage."""

import pytest

from bridge.pipeline.frame import CurrentRating, Frame
from bridge.pipeline.patterns import Override
from bridge.pipeline.strip import Strip
from tests.support.patches import chain, plan
from tests.support.stage import Stage

SPI, PWM0, PWM1 = {"driver": "spi"}, *({"driver": "ws281x", "gpio": pin} for pin in (18, 13))
PSU = {"psu": {"max_current_ma": 10_000}}


def tape(name):
    return {"driver": "virtual", "record": f"/{name}"}


def light(stage, level=255, universes=range(1, 13)):
    for universe in universes:
        stage.sacn(universe, [level] * 510)


def lit_stage(*chains, **top):
    stage = Stage(plan(*chains, **top))
    stage.stream(0.5, lambda: light(stage))
    return stage


def lit_ma(stage):
    return sum(sum(leds.latched) for leds in stage.bench.leds.values()) * 13 / 255


def watch_peak(stage):
    peak = [0.0]
    stage.watch = lambda: peak.append(max(peak.pop(), lit_ma(stage)))
    return peak


def long(**keys):
    return chain(**{"name": "long", "pixels": 1000, "output": SPI, "supply": "psu"} | keys)


def short(**keys):
    plain = {"name": "short", "pixels": 300, "universe": 10, "output": tape("s"), "supply": "psu"}
    return chain(**plain | keys)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (SPI, None),
        (SPI, {"output": tape("moved")}),
        (SPI, {"pixels": 200}),
        (PWM0, None),
        (PWM0, {"output": PWM1}),
        (PWM0, {"output": PWM0, "pixels": 200}),
    ],
    ids=str,
)
def test_a_supply_holds_while_a_chain_is_removed_moved_or_resized(before, after):
    stage = lit_stage(long(output=before), short(), supplies=PSU)
    peak, began = watch_peak(stage), stage.now
    changed = plan(*[long(**after)] if after else [], short(), supplies=PSU)
    assert stage.reload(changed) is None
    stage.wait(0.5)
    assert peak[0] + sum(each.leds for each in changed.chains) <= 10_000
    assert lit_ma(stage) > 8500
    assert min(min(frame) for _, frame in stage.frames(-1, began)) >= 43, "the other chain dipped"


def test_a_renamed_supply_still_counts_a_removed_chain():
    stage = lit_stage(long(), short(), supplies=PSU)
    peak = watch_peak(stage)
    stage.reload(plan(short(supply="main"), supplies={"main": PSU["psu"]}))
    stage.wait(0.5)
    assert 9000 < peak[0] <= 9700


def test_a_name_that_comes_back_is_a_supply_of_its_own_again():
    stage = lit_stage(long(), short(), supplies=PSU)
    both = PSU | {"main": PSU["psu"]}
    stage.reload(plan(long(supply="main"), short(supply="main"), supplies=both))
    stage.reload(plan(long(supply="main"), short(), supplies=both))
    stage.wait(0.5)
    assert lit_ma(stage) > 18_000


def test_a_lowered_limit_dims_every_chain_and_blinks_none():
    stage = lit_stage(long(), short(), supplies=PSU)
    began = stage.now
    stage.reload(plan(long(), short(), supplies={"psu": {"max_current_ma": 3000}}))
    stage.wait(0.1)
    assert lit_ma(stage) <= 1700
    assert all(all(frame) for index in (0, 1) for _, frame in stage.frames(index, began))


@pytest.mark.parametrize("pixels", [100, 500])
def test_a_resized_chain_starts_at_its_final_level(pixels):
    stage = lit_stage(long(), short(), supplies=PSU)
    began = stage.now
    stage.reload(plan(long(), short(pixels=pixels), supplies=PSU))
    stage.wait(0.5)
    assert len({frame for _, frame in stage.frames(1, began) if len(frame) == 3 * pixels}) == 1


def test_a_chain_on_a_supply_keeps_its_own_limit_too():
    stage = lit_stage(short(max_current_ma=2000), supplies=PSU)
    assert 1600 < lit_ma(stage) <= 1700


@pytest.mark.parametrize("trouble", ["fail", "late", "hang"])
def test_current_is_not_given_away_while_a_failing_chain_may_still_be_lit(trouble):
    stage = lit_stage(long(), short(), supplies=PSU)
    peak = watch_peak(stage)
    stage.bench.trouble["/dev/spidev0.0"] = trouble
    stage.stream(6, lambda: (light(stage, 0, range(1, 7)), light(stage, 255, (10, 11))))
    assert (peak[0] <= 8700, 43 <= stage.shown(1)[0] < 50) == (True, True)
    stage.bench.trouble.clear()
    stage.wait(9)
    assert (peak[0] <= 8700, stage.shown(1)[0]) == (True, 189)


def test_the_other_chains_dim_for_a_frame_that_was_cut_off_half_way():
    stage = Stage(plan(long(pixels=340), short(), supplies={"psu": {"max_current_ma": 8000}}))
    light(stage, 255, (2, 10, 11))
    stage.wait(0.2)
    stage.bench.trouble["/dev/spidev0.0"] = "half"
    for step in range(200):
        light(stage, 0, (2,))
        stage.sacn(1, [255 * (slot % 3 == step % 3 or step == 0) for slot in range(510)])
        stage.wait(0.025)
        assert step < 3 or lit_ma(stage) <= 8000 - 640
    assert stage.shown(1)[0] > 40, "failed frames added up, and took the whole supply"


def test_a_removed_chain_that_cannot_be_darkened_is_named_counted_and_tried_again():
    stage = lit_stage(long(), short(), supplies=PSU)
    stage.bench.trouble["/dev/spidev0.0"] = "fail"
    assert stage.reload(plan(short(), supplies=PSU)) is None
    stage.wait(3)
    assert (stage.outputs.left_lit(), lit_ma(stage) <= 9700) == (["long"], True)
    stage.bench.trouble.clear()
    stage.wait(9)
    assert (stage.outputs.left_lit(), stage.shown()[0], stage.runtime.pins) == ([], 211, set())


def test_a_tail_that_could_not_be_darkened_counts_against_its_chains_own_limit():
    own = {"supply": None, "max_current_ma": 5000}
    stage = lit_stage(long(**own))
    stage.bench.trouble["/dev/spidev0.0"] = "fail"
    stage.reload(plan(long(pixels=500, **own)))
    stage.bench.trouble.clear()
    stage.wait(9)
    assert (stage.outputs.left_lit(), 3800 < lit_ma(stage) <= 4500) == (["long"], True)


def test_chains_on_one_transfer_go_out_once_a_frame_and_together():
    stage = Stage(plan(chain(pixels=340, output=PWM0), chain(pixels=340, universe=3, output=PWM1)))
    for number in range(1, 101):
        for universe in range(1, 5):
            stage.sacn(universe, [number] * 510)
            stage.wait(0.0001)
        stage.wait(0.025)
    expected = [(bytes([number]) * 1020,) * 2 for number in range(101)]
    assert [write.frames for write in stage.bench.writes] == expected


@pytest.mark.parametrize("output", [SPI, PWM0], ids=str)
@pytest.mark.parametrize("trouble", ["absent", "hang"])
def test_a_refused_reload_changes_no_frame(output, trouble):
    stage = lit_stage(chain(pixels=170, output=output))
    stage.bench.trouble["/new"], began = trouble, stage.now
    refusal = stage.reload(plan(chain(pixels=17, output=output), chain(output=tape("new"))))
    stage.wait(1.1)
    assert [(p.key, p.line, bool(p.fix)) for p in refusal.problems] == [
        ("chains[1].output", 9 if output is PWM0 else 8, True)
    ]
    assert {frame for _, frame in stage.frames(since=began)} == {b"\xff" * 510}
    assert output is SPI or stage.bench.opened.count((18,)) == 1, "it was shut for nothing"


def test_an_unsafe_output_alone_stays_shut_and_the_rest_of_the_patch_applies():
    stage = lit_stage(chain())
    stage.bench.trouble["/new"] = "unsafe"
    assert "unsafe" in str(stage.reload(plan(chain(output=tape("new")))))
    assert stage.reload(plan(chain(pixels=2), chain(output=tape("new")))) is None
    stage.wait(1)
    assert (stage.shown(), stage.frames(1)) == (b"\xff" * 6, [])
    assert stage.outputs.fault_of(stage.outputs.writers[1]).unsafe


def test_an_output_shut_for_a_reload_that_is_then_refused_starts_again():
    stage = lit_stage(chain(pixels=170, output=PWM0))
    stage.bench.trouble[13], began = "absent", stage.now
    assert stage.reload(plan(chain(pixels=17, output=PWM0), chain(output=PWM1)))
    assert stage.play([7] * 510) == b"\7" * 510
    assert {frame for _, frame in stage.frames(since=began)} <= {b"\xff" * 510, b"\7" * 510}


@pytest.mark.parametrize("removed_first", [False, True])
def test_a_reload_just_into_a_ws281x_hang_is_refused(removed_first):
    stage = lit_stage(chain(output=PWM0))
    stage.bench.trouble[18] = "hang"
    light(stage)
    stage.wait(0.3)
    if removed_first:
        assert stage.reload(plan(chain())) is None
    assert "cannot be reopened" in str(stage.reload(plan(chain(pixels=2, output=PWM0))))
    stage.bench.trouble.clear()
    stage.wait(0.1)
    assert stage.reload(plan(chain(pixels=2, output=PWM0))) is None


def test_a_new_output_keeps_the_reset_after_the_old_ones_failed_last_frame():
    stage = lit_stage(chain(pixels=1000, output=tape("a")))
    stage.bench.trouble["/a"], began = "late", stage.now
    stage.reload(plan(chain(pixels=10, output=tape("a"))))
    (last, _), (first, _) = stage.frames(since=began)[-2:]
    assert first - last == pytest.approx(0.0303)


def test_of_two_writes_that_overlap_either_may_have_landed_last():
    rating = CurrentRating(0, 1, frozenset())
    strip, lit, dark = Strip("roof"), Frame(b"\xff", rating), Frame(b"\0", rating)
    marks = strip.begin(lit), strip.begin(dark)
    for frame, mark in zip((lit, dark), marks, strict=True):
        strip.end(frame, mark, 1.0, succeeded=True)
    assert strip.load(dark, 2.0).max_ma == 255
    strip.end(dark, strip.begin(dark), 3.0, succeeded=True)
    assert [strip.load(dark, now).max_ma for now in (2.9, 3.0)] == [255, 0]


@pytest.mark.parametrize("inputs", [{"artnet": {"universe_offset": 1}}, {"allow": "10.9.9.9"}])
def test_new_input_rules_apply_to_a_stream_that_is_already_running(inputs):
    stage = Stage(plan(chain()))
    stage.stream(0.2, lambda: stage.artnet(1, [9] * 3))
    stage.reload(plan(chain(), inputs=inputs))
    stage.stream(0.2, lambda: stage.artnet(1, [200] * 3))
    assert stage.shown() == bytes([9] * 3)


def test_a_new_rate_reaches_an_output_that_stays_open():
    stage = lit_stage(chain())
    writer, _ = stage.outputs.writers[0], stage.reload(plan(chain(fps=10)))
    began = stage.now
    stage.stream(2, lambda: light(stage))
    assert (stage.outputs.writers[0] is writer, len(stage.frames(since=began)) <= 21) == (
        True,
        True,
    )


def test_an_output_is_not_closed_until_its_last_frame_is_through():
    stage = lit_stage(chain(pixels=1000, output=PWM0))
    closed_early = []
    stage.watch = lambda: closed_early.append(stage.leds().coming and not stage.bench.open_devices)
    assert stage.close() == []
    assert not any(closed_early)
    assert stage.leds().latched == bytes(3000)


@pytest.mark.parametrize(("mended", "named"), [(True, []), (False, ["roof"])])
def test_a_stop_tries_a_failed_output_at_once_or_names_it(mended, named):
    stage = lit_stage(chain(name="roof", output=SPI))
    stage.bench.trouble["/dev/spidev0.0"] = "fail"
    stage.wait(10)
    if mended:
        stage.bench.trouble.clear()
    assert stage.close() == named
    assert any(stage.leds().latched) != mended


def test_failures_are_retried_ever_more_slowly():
    stage = Stage(plan(chain(output=SPI)), keep_going=True, trouble={"/dev/spidev0.0": "absent"})
    stage.wait(31)
    assert 6 <= stage.outputs.writers[0].failures <= 8


def test_at_most_three_hung_calls_are_abandoned_and_none_has_the_last_word():
    stage = lit_stage(chain(output=SPI))
    stage.bench.trouble["/dev/spidev0.0"] = "hang"
    stage.stream(40, lambda: light(stage, 9), fps=1)
    assert len(stage.runtime.threads) == 4
    assert not stage.outputs.is_progressing(stage.now)
    stage.pipeline.set_override(Override("blackout", stage.now), stage.now)
    stage.bench.trouble.clear()
    stage.wait(0.1)
    assert (len(stage.runtime.threads), stage.leds().latched) == (1, bytes(3))


@pytest.mark.parametrize("master", [None, {"universe": 30}, {"universe": 20, "channel": 2}])
def test_a_master_that_is_removed_or_moved_starts_at_full(master):
    stage = lit_stage(chain(), master={"universe": 20})
    assert stage.play([0], first=20) == bytes(3)
    stage.reload(plan(chain(), master=master))
    stage.wait(0.1)
    assert stage.shown() == b"\xff" * 3


def test_a_master_keeps_its_level_when_its_source_is_lost_even_over_a_reload():
    stage = lit_stage(chain(), master={"universe": 20})
    stage.play([51], first=20)
    stage.wait(5)
    stage.reload(plan(chain(pixels=2), master={"universe": 20}))
    assert stage.shown() == bytes([51] * 6)


def test_a_master_past_the_end_of_the_packets_is_not_driven():
    stage = Stage(plan(chain(), master={"universe": 1, "channel": 512}))
    assert stage.play([200] * 510) == bytes([200] * 3)
    assert stage.play([200] * 511 + [0], 512) == bytes(3)
    assert stage.play([200] * 510) == bytes([200] * 3)


def test_a_chain_repatched_to_a_live_universe_never_shows_its_loss_colour():
    stage = Stage(plan(chain(on_loss="white")))
    stage.stream(6, lambda: light(stage, 9))
    stage.reload(plan(chain(on_loss="white", universe=2)))
    stage.wait(0.02)
    stage.stream(1, lambda: light(stage, 9))
    assert max(max(frame) for _, frame in stage.frames()) == 9


def test_a_lost_chain_does_not_show_old_levels_when_it_is_given_more_universes():
    stage = lit_stage(chain(on_loss="blackout"))
    stage.wait(6)
    began = stage.now
    stage.reload(plan(chain(on_loss="blackout", pixels=200)))
    stage.wait(1)
    assert not any(any(frame) for _, frame in stage.frames(since=began))


def test_silence_is_no_loss_until_the_queued_packets_have_been_read():
    keys = {"on_loss": {"action": "blackout", "timeout": 0.5}}
    stage = lit_stage(chain(**keys), master={"universe": 20})
    began = stage.now
    stage.now += 0.7
    stage.sacn(20, [254])
    light(stage)
    stage.wait(0.1)
    assert all(any(frame) for _, frame in stage.frames(since=began))
