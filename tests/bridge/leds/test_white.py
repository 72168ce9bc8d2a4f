"""White mixing, judged by Robertson's method and the datasheet's chromaticities."""

import numpy as np
import pytest

from bridge.leds.chips import CHIPS
from bridge.leds.mixer import Mixer
from tests.support.patches import chain, plan
from tests.support.stage import Stage

WWA = CHIPS["skc6812-wwa"]
EMITTERS = [(0.3135, 0.3181, 1537.5), (0.4452, 0.4078, 1537.5), (0.5689, 0.4235, 345)]
# Robertson's isotemperature lines (1968): mireds, u, v and slope.
ISOTHERMS = [
    (125, 0.19462, 0.30141, -0.58204),
    (150, 0.19962, 0.30921, -0.70471),
    (175, 0.20525, 0.31647, -0.84901),
    (200, 0.21142, 0.32312, -1.0182),
    (225, 0.21807, 0.32909, -1.2168),
    (250, 0.22511, 0.33439, -1.4512),
    (275, 0.23247, 0.33904, -1.7298),
    (300, 0.24010, 0.34308, -2.0637),
    (325, 0.24792, 0.34655, -2.4681),
    (350, 0.25591, 0.34951, -2.9641),
    (375, 0.26400, 0.35200, -3.5814),
    (400, 0.27218, 0.35407, -4.3633),
    (425, 0.28039, 0.35577, -5.3762),
    (450, 0.28863, 0.35714, -6.7262),
    (475, 0.29685, 0.35823, -8.5955),
    (500, 0.30505, 0.35907, -11.324),
    (525, 0.31320, 0.35968, -15.628),
    (550, 0.32129, 0.36011, -23.325),
    (575, 0.32931, 0.36038, -40.770),
    (600, 0.33724, 0.36051, -116.45),
]


def tristimulus(levels):
    pairs = zip(levels, EMITTERS, strict=True)
    return sum(level * mcd * np.array([x / y, 1, (1 - x - y) / y]) for level, (x, y, mcd) in pairs)


def kelvin(levels):
    x, y, z = tristimulus(levels)
    u, v = 4 * x / (x + 15 * y + 3 * z), 6 * y / (x + 15 * y + 3 * z)
    past = [((u - u0) - (v - v0) / t) / np.hypot(1, 1 / t) for _, u0, v0, t in ISOTHERMS]
    return 1e6 / np.interp(0, past[::-1], [line[0] for line in reversed(ISOTHERMS)])


def sweep(**keys):
    return Mixer(WWA, "cct", **keys).mix(np.array([(255, t) for t in range(256)], np.uint8))


@pytest.mark.parametrize("constant", [False, True])
@pytest.mark.parametrize("span", [None, (2700, 6500), (2000, 3000)])
def test_the_mix_is_within_two_percent_and_even_in_mireds(span, constant):
    low, high = span or (kelvin((0, 0, 1)), kelvin((1, 0, 0)))
    asked = 1e6 / np.linspace(1e6 / low, 1e6 / high, 256)
    mixed = np.array([kelvin(levels) for levels in sweep(cct_range=span, constant=constant)])
    assert np.abs(mixed / asked - 1).max() < 0.02


def test_constant_mode_holds_its_brightness_and_brightest_gives_more():
    constant, brightest = (
        np.array([tristimulus(levels / 255)[1] for levels in sweep(constant=mode)])
        for mode in (True, False)
    )
    assert constant == pytest.approx(345, rel=0.01)
    assert (brightest >= constant * 0.999).all()
    assert brightest.max() > 3300
    assert sweep().max(axis=1) == pytest.approx(255)


def shown(channels, **keys):
    return list(Stage(plan(chain(**{"chip": "skc6812-wwa", **keys}))).play(channels))


def test_the_wire_order_is_cool_amber_warm_unless_set():
    assert shown([1, 2, 3]) == [1, 3, 2]
    assert shown([1, 2, 3], order="WAC") == [2, 3, 1]
    assert shown([255, 0], input="cct") == [0, 255, 0]
    assert shown([128, 255], input="cct") == [128, 0, 0]


def test_rgb_on_wwa_gives_the_nearest_white():
    def look(*rgb):
        return shown(rgb, input="rgb", order="CWA")

    assert look(0, 0, 0) == [0, 0, 0]
    assert look(255, 0, 0) == [0, 0, 255]
    assert look(0, 0, 99) == [99, 0, 0]
    assert kelvin(look(255, 255, 255)) == pytest.approx(6500, rel=0.02)
    assert kelvin(look(255, 122, 39)) == pytest.approx(3000, rel=0.05)


def test_a_dimmer_is_white_at_its_set_temperature():
    assert shown([70], input="dimmer") == [70] * 3
    assert shown([70], input="dimmer", chip="sk6812-rgbw") == [0, 0, 0, 70]
    assert kelvin(shown([255], input="dimmer", kelvin=3200, order="CWA")) == pytest.approx(
        3200, rel=0.02
    )


def test_cct_works_on_rgb_and_rgbw():
    keys = {"input": "cct", "cct_range": [3000, 6500]}
    assert shown([255, 0], chip="ws2811", **keys) == pytest.approx([255, 122, 39], abs=2)
    assert shown([255, 0], chip="sk6812-rgbw", **keys) == pytest.approx([83, 216, 0, 39], abs=2)


def test_a_patch_can_set_the_emitter_figures():
    chips = {"bin": {"like": "skc6812-wwa", "warm": {"kelvin": 3500, "mcd": 900}}}
    keys = {"chip": "bin", "input": "cct", "cct_range": [3500, 6000], "cct_mode": "constant"}
    assert list(Stage(plan(chain(**keys), chips=chips)).play([255, 0])) == [0, 0, 255]


def test_no_table_is_built_for_a_frame_however_many_ranges_there_are(monkeypatch):
    segments = [{"pixels": 1, "cct_range": [2000 + n, 6000]} for n in range(65)]
    keys = {"chip": "skc6812-wwa", "input": "rgb", "universe": 1}
    stage = Stage(plan(chain(segments=segments, **keys)))
    for table in ("nearest_steps", "wwa_table", "rgb_table"):
        monkeypatch.delattr(f"bridge.leds.white.{table}")
    assert any(stage.play([255] * 3))
