"""The known frame, the bus's timing, the pins, and the sending of frames."""

import errno
import random
import threading
import time
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridge.base.errors import UsageError, UserError
from bridge.pi.host import Host
from bridge.verify import repeater
from bridge.verify.jumper import pin_name
from bridge.verify.measure import idle_clocks
from bridge.verify.pattern import known_frame
from bridge.verify.sampler import byte_time, clock_period
from tests.support.patches import chain, plan
from tests.support.process import wait_for


@given(st.integers(1, 3000), st.integers(1, 400), st.integers(1, 400))
def test_the_known_frame_is_dim_and_within_both_limits(pixels, chain_room, supply_room):
    patch = plan(
        chain(pixels=pixels, supply="a", max_current_ma=pixels + chain_room),
        chain(pixels=50, supply="a", universe=100),
        supplies={"a": {"max_current_ma": pixels + 50 + supply_room}},
    )
    frame = known_frame(patch, patch.chains[0])
    assert len(frame) == 3 * pixels
    assert sum(frame) * 13 / 255 <= min(chain_room, supply_room, 100)
    assert max(frame) < 32
    assert frame[0] and frame[-1]


def test_a_limit_that_allows_no_light_is_refused():
    patch = plan(chain(pixels=10, max_current_ma=10))
    with pytest.raises(UsageError, match="raise 'max_current_ma'"):
        known_frame(patch, patch.chains[0])


@pytest.mark.parametrize(
    ("mhz", "ns"), [(200, 40), (250, 40), (500, 40), (333, 42.04), (275, 43.64)]
)
def test_the_step_follows_the_kernels_even_divisor(mhz, ns):
    assert clock_period(mhz * 10**6, 25 * 10**6) * 1000 == pytest.approx(ns, abs=0.01)


@pytest.mark.parametrize("idle", [0, 1, 1.5])
@pytest.mark.parametrize("seed", range(5))
def test_idle_clocks_are_found_through_call_costs_and_a_busy_machine(idle, seed):
    noise = random.Random(seed)

    def seconds_for(size):
        delay = noise.uniform(0, 0.01) if noise.random() < 0.7 else noise.uniform(0, 30e-6)
        return size * (8 + idle) * 40e-9 + 0.001 + delay

    found = idle_clocks(byte_time(seconds_for), 0.04)
    assert found == (pytest.approx(idle, abs=0.02) if idle % 1 else idle)


def test_header_pins_match_the_boards_two_rows():
    odd = "- 2 3 4 - 17 27 22 - 10 9 11 - 0 5 6 13 19 26 -"
    even = "- - - 14 15 18 - 23 24 - 25 8 7 1 - 12 - 16 20 21"
    header = [gpio for pair in zip(odd.split(), even.split(), strict=True) for gpio in pair]
    for gpio in range(28):
        assert pin_name(gpio) == f"header pin {header.index(str(gpio)) + 1} (GPIO {gpio})"


class Recorder:
    """A fake output that records its calls."""

    period, title = 0.01, "the recorder"

    def __init__(self, on_write=lambda count: None):
        self.calls, self._on_write = [], on_write

    def unopened_copy(self):
        return self

    def _note(self, what):
        self.calls.append((what, time.monotonic(), threading.get_ident()))
        return self.calls[-1][1]

    def open(self, host):
        self._note("open")

    def write(self, frames):
        started = self._note(list(frames))
        self._on_write(len(self.calls) - 1)
        return started

    def close(self):
        self._note("close")


FRAMES = [bytes([lane]) * (3 + lane) for lane in range(24)]
DARK = [bytes(3 + lane) for lane in range(24)]


def test_any_number_of_strands_repeat_at_the_wires_pace_and_end_dark_on_one_thread():
    output = Recorder()
    with pytest.raises(KeyError), repeater.Repeater(output, FRAMES, Host()) as sending:
        wait_for(lambda: sending.writes > 3)
        raise KeyError
    what, when, threads = zip(*output.calls, strict=True)
    assert what == ("open", *[FRAMES] * sending.writes, DARK, "close")
    assert min(b - a for a, b in pairwise(when[1:])) >= output.period
    assert len(set(threads)) == 1


@pytest.mark.parametrize("for_good", [False, True])
def test_a_failed_write_is_followed_by_a_dark_frame_or_a_warning(for_good):
    def fail(count):
        if count == 1 or for_good:
            raise OSError(errno.EIO, "Input/output error")

    output = Recorder(fail)
    with pytest.raises(UserError) as caught, repeater.Repeater(output, FRAMES, Host()) as sending:
        wait_for(sending.check)
    assert "the recorder failed (Input/output error)" in str(caught.value)
    assert ("switch their power off" in str(caught.value)) == for_good
    assert [call[0] for call in output.calls] == ["open", FRAMES, DARK, "close"]
    assert output.calls[2][1] - output.calls[1][1] >= output.period


def test_a_hung_device_is_given_up_on(monkeypatch):
    monkeypatch.setattr(repeater, "HUNG_AFTER", 0.3)
    release = threading.Event()
    output = Recorder(lambda count: release.wait())
    with (
        pytest.raises(UserError, match=r"(?s)hangs.*switch their power off"),
        repeater.Repeater(output, FRAMES, Host()) as sending,
    ):
        wait_for(lambda: output.calls[1:])
        wait_for(sending.check)
    release.set()
