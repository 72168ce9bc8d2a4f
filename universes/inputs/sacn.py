"""E1.31 reception: sequence, priority, per-address priority, termination and sync."""

import struct
from collections.abc import Sequence
from typing import Never

import numpy as np

from .. import e131
from ..batch import Batch
from ..diagnostics import DiscoveryList
from ..headers import Header, HeaderCache
from ..join_delay import JoinDelay
from ..merge import UNDRIVEN, MergeSettings, Universe
from ..sequence import COPY_WINDOW, RESTART_PAUSE, is_behind, sacn_order
from ..sources import SACN, Source, Stream
from ..sync import SyncBuffer
from ..table import UniverseTable
from ..terms import NEVER, SLOTS, Drop, Protocol, Quirk, Rejected

SYNC_TIMEOUT = 2.5
PRIORITIES_TIMEOUT = 2.5
MAX_SYNC_GROUPS = 64
_SEQUENCE_AT = 111
# This splits a data packet's header around its sequence number.
_HEADER = struct.Struct("111sB14s")


class SacnInput:
    """Applies E1.31 packets to the universe table."""

    def __init__(self, table: UniverseTable) -> None:
        self._table = table
        self.headers = HeaderCache(table, Protocol.SACN, _SEQUENCE_AT, e131.SLOTS_AT)
        self.sync_addresses_changed = False
        self._join_delay = JoinDelay()
        table.observe(self._join_delay)

    def receive(self, batch: Batch, now: float) -> Sequence[Never]:
        """Apply packets. One with a cached header and the next sequence number is not decoded."""
        index, count = 0, len(batch.lengths)
        while index < count and (index := self.headers.deliver_known(batch, index, now)) < count:
            index = self._receive_singly(batch, index, now)
        return ()

    def _receive_singly(self, batch: Batch, start: int, now: float) -> int:
        """Apply packets until one is from a sender that counts by one. Return the next index."""
        buffer, stride, lengths, address, _ = batch
        headers = self.headers
        for index in range(start, len(lengths)):
            before, sequence, after = _HEADER.unpack_from(buffer, at := index * stride)
            if entry := headers.known.get(header := (address, before + after)):
                stream, end = entry
                if (sequence - stream.sequence) & 255 == 1 == stream.step and lengths[index] >= end:
                    stream.sequence = sequence
                    stream.deliver(bytes(buffer[at + e131.SLOTS_AT : at + end]), now)
                    return index + 1
            elif lengths[index] >= e131.SLOTS_AT and (traffic := headers.ignored.get(header)):
                self._table.diagnostics.count_unpatched(traffic, now)
                continue
            self._decode(batch.packet(index), header, now)
        return len(lengths)

    def sync_addresses(self) -> set[int]:
        """Return the sync addresses that live data names, whose multicast groups must be joined."""
        self.sync_addresses_changed = False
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
            table.diagnostics.refuse(Protocol.SACN, address, rejection, now)
            return
        source = Source(SACN, address, message.cid)
        if isinstance(message, e131.Sync):
            self._sync(message, source, now)
        elif isinstance(message, e131.Discovery):
            table.diagnostics.note_listing(
                source, DiscoveryList(message.name, message.universes, now)
            )
        elif (universe := table.universes.get(message.universe)) is None:
            if message.terminated:
                table.diagnostics.end_unpatched(source, message.universe)
            else:
                self.headers.ignore(message.universe, header, now)
        elif stream := self._apply_data(message, source, universe, now):
            for quirk in message.quirks:
                table.diagnostics.tolerate(Protocol.SACN, quirk, stream)
            if message.draft or message.quirks:
                # It may have changed the priority, which the cached header would not change back.
                self.headers.forget(stream)
            else:
                self.headers.remember(stream, header, e131.SLOTS_AT + len(message.slots))

    def _apply_data(
        self, data: e131.Data, source: Source, universe: Universe, now: float
    ) -> Stream | None:
        """Apply a data packet, and return its stream if it carried levels."""
        table = self._table
        stream = table.find(source, universe.number)
        if data.preview:
            rejection = Rejected(Drop.PREVIEW, "it is preview data; take the console out of blind")
            table.diagnostics.refuse(Protocol.SACN, source.address, rejection, now, universe)
            return None
        if stream is not None:
            levels = data.slots if data.start_code == e131.LEVELS and not data.terminated else None
            if not table.accepts(stream, sacn_order(stream, data.sequence, levels, now)):
                return None
            step = (data.sequence - stream.sequence) & 255
            stream.note_step(step, levels, now)
            stream.count(data.sequence, step)
        if data.terminated:
            if stream is not None:
                table.terminate(stream, now)
            return None
        has_priorities = (
            data.start_code == e131.PER_ADDRESS_PRIORITY and table.rules.per_address_priority
        )
        if data.start_code != e131.LEVELS and not has_priorities:
            detail = "" if stream else f"its start code is {data.start_code}; levels need 0"
            rejection = Rejected(Drop.START_CODE, detail)
            table.diagnostics.refuse(Protocol.SACN, source.address, rejection, now, universe)
            return None
        stream = stream or self._admit(data, source, universe, now)
        if stream is None:
            return None
        if has_priorities:
            self._set_slot_priorities(stream, universe, data.slots, now)
            return None
        universe.set_merge_settings(stream, MergeSettings(data.priority))
        stream.name = data.name
        if not stream.packets:
            table.record_start(stream)
        self._choose_sync_buffer(stream, data)
        stream.deliver(data.slots, now)
        return stream

    def _admit(
        self, data: e131.Data, source: Source, universe: Universe, now: float
    ) -> Stream | None:
        table = self._table
        table.prepare_for_source(universe, now)
        wait, sender = NEVER, table.senders.get(source)
        if table.rules.per_address_priority and not data.draft:
            other_streams = sender.streams.values() if sender else ()
            wait = self._join_delay.wait(source, other_streams, data.priority, universe, now)
        stream = table.admit(source, universe, now, wait=wait)
        if stream is not None:
            stream.name, stream.sequence = data.name, data.sequence
            universe.set_merge_settings(stream, MergeSettings(data.priority))
        return stream

    def _set_slot_priorities(
        self, stream: Stream, universe: Universe, slots: bytes, now: float
    ) -> None:
        priorities = np.frombuffer(slots.ljust(SLOTS, b"\0"), np.uint8).astype(np.int16)
        priorities = np.where(priorities == 0, UNDRIVEN, priorities.clip(max=e131.MAX_PRIORITY))
        self._join_delay.heard_priorities(stream.sender.source)
        self._table.sweep_by(now + PRIORITIES_TIMEOUT)
        if universe.set_slot_priorities(stream, priorities, now + PRIORITIES_TIMEOUT):
            self._table.merge_again(universe)

    def _choose_sync_buffer(self, stream: Stream, data: e131.Data) -> None:
        rules = self._table.rules
        sync_address = (data.sync_address or rules.sync_universe) if rules.sacn_sync else 0
        if sync_address != stream.sync_address:
            self.sync_addresses_changed = True
        stream.sync_address = sync_address
        stream.freezes = bool(data.sync_address) and not (
            data.force_sync or rules.free_run_on_sync_loss
        )
        stream.use_sync_buffer(
            self._table.sync_buffer(stream.sender, sync_address) if sync_address else None
        )

    def _sync(self, sync: e131.Sync, source: Source, now: float) -> None:
        table = self._table
        sender = table.sync_sender(source) if table.rules.sacn_sync else None
        sync_buffer = table.sync_buffer(sender, sync.sync_address) if sender else None
        if sender is None or sync_buffer is None:
            return
        if now < sync_buffer.own_sync_until and is_behind(sync.sequence, sync_buffer.sequence):
            if not _is_usable_sync(sync.sequence, sync_buffer, now):
                table.diagnostics.drop(Protocol.SACN, Drop.SEQUENCE)
                return
            table.diagnostics.tolerate(Protocol.SACN, Quirk.SEQUENCE)
        sync_buffer.counts = (
            now < sync_buffer.own_sync_until and sync.sequence != sync_buffer.sequence
        )
        sync_buffer.sequence, sync_buffer.own_sync_until = sync.sequence, now + SYNC_TIMEOUT
        table.synchronise(sender, sync_buffer, now, now + SYNC_TIMEOUT)
        if sender.streams:
            return
        # A sync-only sender releases every source that names its sync address and sends no sync
        # itself. A backup console's sync must not release half of the main console's frame.
        for other in table.senders.values():
            other_buffer = other.sync_buffers.get(sync.sync_address)
            if other_buffer is not None and other_buffer.own_sync_until <= now:
                table.synchronise(other, other_buffer, now, now + SYNC_TIMEOUT)


def _is_usable_sync(sequence: int, sync_buffer: SyncBuffer[Stream], now: float) -> bool:
    """Return whether a stale-looking sync is from a sender that restarted or does not count."""
    pause = now - (sync_buffer.own_sync_until - SYNC_TIMEOUT)
    if sequence == sync_buffer.sequence and not sync_buffer.counts and pause > COPY_WINDOW:
        sync_buffer.repeats += 1
        return sequence == 0 or sync_buffer.repeats > 1
    return sequence == 0 and pause > RESTART_PAUSE
