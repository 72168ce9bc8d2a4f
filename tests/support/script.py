"""Any bytes, read as a script of network events for a receiver, with what must hold throughout."""

import numpy as np

from tests.support import packets
from universes.batch import Batch
from universes.receiver import Receiver
from universes.settings import DdpMap, Layout, Rules


def _layout(groups, spared=()):
    slots = np.array(
        [number * 512 + slot for group in groups for number in group for slot in range(3)]
    )
    return Layout(groups, DdpMap(np.arange(len(slots)) + 2, slots, spared), {1: 1.0})


LAYOUTS = [_layout(((1, 2), (3,))), _layout(((1,), (2, 3)), (515,)), _layout(((2,),))]
WAITS = [0, 0.002, 0.015, 0.03, 0.3, 1.2, 2.6, 11]


def _rules(bits):
    flags = [bool(bits >> n & 1) for n in range(6)]
    return Rules(
        (),
        2 + flags[0],
        not flags[1],
        int(flags[2]),
        flags[3],
        100,
        0,
        flags[4],
        100 + flags[5],
        *[bits < 224] * 3,
    )


def _packet(kind, a, b, c):
    universe, cid, slots = 1 + a % 4, "ab"[a >> 2 & 1], bytes([c, b, a])[: 1 + c % 3]
    if kind < 6:
        code = (0, 0, 0, 0, 0xDD, 0x17)[kind]
        fields = {
            "priority": 100 + (a >> 3 & 1),
            "sync": c % 3,
            "options": c & 0xE0 if kind < 2 else 0,
        }
        return "sacn", packets.sacn(universe, slots, b, cid=cid, code=code, **fields)
    if kind == 6:
        return "sacn", packets.sacn_sync(1 + c % 2, b, cid)
    if kind < 9:
        return "artnet", packets.artdmx(universe, slots, b, a >> 2 & 1)
    if kind == 9:
        return "artnet", packets.artsync()
    return "ddp", packets.ddp(b % 14, slots * (c >> 2 & 3), push=bool(a & 1), seq=a >> 1 & 3)


def _wait(receiver, now, seconds):
    end = now + seconds
    for _ in range(2000):
        if (deadline := receiver.deadline) > end:
            return end
        now = max(now, deadline)
        receiver.advance(now)
        assert receiver.deadline > now, "the timer would spin"
    raise AssertionError("too many timeouts")


def play_script(script):
    receiver, now = Receiver(LAYOUTS[0], _rules(script[0] if script else 0)), 0.0
    table, changes = receiver._table, receiver.watch()
    for at in range(1, len(script) - 3, 4):
        kind, a, b, c = script[at] & 15, *script[at + 1 : at + 4]
        now = _wait(receiver, now, WAITS[script[at] >> 4 & 7])
        if kind == 14:
            receiver.configure(LAYOUTS[a % 3], _rules(b))
        elif kind == 13:
            receiver.artnet.cancel_merge(2)
        else:
            protocol, packet = _packet(kind, a, b, c)
            if kind == 15:
                protocol, packet = _packet(script[at - 1] % 13, a, b, c)
                packet = packet[: c % len(packet)]
            receiver.receive(protocol, Batch.of(packet, f"10.0.0.{a >> 6}"), now)
        assert changes.take() <= table.universes.keys()
        assert table.levels[-1] == 0
        for universe in table.universes.values():
            assert len(universe.streams) <= 3
            _check_settled_merge(universe)
    _wait(receiver, now, 25)
    assert not (table.senders or table.open_assemblers or table.filling_sync_buffers)
    for headers in (receiver.sacn.headers, receiver.artnet.headers):
        assert not (headers.known or headers.ignored)
    assert receiver.deadline == float("inf")


def _check_settled_merge(universe):
    """The shortcut for a settled merge must agree with the full one."""
    if universe._steady:
        assert not universe.merge_again()
