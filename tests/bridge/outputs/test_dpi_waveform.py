"""The dpi driver's pictures, as the pins would carry them to the model of a chain."""

import itertools
import random
import re
import subprocess

import numpy as np
import pytest

from bridge.config.problems import PatchError
from bridge.leds.chips import CHIPS
from bridge.patch.sheet import sheet
from tests.support.chain_model import WINDOWS, BadWaveform
from tests.support.display import GUESSES, scanned
from tests.support.needs import program
from tests.support.patches import chain, plan

BOARDS = ("pi3", "pi4", "pi5")
DATASHEET = [name for name, chip in CHIPS.items() if chip.source == "datasheet"]
SLOW = {"t0h_us": [0.35, 0.65], "t0l_us": [1.85, 2.15], "t1h_us": [1.05, 1.35], "min_bit_us": 2.4}


def on_pins(kinds, lengths, **top):
    pins = random.Random(1).sample(range(4, 28), len(lengths))
    rows = zip(pins, itertools.cycle(kinds), lengths, strict=False)
    chains = [chain(chip=c, pixels=n, output={"driver": "dpi", "gpio": p}) for p, c, n in rows]
    return plan(*chains, **top)


def drawn(patch):
    [output] = [transfer.output for transfer in patch.transfers]
    frames = [random.Random(n).randbytes(strand.size) for n, strand in enumerate(output.strands)]
    picture, (_, width, height) = output.new_picture(), output.mode[:3]
    screen = bytearray(4 * width * height)
    for each in ([b"\xff" * len(frame) for frame in frames], frames):
        picture.draw(each, screen, 4 * width)
    pixels = np.frombuffer(screen, np.uint32).reshape(height, width)
    return frames, scanned(pixels, output.mode.packed(), patch.board.name)


@pytest.mark.parametrize("chips", [DATASHEET, list(WINDOWS)], ids=["datasheet", "all"])
@pytest.mark.parametrize("board", BOARDS)
def test_24_mixed_chains_latch_their_own_colours_whatever_blanking_does(board, chips):
    patch = on_pins(chips, [*range(1, 24), 300], board=board)
    frames, screen = drawn(patch)
    for each, frame, guess in (
        (*p, g) for p in zip(patch.chains, frames, strict=True) for g in GUESSES
    ):
        assert screen.latched(each.settings.output.gpio, each.chip.name, board, guess) == frame
    assert not (screen.pixels >> 24).any()
    assert not patch.warnings


@pytest.mark.parametrize("chip", WINDOWS)
@pytest.mark.parametrize("board", BOARDS)
def test_each_chip_keeps_its_windows_at_30_fps_for_1024_pixels_and_40_for_750(board, chip):
    three = len(CHIPS[chip].order) / 3
    for pixels, fps in ((750, 40), (1024, 30)):
        patch = on_pins([chip], [int(pixels / three)], board=board)
        [frame], screen = drawn(patch)
        assert fps <= 1 / screen.period == pytest.approx(patch.transfers[0].top_fps, abs=0.11)
    gpio = patch.chains[0].settings.output.gpio
    assert screen.latched(gpio, chip, board) == frame
    assert not (screen.pixels & ~(screen.pixels.dtype.type(1) << gpio - 4)).any()
    assert not screen.pixels[0].any()


@pytest.mark.parametrize("chip", WINDOWS)
@pytest.mark.parametrize("board", BOARDS)
def test_every_bit_and_the_scan_take_exactly_the_planned_time(board, chip):
    patch = on_pins([chip], [100], board=board)
    output, screen = patch.transfers[0].output, drawn(patch)[1]
    rises = np.flatnonzero(np.diff(screen.pin(patch.chains[0].settings.output.gpio)) == 1)
    [clocks] = set(np.diff(rises))
    assert clocks * screen.step_ns(board) == pytest.approx(output.waveform.bit * 1000)
    assert screen.period == pytest.approx(output.period, rel=2e-4)


@pytest.mark.parametrize(("chip", "most"), [("sk6812-mini-e", 1636), ("sk6812-rgbw", 1227)])
def test_a_scan_that_a_pi_5_may_fail_to_stop_loads_with_a_warning(chip, most):
    def warnings(pixels, board="pi5"):
        patch = on_pins([chip], [10, pixels], board=board)
        assert not patch.transfers[0].output.hazards
        return [text for text in patch.warnings if "may not start again" in text]

    [warning] = warnings(most + 1)
    assert f"on GPIO 22 to {most} LEDs" in warning
    assert "GPIO 8" not in warning
    assert not warnings(most) + warnings(most + 1, "pi4") + warnings(most + 1, "pi3")


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda screen: screen._replace(clock_khz=4800), "a high time"),
        (lambda screen: screen._replace(line_clocks=screen.line_clocks + 2), "a low time"),
        (lambda screen: screen._replace(pixels=screen.pixels[:-2]), "no reset"),
    ],
)
def test_the_model_rejects_a_wrong_picture(spoil, complaint):
    patch = on_pins(["ws2811"], [300], board="pi5")
    screen = spoil(drawn(patch)[1])
    with pytest.raises(BadWaveform, match=complaint):
        screen.latched(patch.chains[0].settings.output.gpio, "ws2811", "pi5")


@pytest.mark.parametrize("board", BOARDS)
def test_sigrok_agrees_on_the_colours(tmp_path, board):
    patch = on_pins(DATASHEET, [100] * len(DATASHEET), board=board)
    frames, screen = drawn(patch)
    options = f"-I binary:numchannels=1:samplerate={screen.clock_khz}000 -P rgb_led_ws281x:din=0"
    command = [program("sigrok-cli"), *options.split(), "-A", "rgb_led_ws281x=rgb:reset"]
    for each, frame in zip(patch.chains, frames, strict=True):
        (tmp_path / "wave").write_bytes(screen.pin(each.settings.output.gpio).tobytes())
        decoded = subprocess.check_output([*command, "-i", tmp_path / "wave"], text=True)
        colours = [bytes([frame[n + 1], frame[n], frame[n + 2]]).hex() for n in range(0, 300, 3)]
        assert re.findall("#([0-9a-f]{6})", decoded) == colours
        assert "RESET" in decoded


def test_the_sheet_gives_each_chain_its_own_chips_timing_and_says_what_a_scan_costs():
    facts = sheet(on_pins(["ws2811", "ws2812b"], [1024, 10], board="pi3"))
    assert [each["timing"]["T1H"]["ns"] for each in facts["chains"]] == [938, 625]
    assert facts["chains"][1]["scan_wait_ms"] == pytest.approx(31.56)
    assert any("32 ms later" in note and "a frame apart" in note for note in facts["notes"])


def test_a_mix_that_no_clock_suits_is_named():
    chips = {
        "slow": {"like": "ws2811", "t1l_us": [1.15, 1.45], **SLOW},
        "odd": {"t0h_us": [0.05, 0.06]},
    }
    assert on_pins(["slow"], [5], chips=chips, board="pi4").transfers
    with pytest.raises(PatchError, match="none suits slow and ws2811 together"):
        on_pins(["slow", "ws2811"], [5, 5], chips=chips, board="pi4")
    with pytest.raises(PatchError, match="no dpi clock meets the timing of odd"):
        on_pins(["odd", "ws2811"], [5, 5], chips=chips, board="pi4")


def test_only_the_chain_that_is_too_long_is_named_and_its_advised_length_works():
    [warning] = on_pins(DATASHEET, [10, 1100, 10], board="pi4").warnings
    assert "'chain-2' is too long for 30 fps" in warning
    most = int(re.search(r"(\d+) pixels or fewer", warning)[1])
    rates = [on_pins(DATASHEET, [n], board="pi4").transfers[0].top_fps for n in (most, most + 1)]
    assert rates[0] >= 30 > rates[1]
    with pytest.raises(PatchError, match="at most 2864 LEDs"):
        on_pins(DATASHEET, [2865], board="pi4")
