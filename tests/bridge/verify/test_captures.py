"""The analyser, on captures that are drawn from the drivers' documented pulse times."""

import random
import re

import numpy as np
import pytest

from bridge.patch.load import plan_from_text
from bridge.verify.capture import Timebase
from bridge.verify.evaluate import evaluate
from bridge.verify.totals import CaptureTotals
from tests.support.patches import chain, patch_text
from tests.support.signals import SHAPES, frame_edges, repeated, sampled, with_spike

OUTPUTS = {
    "ws281x on a Pi 3": ("pi3", {"driver": "ws281x"}),
    "ws281x on a Pi 4": ("pi4", {"driver": "ws281x"}),
    "spi": ("pi5", {"driver": "spi", "device": "/dev/spidev2.0"}),
    "pio": ("pi5", {"driver": "pio", "gpio": 18}),
}
every_driver = pytest.mark.parametrize("driver", SHAPES)


class Bench:
    """A driver that works, until a test spoils its line."""

    def __init__(self, driver, pixels=40, chip="sk6812-mini-e", frame=None):
        board, output = OUTPUTS[driver]
        text = patch_text(chain(pixels=pixels, output=output, chip=chip), board=board)
        self.plan = plan_from_text(text)
        self.frame = frame or random.Random(pixels).randbytes(3 * pixels)
        self.shape = SHAPES[driver]
        self.wire = self.frame + bytes(-len(self.frame) % 4 if "ws281x" in driver else 0)

    def line(self, wire=None, shape=None, gap_us=400, spoil=lambda edges: edges):
        edges = spoil(frame_edges(wire or self.wire, shape or self.shape))
        return repeated(edges, edges[-1] + gap_us * 1000, 200e6)

    def evaluate(self, captures, idle_clocks=0):
        output, chip = self.plan.transfers[0].output, self.plan.chains[0].chip
        totals = CaptureTotals(output, chip, self.frame, Timebase(0.04, 0.04 * idle_clocks))
        for capture in captures:
            totals.add(capture)
        return evaluate(totals, "A to B")

    def result(self, line=None, starts=range(3, 90, 11), idle_clocks=0, **sampling):
        line = self.line() if line is None else line
        captures = (sampled(line, ms * 1e6, idle_clocks=idle_clocks, **sampling) for ms in starts)
        return self.evaluate(captures, idle_clocks)


def problems(result):
    return "\n".join(fault.problem for fault in result.faults)


def row(result, name):
    return next(reading for reading in result.readings if reading.name == name)


def number(result, name):
    return float(row(result, name).measured.split()[0])


@every_driver
@pytest.mark.parametrize("idle_clocks", [0, 1, 2])
def test_a_right_waveform_passes_with_its_true_times(driver, idle_clocks):
    bench = Bench(driver)
    result = bench.result(idle_clocks=idle_clocks)
    assert problems(result) == ""
    zero, one, bit = bench.shape
    times = {"T0H": zero, "T0L": bit - zero, "T1H": one, "T1L": bit - one, "bit": bit}
    assert {name: number(result, name) for name in times} == pytest.approx(times, abs=4)
    assert number(result, "reset") == pytest.approx(400, abs=1)
    assert dict(result.details)["Read"] == bench.frame[:12].hex(" ")
    assert row(result, "bytes").measured == "120 of 120 seen, all right"


@pytest.mark.parametrize(
    ("driver", "over"), [("ws281x on a Pi 3", 17), ("ws281x on a Pi 4", 7), ("pio", 0), ("spi", 0)]
)
def test_the_long_zero_of_ws281x_is_reported_and_passes(driver, over):
    result = Bench(driver).result()
    assert row(result, "T0H").mark == ("long" if over else "ok")
    assert [f"{over} ns over" in note for note in result.notes] == [True] * bool(over)


@every_driver
def test_a_zero_that_is_always_too_long_fails_though_each_is_within_a_step(driver):
    bench = Bench(driver)
    # Every edge of a 1280 ns bit falls alike between samples, so its mean is no finer than a step.
    zero = 450 if driver == "spi" else 435
    result = bench.result(bench.line(shape=(zero, *bench.shape[1:])))
    assert f"T0H averages {number(result, 'T0H'):.0f} ns" in problems(result)
    assert number(result, "T0H") == pytest.approx(zero, abs=4)
    assert not result.notes


def test_a_pulse_at_the_edge_of_its_window_is_not_failed_for_the_step():
    bench = Bench("pio")
    result = bench.result(bench.line(shape=(399, 875, 1250)), idle_clocks=1)
    assert "to 420)" in row(result, "T0H").measured
    assert problems(result) == ""


def test_a_driver_that_cannot_suit_the_chip_fails_with_the_fix():
    [fault] = Bench("ws281x on a Pi 3", chip="ws2812b").result().faults
    assert "T1L is 417 ns by design" in fault.problem
    assert "spi driver" in fault.fix


@every_driver
@pytest.mark.parametrize(("factor", "word"), [(1.05, "slow"), (2.5, "slow"), (0.95, "fast")])
def test_a_wrong_clock_fails(driver, factor, word):
    bench = Bench(driver)
    result = bench.result(bench.line(shape=[time * factor for time in bench.shape]))
    said = re.search(rf"the signal is {word}: a bit takes (\d+) ns", problems(result))
    assert int(said[1]) == pytest.approx(bench.shape[2] * factor, abs=1)
    if factor > 2:
        assert dict(result.details)["Read"].startswith("ff ff ff")


@every_driver
def test_one_spike_in_all_the_captures_fails(driver):
    bench = Bench(driver)
    line = bench.line()
    fall = line[np.searchsorted(line, 8e6) | 1]
    result = bench.result(with_spike(line, fall + 100, 60))
    assert "T0H glitched: 1 of " in problems(result)
    assert row(result, "bytes").measured.startswith("1 of ")


@every_driver
def test_one_stretched_pulse_fails_though_the_bytes_are_right(driver):
    bench = Bench(driver, frame=b"\xff\x00\x55" * 40)

    def stretch(edges):
        edges[1] = edges[0] + 1080
        return edges

    result = bench.result(bench.line(spoil=stretch))
    assert "T1H glitched" in problems(result)
    assert row(result, "bytes").mark == "ok"


@every_driver
@pytest.mark.parametrize("pixels", [40, 1024])
def test_an_inverted_line_is_named(driver, pixels):
    result = Bench(driver, pixels).result(inverted=True)
    assert problems(result) == "the signal is inverted: the line rests high between frames"


@every_driver
@pytest.mark.parametrize(("byte", "level"), [(b"\0", "low"), (b"\xff", "high")])
def test_an_unconnected_pin_is_named_with_the_pins_to_join(driver, byte, level):
    [fault] = Bench(driver).evaluate([byte * 65532] * 3).faults
    assert fault.problem == f"no signal: MISO stayed {level}"
    assert "join A to B" in fault.fix


@pytest.mark.parametrize("edges", [2, 200, 100_000])
def test_a_floating_pin_is_called_noise(edges):
    line = np.sort(np.random.default_rng(0).uniform(4e6, 100e6, edges))
    assert "noise" in problems(Bench("pio").result(line))


@pytest.mark.parametrize(("gap_us", "passes"), [(70, False), (90, True)])
def test_the_reset_gap_is_held_to_the_chips(gap_us, passes):
    bench = Bench("pio")
    result = bench.result(bench.line(gap_us=gap_us))
    assert [r.name for r in result.readings if r.mark != "ok"] == ([] if passes else ["reset"])
    assert bool(result.faults) != passes


def test_frames_with_no_gap_fail():
    bench = Bench("pio")
    assert "no reset gap was seen" in problems(bench.result(bench.line(gap_us=5)))


def test_a_stall_that_would_latch_half_a_frame_fails():
    bench = Bench("pio")
    line = bench.line(spoil=lambda edges: edges + 500e3 * (np.arange(len(edges)) >= 960))
    assert "480 bits came with no pause, and the frame has 960" in problems(bench.result(line))


@every_driver
@pytest.mark.parametrize("pixels", [1, 1023, 2500])
def test_a_frame_of_any_length_is_seen_whole_across_captures(driver, pixels):
    result = Bench(driver, pixels).result()
    assert problems(result) == ""
    assert row(result, "bytes").measured == f"{3 * pixels} of {3 * pixels} seen, all right"


@pytest.mark.parametrize(
    ("start", "at", "expected"),
    [
        (70, 5, "byte 6 was sent as {:02x} and read as {:02x}"),
        (70, 7490, "byte 7491 was sent as {:02x} and read as {:02x}"),
        (30, 3700, "matches no part of the frame"),
    ],
)
def test_one_wrong_bit_is_found_in_a_long_frames_start_end_or_middle(start, at, expected):
    bench = Bench("pio", 2500)
    wire = bytearray(bench.wire)
    wire[at] ^= 0x10
    result = bench.result(bench.line(bytes(wire)), starts=[start])
    assert expected.format(bench.frame[at], wire[at]) in problems(result)


def test_bytes_that_no_capture_saw_are_not_claimed():
    bench = Bench("pio", 2500)
    assert "frame's start and end" in problems(bench.result(starts=[30]))
    result = bench.result(starts=[70])
    assert number(result, "bytes") == pytest.approx(2057, abs=3)
    assert "were not seen" in result.notes[0]


def test_a_piece_that_fits_in_two_places_counts_for_neither():
    bench = Bench("pio", 2500, frame=b"\1" + bytes(7498) + b"\1")
    assert number(bench.result(starts=[30]), "bytes") == 0


def test_a_gap_longer_than_a_capture_is_given_as_a_bound():
    bench = Bench("pio", 5)
    result = bench.result(bench.line(gap_us=30_000))
    assert problems(result) == ""
    assert row(result, "reset").measured == "20970 us or more"


def test_padding_must_be_dark():
    bench = Bench("ws281x on a Pi 3", 5)
    result = bench.result(bench.line(bench.frame + b"\x80"))
    assert "byte 16 was sent as 00 and read as 80" in problems(result)
