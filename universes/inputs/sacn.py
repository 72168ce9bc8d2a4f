"""E1.31 reception: sequence, priority, per-address priority, termination and sync."""

import struct
from collections.abc import Sequence
from functools import lru_cache
from typing import Never

import numpy as np

from .. import e131
from ..batch import Batch
from ..headers import Header, HeaderCache
from ..ledger import Listing
from ..merge import UNDRIVEN, Terms, Universe
from ..newcomers import Newcomers
from ..sequence import COPY_WINDOW, RESTART_PAUSE, is_behind, sacn_order
from ..sources import SACN, Source, Stream
from ..sync import Gate
from ..table import Table
from ..terms import NEVER, SLOTS, Drop, Protocol, Quirk, Rejected

SYNC_TIMEOUT = 2.5
PRIORITIES_TIMEOUT = 2.5
MAX_SYNC_GROUPS = 64
_FULL = e131.SLOTS_AT + SLOTS


@lru_cache
def _cutter(stride: int) -> struct.Struct:
    """Cuts a data packet at its sequence number and its slots."""
    return struct.Struct(f"111sB14s512s{stride - e131.SLOTS_AT - SLOTS}x")


class SacnInput:
    def __init__(self, table: Table) -> None:
        self._table = table
        self.headers = HeaderCache(table, Protocol.SACN)
        self.news_of_sync_addresses = False
        self._newcomers = Newcomers()
        table.observe(self._newcomers)

    def receive(self, batch: Batch, now: float) -> Sequence[Never]:
        """Nearly every packet repeats a known header with the next sequence number."""
        table, address = self._table, batch.address
        known, ignored = self.headers.known.get, self.headers.ignored.get
        packets = zip(_cutter(batch.stride).iter_unpack(batch.buffer), batch.lengths, strict=False)
        for index, ((before, sequence, after, slots), length) in enumerate(packets):
            if entry := known(header := (address, before, after)):
                stream, end = entry
                if (sequence - stream.sequence) & 255 == 1 == stream.step and length >= end:
                    stream.sequence = sequence
                    stream.deliver(slots if end == _FULL else slots[: end - e131.SLOTS_AT], now)
                    continue
            elif length >= e131.SLOTS_AT and (stray := ignored(header)):
                table.ledger.stray_again(stray, now)
                continue
            self._decode(batch.packet(index), header, now)
        return ()

    def sync_addresses(self) -> set[int]:
        """The sync addresses that live data names: multicast groups that the caller should join."""
        self.news_of_sync_addresses = False
        named = dict.fromkeys(
            stream.sync_address
            for sender in self._table.senders.values()
            for stream in sender.streams.values()
            if stream.sync_address
        )
        return set(list(named)[:MAX_SYNC_GROUPS])

    def _decode(self, packet: bytes, header: Header, now: float) -> None:
        table, address = self._table, header[0]
        if not table.allows(Protocol.SACN, address, now):
            return
        try:
            message = e131.decode(packet)
        except Rejected as rejection:
            table.ledger.refuse(Protocol.SACN, address, rejection, now)
            return
        source = Source(SACN, address, message.cid)
        if isinstance(message, e131.Sync):
            self._sync(message, source, now)
        elif isinstance(message, e131.Discovery):
            table.ledger.note_listing(source, Listing(message.name, message.universes, now))
        elif (universe := table.universes.get(message.universe)) is None:
            if message.terminated:
                table.ledger.end_stray(source, message.universe)
            else:
                self.headers.ignore(message.universe, header, now)
        elif stream := self._data(message, source, universe, now):
            for quirk in message.quirks:
                table.ledger.tolerate(Protocol.SACN, quirk, stream)
            if not (message.draft or message.quirks):
                self.headers.remember(stream, header, e131.SLOTS_AT + len(message.slots))

    def _data(
        self, data: e131.Data, source: Source, universe: Universe, now: float
    ) -> Stream | None:
        """Apply a data packet. Returns its stream if it carried levels."""
        table = self._table
        stream = table.find(source, universe.number)
        if data.preview:
            why = Rejected(Drop.PREVIEW, "it is preview data; take the console out of blind")
            table.ledger.refuse(Protocol.SACN, source.address, why, now, universe)
            return None
        if stream is not None:
            levels = data.slots if data.start_code == e131.LEVELS and not data.terminated else None
            if not table.accepts(stream, sacn_order(stream, data.sequence, levels, now)):
                return None
            stream.count(data.sequence, (data.sequence - stream.sequence) & 255)
        if data.terminated:
            if stream is not None:
                table.terminate(stream, now)
            return None
        has_priorities = (
            data.start_code == e131.PER_ADDRESS_PRIORITY and table.rules.per_address_priority
        )
        if data.start_code != e131.LEVELS and not has_priorities:
            detail = "" if stream else f"its start code is {data.start_code}; levels need 0"
            why = Rejected(Drop.START_CODE, detail)
            table.ledger.refuse(Protocol.SACN, source.address, why, now, universe)
            return None
        stream = stream or self._admit(data, source, universe, now)
        if stream is None:
            return None
        if has_priorities:
            self._set_slot_priorities(stream, universe, data.slots, now)
            return None
        universe.set_terms(stream, Terms(data.priority))
        stream.name = data.name
        if not stream.packets:
            table.announce(stream)
        self._choose_gate(stream, data)
        stream.deliver(data.slots, now)
        return stream

    def _admit(
        self, data: e131.Data, source: Source, universe: Universe, now: float
    ) -> Stream | None:
        table = self._table
        table.make_way(universe, now)
        wait, sender = NEVER, table.senders.get(source)
        if table.rules.per_address_priority and not data.draft:
            others = sender.streams.values() if sender else ()
            wait = self._newcomers.wait(source, others, data.priority, universe, now)
        stream = table.admit(source, universe, now, wait=wait)
        if stream is not None:
            stream.name, stream.sequence = data.name, data.sequence
            universe.set_terms(stream, Terms(data.priority))
        return stream

    def _set_slot_priorities(
        self, stream: Stream, universe: Universe, slots: bytes, now: float
    ) -> None:
        priorities = np.frombuffer(slots.ljust(SLOTS, b"\0"), np.uint8).astype(np.int16)
        priorities = np.where(priorities == 0, UNDRIVEN, priorities.clip(max=e131.MAX_PRIORITY))
        self._newcomers.heard_priorities(stream.sender.source)
        universe.set_slot_priorities(stream, priorities, now + PRIORITIES_TIMEOUT)
        self._table.sweep_by(now + PRIORITIES_TIMEOUT)
        self._table.merge_again(universe)

    def _choose_gate(self, stream: Stream, data: e131.Data) -> None:
        rules = self._table.rules
        sync_address = (data.sync_address or rules.sync_universe) if rules.sacn_sync else 0
        self.news_of_sync_addresses |= sync_address != stream.sync_address
        stream.sync_address = sync_address
        stream.freezes = bool(data.sync_address) and not (
            data.force_sync or rules.free_run_on_sync_loss
        )
        stream.use_gate(self._table.gate(stream.sender, sync_address) if sync_address else None)

    def _sync(self, sync: e131.Sync, source: Source, now: float) -> None:
        table = self._table
        sender = table.sync_sender(source) if table.rules.sacn_sync else None
        gate = table.gate(sender, sync.sync_address) if sender else None
        if sender is None or gate is None:
            return
        if now < gate.own_until and is_behind(sync.sequence, gate.sequence):
            if not _is_forgiven(sync.sequence, gate, now):
                table.ledger.drop(Protocol.SACN, Drop.SEQUENCE)
                return
            table.ledger.tolerate(Protocol.SACN, Quirk.SEQUENCE)
        gate.counts = now < gate.own_until and sync.sequence != gate.sequence
        gate.sequence, gate.own_until = sync.sequence, now + SYNC_TIMEOUT
        table.synchronise(sender, gate, now, now + SYNC_TIMEOUT)
        if sender.streams:
            return
        # A sender of sync alone times everyone who names its address and sends no sync of their
        # own. A backup console's sync must not release half of the main console's frame.
        for other in table.senders.values():
            theirs = other.gates.get(sync.sync_address)
            if theirs is not None and theirs.own_until <= now:
                table.synchronise(other, theirs, now, now + SYNC_TIMEOUT)


def _is_forgiven(sequence: int, gate: Gate[Stream], now: float) -> bool:
    """A sync from a sender that has restarted, or that has never counted."""
    pause = now - (gate.own_until - SYNC_TIMEOUT)
    if sequence == gate.sequence and not gate.counts and pause > COPY_WINDOW:
        gate.repeats += 1
        return sequence == 0 or gate.repeats > 1
    return sequence == 0 and pause > RESTART_PAUSE
