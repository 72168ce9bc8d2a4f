"""Zones' looks: their levels, their low end and their fades."""

from itertools import groupby, pairwise

import pytest

from bridge.base.errors import UsageError
from tests.support.patches import chain, plan
from tests.support.stage import Stage
from tests.support.zones import Lights

CHIPS = ["ws2811", "sk6812-rgbw", "skc6812-wwa"]


def lit(chip="skc6812-wwa", **keys):
    return Lights(plan(chain(name="a", chip=chip, **keys)))


def frames(lights, since):
    return [(at, tuple(wire)) for at, wire in lights.stage.frames(0, since)]


@pytest.mark.parametrize("chip", CHIPS)
@pytest.mark.parametrize("keys", [{"gamma": 2.2, "brightness": 0.5}, {"input": "cct"}, {}])
def test_a_level_means_what_it_does_in_on_start(chip, keys):
    lights = lit(chip, **keys)
    lights.zone("a", kelvin=2400, level=0.3)
    start = Stage(plan(chain(chip=chip, on_start={"kelvin": 2400, "level": "30%"}, **keys)))
    assert bytes(lights.pixels()[0]) == start.shown()


@pytest.mark.parametrize("chip", CHIPS)
@pytest.mark.parametrize("keys", [{"gamma": 2.2}, {"gamma": 10}, {"gamma": 2.2, "dither": True}])
@pytest.mark.parametrize(("level", "master"), [(0.0001, 1), (0.01, 1), (0.2, 0.05), (1, 1e-9)])
def test_only_zero_is_dark(chip, keys, level, master):
    started = lit(chip, on_start={"kelvin": 2700, "level": level}, **keys)
    asked = lit(chip, **keys)
    asked.zone("a", colour=(255, 255, 255), level=level)
    for lights in (started, asked):
        lights.master(master)
        lights.wait(0.02)
        began = lights.stage.now
        lights.wait(1.1)
        assert {max(pixel) for _, pixel in frames(lights, began)} == {1}
        lights.master(0)
        assert not any(lights.pixels()[0])
    asked.master(1)
    asked.zone("a", level=0)
    assert not any(asked.pixels()[0])


def test_a_consoles_low_levels_stay_exact_and_skipped_or_zeroed_leds_stay_dark():
    segments = [{"pixels": 1, "skip": 1}, {"pixels": 1, "brightness": 0}]
    lights = lit("ws2811", gamma=2.2, universe=1, segments=segments)
    lights.zone("a", 1, level=0.01)
    lights.wait(1.1)
    assert lights.stage.shown() == bytes([0, 0, 0, 1, 1, 1, 0, 0, 0])
    assert not any(lights.stage.play([5] * 6))


@pytest.mark.parametrize("gamma", [1, 2.2, 3])
def test_a_fade_is_even_to_the_eye_and_does_not_stall_at_the_bottom(gamma):
    lights = lit("ws2811", gamma=gamma)
    began = lights.stage.now
    lights.zone("a", 20, colour=(255, 255, 255))
    lights.wait(20.1)
    shown = [(at - began, pixel[0]) for at, pixel in frames(lights, began)]
    assert (shown[0][1], shown[-1][1]) == (1, 255)
    for at, level in shown[40:-1:40]:
        assert (level / 255) ** (1 / 2.2) == pytest.approx(0.06 + 0.94 * at / 20, abs=0.02)
    steps = [next(run)[0] for _, run in groupby(shown, key=lambda each: each[1])]
    assert max(b - a for a, b in pairwise(steps)) < 0.045 * 20


@pytest.mark.parametrize("chip", CHIPS)
def test_a_fade_to_dark_keeps_its_colour_and_is_lit_until_its_end(chip):
    lights = lit(chip, gamma=2.2)
    lights.zone("a", kelvin=2400, level=0.3)
    full, began = lights.pixels()[0], lights.stage.now
    lights.zone("a", 10, level=0)
    lights.wait(10.1)
    *fading, (ended, last) = frames(lights, began)
    assert (any(last), ended - began) == (False, pytest.approx(10, abs=0.03))
    for (_, before), (_, pixel) in pairwise(fading):
        assert any(pixel) and all(b >= a for b, a in zip(before, pixel, strict=True))
        assert pixel == pytest.approx([each * max(pixel) / max(full) for each in full], abs=1.1)


@pytest.mark.parametrize("keys", [{}, {"input": "cct", "cct_mode": "constant"}, {"chip": "ws2811"}])
def test_whites_fade_evenly_in_mireds(keys):
    lights, fixed = lit(**keys), lit(**keys)
    lights.zone("a", kelvin=2000)
    lights.zone("a", 100, kelvin=6000)
    lights.wait(50)
    fixed.zone("a", kelvin=3000)
    assert lights.pixels()[0] == pytest.approx(fixed.pixels()[0], abs=2)


def test_a_new_request_or_a_reload_goes_on_from_where_the_fade_has_got_to():
    lights = lit("ws2811")
    lights.zone("a", colour=(255, 0, 0))
    began = lights.stage.now
    lights.zone("a", 10, colour=(0, 0, 255))
    lights.wait(3)
    lights.reload(lights.pipeline.plan)
    lights.wait(2)
    lights.zone("a", 10, colour=(0, 255, 0), level=0.5)
    lights.wait(10.1)
    pixels = [pixel for _, pixel in frames(lights, began)]
    assert max(abs(a - b) for pair in pairwise(pixels) for a, b in zip(*pair, strict=True)) <= 2
    assert pixels[-1] == (0, 128, 0)


def test_an_hours_fade_starts_from_the_start_look_and_shows_every_step_in_few_frames():
    lights = lit("ws2811", on_start={"colour": "white", "level": "20%"})
    began = lights.stage.now
    lights.zone("a", 3600, level=1)
    lights.stage.wait(3601)
    shown = [pixel[0] for _, pixel in frames(lights, began)]
    assert ([level for level, _ in groupby(shown)], len(shown) < 4100) == ([*range(51, 256)], True)


def test_level_white_and_colour_can_each_be_changed_alone():
    lights = Lights(plan(chain(name="a", chip="ws2811"), looks={"closed": {"a": "off"}}))
    lights.zone("a", level=0.2)
    assert lights.pixels() == [(51, 51, 51)]
    lights.zone("a", colour=(255, 0, 0))
    assert lights.pixels() == [(51, 0, 0)]
    lights.look("closed")
    lights.zone("a", level=1)
    assert lights.pixels() == [(255, 0, 0)]
    lights.zone("a", kelvin=2000)
    assert 0 < lights.pixels()[0][1] < lights.pixels()[0][0]


@pytest.mark.parametrize("change", [{"colour": (0, 0, 255)}, {"kelvin": 9000}])
def test_what_one_chain_cannot_make_changes_no_chain(change):
    chains = chain(name="a", chip="ws2811"), chain(name="b", chip="skc6812-wwa")
    lights = Lights(plan(*chains, zones={"both": {"chains": ["a", "b"]}}))
    with pytest.raises(UsageError, match=r"'b' .*cannot make"):
        lights.zone("both", **change)
    assert lights.pipeline.looks == {}
