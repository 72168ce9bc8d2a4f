"""Pins, buses and rates."""

import re

import pytest

from bridge.config.problems import PatchError
from tests.support.patches import chain, plan


def pwm(gpio, **keys):
    return {"driver": "ws281x", "gpio": gpio, **keys}


def spi(device):
    return {"driver": "spi", "device": f"/dev/spidev{device}"}


def pio(number, **keys):
    return {"driver": "pio", "device": f"/dev/leds{number}", **keys}


@pytest.mark.parametrize(
    ("board", "outputs", "expected"),
    [
        (None, [pwm(18), pwm(18)], "both need GPIO 18"),
        (None, [pwm(18), pwm(12)], "both need PWM channel 0"),
        (None, [pwm(18), pwm(21)], "both need DMA channel 10"),
        (None, [pwm(18), pwm(13, dma=9)], "the same 'dma'"),
        (None, [pwm(18, dma=5)], "corrupt"),
        (None, [pwm(17)], "cannot drive GPIO 17"),
        (None, [spi("0.0"), spi("0.1")], "both need SPI bus 0"),
        (None, [spi("0.0"), pwm(10)], "both need SPI bus 0"),
        (None, [pio(0), pio(0)], "both need /dev/leds0"),
        (None, [pio(n) for n in range(5)], "at most 4 chains"),
        (
            None,
            [{"driver": "virtual", "record": name} for name in ("a", "./a")],
            "both need the file",
        ),
        ("pi4", [spi("6.0"), pwm(18)], "both need GPIO 18"),
        ("pi5", [spi("0.0"), pio(0, gpio=10)], "both need GPIO 10"),
        ("pi3", [spi("1.0")], "use /dev/spidev0.0 (GPIO 10)"),
        ("pi4", [pio(0)], "needs a Pi 5"),
        ("pi5", [pwm(18)], "does not work on a Pi 5; use pio or spi"),
    ],
)
def test_conflicts_are_patch_errors(board, outputs, expected):
    with pytest.raises(PatchError, match=re.escape(expected)):
        plan(*(chain(output=output) for output in outputs), board=board)


def test_pwm_chains_share_a_transfer_and_pcm_has_its_own():
    shared = plan(*(chain(output=output) for output in (pwm(18), pwm(21, dma=9), pwm(19))))
    assert [len(transfer.chains) for transfer in shared.transfers] == [2, 1]
    assert "share one PWM transfer" in shared.notes[-1]


@pytest.mark.parametrize("output", [{"driver": "virtual"}, spi("0.0"), pwm(18), pio(0)])
def test_a_refused_rate_comes_with_a_rate_and_a_length_that_are_just_right(output):
    with pytest.raises(PatchError) as caught:
        plan(chain(pixels=1024, fps=44, output=output))
    top, longest = re.search(r"is ([\d.]+) fps.* to (\d+) pixels", str(caught.value)).groups()
    assert plan(chain(pixels=1024, fps=top, output=output)).transfers[0].top_fps >= 30
    assert plan(chain(pixels=longest, fps=44, output=output)).transfers[0].interval == 1 / 44
    try:
        [complaint] = plan(chain(pixels=int(longest) + 1, fps=44, output=output)).warnings
    except PatchError as error:
        complaint = str(error)
    assert "cannot carry 44 fps" in complaint


def test_a_chain_too_long_for_30_fps_is_a_warning():
    assert not plan(chain(pixels=1024)).warnings
    assert "will run at 16.5 fps" in plan(chain(pixels=2000)).warnings[0]


def test_ws281x_timing_is_reported_and_not_refused():
    assert "T0H by 17 ns" in plan(chain(output=pwm(18)), board="pi3").warnings[0]


def test_a_patchs_own_chip_sets_timing_order_and_current():
    slow = {"order": "BRG", "t0h_us": [0.35, 0.65], "t1h_us": [1.05, 1.35], "min_bit_us": 2.4}
    own = plan(
        chain(chip="Slow", output=spi("0.0")),
        chips={"slow": slow | {"reset_us": 400, "emitter_ma": 60}},
    )
    [transfer] = own.transfers
    assert min(transfer.output.waveform.margins(own.chains[0].chip).values()) > 0
    assert transfer.output.reset_gap >= 500e-6
    assert (own.chains[0].segments[0].order, own.chains[0].worst_case_ma) == ("BRG", 181)
