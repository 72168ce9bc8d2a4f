"""Whole frames from senders that use no sync. Each universe carries its frame's number."""

import random

import pytest

from bridge import kernels
from tests.support import packets, traffic
from tests.support.clock import Net
from universes.assembly import Assembler, FramePart
from universes.batch import Batch
from universes.receiver import Receiver
from universes.settings import Rules

SEVEN = range(1, 8)


def play(net, frames, delays, *, fps=40, lost=(), counting="in step"):
    """`delays(frame)` gives each universe's arrival time within the frame."""
    start = net.now
    for number in frames:
        for universe, delay in sorted(delays(number).items(), key=lambda pair: pair[1]):
            net.until(start + (number - frames[0]) / fps + delay)
            if (number, universe) in lost:
                continue
            if counting == "none":
                net.artnet(universe, [number & 255])
            else:
                net.sacn(universe, [number & 255], number + (counting == "apart") * 37 * universe)
    net.until(start + len(frames) / fps)


def torn(net, since=0):
    return [(at, look) for at, look in net.frames if at >= since and len(set(look)) > 1]


def burst(_):
    return {universe: universe * 1e-4 for universe in SEVEN}


COUNTING = pytest.mark.parametrize("counting", ["in step", "apart", "none"])


@COUNTING
def test_ten_thousand_shuffled_jittered_frames_never_tear(counting):
    net, rng = Net(SEVEN), random.Random(1)
    play(net, range(10_000), lambda _: {u: rng.uniform(0, 0.008) for u in SEVEN}, counting=counting)
    assert net.looks == [(number & 255,) * 7 for number in range(10_000)]


@COUNTING
def test_with_one_percent_loss_only_frames_that_lost_a_packet_are_incomplete(counting):
    net, rng = Net(SEVEN), random.Random(2)
    lost = {(n, u) for n in range(10_000) for u in SEVEN if rng.random() < 0.01}
    jitter = 0.004 if counting == "none" else 0.008
    delays = lambda _: {u: rng.uniform(0, jitter) for u in SEVEN}  # noqa: E731
    play(net, range(10_000), delays, lost=lost, counting=counting)
    expected, look = [], [0] * 7
    for number in range(10_000):
        look = [
            old if (number, u) in lost else number & 255 for u, old in zip(SEVEN, look, strict=True)
        ]
        expected.append(tuple(look))
    assert net.looks == expected


def test_a_frame_closes_on_its_last_packet():
    net = Net(SEVEN)
    play(net, range(3), burst)
    assert [at for at, _ in net.frames] == pytest.approx([0.0007, 0.0257, 0.0507])


@COUNTING
@pytest.mark.parametrize("fps", [20, 40, 60, 100])
def test_the_boundary_is_regained_after_a_start_in_mid_frame(fps, counting):
    net = Net(SEVEN)
    play(net, range(1, 60), burst, fps=fps, lost={(1, u) for u in (1, 2, 3, 4)}, counting=counting)
    assert not torn(net, since=2.5 / fps)
    assert net.look == (59,) * 7


def test_a_sender_that_spreads_its_packets_evenly_is_framed_by_its_sequence_numbers():
    net = Net(SEVEN)
    play(net, range(1, 60), lambda _: {u: (u - 1) / 280 for u in SEVEN}, lost={(1, 1), (1, 2)})
    assert not torn(net, since=0.1)


@pytest.mark.parametrize("idle_delay", [0, 0.0002, 0.015])
def test_an_idle_universe_is_not_waited_for(idle_delay):
    net = Net([1, 2])
    play(net, range(150), lambda n: {2: 0.0001} | ({} if n % 30 else {1: idle_delay}), fps=30)
    first_shown = {}
    for at, (_, number) in net.frames:
        first_shown.setdefault(number, at)
    waits = [first_shown[n] - n / 30 for n in range(10, 150)]
    assert max(waits) == pytest.approx(0.0001)


def test_an_idle_universe_that_wakes_joins_the_frame():
    net = Net([1, 2])
    play(net, range(100), lambda n: {1: 0} | ({2: 0.0001} if n >= 50 else {}))
    assert not torn(net, since=52 / 40)


@COUNTING
@pytest.mark.parametrize("fps", [20, 30, 40, 44])
@pytest.mark.parametrize("from_frame", [0, 600])
def test_a_steadily_late_universe_is_waited_for(fps, from_frame, counting):
    net = Net([1, 2])
    delays = lambda n: {1: 0, 2: 0.015 if n >= from_frame else 1e-4}  # noqa: E731
    play(net, range(from_frame + 100), delays, fps=fps, counting=counting)
    assert not torn(net, since=(from_frame + 1) / fps)
    assert len(net.frames) <= from_frame + 101


@pytest.mark.parametrize("counting", ["in step", "apart"])
@pytest.mark.parametrize("late", [0.0001, 0.015])
@pytest.mark.parametrize("dropped", [1, 2])
def test_a_drop_costs_one_short_wait_and_no_lasting_offset(dropped, late, counting):
    net = Net([1, 2])
    play(net, range(200), lambda _: {1: 0, 2: late}, lost={(100, dropped)}, counting=counting)
    [(at, look)] = torn(net)
    assert sorted(look) == [99, 100]
    assert at <= 101 / 40 + 1e-9
    assert len(net.frames) == 200


def test_a_repeat_closes_the_frame_without_joining_it():
    net = Net([1, 2])
    net.artnet(1, [1])
    net.artnet(1, [2])
    assert net.looks == [(1, 0)]


def test_wifi_bursts_end_on_the_newest_frame():
    net, rng, number = Net(SEVEN), random.Random(3), 0
    for _ in range(40):
        net.wait(rng.uniform(0.1, 0.3))
        for later in range(rng.randint(4, 12), -1, -1):
            number += 1
            for universe in SEVEN:
                if later == 0 or rng.random() > 0.1:
                    net.sacn(universe, [number & 255], number)
                    net.wait(5e-5)
        net.wait(0.031)
        assert net.look == (number & 255,) * 7


def test_two_merged_senders_are_each_framed_whole():
    net = Net([1, 2], per_address_priority=False)
    for level in range(1, 50):
        net.sacn(1, [level])
        net.sacn(1, [0], cid="other")
        net.sacn(2, [0], cid="other")
        net.sacn(2, [level])
        net.wait(0.025)
    assert not torn(net)


def test_a_whole_frame_takes_no_shortcut_while_a_late_part_may_still_come():
    assembler, first = Assembler(2, lambda frame: None, set()), FramePart(1, 0.0)
    for now in (0.0, 0.025):
        assembler.add(first, b"", now)
        assembler.time_out()
    # The second part has now gone idle, so the first is a whole frame. But one has just timed out.
    assert not assembler.pass_whole(first, 1, 0.05)
    assembler.add(first, b"", 0.05)
    assert assembler.pass_whole(first, 1, 0.075)


@pytest.mark.parametrize("seed", range(4))
def test_pauses_inside_frames_give_the_same_frames_and_deadlines_with_no_shortcut(seed):
    rng, now = random.Random(seed), 0.0
    pair = Receiver(traffic.LAYOUTS[0], Rules(), kernels.RECEIVE), traffic.plain_receiver()
    for frame in range(600):
        is_rough = frame > 400 and rng.random() < 0.3
        for universe in rng.sample((1, 2, 3), 3):
            packet = packets.sacn(universe, [frame & 255] * 6, frame & 255)
            now += rng.choice([0.003, 0.012, 0.022, 0.04]) if is_rough else 0.0
            for receiver in pair:
                while receiver.deadline <= now:
                    receiver.advance(receiver.deadline)
                receiver.receive("sacn", Batch.of(packet, "10.0.0.1"), now)
            assert len({(each.deadline, each.levels.tobytes()) for each in pair}) == 1
        now += 0.012
