"""DDP reception: each sender's byte buffer is spread over the patched universes and merged there.

A sender that pushes is shown on its push. One that does not, or that pushes every packet, is framed
like any unsynchronised sender, with each packet offset standing for a universe.

The buffer is only read when a frame is committed. So data that waits for a push goes straight into
it. Data that is being framed cannot, since its packet may be what ends the frame before it.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np

from .. import ddp
from ..assembly import Assembler, FramePart
from ..batch import Batch
from ..records import COPY
from ..sequence import COPY_WINDOW, is_copy
from ..settings import Layout
from ..sources import DDP, Source
from ..sync import SyncBuffer
from ..table import TableObserver, UniverseTable
from ..terms import NEVER, SLOTS, Drop, Protocol, Quirk, Rejected

# Data that no push follows for this long is shown, and its sender is taken to have stopped pushing.
PUSH_TIMEOUT = 1.0
MAX_SENDERS = 8
MAX_BLOCKS = 4096
# Every packet of a frame, except the last, has at least about this many channels.
_FULL_PACKET = 1024


class _BufferMap:
    """A layout's DDP map, arranged for whole-array copies."""

    def __init__(self, layout: Layout) -> None:
        offsets, slots = layout.ddp.offsets, layout.ddp.slots
        self.start = int(offsets.min()) if offsets.size else 0
        self.size = int(offsets.max()) + 1 - self.start if offsets.size else 0
        self.end = self.start + self.size
        # Unmapped slots read a zero kept after the end of the buffer.
        index = np.full(layout.dark, self.size, np.intp)
        # In pieces, since whole temporary arrays would set the peak memory of a reload.
        for at in range(0, len(slots), 1 << 14):
            piece = slice(at, at + (1 << 14))
            index[layout.positions(slots[piece])] = offsets[piece] - self.start
        self.index = index.reshape(-1, SLOTS)
        self.first = self.index.min(axis=1)
        mapped = self.index < self.size
        self.last = self.index.max(axis=1, where=mapped, initial=-1)
        self.spared = layout.ddp.spared
        # Nearly every universe is one run of the buffer, which is cheaper to cut than to gather.
        counts = mapped.sum(axis=1)
        rising = (self.index[:, 1:] > self.index[:, :-1]) | ~mapped[:, 1:]
        is_runs = rising.all(axis=1) & ((self.last - self.first + 1 == counts) | (counts == 0))
        self._has_only_runs = bool(is_runs.all())
        starts = self.first
        if not self._has_only_runs:
            starts, counts = np.arange(len(counts)) * SLOTS, np.full_like(counts, SLOTS)
        # Each universe's number, and the start and count of its slots in `levels_in`.
        self.cuts = list(zip(layout.universes, starts.tolist(), counts.tolist(), strict=True))

    def levels_in(self, buffer: bytearray) -> memoryview:
        """Return a sender's buffer, arranged so that each universe is one run of it."""
        if self._has_only_runs:
            return memoryview(buffer)
        return np.frombuffer(buffer, np.uint8).take(self.index.ravel()).data


class _Block(FramePart):
    """The packet that a sender sends at one offset in each frame."""

    __slots__ = ("offset", "place", "sequence_sent")

    def __init__(self, offset: int, bit: int, now: float) -> None:
        super().__init__(bit, now)
        self.offset, self.sequence_sent = offset, -1
        # The part of the buffer that its last packet filled, if that was held and all of it fitted.
        self.place: memoryview | None = None


class _SenderBuffer:
    """One sender's buffer, which persists from frame to frame."""

    def __init__(self, table: UniverseTable, address: str, buffer_map: _BufferMap) -> None:
        self._table = table
        self._source = Source(DDP, address)
        self._map = buffer_map
        self._buffer = bytearray(buffer_map.size + 1)
        self._blocks: dict[int, _Block] = {}
        self._assembler = self._new_assembler()
        self.sync_buffer = SyncBuffer[_Block](self._commit, table.filling_sync_buffers)
        self.last_seen = -NEVER
        self._sequence, self._is_numbered = 0, False
        # The span stored since the last commit, if any.
        self._changed: tuple[int, int] | None = None
        # The end of the furthest data that the sender has ever sent.
        self._end = 0
        # What the last frame's streams depended on, and the copies that would repeat that frame.
        self._repeat: tuple[tuple[int, ...], bytes] = (), b""

    def remap(self, buffer_map: _BufferMap) -> None:
        """Move the buffer's contents to a new mapping, after the patch has changed."""
        old, self._map = self._map, buffer_map
        levels, self._buffer = bytes(self._buffer[: self._end]), bytearray(buffer_map.size + 1)
        self._end, self._repeat = 0, ((), b"")
        self._store(old.start, levels)
        self._changed = None
        for block in self._blocks.values():
            block.place = None
        if self.sync_buffer.holding:
            self._store_all(self.sync_buffer.held)

    def receive(self, data: ddp.Write, now: float) -> None:
        sync_buffer, is_first = self.sync_buffer, self.last_seen == -NEVER
        pushes = data.push and self._table.rules.ddp_sync
        self.last_seen = now
        for quirk in data.quirks:
            self._tolerate(quirk)
        if data.channels:
            block = self._blocks.get(data.offset) or self._new_block(data.offset, now)
            if self._is_copy(block, data, now):
                self._tolerate(Quirk.COPY)
                return
            if pushes and is_first and len(data.channels) >= _FULL_PACKET:
                sync_buffer.is_early = data.offset + len(data.channels) < self._map.end
            self._add(block, data.channels, now, pushes=pushes)
        if pushes:
            sync_buffer.detect_early_sync(now, threshold=1)
            if sync_buffer.is_early:
                self._tolerate(Quirk.EARLY_SYNC)
            elif not sync_buffer.holding:
                self._assembler.close()
                self._assembler = self._new_assembler()
            sync_buffer.release(NEVER)

    def hold_known(self, batch: Batch, start: int, now: float) -> int:
        """Hold packets for the push, while each follows on and is new data for a known block.

        Return the index of the first that is not. The result is the same as `receive` gives.
        """
        sync_buffer, find_block = self.sync_buffer, self._blocks.get
        if not (self._is_numbered and sync_buffer.holding):
            return start
        held, count_before = sync_buffer.held, len(sync_buffer.held)
        first = end = -1
        for offset, sequence, channels in ddp.unpushed_writes(batch, start):
            block = find_block(offset)
            if not block or sequence == block.sequence_sent or block in held:
                break
            if (place := block.place) is None or len(place) != len(channels):
                break
            if offset != end:
                if first >= 0:
                    break
                first = offset
            place[:], end = channels, offset + len(channels)
            self._sequence = block.sequence_sent = sequence
            block.seen_before, block.last_seen = block.last_seen, now
            held[block] = block.latest
        index = start + len(held) - count_before
        if index > start:
            self.last_seen = now
            self._note_change(first - self._map.start, end - self._map.start)
            sync_buffer.hold_together({}, now)
            sync_buffer.deadline = min(sync_buffer.deadline, now + PUSH_TIMEOUT)
        return index

    def _is_copy(self, block: _Block, data: ddp.Write, now: float) -> bool:
        """Return whether a packet repeats the last one at its offset.

        An unnumbered push may belong to the next frame, so it is never a copy while data is held.
        """
        if self._sequence and self._sequence != data.sequence:
            self._is_numbered = True
        same = data.sequence == block.sequence_sent
        block.sequence_sent = data.sequence
        self._sequence = data.sequence
        if self._is_numbered:
            return same and is_copy(block, data.channels, now, 2 * COPY_WINDOW)
        return (
            same
            and not (data.push and self.sync_buffer.held)
            and is_copy(block, data.channels, now)
        )

    def _add(self, block: _Block, channels: bytes, now: float, *, pushes: bool) -> None:
        """Hold a packet's channels for the push, or assemble them if no push will come."""
        sync_buffer = self.sync_buffer
        block.place = None
        if sync_buffer.holding:
            start, end = self._store(block.offset, channels)
            self._note_change(start, end)
            if end - start == len(channels):
                block.place = memoryview(self._buffer)[start:end]
                # Its levels are only compared and copied, which a view does as well as bytes.
                channels = cast(bytes, block.place)
        block.note_packet(channels, now)
        if sync_buffer.hold(block, channels, now):
            if sync_buffer.deadline == NEVER and not pushes:
                sync_buffer.deadline = now + PUSH_TIMEOUT
        elif pushes and not sync_buffer.is_early:
            sync_buffer.held[block] = channels
        else:
            self._assembler.add(block, channels, now)

    def _tolerate(self, quirk: Quirk) -> None:
        sender = self._table.senders.get(self._source)
        stream = next(iter(sender.streams.values()), None) if sender else None
        self._table.diagnostics.tolerate(Protocol.DDP, quirk, stream)

    def _new_assembler(self) -> Assembler[_Block]:
        # One part that never comes makes the first frames wait, while the offsets are learnt.
        return Assembler(1, self._commit, self._table.open_assemblers)

    def _new_block(self, offset: int, now: float) -> _Block:
        if len(self._blocks) >= MAX_BLOCKS:
            self._assembler.close()
            if self.sync_buffer.held or self.sync_buffer.is_early:
                self.sync_buffer.time_out()
            self._blocks.clear()
        block = self._blocks[offset] = _Block(offset, 2 << len(self._blocks), now)
        return block

    def _store(self, offset: int, channels: bytes) -> tuple[int, int]:
        """Copy channels into the buffer, and return the span that they cover."""
        start = at = offset - self._map.start
        if start < 0 or (end := at + len(channels)) > self._map.size:
            start, end = max(at, 0), min(at + len(channels), self._map.size)
            channels = channels[start - at : end - at]
        if start < end:
            self._buffer[start:end] = channels
            if end > self._end:
                self._end = end
        return start, end

    def _note_change(self, start: int, end: int) -> None:
        first, last = self._changed or (start, end)
        self._changed = min(first, start), max(last, end)

    def _store_all(self, frame: dict[_Block, bytes]) -> None:
        for block, channels in frame.items():
            self._note_change(*self._store(block.offset, channels))

    def _commit(self, frame: dict[_Block, bytes]) -> None:
        """Store a frame's packets if they were not held, and submit the universes that changed."""
        if self._changed is None:
            self._store_all(frame)
        if self._changed is None:
            return
        buffer_map, table = self._map, self._table
        (start, end), self._changed = self._changed, None
        levels = buffer_map.levels_in(self._buffer)
        if self._repeat[0] == (start, end, self._end, table.endings):
            table.commit_copies(self._repeat[1], levels, 0, self.last_seen)
            return
        universes, cuts = {}, {}
        for row in np.flatnonzero((buffer_map.first < end) & (buffer_map.last >= start)).tolist():
            number, at, count = buffer_map.cuts[row]
            size = SLOTS
            if buffer_map.last[row] >= self._end:
                # Cut it like a short packet, so that the status can report channels never sent.
                size = int(np.flatnonzero(buffer_map.index[row] < self._end).max(initial=-1)) + 1
            universes[number] = bytes(levels[at : at + count]).ljust(SLOTS, b"\0")[:size]
            cuts[number] = at, min(count, size)
        priority = table.rules.ddp_priority
        streams = table.submit(self._source, universes, priority, self.last_seen, buffer_map.spared)
        key = (start, end, self._end, table.endings) if len(streams) == len(universes) else ()
        self._repeat = key, b"".join(COPY.pack(each.row, *cuts[each.number]) for each in streams)


class DdpInput(TableObserver):
    """Applies DDP packets to the universe table."""

    def __init__(self, table: UniverseTable) -> None:
        self._table = table
        self._map = _BufferMap(table.layout)
        self._senders: dict[str, _SenderBuffer] = {}
        table.observe(self)

    def configured(self) -> None:
        self._map = _BufferMap(self._table.layout)
        for sender in self._senders.values():
            sender.remap(self._map)
            if not self._table.rules.ddp_sync:
                sender.sync_buffer.time_out()

    def is_pushing(self, address: str) -> bool:
        return address in self._senders and self._senders[address].sync_buffer.holding

    def receive(self, batch: Batch, now: float) -> Sequence[ddp.Query]:
        """Apply packets, and return those that call for a reply."""
        queries, address, buffer_map = [], batch.address, self._map
        sender = None if self._table.rules.allow else self._senders.get(address)
        index, count = 0, len(batch.lengths)
        while (index := sender.hold_known(batch, index, now) if sender else index) < count:
            packet, index = batch.packet(index), index + 1
            write = ddp.decode_plain(packet) if sender else None
            if sender and write and buffer_map.start <= write.offset < buffer_map.end:
                sender.receive(write, now)
            elif query := self._decode(packet, address, now):
                queries.append(query)
        return queries

    def _decode(self, packet: bytes, address: str, now: float) -> ddp.Query | None:
        table = self._table
        if not table.allows(Protocol.DDP, address, now):
            return None
        try:
            message = ddp.decode(packet)
        except Rejected as rejection:
            table.diagnostics.refuse(Protocol.DDP, address, rejection, now)
            return None
        if isinstance(message, ddp.Query):
            return message
        at = message.offset - self._map.start
        if message.channels and not -len(message.channels) < at < self._map.size:
            table.note_unpatched(Protocol.DDP, message.offset + 1, address, now)
            message = ddp.Write(0, b"", message.push and address in self._senders)
        if (message.channels or message.push) and (sender := self._sender_buffer(address, now)):
            sender.receive(message, now)
        return None

    @property
    def deadline(self) -> float:
        """When `show_unpushed` must next be called."""
        deadline = NEVER
        for sender in self._senders.values():
            deadline = min(deadline, sender.sync_buffer.deadline)
        return deadline

    def show_unpushed(self, now: float) -> None:
        """Commit data that has waited too long for a push."""
        for sender in self._senders.values():
            if sender.sync_buffer.deadline <= now:
                sender.sync_buffer.time_out()

    def _sender_buffer(self, address: str, now: float) -> _SenderBuffer | None:
        """Find or create a sender's buffer. Return None if there are too many senders."""
        senders = self._senders
        if address not in senders:
            # A quiet sender keeps its buffer until the room is needed.
            if len(senders) >= MAX_SENDERS:
                quietest = min(senders, key=lambda other: senders[other].last_seen)
                if now - senders[quietest].last_seen < DDP.timeout:
                    self._table.diagnostics.drop(Protocol.DDP, Drop.SOURCE_LIMIT)
                    return None
                del senders[quietest]
            senders[address] = _SenderBuffer(self._table, address, self._map)
        return senders[address]
