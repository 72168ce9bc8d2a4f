from functools import partial
from ipaddress import ip_network

import pytest

from tests.support import packets
from tests.support.clock import Net


def main_and_backup(net):
    main = partial(net.sacn, 1, [255], cid="main", priority=200)
    backup = partial(net.sacn, 1, [10], cid="backup", priority=100)
    net.stream(2, main, backup)
    return main, backup


def test_a_lone_source_is_shown_at_once():
    net = Net()
    net.sacn(1, [7], priority=0)
    assert net.frames == [(0, (7,))]


@pytest.mark.parametrize(
    ("last", "new", "shown"),
    [(50, 51, 1), (50, 50, 0), (50, 49, 0), (50, 31, 0), (50, 30, 1), (255, 0, 1), (2, 250, 0)],
)
def test_sacn_sequence_window(last, new, shown):
    net = Net()
    net.sacn(1, [0], last)
    net.sacn(1, [1], new)
    assert (net.look, net.drops("sequence")) == ((shown,), 1 - shown)


@pytest.mark.parametrize(
    ("sequences", "dropped"),
    [
        ([5, 6, 4], 1),
        ([0, 0, 0], 0),
        ([7, 7, 7], 0),
        ([254, 255, 1, 2], 0),
        ([254, 255, 0, 1], 0),
        ([9, 10, 0, 1], 0),
        ([100, 101, 3], 0),
        ([(1 + 240 * n) % 256 for n in range(15)], 1),
    ],
)
def test_artnet_drops_only_what_is_plainly_stale(sequences, dropped):
    net = Net()
    for seq in sequences:
        net.artnet(1, [1], seq)
    assert net.drops("sequence") == dropped


def test_each_universe_counts_its_own_sequence():
    net = Net([1, 2])
    for n in range(3):
        net.sacn(1, [n], 100 + n)
        net.sacn(2, [n], 90 + n)
    assert net.looks == [(0, 0), (1, 1), (2, 2)]


def test_a_sequence_may_restart_at_zero_when_output_reopens():
    net = Net()
    net.stream(0.25, lambda: net.sacn(1, [1]))
    net.wait(0.5)
    net.sacn(1, [2], 0)
    assert net.look == (2,)


def test_one_cid_on_two_machines_is_two_sources():
    net = Net()
    net.stream(2, lambda: net.sacn(1, [9, 0]), lambda: net.sacn(1, [0, 8], address="10.0.0.2"))
    assert net.levels(1, 2) == [9, 8]
    assert net.drops("sequence") == 0


def test_the_backup_takes_over_with_no_flicker_or_black():
    net = Net()
    _, backup = main_and_backup(net)
    net.stream(2.4, backup)
    assert set(net.looks) == {(255,)}
    net.stream(0.3, backup)
    assert net.looks == sorted(net.looks, reverse=True)
    assert set(net.looks) == {(255,), (10,)}


@pytest.mark.parametrize("third_source", [False, True])
def test_the_backup_never_flashes_when_one_cable_carries_both(third_source):
    net = Net()
    others = [partial(net.sacn, 1, [3], cid="house", priority=50)] * third_source
    main, backup = main_and_backup(net)
    net.stream(2, main, backup, *others)
    net.stream(0.8, backup, *others)
    net.stream(5, *others)
    assert (10,) not in net.looks
    assert net.look == ((3,) if third_source else (255,))


def test_a_main_that_returns_before_a_slow_backup_is_heard_keeps_the_stage():
    net = Net()
    main, backup = main_and_backup(net)
    net.stream(1, backup)
    net.wait(1.8)
    net.stream(2, main, backup)
    assert set(net.looks) == {(255,)}


def test_termination_hands_over_at_once_and_its_slots_are_ignored():
    net = Net()
    main_and_backup(net)
    net.sacn(1, [99], cid="main", priority=200, options=packets.TERMINATED)
    assert net.look == (10,)
    net.sacn(1, [99], cid="backup", options=packets.TERMINATED)
    assert net.look == (10,)
    assert not net.receiver._table.senders


def test_per_address_priorities_are_never_levels():
    net = Net()
    for _ in range(4):
        net.sacn(1, [100] * 512, code=0xDD)
        net.stream(1, lambda: net.sacn(1, [0] * 512))
    assert set(net.looks) == {(0,)}


def test_per_address_priority_splits_a_universe_until_it_lapses():
    net = Net()
    house = partial(net.sacn, 1, [10, 10, 10, 10], cid="house")
    desk = partial(net.sacn, 1, [50, 50, 50, 50], priority=150)
    net.stream(1, house)
    net.stream(1, desk, house)
    assert set(net.looks) == {(10,)}, "the newcomer flashed before its priorities came"
    net.sacn(1, [200, 1, 0], code=0xDD, priority=150)
    net.stream(2.4, desk, house)
    assert net.levels(1, 4) == [50, 10, 10, 10]
    net.stream(0.3, desk, house)
    assert net.levels(1, 4) == [50, 50, 50, 50]


def test_a_source_that_falls_silent_keeps_its_undriven_slots_undriven():
    net = Net()
    net.sacn(1, [0], code=0xDD, priority=150)
    house = partial(net.sacn, 1, [10], cid="house")
    net.stream(1, partial(net.sacn, 1, [50], priority=150), house)
    net.stream(4, house)
    assert (50,) not in net.looks


@pytest.mark.parametrize(("per_address", "wait"), [(True, 1.5), (False, 0)])
def test_a_newcomer_waits_only_as_long_as_priorities_may_come(per_address, wait):
    net = Net(per_address_priority=per_address)
    net.stream(1, lambda: net.sacn(1, [1], cid="house"))
    net.stream(2, lambda: net.sacn(1, [2], priority=101), lambda: net.sacn(1, [1], cid="house"))
    assert next(at for at, look in net.frames if look == (2,)) == pytest.approx(1 + wait, abs=0.05)


def test_the_draft_format_is_shown():
    net = Net()
    net.send("sacn", packets.sacn_draft(1, [4, 5, 6]))
    assert net.levels(1, 4) == [4, 5, 6, 0]


def test_artnet_merges_two_sources_for_ten_seconds_and_refuses_a_third():
    net = Net()
    net.artnet(1, [200, 0, 7])
    net.artnet(1, [100, 50], physical=1)
    net.artnet(1, [255, 255], address="10.0.0.3")
    assert (net.levels(1, 3), net.drops("source_limit")) == ([200, 50, 7], 1)
    net.stream(9.5, lambda: net.artnet(1, [100, 50], physical=1))
    assert net.look == (200,)
    net.stream(1, lambda: net.artnet(1, [100, 50], physical=1))
    assert net.levels(1, 3) == [100, 50, 0]


def test_artnet_ltp_gives_each_slot_to_its_latest_change():
    net = Net(artnet_ltp=True)
    second = partial(net.artnet, 1, address="10.0.0.2")
    net.artnet(1, [200, 200])
    second([50, 50])
    net.artnet(1, [200, 200])
    assert net.levels(1, 2) == [50, 50]
    net.artnet(1, [200, 9])
    assert net.levels(1, 2) == [50, 9]
    net.stream(11, lambda: second([50, 50]))
    assert net.levels(1, 2) == [50, 50]


def test_cancel_merge_gives_the_universe_to_the_next_sender():
    net = Net()
    loud, quiet = partial(net.artnet, 1, [200]), partial(net.artnet, 1, [50], address="10.0.0.2")
    net.stream(1, loud, quiet)
    net.receiver.artnet.cancel_merge(1)
    net.stream(1, quiet, loud)
    assert (net.look, net.drops("merge_cancelled")) == ((50,), 40)
    net.stream(11, loud)
    assert net.look == (200,)


@pytest.mark.parametrize(("priority", "levels"), [(99, [10, 0]), (100, [10, 20]), (101, [5, 20])])
def test_artnet_meets_sacn_at_its_configured_priority(priority, levels):
    net = Net(artnet_priority=priority, artnet_offset=1)
    net.sacn(1, [10, 0])
    net.artnet(0, [5, 20])
    assert net.levels(1, 2) == levels


def test_only_listed_senders_are_heard():
    net = Net(allow=(ip_network("10.0.1.0/24"),))
    net.sacn(1, [255])
    net.sacn(1, [255], address="fe80::1%eth0")
    net.artnet(1, [255])
    net.ddp(0, [255])
    net.sacn(1, [7], address="10.0.1.9")
    assert (net.looks, net.drops("not_allowed")) == ([(7,)], 4)


def test_senders_that_end_their_streams_but_keep_syncing_are_bounded():
    net = Net()
    for cid in map(str, range(500)):
        net.sacn(1, [1], cid=cid, sync=9)
        net.sync(9, cid)
        net.sacn(1, [1], cid=cid, options=packets.TERMINATED)
        net.sync(9, cid)
    assert len(net.receiver._table.senders) <= 64


def test_sacn_discovery_is_neither_data_nor_an_error():
    net = Net()
    net.send("sacn", packets.sacn_discovery([1]))
    assert not (net.frames or net.receiver.diagnostics.drops)


def test_a_flood_of_newcomers_cannot_push_out_a_live_source_or_grow_the_tables():
    net = Net()
    table, known = net.receiver._table, net.receiver.sacn.headers.known
    for n in range(4000):
        if n % 10 == 0:
            net.sacn(1, [200], priority=150, sync=n + 1, name=str(n))
        net.sacn(1, [255], cid=f"flood {n}", sync=n + 1)
        net.sacn(n + 2, [255])
        net.sync(n + 5000, cid=f"sync {n % 500}")
        net.wait(0.002)
        assert len(table.senders) <= 8 + 64 + 8
    assert set(net.looks) == {(200,)}
    assert len(table.universes[1].streams) <= 8
    assert len(known) <= 8
    assert len(table.diagnostics.unpatched) <= 1024
    net.wait(15)
    assert not (table.senders or known or table.diagnostics.unpatched)
    assert net.receiver.deadline == float("inf")
