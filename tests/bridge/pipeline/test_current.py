from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bridge.pipeline.patterns import PATTERNS, Override
from tests.support.patches import chain, plan
from tests.support.stage import Stage


def milliamps(wire, width=3, each=13):
    return len(wire) / width + sum(wire) * each / 255


@settings(max_examples=200)
@given(
    st.integers(1, 170),
    st.floats(0, 1),
    st.booleans(),
    st.booleans(),
    st.randoms(use_true_random=True),
)
def test_random_frames_keep_the_limit_their_hue_and_most_of_the_budget(
    pixels, tightness, dither, uniform, random
):
    levels = random.randbytes(3) * pixels if uniform else random.randbytes(3 * pixels)
    limit = round(pixels + tightness**3 * 39 * pixels)
    stage = Stage(plan(chain(pixels=pixels, order="RGB", max_current_ma=limit, dither=dither)))
    wire = stage.play(levels)
    assert max(milliamps(frame) for _, frame in stage.frames()) <= limit + 1e-9
    if milliamps(levels) <= limit:
        assert wire == levels
    else:
        scale = (limit - pixels) / (milliamps(levels) - pixels)
        assert np.abs(np.array(list(wire)) - np.array(list(levels)) * scale).max() <= 1.001
        assert milliamps(wire) >= 0.9 * limit


def test_dithering_never_rounds_up_past_the_limit():
    stage = Stage(plan(chain(pixels=20, brightness=0.013, dither=True, max_current_ma=30)))
    stage.play([252] * 60)
    stage.wait(1)
    assert 29 < max(milliamps(frame) for _, frame in stage.frames()) <= 30


@pytest.mark.parametrize("pattern", sorted(set(PATTERNS) - {"blackout", "slot4"}))
def test_test_patterns_keep_the_limit(pattern):
    stage = Stage(plan(chain(pixels=100, max_current_ma=150)))
    stage.pipeline.set_override(Override(pattern, stage.now, level=1), stage.now)
    stage.wait(1)
    assert 135 <= max(milliamps(frame) for _, frame in stage.frames()) <= 150


def test_white_counts_toward_the_limit():
    stage = Stage(plan(chain(chip="sk6812-rgbw", pixels=100, max_current_ma=600)))
    assert 540 <= milliamps(stage.play([0, 0, 0, 255] * 100), 4, 20) <= 600


def supplied(*lengths, limit):
    chains = [chain(pixels=n, universe=1 + 10 * i, supply="psu") for i, n in enumerate(lengths)]
    return Stage(plan(*chains, supplies={"psu": {"max_current_ma": limit}}))


def test_chains_on_a_supply_dim_together_and_recover():
    stage = supplied(100, 100, limit=2200)
    assert 1900 <= milliamps(stage.play([255] * 300)) <= 2100
    stage.play([255] * 300, first=11)
    assert stage.shown(0) == stage.shown(1)
    assert 990 <= milliamps(stage.shown(0)) <= 1100
    assert milliamps(stage.play([0] * 300, first=11)) > 2000


@settings(max_examples=60)
@given(st.lists(st.integers(1, 700), min_size=2, max_size=4), st.randoms(use_true_random=True))
def test_a_supply_is_never_overdrawn_at_any_instant(lengths, random):
    limit = sum(lengths) * 6
    stage, levels = supplied(*lengths, limit=limit), [0] * len(lengths)
    for _ in range(40):
        index = random.randrange(len(lengths))
        levels[index] = random.choice([0, 10, 255, 255])
        for n in range(-(-lengths[index] // 170)):
            stage.sacn(1 + 10 * index + n, [levels[index]] * 510)
        stage.wait(random.uniform(0, 0.03))
    stage.wait(0.3)
    latches = sorted(
        (at + len(wire) * 10e-6 + 80e-6, index, milliamps(wire))
        for index in range(len(lengths))
        for at, wire in stage.frames(index)
    )
    drawn = list(lengths)
    for _, index, current in latches:
        drawn[index] = current
        assert sum(drawn) <= limit + 1e-6
    wanted = sum(milliamps([level] * 3 * n) for level, n in zip(levels, lengths, strict=True))
    assert sum(drawn) >= 0.9 * limit if wanted > limit else sum(drawn) == pytest.approx(wanted)


def drawn_at_most(stage, lengths):
    events = [
        (at, index, wire) for index in range(len(lengths)) for at, wire in stage.frames(index)
    ]
    drawn, most = list(lengths), 0
    for _, index, wire in sorted(events, key=lambda each: each[0] + len(each[2]) * 10e-6):
        drawn[index] = milliamps(wire)
        most = max(most, sum(drawn))
    return most


@pytest.mark.parametrize("seed", range(12))
def test_streams_trade_current_within_the_limit_with_no_extra_frames_and_then_settle(seed):
    rng, lengths = Random(seed), [170, 60, 170, 120]
    stage, fresh = (supplied(*lengths, limit=4000) for _ in range(2))
    for frame in range(80):
        if frame == 10:
            before = [len(stage.frames(index)) for index in range(4)]
        levels = [rng.choice([0, 90, 100, 110, 255]) for _ in lengths]
        for index, level in enumerate(levels):
            stage.sacn(1 + 10 * index, [level] * 510)
            stage.wait(rng.choice([0, 0.002]))
        stage.wait(0.02)
    assert [len(stage.frames(index)) - before[index] for index in range(4)] == [70] * 4
    for index, level in enumerate(levels):
        fresh.sacn(1 + 10 * index, [level] * 510)
    for each in (stage, fresh):
        each.wait(0.5)
    assert [stage.shown(index) for index in range(4)] == [fresh.shown(index) for index in range(4)]
    assert drawn_at_most(stage, lengths) <= 4000 + 1e-3


def test_a_still_chain_makes_room_for_a_stream_at_once():
    stage = supplied(100, 100, limit=2200)
    stage.play([255] * 300)
    stage.stream(1, lambda: stage.sacn(11, [0] * 300))
    stage.stream(0.05, lambda: stage.sacn(11, [255] * 300))
    assert stage.shown(0) == stage.shown(1)


def test_a_stream_leaves_room_for_leds_that_could_not_be_darkened():
    stuck = chain(pixels=100, universe=11, supply="psu", output={"driver": "spi"})
    own, supplies = chain(name="own", pixels=100, supply="psu"), {"psu": {"max_current_ma": 2200}}
    stage = Stage(plan(own, stuck, supplies=supplies))
    stage.play([80] * 300, first=11)
    lit = stage.leds(1)
    stage.bench.trouble["/dev/spidev0.0"] = "fail"
    stage.reload(plan(own, supplies=supplies))
    stage.stream(1, lambda: stage.sacn(1, [255] * 300))
    assert 2000 < milliamps(lit.latched) + max(milliamps(w) for _, w in stage.frames()) <= 2200
