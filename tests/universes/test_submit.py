"""Sources that are not sockets, and more than one reader."""

from tests.support.clock import Net
from universes.sources import Source, SourceKind

PLAYER = Source(SourceKind("player", "Player", 0.5), "intro")


def submit(net, frame, priority=100, **keys):
    net.receiver.submit(PLAYER, frame, priority, net.now, **keys)
    net.collect()


def test_a_submitted_frame_is_committed_whole_and_unpatched_universes_are_left_out():
    net = Net((1, 2))
    submit(net, {1: b"\1", 2: b"\2", 3: b"\3"})
    assert net.looks == [(1, 2)]


def test_it_merges_by_priority_and_is_lost_by_its_own_timeout():
    net = Net(per_address_priority=False)
    submit(net, {1: bytes([9, 9])}, priority=150, spared=[512 + 1])
    net.sacn(1, [200, 200])
    assert net.levels(1, 2) == [9, 200]
    net.stream(0.7, lambda: net.sacn(1, [200, 200]))
    assert net.levels(1, 2) == [200, 200]
    assert ("timed out", PLAYER) in [(e.change, e.source) for e in net.receiver.diagnostics.events]


def test_each_reader_hears_of_every_commit():
    net = Net((1, 2))
    eager, idle = net.receiver.watch(), net.receiver.watch()
    for number in (1, 2):
        submit(net, {number: b"\1"})
        assert eager.take() == {number}
    assert (idle.take(), idle.take()) == ({1, 2}, set())
