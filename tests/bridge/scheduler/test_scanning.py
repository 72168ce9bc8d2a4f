"""Pacing for an output that scans without pause."""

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


@pytest.mark.parametrize("encoding", [0.001, 0.006, 0.02])
def test_a_slow_board_still_fills_the_scans(encoding):
    stage, period = scanning()
    stage.bench.encoding = encoding
    count_up(stage, 60, fps=40)
    assert len(stage.frames(since=stage.now - 60)) >= 0.99 * 60 / period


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
