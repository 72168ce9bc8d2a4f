"""Pacing for an output that scans without pause."""

from itertools import cycle

import pytest

from tests.support.patches import chain, plan
from tests.support.stage import Stage


def scanning(pixels=1024, **keys):
    stage = Stage(
        plan(chain(pixels=pixels, output={"driver": "dpi", "gpio": 5}, **keys), board="pi3")
    )
    return stage, stage.pipeline.plan.transfers[0].output.period


def count_up(stage, seconds, fps):
    """Returns when each level was sent."""
    sent = []

    def send():
        sent.append(stage.now)
        stage.sacn(1, [len(sent) >> 8, len(sent) & 255])

    stage.stream(seconds, send, fps=fps)
    return sent


def test_every_scan_has_a_frame_that_was_the_newest_just_before_it():
    stage, period = scanning(order="RGB")
    sent = count_up(stage, 10, fps=500)
    frames = [(at, wire) for at, wire in stage.frames(since=1) if at < sent[-1]]
    assert len(frames) >= int((sent[-1] - 1) / period)
    assert max(at - sent[int.from_bytes(wire[:2]) - 1] for at, wire in frames) < 0.011


def missed_scans(stage, period, since):
    """Counts them from the LEDs' side, as gaps between new frames."""
    times = [at for at, _ in stage.frames(since=since)]
    return round((times[-1] - times[0]) / period) - (len(times) - 1)


@pytest.mark.parametrize("encoding", [0.001, 0.004, 0.006, 0.02, 0.028])
@pytest.mark.parametrize("flipping", [0, 0.0025])
def test_a_slow_board_misses_no_scan_once_it_has_settled(encoding, flipping):
    stage, period = scanning()
    stage.bench.encoding, stage.bench.flipping = encoding, flipping
    count_up(stage, 45, fps=40)
    assert missed_scans(stage, period, since=stage.now - 44) == 0


def test_the_lead_grows_only_as_far_as_a_slower_drawing_needs():
    stage, _ = scanning()
    count_up(stage, 1, fps=40)
    stage.bench.encoding = 0.0028
    count_up(stage, 2, fps=40)
    assert 0.0028 < stage.pipeline.chains[0].transfer.scan.lead < 0.0045


def test_the_lead_covers_the_slowest_recent_frame_and_shrinks_when_that_is_past():
    stage, period = scanning()
    scan = stage.pipeline.chains[0].transfer.scan
    for _ in range(8):
        for stage.bench.encoding, seconds in ((0.012, 0.1), (0.001, 4)):
            count_up(stage, seconds, fps=40)
    assert missed_scans(stage, period, since=stage.now - 28) == 0
    count_up(stage, 21, fps=40)
    assert scan.lead < 0.0031


@pytest.mark.parametrize("encoding", [0.02, 0.04, 0.07])
def test_missed_scans_are_counted_as_the_leds_see_them(encoding):
    stage, period = scanning()
    count_up(stage, 1, fps=100)
    since, stage.bench.encoding = stage.now - 0.1, encoding
    count_up(stage, 2, fps=100)
    stage.wait(0.2)
    assert stage.pipeline.strips.missed_scans == missed_scans(stage, period, since) > 0


@pytest.mark.parametrize(("fps", "cap"), [(7, None), (20, None), (30, None), (100, 10)])
def test_a_slow_sender_or_a_cap_is_not_a_missed_scan(fps, cap):
    stage, _ = scanning(fps=cap)
    count_up(stage, 10, fps=fps)
    stage.wait(3)
    assert stage.pipeline.strips.missed_scans == 0


@pytest.mark.parametrize("gap", ["refused reload", "hang"])
def test_a_stopped_output_is_not_taken_for_a_slow_board(gap):
    stage, _ = scanning()
    count_up(stage, 2, fps=40)
    stage.sacn(1, [9])
    if gap == "hang":
        stage.bench.trouble[5] = "hang"
        count_up(stage, 3.5, fps=40)
        del stage.bench.trouble[5]
    else:
        stage.bench.trouble[6] = "absent"
        outputs = [{"driver": "dpi", "gpio": pin} for pin in (5, 6)]
        chains = [chain(name=f"on{each['gpio']}", pixels=1024, output=each) for each in outputs]
        assert stage.reload(plan(*chains, board="pi3"))
    count_up(stage, 1, fps=40)
    assert len(stage.frames(since=stage.now - 1)) > 28
    assert stage.pipeline.strips.missed_scans == 0
    assert stage.pipeline.chains[0].transfer.scan.lead < 0.004


def test_a_supply_lights_although_a_first_flip_is_refused():
    chains = (
        chain(name="dpi", output={"driver": "dpi", "gpio": 5}, supply="psu"),
        chain(name="spi", output={"driver": "spi"}, supply="psu", on_start="red"),
    )
    patch = plan(*chains, supplies={"psu": {"max_current_ma": 2000}}, board="pi3")
    stage = Stage(patch, keep_going=True, trouble={5: "refuse"})
    assert any(stage.shown(1))


def test_a_stream_wakes_the_writer_once_for_each_scan():
    stage, _ = scanning()
    transfer, wakes = stage.pipeline.chains[0].transfer, []
    count_up(stage, 1, fps=40)
    wake, transfer.wake = transfer.wake, lambda: wakes.append(wake())
    [thread], times = stage.runtime.threads, set()
    turn, thread.turn = thread.turn, lambda now: (times.add(round(now, 6)), turn(now))
    frames = transfer.frames
    count_up(stage, 2, fps=40)
    assert len(times) - 2 <= transfer.frames - frames > 60
    assert len(wakes) <= 1


def test_a_refused_flip_leaves_the_supplys_other_chains_their_share():
    keys = {"pixels": 170, "supply": "psu"}
    stage = Stage(
        plan(
            chain(name="dpi", output={"driver": "dpi", "gpio": 5}, **keys),
            chain(name="spi", output={"driver": "spi"}, universe=2, **keys),
            supplies={"psu": {"max_current_ma": 2000}},
            board="pi3",
        )
    )
    halves = cycle([[255, 255, 255, 0, 0, 0] * 85, [0, 0, 0, 255, 255, 255] * 85])
    peak = [0]
    stage.watch = lambda: peak.append(sum(sum(x.latched) for x in stage.bench.leds.values()))

    def send():
        stage.sacn(1, next(halves))
        stage.sacn(2, [128] * 510)

    stage.stream(1, send, fps=25)
    since, level = stage.now, stage.shown(1)[0]
    stage.bench.trouble[5] = "refuse"
    stage.stream(3, send, fps=25)
    assert stage.outputs.writers[0].fault
    del stage.bench.trouble[5]
    stage.stream(5, send, fps=25)
    assert not stage.outputs.writers[0].fault
    assert {wire[0] for _, wire in stage.frames(1, since)} == {level} != {0}
    assert max(peak) * 13 / 255 + 340 <= 2000


def test_a_lone_frame_takes_the_next_scan_and_is_refreshed_once_a_second():
    stage, period = scanning()
    count_up(stage, 1, fps=40)
    for level in range(1, 20):
        stage.wait(0.2 + level / 600)
        sent_at = stage.now
        stage.sacn(1, [level] * 3)
        stage.wait(0.1)
        [(at, _)] = stage.frames(since=sent_at)
        assert at - sent_at < period + 0.0011
    stage.wait(5.5)
    assert len(stage.frames(since=at + period)) == 5


def test_a_cap_just_under_the_scan_rate_does_not_halve_it():
    stage, _ = scanning(750, fps=40)
    count_up(stage, 10, fps=100)
    assert 396 <= len(stage.frames(since=stage.now - 10)) <= 402
