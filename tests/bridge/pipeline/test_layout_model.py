"""The compiled patch against a model that walks one pixel at a time."""

import random

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from bridge import kernels
from bridge.pipeline.renderer import compile_renderers
from tests.support.patches import chain, plan
from tests.support.stage import Stage

WIDTHS = {"rgb": 3, "rgbw": 4, "rgb16": 6, "dimmer": 1}


@st.composite
def layouts(draw):
    emitters = draw(st.sampled_from(["RGB", "RGBW"]))
    segment = st.fixed_dictionaries(
        {"pixels": st.integers(1, 400)},
        optional={
            "universe": st.integers(1, 6),
            "channel": st.integers(1, 300),
            "universe_size": st.integers(300, 512),
            "input": st.sampled_from(list(WIDTHS)),
            "order": st.permutations(emitters).map("".join),
            "skip": st.integers(0, 3),
            "group": st.integers(1, 5),
            "reverse": st.booleans(),
            "zigzag": st.integers(0, 40),
            "brightness": st.floats(0, 1).map(lambda value: round(value, 3)),
            "gamma": st.sampled_from([1, 0.5, 2.2, 2.8]),
            "balance": st.just([1, 0.8, 0.6, 0.9][: len(emitters)]),
        },
    )
    segments = draw(st.lists(segment, min_size=1, max_size=4))
    segments[0].setdefault("universe", 1)
    return emitters, segments


def light(channels, segment, emitters):
    kind, gamma = segment.get("input", emitters.lower()), segment.get("gamma", 1)
    values = [(level / 255) ** gamma for level in channels]
    if kind == "rgb16":
        values = [((channels[n] * 256 + channels[n + 1]) / 65535) ** gamma for n in (0, 2, 4)]
    if kind == "dimmer":
        values *= 3
    if len(values) < len(emitters):
        values = [value - min(values) for value in values] + [min(values)]
    if len(values) > len(emitters):
        values = [value + values[3] for value in values[:3]]
        values = [value / max(1, *values) for value in values]
    gains = [segment.get("brightness", 1) * share for share in segment.get("balance", [1] * 4)]
    return {e: 255 * value * gain for e, value, gain in zip(emitters, values, gains, strict=False)}


def model(emitters, segments, level_at):
    wire, universe, channel = [], None, None
    for segment in segments:
        if "universe" in segment:
            universe, channel = segment["universe"], 1
        channel = segment.get("channel", channel)
        width = WIDTHS[segment.get("input", emitters.lower())]
        size, leds = segment.get("universe_size"), []
        while len(leds) < segment["pixels"]:
            if size is None and channel + width - 1 > 512:
                universe, channel = universe + 1, 1
            channels = []
            for _ in range(width):
                if size and channel > size:
                    universe, channel = universe + 1, 1
                channels.append(level_at(universe, channel))
                channel += 1
            leds += [light(channels, segment, emitters)] * segment.get("group", 1)
        del leds[segment["pixels"] :]
        if run := segment.get("zigzag"):
            for start in range(run, len(leds), 2 * run):
                leds[start : start + run] = reversed(leds[start : start + run])
        if segment.get("reverse"):
            leds.reverse()
        wire += [0] * len(emitters) * segment.get("skip", 0)
        order = segment.get("order", "GRBW"[: len(emitters)])
        wire += [led[letter] for led in leds for letter in order]
    return wire


@settings(max_examples=300)
@given(layouts())
def test_random_layouts_match_the_model(layout):
    emitters, segments = layout
    chip = "sk6812-rgbw" if emitters == "RGBW" else "sk6812-mini-e"
    compiled = plan(chain(chip=chip, segments=segments))
    universes = {n: random.Random(n).randbytes(512) for n in compiled.layout.universes}
    levels = np.frombuffer(b"".join(universes.values()) + b"\0", np.uint8)
    [renderer] = compile_renderers(compiled)
    expected = np.array(model(emitters, segments, lambda u, channel: universes[u][channel - 1]))
    wire, _ = kernels.round_levels(renderer.render(levels[renderer.span]), 1)
    # Within half a step of exact means that the only rounding was the last one.
    assert np.abs(np.frombuffer(wire, np.uint8) - expected).max() <= 0.501


def test_levels_pass_through_exactly_even_on_the_limited_path():
    stage = Stage(plan(chain(pixels=86, order="RGB", max_current_ma=100_000, dither=True)))
    assert stage.play([*range(256), 0, 0]) == bytes([*range(256), 0, 0])


def test_keys_on_a_chain_are_defaults_for_its_segments():
    segments = [{"universe": 1}, {"order": "GRB", "reverse": False}]
    stage = Stage(plan(chain(pixels=2, order="BGR", reverse=True, segments=segments)))
    assert list(stage.play(range(1, 13))) == [6, 5, 4, 3, 2, 1, 8, 7, 9, 11, 10, 12]


def test_channels_run_on_through_listed_universes_of_any_size():
    stage = Stage(
        plan(
            chain(pixels=3, order="RGB", universe=9, channel=3, universe_sizes={9: 4, 2: 5, 30: 9})
        )
    )
    for universe in (9, 2, 30):
        stage.sacn(universe, range(universe, universe + 9))
    assert list(stage.shown()) == [11, 12, 2, 3, 4, 5, 6, 30, 31]


def test_the_master_dims_every_chain_and_is_full_until_it_is_driven():
    stage = Stage(plan(chain(), master={"universe": 5, "channel": 2}))
    assert stage.play([200] * 3)[0] == 200
    assert stage.play([0, 51], first=5)[0] == 40
    stage.wait(20)
    assert stage.shown()[0] == 40


def test_dithering_averages_to_a_dim_level_and_keeps_zero_dark():
    stage = Stage(plan(chain(pixels=2, order="RGB", brightness="10%", dither=True)))
    stage.play([3, 0, 255] * 2)
    began = stage.now
    stage.wait(1)
    frames = np.array([list(wire) for _, wire in stage.frames(since=began)])
    assert len(frames) > 300
    assert np.abs(frames.mean(axis=0) - [0.3, 0, 25.5] * 2).max() < 0.01
    assert not frames[:, 1].any()
    stage.play([0] * 6)
    began = stage.now
    stage.wait(0.5)
    assert not stage.frames(since=began)
