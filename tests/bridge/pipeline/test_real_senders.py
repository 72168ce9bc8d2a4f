"""What senders in the field do, and what they mean by it."""

from functools import partial

import pytest

from tests.support import packets
from tests.support.clock import Net
from tests.support.patches import chain, plan
from tests.support.stage import Stage

PROTOCOLS = ("sacn", "artnet", "ddp")
RED, GREEN, BLUE = b"\xff\0\0", b"\0\xff\0", b"\0\0\xff"
LEVELS = bytes(range(1, 184))


def staged(pixels, inputs=None, **keys):
    return Stage(plan(chain(pixels=pixels, order="RGB", **keys), inputs=inputs or {}))


def spoil(packet, at, *values):
    return packet[:at] + bytes(values) + packet[at + len(values) :]


def frame(protocol, level, seq=0, **sync):
    """Three packets for 510 pixels."""
    slots = [level] * 510
    if protocol == "ddp":
        return [
            packets.ddp(510 * n, slots, push=n == 2, seq=seq and seq % 15 + 1) for n in range(3)
        ]
    make = packets.artdmx if protocol == "artnet" else partial(packets.sacn, **sync)
    return [make(universe, slots, seq) for universe in (1, 2, 3)]


def sync_packet(protocol, seq):
    return {
        "sacn": packets.sacn_sync(9, seq),
        "artnet": packets.artsync(),
        "ddp": packets.ddp(0, b""),
    }[protocol]


def levels_shown(stage, since=0.0):
    """Each write's level, or None where it is torn."""
    return [wire[0] if len(set(wire)) == 1 else None for _, wire in stage.frames(since=since)]


SACN, DMX, DDP = packets.sacn(1, LEVELS), packets.artdmx(1, LEVELS), packets.ddp(0, LEVELS)


@pytest.mark.parametrize(
    ("protocol", "packet", "quirk"),
    [
        ("artnet", spoil(DMX, 17, 184), "length"),
        ("artnet", spoil(DMX, 17, 0), "length"),
        ("artnet", packets.artdmx(1, LEVELS + bytes(400)), "length"),
        ("artnet", spoil(DMX, 11, 0), "header"),
        ("sacn", packets.sacn(1, LEVELS + b"\0")[:-1], "length"),
        ("sacn", spoil(SACN, 124, 183), "length"),
        ("sacn", spoil(SACN, 124, 0), "length"),
        ("sacn", spoil(SACN, 16, 0x72, 0x6E), "length"),
        ("sacn", packets.sacn(1, LEVELS + bytes(400)), "length"),
        ("sacn", packets.sacn_draft(1, LEVELS + b"\0")[:-1], "length"),
        ("sacn", spoil(SACN, 1, 0), "header"),
        ("sacn", spoil(SACN, 108, 255), "header"),
        ("sacn", spoil(SACN, 109, 255, 255), "header"),
        ("sacn", spoil(SACN, 118, 0), "header"),
        ("ddp", spoil(DDP, 9, 184), "length"),
        ("ddp", spoil(DDP, 0, 1), "header"),
        ("ddp", spoil(DDP, 3, 0), "header"),
    ],
)
def test_a_wrong_header_field_is_counted_and_the_bytes_that_came_are_used(protocol, packet, quirk):
    stage = staged(61)
    stage.stream(3, partial(stage.send, protocol, packet), fps=1)
    assert stage.shown() == LEVELS
    assert stage.receiver.diagnostics.tolerated[protocol, quirk] == 3


@pytest.mark.parametrize("gap", [0.2, 1, 2])
@pytest.mark.parametrize("second", PROTOCOLS)
@pytest.mark.parametrize("first", PROTOCOLS)
def test_a_script_that_is_run_twice_ends_on_its_second_look(first, second, gap):
    stage = staged(1)
    for protocol, look, address in ((first, RED, "10.0.0.1"), (second, GREEN, "10.0.0.2")):
        getattr(stage, protocol)(protocol != "ddp", look, address=address)
        stage.wait(gap)
    stage.wait((10 if first == "artnet" else 2.5) - 2 * gap + 0.1 if gap < 2 else 0)
    stage.wait(6.1 if first == "artnet" and gap == 2 else 0)
    assert stage.shown() == GREEN
    stage.wait(20)
    assert stage.shown() == GREEN


def test_priorities_alone_do_not_keep_a_source_alive():
    net = Net()
    priorities = partial(net.sacn, 1, [200], code=0xDD, priority=200)
    backup = partial(net.sacn, 1, [10], cid="backup")
    net.stream(3, partial(net.sacn, 1, [255], priority=200), priorities, backup, fps=1)
    net.stream(12, priorities, backup, fps=1)
    assert next(at for at, look in net.frames if look == (10,)) == pytest.approx(4.5, abs=0.05)
    assert {look for at, look in net.frames if at > 4.6} == {(10,)}
    assert [event.change for event in net.receiver.diagnostics.events].count("started") == 2


@pytest.mark.parametrize("timeout", [1, 5])
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_console_that_starts_after_a_blackout_shows_alone_and_at_once(protocol, timeout):
    stage = staged(1, on_loss={"action": "blackout", "timeout": timeout})
    stage.stream(1, lambda: stage.artnet(1, RED))
    stage.wait(timeout + 0.2)
    since = stage.now
    getattr(stage, protocol)(protocol != "ddp", BLUE, address="10.0.0.2")
    stage.wait(0.01)
    assert {wire for _, wire in stage.frames(since=since)} == {BLUE}


@pytest.mark.parametrize(("fps", "lead"), [(40, 0.005), (40, 0.02), (1, 0.9)])
def test_a_backup_that_is_heard_first_does_not_hold_the_main_off(fps, lead):
    net = Net()
    for _ in range(2):
        began = net.now
        for _ in range(3 * fps):
            net.sacn(1, [50], priority=50, cid="backup")
            net.wait(lead)
            net.sacn(1, [150], priority=150)
            net.wait(1 / fps - lead)
        assert max(at for at, look in net.frames if look == (50,)) < began + lead + 0.03
        net.wait(10)
    assert max(at for at, look in net.frames if look == (50,)) <= began


def test_at_power_up_priorities_that_follow_their_levels_still_come_in_time():
    net = Net()
    net.sacn(1, [10], cid="house")
    net.sacn(1, [50], priority=150)
    net.wait(0.001)
    net.sacn(1, [0], code=0xDD, priority=150)
    net.wait(1)
    assert set(net.looks) == {(10,)}


@pytest.mark.parametrize("sends_priorities", [False, True])
def test_a_known_sender_waits_on_a_new_universe_only_if_it_sends_priorities(sends_priorities):
    stage = Stage(plan(chain(), chain(universe=2, order="RGB")))
    if sends_priorities:
        stage.sacn(1, [100], code=0xDD)
    stage.stream(2, partial(stage.sacn, 1, RED), partial(stage.sacn, 2, RED, cid="house"))
    stage.sacn(2, GREEN, priority=150)
    stage.wait(0.01)
    assert stage.shown(1) == (RED if sends_priorities else GREEN)


@pytest.mark.parametrize("synced", [False, True])
@pytest.mark.parametrize(("number", "lost"), [(0, 0), (7, 1)])
def test_a_sender_that_does_not_count_is_shown(number, lost, synced):
    net = Net()
    for level in [*range(1, 121), *[120] * 200]:
        net.sacn(1, [level], number, sync=9 * synced)
        if synced:
            net.send("sacn", packets.sacn_sync(9, number))
        net.wait(0.025)
    assert len({*net.looks} - {(0,)}) == 120 - lost
    assert net.tolerated("sequence") > 300
    assert "timed out" not in [event.change for event in net.receiver.diagnostics.events]


@pytest.mark.parametrize("protocol", ["sacn", "artnet"])
@pytest.mark.parametrize(("sent", "again", "pause"), [(1, 1, 0.3), (5, 1, 0.3), (12, 6, 1.1)])
def test_a_new_run_is_shown_and_a_late_packet_is_not(protocol, sent, again, pause):
    net = Net()
    send = partial(getattr(net, protocol), 1)
    for seq in range(1, sent + 1):
        send([255], seq)
    net.wait(pause)
    send([0], again)
    assert net.look == (0,)
    send([2], again + 2)
    net.wait(0.1)
    send([1], again + 1)
    assert (net.look, net.drops("sequence")) == ((2,), 1)


def test_artnet_keeps_a_sources_other_levels_when_it_sends_only_the_first():
    net = Net()
    net.artnet(1, [50] * 12)
    net.artnet(1, [99, 50])
    assert (net.levels(1, 13), net.tolerated("short")) == ([99, *[50] * 11, 0], 1)


ORDERS = {
    "each twice": lambda new, old: [p for each in new for p in (each, each)],
    "the frame twice": lambda new, old: new + new,
    "a packet behind": lambda new, old: [new[0], old[2], new[1], new[0], new[2], new[1]],
    "a frame behind": lambda new, old: [p for pair in zip(new, old, strict=True) for p in pair],
}


@pytest.mark.parametrize(
    ("protocol", "order", "numbered"),
    [
        *((p, order, True) for p in ("sacn", "artnet") for order in ORDERS),
        *((p, order, n) for p in PROTOCOLS for order in list(ORDERS)[:2] for n in (False, True)),
    ],
)
def test_copies_tear_no_frame(protocol, order, numbered):
    stage = staged(510)
    old = frame(protocol, 1, 1 * numbered)
    for level in range(1, 300):
        new = frame(protocol, level % 256, level * numbered)
        for packet in ORDERS[order](new, old):
            stage.send(protocol, packet)
            stage.wait(0.0002)
        stage.wait(0.025)
        old = new
    shown = levels_shown(stage, since=0.4)
    assert None not in shown
    assert len(set(shown)) == 256


@pytest.mark.parametrize("lag", [0, 1, 3])
@pytest.mark.parametrize("protocol", ["sacn", "artnet"])
def test_one_sender_heard_from_two_addresses_is_not_mixed_with_itself(protocol, lag):
    net, make = Net(), packets.sacn if protocol == "sacn" else packets.artdmx

    def chase(step):
        return make(1, [255 * (slot == step % 8) for slot in range(8)], step)

    for step in range(4, 200):
        # In the end the first route fails.
        for address, each in [("10.0.0.1", step)] * (step < 150) + [("10.0.1.1", step - lag)]:
            net.send(protocol, chase(each), address)
            assert step < 12 or sum(net.levels(1, 8)) == 255
        net.wait(0.025)
    assert net.levels(1, 8).index(255) == (199 - lag) % 8


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_sync_after_every_packet_tears_no_frame_and_a_proper_one_holds_again(protocol):
    stage, syncs = staged(510), iter(range(999))

    def sync():
        stage.send(protocol, sync_packet(protocol, next(syncs)))

    for level in range(1, 60):
        for packet in frame(protocol, level, level, sync=9):
            stage.send(protocol, spoil(packet, 0, 0x41) if protocol == "ddp" else packet)
            if protocol != "ddp":
                sync()
            stage.wait(0.0002)
        stage.wait(0.025)
    assert levels_shown(stage, since=0.3) == list(range(5, 60))
    assert stage.tolerated("early_sync") > 150
    for level in (70, 71, 72):
        for packet in frame(protocol, level, level, sync=9):
            stage.send(protocol, spoil(packet, 0, 0x40) if protocol == "ddp" else packet)
        stage.wait(0.05)
        held = stage.shown()[0] != level
        sync()
        stage.wait(0.05)
    assert (held, levels_shown(stage)[-1]) == (True, 72)


def test_600_pixels_in_two_pushed_packets_are_whole_from_the_first_frame():
    stage = staged(600)
    for level in range(1, 40):
        stage.ddp(0, [level] * 1440)
        stage.wait(0.0002)
        stage.ddp(1440, [level] * 360)
        stage.wait(0.03)
    assert levels_shown(stage) == list(range(40))


@pytest.mark.parametrize("last", [0, 9])
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_black_with_no_sync_after_it_is_shown_soon_and_anything_else_is_held(protocol, last):
    stage = staged(510, {"sacn": {"sync_universe": 9}})
    for seq, level in enumerate([5, 6, 7, last], 1):
        for packet in frame(protocol, level, seq):
            stage.send(protocol, spoil(packet, 0, 0x40) if protocol == "ddp" else packet)
        if seq < 4:
            stage.send(protocol, sync_packet(protocol, seq))
            stage.wait(0.025)
    stage.wait(0.15)
    assert (levels_shown(stage)[-1], bool(stage.tolerated("no_sync"))) == (
        (7, False) if last else (0, True)
    )


@pytest.mark.parametrize("by_reload", [False, True])
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_sync_can_be_ignored(protocol, by_reload):
    deaf = {protocol: {"sync": False}}
    stage = staged(510, None if by_reload else deaf)
    for level in range(1, 12):
        if level == 5 and by_reload:
            stage.reload(plan(chain(pixels=510, order="RGB"), inputs=deaf))
        for packet in frame(protocol, level, level, sync=9):
            stage.send(protocol, spoil(packet, 0, 0x40) if protocol == "ddp" else packet)
        if level % 4 == 1:
            stage.send(protocol, sync_packet(protocol, level))
        stage.wait(0.04)
        assert level < 5 or levels_shown(stage)[-1] == level


@pytest.mark.parametrize("pushed_before", [False, True])
def test_a_shorter_ddp_write_leaves_the_end_of_a_longer_one(pushed_before):
    stage = staged(2)
    if pushed_before:
        stage.ddp(0, BLUE * 2)
    stage.ddp(0, GREEN * 2, push=False)
    stage.ddp(0, RED, push=False)
    stage.ddp(0, b"")
    stage.wait(0.01)
    assert stage.shown() == RED + GREEN


def test_a_still_picture_with_no_sequence_numbers_is_not_taken_for_copies():
    stage = Stage(plan(chain(on_loss={"action": "blackout", "timeout": 0.1})))
    began = stage.now
    stage.stream(1, lambda: stage.artnet(1, [9, 9, 9], seq=0))
    assert (stage.tolerated("copy"), {wire for _, wire in stage.frames(0, began)}) == (
        0,
        {b"\t" * 3},
    )
