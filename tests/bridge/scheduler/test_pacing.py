import random
from itertools import pairwise

import pytest

from bridge.leds.chips import CHIPS
from tests.support.packets import grb, split
from tests.support.patches import chain, plan
from tests.support.stage import Stage

OUTPUTS = [
    ("pi3", {"driver": "ws281x", "gpio": 18}),
    ("pi4", {"driver": "ws281x", "gpio": 21}),
    ("pi3", {"driver": "spi"}),
    ("pi4", {"driver": "spi"}),
    ("pi5", {"driver": "spi"}),
    ("pi5", {"driver": "pio"}),
    ("pi5", {"driver": "virtual"}),
]


def feed(stage, pixels, frames, fps):
    for number in range(1, frames + 1):
        for universe, slots in split(bytes([number & 255]) * 3 * pixels):
            stage.sacn(universe, slots)
        stage.wait(1 / fps)


@pytest.mark.parametrize("chip", [name for name, chip in CHIPS.items() if len(chip.order) == 3])
@pytest.mark.parametrize(("board", "output"), OUTPUTS)
def test_1024_pixels_fed_at_44_fps_show_30_and_keep_the_reset(board, output, chip):
    stage = Stage(plan(chain(pixels=1024, chip=chip, output=output), board=board))
    feed(stage, 1024, 88, 44)
    frames = stage.frames(since=0.2)
    least = 1024 * 24 * 1.2e-6 + CHIPS[chip].reset * 1e-6
    assert len(frames) >= 60
    assert min(b[0] - a[0] for a, b in pairwise(frames)) > least
    assert all(len(set(wire)) == 1 for _, wire in frames)
    stage.wait(0.04)
    assert stage.shown() == bytes([88]) * 3072


def test_one_write_a_frame_and_the_last_is_out_within_two_wire_times():
    stage = Stage(plan(chain(pixels=620)))
    feed(stage, 620, 40, 40)
    frames = stage.frames(since=0.2)
    assert [wire[0] for _, wire in frames] == list(range(1, 41))
    assert frames[-1][0] <= 0.2 + 39 / 40 + 2 * 620 * 30e-6


def test_a_long_chain_does_not_slow_a_short_one():
    stage = Stage(plan(chain(pixels=3000), chain(pixels=10)))
    feed(stage, 3000, 44, 44)
    assert len(stage.frames(0, since=0.2)) <= 12
    assert len(stage.frames(1, since=0.2)) == 44


def test_two_pwm_chains_go_out_in_one_transfer():
    outputs = [{"driver": "ws281x", "gpio": gpio} for gpio in (18, 13)]
    stage = Stage(plan(*(chain(output=output) for output in outputs)))
    stage.play([1, 2, 3])
    assert [write.frames for write in stage.bench.writes] == [
        (bytes(3),) * 2,
        (bytes([2, 1, 3]),) * 2,
    ]


def test_fps_caps_the_rate():
    stage = Stage(plan(chain(fps=10)))
    feed(stage, 1, 80, 40)
    assert len(stage.frames(since=0.2)) in (20, 21)


def test_a_chain_starts_dark_and_is_refreshed_once_a_second():
    stage = Stage(plan(chain(pixels=2)))
    stage.until(3.5)
    assert stage.frames() == [(second, bytes(6)) for second in range(4)]


def test_only_chains_whose_universes_changed_are_sent():
    stage = Stage(plan(chain(), chain(universe=2)))
    stage.play([1, 2, 3])
    assert (len(stage.frames(0)), len(stage.frames(1))) == (2, 1)


@pytest.mark.parametrize(
    ("pixels", "keys", "size"), [(340, {}, 510), (300, {"universe_size": 512}, 512)]
)
def test_red_pixels_are_all_red(pixels, keys, size):
    stage = Stage(plan(chain(pixels=pixels, **keys)))
    assert stage.play([255, 0, 0] * pixels, size) == bytes([0, 255, 0] * pixels)


@pytest.mark.parametrize(("channel", "in_first"), [(2, 170), (4, 169)])
def test_every_pixel_comes_from_exactly_one_place(channel, in_first):
    levels = random.Random(channel).randbytes(1024)
    first = levels[channel - 1 :][: 3 * in_first]
    second = levels[512:][: 3 * (171 - in_first)]
    assert Stage(plan(chain(pixels=171, channel=channel))).play(levels, 512) == grb(first + second)


def test_artnet_with_an_odd_length_and_universe_as_typed():
    stage = Stage(plan(chain(universe=0), chain(universe=300)))
    stage.artnet(0, [1, 2, 3])
    stage.artnet(300, [4, 5, 6])
    assert (stage.shown(0), stage.shown(1)) == (bytes([2, 1, 3]), bytes([5, 4, 6]))
