"""One sender heard from two addresses, and two senders that only look like that."""

from functools import partial

import pytest

from tests.support import packets
from tests.support.clock import Net

PERIOD, WIDTH = 0.05, 7
FIRST, SECOND, THIRD = "10.0.0.1", "10.0.1.1", "10.0.2.1"
both_protocols = pytest.mark.parametrize("protocol", ["sacn", "artnet"])


def route(protocol, address, frames, delay=0.0, universes=1, synced=False):
    """A chase as (time, address, packet). Each universe lights the same one slot."""
    sent = []
    for frame in frames:
        slots = [255 * (slot == frame % WIDTH) for slot in range(WIDTH)]
        if protocol == "sacn":
            make, number = partial(packets.sacn, sync=9 * synced), frame
            sync = packets.sacn_sync(9, frame)
        else:
            make, number, sync = packets.artdmx, frame % 255 + 1, packets.artsync()
        burst = [make(n + 1, slots, number) for n in range(universes)] + [sync] * synced
        start = 1 + frame * PERIOD + delay
        sent += [(start + n * 0.0002, address, packet) for n, packet in enumerate(burst)]
    return sent


class Watched(Net):
    """Keeps the lit slots of every universe, for each frame."""

    def collect(self):
        if self._changes.take():
            rows = [self.levels(number, WIDTH) for number in self.universes]
            lit = {tuple(slot for slot in range(WIDTH) if row[slot]) for row in rows}
            self.frames.append((self.now, lit))


def play(protocol, sent, universes=1):
    """Check that every frame is one whole step of the chase, and return the last one's slot."""
    net = Watched(range(1, universes + 1))
    for at, address, packet in sorted(sent):
        net.until(at)
        net.send(protocol, packet, address)
    net.wait(15)
    assert [(at, lit) for at, lit in net.frames if [len(row) for row in lit] != [1]] == []
    [(slot,)] = net.looks[-1]
    return slot


@both_protocols
@pytest.mark.parametrize("synced", [False, True])
@pytest.mark.parametrize("universes", [1, 3])
@pytest.mark.parametrize("delay", [-0.16, -0.06, -0.01, 0.0003, 0.0005, 0.01, 0.06, 0.16, 0.36])
def test_no_frame_is_mixed_whenever_the_second_route_joins(protocol, synced, universes, delay):
    make = partial(route, protocol, universes=universes, synced=synced)
    for joins in (0, 1, 2, 4, 5, 8, 20, 40):
        second = make(SECOND, range(joins, 75), delay)
        assert play(protocol, make(FIRST, range(75)) + second, universes) == 74 % WIDTH


@both_protocols
@pytest.mark.parametrize("synced", [False, True])
@pytest.mark.parametrize("delay", [-0.16, -0.06, -0.01, 0.0003, 0.06])
@pytest.mark.parametrize("missed", [1, 2])
def test_a_route_may_join_in_the_middle_of_a_frame(protocol, synced, delay, missed):
    make = partial(route, protocol, universes=3, synced=synced)
    for joins in (4, 6, 7, 9, 40):
        play(protocol, make(FIRST, range(90)) + make(SECOND, range(joins, 90), delay)[missed:], 3)


@both_protocols
@pytest.mark.parametrize("delay", [-0.16, 0.01, 0.16])
@pytest.mark.parametrize("gap", [1, 4, 30, 100, 300])
def test_either_route_may_drop_out_and_return(protocol, delay, gap):
    frames = range(gap + 100)
    broken = [frame for frame in frames if not 50 <= frame < 50 + gap]
    for first, second in ((frames, broken), (broken, frames)):
        play(protocol, route(protocol, FIRST, first) + route(protocol, SECOND, second, delay))


@both_protocols
@pytest.mark.parametrize(("first", "second"), [(60, 72), (72, 60), (60, 59)])
def test_the_newest_frame_is_held_when_the_routes_stop_one_by_one(protocol, first, second):
    sent = route(protocol, FIRST, range(first)) + route(protocol, SECOND, range(second), 0.16)
    assert play(protocol, sent) == (max(first, second) - 1) % WIDTH


def test_a_third_route_may_come_and_go():
    sent = route("sacn", FIRST, range(150)) + route("sacn", SECOND, range(150), 0.16)
    play("sacn", sent + route("sacn", THIRD, range(2, 30), 0.06))


@pytest.mark.parametrize("offset", [-9, -3, 0, 3, 9])
def test_two_senders_with_close_numbers_are_soon_merged_and_the_first_never_drops_out(offset):
    net = Net()
    for frame in range(20, 40):
        net.artnet(1, [9, 0], frame)
        if frame >= 25:
            net.artnet(1, [0, 8], frame + offset, SECOND)
        if frame >= 25 + abs(offset) % 9:
            assert net.levels(1, 2) == [9, 8]
        net.wait(PERIOD)
    assert set(net.looks) == {(9,)}


@pytest.mark.parametrize(("pause", "wait"), [(0.1, 1.1), (1.5, 0)])
def test_a_single_packet_with_a_close_number_is_merged_within_a_second(pause, wait):
    net = Net()
    net.artnet(1, [9, 0], 5)
    net.wait(pause)
    net.artnet(1, [0, 8], 2, SECOND)
    net.wait(wait)
    assert net.levels(1, 2) == [9, 8]


@pytest.mark.parametrize("offset", [0, -3, 100])
def test_two_senders_that_began_alike_are_merged_once_they_differ(offset):
    net = Net()
    for frame in range(10, 40):
        differs = frame >= 20
        net.artnet(1, [9 * differs, 0], frame)
        net.artnet(1, [0, 8 * differs], frame + offset * (differs or offset < 0), SECOND)
        assert frame < 24 or net.levels(1, 2) == [9, 8]
        net.wait(PERIOD)


def test_a_stopped_route_stays_out_when_the_sequence_numbers_come_round_again():
    sent = route("artnet", FIRST, range(400)) + route("artnet", SECOND, range(20), 0.01)
    # At 40 fps the numbers wrap before Art-Net's timeout.
    play("artnet", [(at / 2, address, packet) for at, address, packet in sent])
