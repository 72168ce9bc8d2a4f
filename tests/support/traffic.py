"""Any bytes, read as traffic for two receivers that must agree on everything.

One has the C kernels. The other has their twins, and decodes each packet alone with no cache.
Most packets continue a stream, since only those reach the kernels. The script bends the rest.
"""

from itertools import count

import numpy as np

from bridge.kernels import _compiled
from tests.support import packets
from universes.batch import LEAST_STRIDE, Batch
from universes.kernels import ReceiveKernels
from universes.receiver import Receiver
from universes.settings import DdpMap, Layout, Rules

COMPILED = ReceiveKernels(_compiled.match_packets, _compiled.store_levels, _compiled.merge_records)
_SLOTS = np.array([number * 512 + slot for number in (1, 2, 3, 4) for slot in range(6)])
LAYOUTS = [
    Layout(groups, DdpMap(np.arange(len(_SLOTS)), _SLOTS, spared))
    for groups, spared in ((((1, 2, 3), (4,)), ()), (((1, 2), (3, 4)), (514,)))
]
WAITS = (0, 0.0005, 0.002, 0.012, 0.025, 0.025, 0.3, 1.6)
SIZES = (6, 6, 512, 2)
# The protocol, address and keys of each sender. The third is a second route of the first.
SENDERS = (
    ("sacn", "10.0.0.1", {"cid": "a"}),
    ("sacn", "10.0.0.1", {"cid": "b"}),
    ("sacn", "10.0.0.2", {"cid": "a"}),
    ("sacn", "10.0.0.3", {"cid": "c", "priority": 50}),
    ("sacn", "10.0.0.3", {"cid": "d", "sync": 9}),
    ("artnet", "10.0.0.1", {}),
    ("artnet", "10.0.0.2", {}),
    ("ddp", "10.0.0.1", {}),
)


class _Senders:
    def __init__(self):
        self._sequences, self._levels = {}, count()

    def frame(self, sender, style):
        """One frame's packets, for five universes of which one is unpatched."""
        protocol, _, keys = SENDERS[sender]
        sent = []
        for number in (1, 2, 5, 3, 4):
            slots = (next(self._levels) * 2654435761 % (1 << 32)).to_bytes(4) * 128
            slots = slots[: SIZES[style >> 6]]
            if protocol == "ddp":
                at = 6 * len(sent)
                sent.append(
                    packets.ddp(at, slots[:6], at == 24, seq=self._next(sender, 0) % 15 + 1)
                )
            elif protocol == "artnet":
                sent.append(packets.artdmx(number, slots, self._next(sender, number)))
                if style & 48 == 16:
                    # A second input port of the same node.
                    sent.append(packets.artdmx(number, slots[::-1], self._next(sender, -number), 1))
            else:
                sent.append(packets.sacn(number, slots, self._next(sender, number), **keys))
                if style & 48 == 48:
                    priorities = bytes([100, 0, 150, 100 + sender, 20, 100 + style % 2])
                    sequence = self._next(sender, number)
                    sent.append(packets.sacn(number, priorities, sequence, code=0xDD, **keys))
        if "sync" in keys:
            sent.append(packets.sacn_sync(9, self._next(sender, 9), keys["cid"]))
        return sent + [packets.artsync()] * (protocol == "artnet" and style & 48 == 48)

    def _next(self, sender, number):
        self._sequences[sender, number] = sequence = self._sequences.get((sender, number), 245) + 1
        return sequence & 255


def _bend(sent, how, where, value):
    """Lose, repeat, move, cut or overwrite one packet."""
    packet = sent[at := where % len(sent)]
    if how == 0:
        del sent[at]
    elif how == 1:
        sent.insert(value % len(sent), packet)
    elif how == 2:
        sent.insert(value % len(sent), sent.pop(at))
    elif how == 3:
        sent[at] = packet[:value]
    elif how == 4:
        sent[at] = packet[: value % 140] + bytes([where]) + packet[value % 140 + 1 :]
    elif how == 5:
        sent[at] = packet.ljust(LEAST_STRIDE, bytes([value]))


def plain_receiver():
    receiver = Receiver(LAYOUTS[0], Rules())
    for headers in (receiver.sacn.headers, receiver.artnet.headers):
        headers.remember = lambda *_: None
    submit = receiver._table.submit
    receiver._table.submit = lambda *arguments: submit(*arguments) and []
    sender_buffer = receiver._ddp._sender_buffer

    def without_shortcut(*arguments):
        if sender := sender_buffer(*arguments):
            sender.hold_known = lambda batch, start, now: start
        return sender

    receiver._ddp._sender_buffer = without_shortcut
    return receiver


def _state(receiver, changes):
    streams = [
        (*(getattr(stream, name) for name in _STREAM_FIELDS), stream in universe.winners)
        for universe in receiver.universes.values()
        for stream in universe.streams
    ]
    counts = receiver.diagnostics.drops, receiver.diagnostics.tolerated
    return receiver.levels.tobytes(), changes.take(), receiver.deadline, streams, counts


_STREAM_FIELDS = ("sequence", "step", "packets", "last_seen", "seen_before", "latest", "merged")


def compare_receivers(script, fast=None):
    fast, plain = fast or Receiver(LAYOUTS[0], Rules(), COMPILED), plain_receiver()
    pair, senders, now = [(each, each.watch()) for each in (fast, plain)], _Senders(), 0.0
    for at in range(0, len(script) - 5, 6):
        who, style, how, where, value, timing = script[at : at + 6]
        protocol, address, _ = SENDERS[who & 7]
        if who >> 3 == 31:
            for receiver in (fast, plain):
                receiver.configure(LAYOUTS[style & 1], Rules(artnet_ltp=bool(style & 2)))
        for frames_left in range(who >> 3 & 3, -1, -1):
            sent = senders.frame(who & 7, style)
            if not frames_left:
                sent += senders.frame(who & 7, style) if how & 16 else []
                _bend(sent, how & 15, where, value)
            cut = (style & 15) % (len(sent) + 1)
            for part, wait in ((sent[:cut], timing & 3), (sent[cut:], timing >> 2 & 7)):
                # The buffer has no spare byte, so that a sanitizer sees any read past its end.
                data = b"".join(packet.ljust(LEAST_STRIDE, b"\0") for packet in part)
                buffer = np.frombuffer(data, np.uint8).copy().data
                fast.receive(
                    protocol, Batch(buffer, LEAST_STRIDE, [*map(len, part)], address, 0), now
                )
                for packet in part:
                    plain.receive(protocol, Batch.of(packet, address), now)
                now += WAITS[wait]
                for receiver in (fast, plain):
                    while receiver.deadline <= now:
                        receiver.advance(receiver.deadline)
                assert _state(*pair[0]) == _state(*pair[1])
    for universe in fast.universes.values():
        assert not (universe._steady and universe.merge_again()), "a steady merge has gone wrong"
