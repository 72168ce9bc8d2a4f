import pytest

from tests.support import packets
from tests.support.clock import Net


def frame(net, level, **fields):
    for universe in net.universes:
        net.sacn(universe, [level], **fields)


def synced(rules=None, **fields):
    net = Net([1, 2], **(rules or {}))
    frame(net, 1, **fields)
    net.sync(9)
    net.wait(0.025)
    return net


def test_data_is_not_held_until_a_matching_sync_has_been_seen():
    net = Net([1, 2])
    net.sync(8)
    frame(net, 1, sync=9)
    assert net.look == (1, 1)


def test_sync_seen_before_any_data_holds_the_first_frame():
    net = Net([1, 2])
    net.sync(9)
    frame(net, 1, sync=9)
    assert net.look == (0, 0)


def test_a_held_frame_is_shown_on_its_own_sync_only():
    net = synced(sync=9)
    frame(net, 2, sync=9)
    net.wait(1)
    net.sync(8)
    net.send("sacn", packets.sacn_sync(9, seq=1))
    assert (net.look, net.drops("sequence")) == ((1, 1), 1)
    net.sync(9)
    assert net.looks == [(1, 1), (2, 2)]


@pytest.mark.parametrize(
    ("rules", "options"), [({}, packets.FORCE_SYNC), ({"free_run_on_sync_loss": True}, 0)]
)
def test_a_held_frame_is_shown_when_sync_times_out_into_free_running(rules, options):
    net = synced(rules, sync=9, options=options)
    frame(net, 2, sync=9, options=options)
    net.wait(2.4)
    assert net.look == (1, 1)
    net.wait(0.2)
    assert net.look == (2, 2)
    frame(net, 3, sync=9, options=options)
    assert net.look == (3, 3)


@pytest.mark.parametrize("way_out", ["sync returns", "data stops naming it"])
def test_without_force_sync_the_look_freezes(way_out):
    net = synced(sync=9)
    net.stream(6, lambda: frame(net, 2, sync=9))
    assert net.looks == [(1, 1)]
    net.sync(9) if way_out == "sync returns" else frame(net, 2)
    assert net.looks == [(1, 1), (2, 2)]


def test_xlights_sync_is_followed_through_sync_universe_and_its_stop_goes_black():
    net = synced({"sync_universe": 9})
    frame(net, 2)
    assert net.look == (1, 1)
    net.sync(9)
    frame(net, 0)
    net.wait(3)
    assert net.looks == [(1, 1), (2, 2), (0, 0)]


def test_xlights_sync_without_sync_universe_holds_nothing():
    net = synced()
    frame(net, 2)
    assert net.look == (2, 2)


def test_a_separate_sync_generator_times_a_source():
    net = Net([1, 2])
    frame(net, 1, sync=9)
    net.sync(9, cid="clock")
    frame(net, 2, sync=9)
    assert net.look == (1, 1)
    net.sync(9, cid="clock")
    assert net.look == (2, 2)


def test_another_consoles_sync_does_not_release_half_a_frame():
    net = synced(sync=9)
    net.sacn(1, [2], sync=9)
    net.sync(9, cid="backup")
    assert net.looks == [(1, 1)]


def test_named_sync_addresses_are_offered_for_joining():
    net = synced(sync=9)
    assert net.receiver.sacn.sync_addresses_changed
    assert net.receiver.sacn.sync_addresses() == {9}


def test_artsync_holds_frames_until_it_has_been_gone_four_seconds():
    net = Net()
    net.artnet(1, [1])
    net.send("artnet", packets.artsync())
    net.artnet(1, [2])
    assert net.look == (1,)
    net.send("artnet", packets.artsync())
    net.artnet(1, [3])
    net.wait(3.9)
    assert net.look == (2,)
    net.wait(0.2)
    assert net.look == (3,)


def test_fpps_broadcast_artsync_holds_neither_other_senders_nor_its_own_sacn():
    net = Net([1])
    for level in (1, 2):
        net.send("artnet", packets.artsync(), "10.0.0.9")
        net.sacn(1, [level], address="10.0.0.9")
        net.artnet(1, [0, level])
        assert net.levels(1, 2) == [level, level]


def test_artsync_is_ignored_while_merging():
    net = Net()
    net.artnet(1, [1])
    net.send("artnet", packets.artsync())
    net.artnet(1, [0], address="10.0.0.2")
    net.send("artnet", packets.artsync())
    net.artnet(1, [2])
    assert net.look == (2,)
