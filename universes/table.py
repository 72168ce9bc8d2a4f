"""Holds the patched universes and their streams, and handles admission, commits and timeouts.

Levels change only when a whole frame is committed, so a caller may read them at any time.
"""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from .assembly import Assembler
from .diagnostics import Diagnostics, Event, UnpatchedTraffic
from .kernels import ReceiveKernels
from .merge import MergeSettings, Universe
from .records import COPY, Records
from .sequence import Arrival
from .settings import Layout, Rules
from .sources import SACN, Sender, Source, Stream
from .stored_assembler import StoredAssembler
from .sync import SyncBuffer
from .terms import NEVER, SLOTS, Drop, Protocol, Quirk, Rejected

MAX_SYNC_ONLY_SENDERS = 64
MAX_SYNC_ADDRESSES_PER_SENDER = 64
# Timeouts run this late, so that the universes of one burst all change in the same frame.
SWEEP_SLACK = 0.02
_QUICK_SYNCS = 2


class TableObserver:
    """A base for objects that cache facts from the table, and must hear when those change."""

    def stream_left(self, stream: Stream) -> None:
        """Called after a stream has been removed."""

    def unpatched_expired(self) -> None:
        """Called after some unpatched traffic has been forgotten."""

    def configured(self) -> None:
        """Called after the layout or the rules have changed."""


class ChangedUniverses:
    """One reader's list of the universes that have had a commit since it last looked."""

    def __init__(self) -> None:
        self.numbers: set[int] = set()

    def take(self) -> set[int]:
        numbers, self.numbers = self.numbers, set()
        return numbers


class UniverseTable:
    """The state that every protocol's input shares: universes, senders and timers."""

    def __init__(self, layout: Layout, rules: Rules, kernels: ReceiveKernels) -> None:
        self.kernels, self._merge_records = kernels, kernels.merge_records
        self.records = Records()
        self.stream_in_row: dict[int, Stream] = {}
        self.diagnostics = Diagnostics()
        self.universes: dict[int, Universe] = {}
        self.senders: dict[Source, Sender] = {}
        # Assemblers with an unfinished frame, and sync buffers that are collecting one.
        self.open_assemblers: set[Assembler[Any]] = set()
        self.filling_sync_buffers: set[SyncBuffer[Any]] = set()
        self.sweep_at = NEVER
        # Counts the times that a stream has left, or a universe has been blanked.
        self.endings = 0
        self._readers: list[ChangedUniverses] = []
        self._observers: list[TableObserver] = []
        self.configure(layout, rules)

    def observe(self, observer: TableObserver) -> None:
        self._observers.append(observer)

    def watch(self) -> ChangedUniverses:
        self._readers.append(ChangedUniverses())
        return self._readers[-1]

    def configure(self, layout: Layout, rules: Rules) -> None:
        """Apply a new layout and rules. Universes that stay keep their levels and sources."""
        for number in self.universes.keys() - set(layout.universes):
            for stream in list(self.universes[number].streams):
                self.remove(stream)
            del self.universes[number]
        self.layout, self.rules = layout, rules
        self._memory = memory = memoryview(bytearray(layout.dark + 1))
        self.levels = np.frombuffer(memory, np.uint8)
        for index, number in enumerate(layout.universes):
            universe = self.universes.setdefault(number, Universe(number))
            universe.move_to(memory, index * SLOTS)
        self._groups = {number: group for group in layout.groups for number in group}
        self.diagnostics.patch_changed()
        for sender in self.senders.values():
            for group in sender.assemblers.keys() - set(layout.groups):
                sender.assemblers.pop(group).close()
            for stream in sender.streams.values():
                self._attach(stream)
        for reader in self._readers:
            reader.numbers &= self.universes.keys()
        for observer in self._observers:
            observer.configured()

    def allows(self, protocol: Protocol, address: str, now: float) -> bool:
        """Check an address against `inputs.allow`, and record the refusal if it is not listed."""
        if self.rules.allow and not self.rules.allows(address):
            rejection = Rejected(Drop.NOT_ALLOWED, "it is not in inputs.allow; add it there")
            self.diagnostics.refuse(protocol, address, rejection, now)
            return False
        return True

    def find(self, source: Source, number: int, physical: int = 0) -> Stream | None:
        sender = self.senders.get(source)
        return sender.streams.get((number, physical)) if sender else None

    def prepare_for_source(self, universe: Universe, now: float) -> None:
        """Prepare a universe for a new source.

        If the universe has been silent long enough to count as lost, its old sources are removed.
        """
        if now - universe.last_heard >= self.layout.lost_after.get(universe.number, NEVER):
            for stream in [stream for stream in universe.streams if stream.packets]:
                self.remove(stream)
            universe.drop_timed_out()

    def admit(
        self, source: Source, universe: Universe, now: float, physical: int = 0, wait: float = NEVER
    ) -> Stream | None:
        """Start a stream. A full universe refuses the new source, and never evicts an old one."""
        if len(universe.streams) >= self.rules.max_sources:
            self.refuse_source(source, universe, Drop.SOURCE_LIMIT, now)
            return None
        sender = self.senders.setdefault(source, Sender(source))
        number = universe.number
        stream = sender.streams[number, physical] = Stream(
            sender, number, physical, self.records, now
        )
        self.stream_in_row[stream.row] = stream
        self._attach(stream)
        universe.join(stream, now + wait)
        self.sweep_by(now + min(1, source.kind.timeout, wait))
        return stream

    def refuse_source(self, source: Source, universe: Universe, reason: Drop, now: float) -> None:
        """Record that a source was refused because the universe has no room for it."""
        if (name := source.kind.name) in list(Protocol):
            rejection = Rejected(reason, f"universe {universe.number} is full; stop another source")
            self.diagnostics.refuse(Protocol(name), source.address, rejection, now, universe)
        else:
            self.diagnostics.drop(name, reason, universe)

    def record_start(self, stream: Stream) -> None:
        """Record a "started" event, once for each sender. Call it before a stream's levels."""
        if not any(other.packets for other in stream.sender.streams.values()):
            self.diagnostics.events.append(Event("started", stream.sender.source, stream.name))

    def accepts(self, stream: Stream, order: Arrival) -> bool:
        """Return whether to use a packet, and count it if it is a copy or out of sequence."""
        if order is Arrival.FRESH:
            return True
        kind = stream.kind.name
        if order is Arrival.STALE:
            stream.link.note_reordered()
        else:
            quirk = Quirk.COPY if order is Arrival.COPY else Quirk.SEQUENCE
            self.diagnostics.tolerate(kind, quirk, stream)
        # Only E1.31 calls a copy out of sequence.
        if order is Arrival.STALE or (order is Arrival.COPY and stream.kind is SACN):
            self.diagnostics.drop(kind, Drop.SEQUENCE, self.universes[stream.number])
        return order is Arrival.TOLERATED

    def note_unpatched(
        self, protocol: Protocol, number: int, address: str, now: float
    ) -> UnpatchedTraffic:
        self.sweep_by(now + 1)
        return self.diagnostics.note_unpatched(protocol, number, address, now)

    def sync_sender(self, source: Source) -> Sender | None:
        """Return the sender of a sync packet, adding it if new. Return None if over the limit."""
        if source not in self.senders:
            if sum(not sender.streams for sender in self.senders.values()) >= MAX_SYNC_ONLY_SENDERS:
                self.diagnostics.drop(source.kind.name, Drop.SOURCE_LIMIT)
                return None
            self.senders[source] = Sender(source)
        return self.senders[source]

    def sync_buffer(self, sender: Sender, sync_address: int) -> SyncBuffer[Stream] | None:
        """Return a sender's buffer for a sync address, or None if it has too many."""
        if (
            sync_address not in sender.sync_buffers
            and len(sender.sync_buffers) < MAX_SYNC_ADDRESSES_PER_SENDER
        ):
            sender.sync_buffers[sync_address] = SyncBuffer(self.commit, self.filling_sync_buffers)
        return sender.sync_buffers.get(sync_address)

    def synchronise(
        self, sender: Sender, sync_buffer: SyncBuffer[Stream], now: float, until: float
    ) -> None:
        """Act on a sync packet: commit the held frame, and expect the next sync by `until`."""
        sync_buffer.detect_early_sync(now, _QUICK_SYNCS)
        if sync_buffer.is_early:
            stream = next(iter(sender.streams.values()), None)
            self.diagnostics.tolerate(sender.source.kind.name, Quirk.EARLY_SYNC, stream)
        elif not sync_buffer.holding and any(
            stream.sync_buffer is sync_buffer for stream in sender.streams.values()
        ):
            sender.close_frames()
            self.diagnostics.events.append(Event("is in sync", sender.source))
        sync_buffer.release(until)
        self.sweep_by(until)

    def submit(
        self,
        source: Source,
        frame: Mapping[int, bytes],
        priority: int,
        now: float,
        spared: Collection[int] = (),
    ) -> list[Stream]:
        """Merge a whole frame from any source, as levels by universe. Return its streams.

        `spared` slots (universe * 512 + channel - 1) are left to other sources.
        """
        default_settings, streams = MergeSettings(priority), {}
        for number, levels in frame.items():
            if (universe := self.universes.get(number)) is None:
                continue
            if (stream := self.find(source, number)) is None:
                self.prepare_for_source(universe, now)
                if (stream := self.admit(source, universe, now)) is None:
                    continue
                self.record_start(stream)
            spared_here = spared and tuple(
                slot % SLOTS for slot in spared if slot // SLOTS == number
            )
            universe.set_merge_settings(
                stream,
                MergeSettings(priority, spared=tuple(spared_here))
                if spared_here
                else default_settings,
            )
            stream.note_packet(levels, now)
            streams[stream] = levels
        self.commit(streams)
        return list(streams)

    def commit_copies(self, copies: bytes, source: memoryview, step: int, now: float) -> None:
        """Note a packet for each of these records, and commit them all as whole frames."""
        self.kernels.store_levels(self.records.memory, copies, source, step, now)
        self.commit_stored(copies)

    def forget(self, numbers: Collection[int], now: float) -> None:
        """Remove every source of these universes, and blank them."""
        for number in numbers:
            for stream in list(self.universes[number].streams):
                self.remove(stream)
            self.universes[number].drop_timed_out()
        self.blank(numbers, now)

    def blank(self, numbers: Collection[int], now: float) -> None:
        """Zero each of these universes that no source drives, and count it as lost."""
        for number in numbers:
            if (universe := self.universes.get(number)) and not universe.winners:
                self.endings += 1
                universe.blank(now)
                self._notify_readers(number)

    def commit(self, frame: dict[Stream, bytes]) -> None:
        """Merge a whole frame, and notify the readers."""
        changed, steady = set(), []
        for stream, levels in frame.items():
            if stream.skips_merge:
                stream.merged = levels
                steady.append(stream.as_copy)
            elif self.universes[stream.number].merge_levels(stream, levels):
                changed.add(stream.number)
        self._merge_records(self.records.memory, b"".join(steady), False, self._memory, changed)
        for reader in self._readers:
            reader.numbers |= changed

    def commit_stored(self, copies: bytes) -> None:
        """Do as `commit` does, for the latest levels in these records."""
        changed: set[int] = set()
        for row in self._merge_records(self.records.memory, copies, True, self._memory, changed):
            stream = self.stream_in_row[row]
            if self.universes[stream.number].merge_levels(stream, stream.latest):
                changed.add(stream.number)
        for reader in self._readers:
            reader.numbers |= changed

    def read_stored(self, copies: bytes) -> dict[Stream, bytes]:
        """Return the latest levels in these records."""
        streams = [self.stream_in_row[row] for row, _, _ in COPY.iter_unpack(copies)]
        return {stream: stream.latest for stream in streams}

    def merge_again(self, universe: Universe) -> None:
        if universe.merge_again():
            self._notify_readers(universe.number)

    def _notify_readers(self, number: int) -> None:
        for reader in self._readers:
            reader.numbers.add(number)

    def remove(
        self, stream: Stream, *, timed_out: bool = False, ended_at: float | None = None
    ) -> None:
        """Remove a stream, first committing any unfinished frame that its assembler has."""
        self.endings += 1
        stream.assembler.close()
        stream.use_sync_buffer(None)
        del stream.sender.streams[stream.number, stream.physical]
        self.universes[stream.number].leave(stream, timed_out=timed_out, ended_at=ended_at)
        # If its sync packets continue, it returns as a sync-only sender, under their limit.
        if not stream.sender.streams:
            stream.sender.sync_buffers.clear()
        for observer in self._observers:
            observer.stream_left(stream)
        del self.stream_in_row[stream.row]
        stream.give_back_row()

    def terminate(self, stream: Stream, now: float) -> None:
        """Remove a stream that its sender has ended, and merge the remaining sources at once."""
        universe = self.universes[stream.number]
        self.remove(stream, ended_at=now)
        self.merge_again(universe)
        if not universe.streams:
            self._notify_readers(universe.number)
        if not stream.sender.streams:
            self.diagnostics.events.append(
                Event("ended its stream", stream.sender.source, stream.name)
            )
            self._prune_sender(stream.sender)

    def sweep_by(self, deadline: float) -> None:
        """Make sure that a sweep runs no later than just after `deadline`."""
        self.sweep_at = min(self.sweep_at, deadline + SWEEP_SLACK)

    def sweep(self, now: float) -> None:
        """Act on every timeout that is due, and schedule the next sweep."""
        self.sweep_at = NEVER
        if self.diagnostics.expire_unpatched(now):
            for observer in self._observers:
                observer.unpatched_expired()
        lost_a_source: set[Universe] = set()
        for sender in list(self.senders.values()):
            self._sweep_sync_buffers(sender, now)
            self._sweep_streams(sender, lost_a_source, now)
            self._prune_sender(sender)
        for universe in lost_a_source:
            self.merge_again(universe)
        if self.diagnostics.unpatched:
            self.sweep_by(now + 1)

    def _sweep_sync_buffers(self, sender: Sender, now: float) -> None:
        for sync_buffer in sender.sync_buffers.values():
            if sync_buffer.deadline <= now:
                was_holding = sync_buffer.holding
                sync_buffer.time_out()
                if was_holding and any(
                    stream.sync_buffer is sync_buffer for stream in sender.streams.values()
                ):
                    self.diagnostics.events.append(Event("lost sync", sender.source))
            self.sweep_by(sync_buffer.deadline)

    def _sweep_streams(self, sender: Sender, lost_a_source: set[Universe], now: float) -> None:
        timeout = sender.source.kind.timeout
        soonest = NEVER
        for stream in list(sender.streams.values()):
            if stream.last_seen + timeout <= now:
                if stream.sync_buffer and not stream.freezes and stream in stream.sync_buffer.held:
                    self.commit({stream: stream.sync_buffer.held[stream]})
                self.remove(stream, timed_out=True)
                lost_a_source.add(self.universes[stream.number])
                if stream.packets and not any(other.packets for other in sender.streams.values()):
                    self.diagnostics.events.append(Event("timed out", sender.source, stream.name))
                continue
            universe = self.universes[stream.number]
            if universe.expire_timers(stream, now):
                self.merge_again(universe)
            stream.measure_rate(now)
            soonest = min(soonest, stream.last_seen + timeout, universe.next_timer(stream, now))
        self.sweep_by(soonest)

    def _prune_sender(self, sender: Sender) -> None:
        """Drop a sender's unused sync buffers, and the sender itself if it has nothing left."""
        if sender.sync_buffers:
            used = {stream.sync_buffer for stream in sender.streams.values()}
            sender.sync_buffers = {
                address: sync_buffer
                for address, sync_buffer in sender.sync_buffers.items()
                if sync_buffer.holding or sync_buffer in used
            }
        if not sender.streams:
            sender.assemblers.clear()
            if not sender.sync_buffers:
                del self.senders[sender.source]

    def _attach(self, stream: Stream) -> None:
        """Connect a stream to its sender's assembler for the universe's group."""
        group, assemblers = self._groups[stream.number], stream.sender.assemblers
        if group not in assemblers:
            assemblers[group] = StoredAssembler(len(group), self, self.open_assemblers)
        stream.use_assembler(assemblers[group], group.index(stream.number))
