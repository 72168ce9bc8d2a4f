"""Leaving a socket unread in the middle of a burst."""

import os
import time
from contextlib import closing

import pytest

from bridge.network.bursts import Bursts
from bridge.network.pause import PauseTimer
from tests.support import packets
from tests.support.live import eventually
from tests.support.patches import chain


def wake_ups(*spreads, awaits_sync=False, count=96):
    """For each frame after the first: the reads, and how late its last packet is read."""
    bursts, results = Bursts(), []
    for frame, spread in enumerate(spreads):
        waiting, now, reads = [frame / 40 + n * spread / count for n in range(count)], 0, 0
        last = waiting[-1]
        while waiting:
            now = max(now, waiting[0]) + 0.00003
            read, waiting = [at for at in waiting if at <= now], [at for at in waiting if at > now]
            late, reads = now - last, reads + 1
            if bursts.begin_wait(
                pause := bursts.pause_after(len(read), now, awaits_sync=awaits_sync)
            ):
                now += 1.1 * pause
        results.append((reads, late))
    return results[1:]


@pytest.mark.parametrize("awaits_sync", [False, True])
@pytest.mark.parametrize(("spread", "most_reads"), [(0.0005, 10), (0.002, 12), (0.005, 16)])
def test_a_burst_is_slept_through_and_its_end_is_not(spread, most_reads, awaits_sync):
    for reads, late in wake_ups(*[spread] * 5, awaits_sync=awaits_sync):
        assert reads <= most_reads
        assert late < 0.0001


def test_packets_that_are_far_apart_are_each_read_at_once():
    assert all(reads == 16 for reads, _ in wake_ups(*[0.01] * 5, count=16))


def test_pauses_shorten_when_the_bursts_do():
    lates = [late for _, late in wake_ups(*[0.005] * 3, *[0.0002] * 12)]
    assert max(lates) < 0.001
    assert max(lates[-3:]) < 0.0001


def test_the_timer_waits_its_time_each_time_unless_it_is_interrupted():
    reading, writing = os.pipe()
    with closing(PauseTimer()) as timer, open(reading, "rb"), open(writing, "wb", 0) as pipe:
        for seconds in (0.002, 0.0003, 0.002):
            began = time.monotonic()
            assert timer.wait(seconds, [reading])
            assert time.monotonic() - began >= seconds
        pipe.write(b"x")
        assert not timer.wait(0.9, [reading])


async def test_every_port_is_read_although_one_always_pauses(live, monkeypatch):
    await live.start(chain(), chain(name="other", universe=2))
    monkeypatch.setattr(Bursts, "pause_after", lambda *_, **__: 0.0004)
    for level in (1, 2, 3):
        live.send("sacn", packets.sacn(1, [level] * 3, level))
        live.send("artnet", packets.artdmx(2, [level] * 4, level))
        await eventually(lambda level=level: live.frame(0)[0] == live.frame(1)[0] == level)


@pytest.mark.parametrize("count", [17, 96])
def test_one_slow_burst_delays_no_quick_one_after_it(count):
    spreads = [0.00008] * 3 + [0.002] + [0.00008] * 4
    assert max(late for _, late in wake_ups(*spreads, awaits_sync=True, count=count)) < 0.0001


@pytest.mark.parametrize(("count", "is_painted"), [(16, False), (96, True)])
def test_only_a_long_burst_is_painted_in_parts(count, is_painted):
    bursts = Bursts()
    bursts.pause_after(count, 0.0, awaits_sync=False)
    pause = bursts.pause_after(4, 0.025, awaits_sync=False)
    assert bursts.is_worth_painting(pause) == is_painted
