import random
import re
import subprocess

import pytest

from bridge.config.problems import PatchError
from bridge.leds.chips import CHIPS
from bridge.outputs.spi_coding import Coding, Encoder
from tests.support.chain_model import WINDOWS, BadWaveform, latch, samples, spi_step_ns
from tests.support.needs import program
from tests.support.patches import chain, plan

SOURCES_HZ = {"zero": 250_000_000, "pi3": 250_000_000, "pi4": 500_000_000, "pi5": 200_000_000}


def transfer(chip, board, pixels):
    output = (
        plan(chain(chip=chip, pixels=pixels, output={"driver": "spi"}), board=board)
        .transfers[0]
        .output
    )
    frame = (bytes(range(256)) + random.Random(0).randbytes(output.size))[: output.size]
    data = bytes(Encoder(output.coding, output.size, CHIPS[chip]).encode(frame))
    return frame, data, output.coding.speed_hz


def test_the_model_knows_every_chip():
    assert set(WINDOWS) == set(CHIPS)


@pytest.mark.parametrize("pixels", [100, 2800])
@pytest.mark.parametrize("board", SOURCES_HZ)
@pytest.mark.parametrize("chip", WINDOWS)
def test_every_pulse_is_inside_the_windows_and_the_colours_latch(chip, board, pixels):
    frame, data, speed = transfer(chip, board, pixels)
    assert latch(data, spi_step_ns(SOURCES_HZ[board], speed), chip) == frame
    assert len(data) <= 65532
    assert data[0] == 0
    assert not any(byte & 1 for byte in data)


@pytest.mark.parametrize(
    ("coding", "cut", "complaint"),
    [
        (Coding(200_000_000, 32, 8, 3, 5), 0, "a high time of 480"),
        (Coding(200_000_000, 64, 4, 1, 2), 0, "a high time of 640"),
        (Coding(200_000_000, 32, 8, 2, 7), 0, "a high time of 1120"),
        (Coding(200_000_000, 28, 8, 2, 5), 0, "a bit of 1120"),
        (Coding(200_000_000, 32, 8, 2, 5), 100, "no reset"),
    ],
)
def test_the_model_rejects_a_wrong_waveform(coding, cut, complaint):
    data = bytes(Encoder(coding, 3, CHIPS["sk6805-side-g"]).encode(b"\x0f\xf0\x55"))
    with pytest.raises(BadWaveform, match=complaint):
        latch(data[: len(data) - cut], coding.step_us * 1000, "sk6805-side-g")


def test_the_model_rejects_a_pause_inside_a_frame():
    _, data, _ = transfer("sk6812-mini-e", "pi5", 10)
    with pytest.raises(BadWaveform, match="a low time"):
        latch(data[:300] + bytes(20) + data[300:], 160, "sk6812-mini-e")


def test_a_chain_too_long_for_one_transfer_is_refused():
    with pytest.raises(PatchError, match="at most 5441 LEDs"):
        transfer("sk6812-mini-e", "pi4", 5451)


@pytest.mark.parametrize(
    "chip", [name for name, chip in CHIPS.items() if chip.source == "datasheet"]
)
def test_sigrok_agrees_on_the_colours(tmp_path, chip):
    frame, data, speed = transfer(chip, "pi4", 100)
    (tmp_path / "wave").write_bytes(bytes(map(int, samples(data))))
    options = f"-I binary:numchannels=1:samplerate={speed} -P rgb_led_ws281x:din=0"
    command = [program("sigrok-cli"), *options.split(), "-A", "rgb_led_ws281x=rgb:reset"]
    decoded = subprocess.check_output([*command, "-i", tmp_path / "wave"], text=True)
    colours = [bytes([frame[at + 1], frame[at], frame[at + 2]]).hex() for at in range(0, 300, 3)]
    assert re.findall("#([0-9a-f]{6})", decoded) == colours
    assert "RESET" in decoded
