"""The current limits across a kill and a restart, on LEDs that keep what they have latched."""

import pytest

from bridge.patch.load import idle_plan
from bridge.pipeline.patterns import Override
from bridge.scheduler.lit import LitLedger
from tests.support.patches import chain, plan
from tests.support.stage import Stage
from universes.terms import NEVER

SPI = "/dev/spidev0.0"
OUTPUTS = {
    18: {"driver": "ws281x", "gpio": 18},
    5: {"driver": "dpi", "gpio": 5},
    SPI: {"driver": "spi"},
    "/tape": {"driver": "virtual", "record": "/tape"},
}
LIMIT = 9000


def on(line, pixels, **keys):
    return chain(name=str(line), output=OUTPUTS[line], pixels=pixels, **{"supply": "psu"} | keys)


def patch(*chains, supply="psu"):
    return plan(*chains, board="pi3", supplies={supply: {"max_current_ma": LIMIT}})


def lit_ma(stage, *lines):
    leds = stage.bench.leds
    return sum(sum(leds[line].latched) for line in lines or list(leds)) * 13 / 255


def within_limit(stage):
    def judge():
        assert lit_ma(stage) <= LIMIT

    stage.watch = judge


def with_one_lit(running, line):
    stage = Stage(running)
    stage.pipeline.set_override(Override("white", stage.now, NEVER, str(line), 1), stage.now)
    for other in stage.pipeline.chains:
        if other.plan.name != str(line):
            for universe in other.plan.universes:
                stage.sacn(universe, [0] * 510)
    stage.wait(0.5)
    assert lit_ma(stage, line) > 6000
    return stage


def pair(line):
    return patch(on("/tape", 200, on_start="white"), on(line, 1000, universe=3))


@pytest.mark.parametrize("options", [{}, {"recorded": ()}])
@pytest.mark.parametrize("line", [18, 5, SPI])
def test_a_supply_is_blanked_before_any_chain_on_it_is_lit(line, options):
    stage = with_one_lit(pair(line), line).restart(before_start=within_limit, **options)
    assert (lit_ma(stage, line), lit_ma(stage, "/tape") > 7000) == (0, True)


def test_only_chains_on_a_supply_get_a_dark_first_frame_and_only_at_start_up():
    chains = [on("/tape", 9, on_start="white"), on(18, 9, on_start="white", supply=None)]
    stage = Stage(idle_plan())
    stage.reload(patch(*chains))
    stage.reload(patch(*chains, on(SPI, 9, on_start="white")))
    stage.wait(0.1)
    assert [any(stage.frames(index)[0][1]) for index in range(3)] == [False, True, True]
    assert any(stage.shown(0))


def fail(stage, trouble):
    if trouble == "locked":
        stage.bench.held_pins = stage.pipeline.plan.transfers[-1].claims
    else:
        stage.bench.trouble[SPI] = trouble


@pytest.mark.parametrize("trouble", ["absent", "fail", "hang", "locked"])
@pytest.mark.parametrize("how", ["stopped", "no records"])
def test_an_output_that_is_not_known_to_be_lit_does_not_darken_its_neighbours(trouble, how):
    stage = Stage(pair(SPI))
    if how == "stopped":
        stage.close()
        assert not stage.recorded
    fail(stage, trouble)
    stage = stage.restart(recorded=())
    stage.wait(0.3)
    assert lit_ma(stage, "/tape") > 7000
    assert not stage.outputs.assumed_lit()


@pytest.mark.parametrize("trouble", ["absent", "fail", "hang", "locked"])
def test_after_a_crash_an_output_that_fails_counts_as_full_white_until_it_works(trouble):
    stage = with_one_lit(pair(SPI), SPI)
    fail(stage, trouble)
    stage = stage.restart(before_start=within_limit)
    stage.wait(5)
    assert (lit_ma(stage, "/tape"), stage.outputs.assumed_lit()) == (0, [SPI])
    stage.bench.trouble, stage.bench.held_pins = {}, set()
    stage.wait(10)
    assert (lit_ma(stage, "/tape") > 7000, stage.outputs.assumed_lit()) == (True, [])


def test_a_stop_keeps_the_record_of_a_chain_that_it_cannot_darken_until_it_is_removed():
    stage = with_one_lit(pair(SPI), SPI)
    fail(stage, "absent")
    stage.close()
    stage = stage.restart(before_start=within_limit)
    stage.reload(patch(on("/tape", 200, on_start="white")))
    stage.wait(3)
    assert (lit_ma(stage, "/tape"), len(stage.recorded)) == (0, 2)
    stage.close()
    assert lit_ma(stage.restart(), "/tape") > 7000


@pytest.mark.parametrize("line", list(OUTPUTS))
@pytest.mark.parametrize("next_line", list(OUTPUTS))
def test_what_a_trial_lit_is_darkened_before_the_saved_patch_lights(line, next_line):
    saved = patch(on(next_line, 200, on_start="white"))
    stage = with_one_lit(patch(on(line, 900)), line)
    sent = len(stage.bench.leds[line].sent)
    stage = stage.restart(saved, before_start=within_limit)
    stage.wait(2)
    assert stage.bench.leds[line].sent[sent][1] == bytes(2700)
    assert lit_ma(stage) == lit_ma(stage, next_line) == 200 * 39
    assert (stage.recorded, len(stage.bench.open_devices)) == ([saved], 1)


def test_a_start_with_no_chains_darkens_everything():
    stage = with_one_lit(pair(18), 18).restart(idle_plan())
    assert (lit_ma(stage), stage.bench.open_devices, stage.runtime.pins) == (0, [], set())


@pytest.mark.parametrize("supply", ["psu", "renamed"])
@pytest.mark.parametrize("trouble", ["absent", "hang", "locked"])
def test_a_recorded_output_that_cannot_be_darkened_is_counted_and_retried(trouble, supply):
    stage = with_one_lit(patch(on(SPI, 900)), SPI)
    fail(stage, trouble)
    saved = patch(on("/tape", 200, on_start="white", supply=supply), supply=supply)
    stage = stage.restart(saved, before_start=within_limit)
    stage.wait(3)
    assert (stage.outputs.left_lit(), len(stage.recorded)) == ([SPI], 2)
    stage.bench.trouble, stage.bench.held_pins = {}, set()
    stage.wait(10)
    assert (lit_ma(stage, SPI), lit_ma(stage), stage.recorded) == (0, 200 * 39, [saved])


@pytest.mark.parametrize("trouble", ["absent", "hang"])
def test_records_that_share_a_failing_device_do_not_stop_the_start(trouble):
    stage = with_one_lit(patch(on(18, 900)), 18)
    stage.bench.trouble[18] = trouble
    recorded = [patch(on(18, 500)), *stage.recorded]
    stage = stage.restart(patch(on(SPI, 9, on_start="white", supply=None)), recorded=recorded)
    assert lit_ma(stage, SPI)
    stage.bench.trouble.clear()
    sent = len(stage.bench.leds[18].sent)
    stage.wait(10)
    assert {frame for _, frame in stage.bench.leds[18].sent[sent:]} == {bytes(2700)}


def test_a_recorded_output_that_hangs_stops_only_the_chain_that_needs_its_device():
    stage = with_one_lit(patch(on(18, 900)), 18)
    stage.bench.trouble[18] = "hang"
    stage = stage.restart(patch(on(18, 9), on(SPI, 9, on_start="white", supply=None)))
    assert lit_ma(stage, SPI)
    assert "hangs" in str(stage.outputs.fault_of(stage.outputs.writers[0]))


def test_records_do_not_pile_up_while_an_output_fails():
    stage = Stage(pair(SPI), keep_going=True, trouble={SPI: "absent"})
    for _ in range(3):
        stage.reload(pair(SPI))
    stage.wait(1)
    assert stage.recorded == [stage.pipeline.plan]


def test_a_recorded_pin_that_another_process_holds_is_not_driven():
    second = chain(name="13", output={"driver": "ws281x", "gpio": 13})
    stage, saved = Stage(patch(on(18, 9), second)), patch(on(18, 9))
    stage.bench.held_pins = stage.pipeline.plan.transfers[0].claims - saved.transfers[0].claims
    sent = len(stage.bench.leds[13].sent)
    stage.restart(saved).wait(3)
    assert len(stage.bench.leds[13].sent) == sent


def test_a_stop_before_any_patch_has_run_keeps_the_records_that_are_still_lit():
    lit, darkened = patch(on(SPI, 9)), patch(on(18, 9))
    stage = Stage(idle_plan(), recorded=[lit, darkened], trouble={SPI: "absent"})
    ledger = LitLedger()
    ledger.add("lit", lit)
    ledger.add("darkened", darkened)
    assert ledger.obsolete_at_stop(stage.outputs) == ["darkened"]
