"""DDP reception: each sender's byte buffer is spread over the patched universes and merged there.

A sender that pushes is shown on its push. One that does not, or that pushes every packet, is framed
like any unsynchronised sender, with each packet offset standing for a universe.
"""

from collections.abc import Sequence

import numpy as np

from .. import ddp
from ..assembly import Assembler, Part
from ..batch import Batch
from ..sequence import COPY_WINDOW, is_copy
from ..settings import Layout
from ..sources import DDP, Source
from ..sync import Gate
from ..table import Observer, Table
from ..terms import NEVER, SLOTS, Drop, Protocol, Quirk, Rejected

# Data that no push follows for this long is shown, and its sender is taken to have stopped pushing.
PUSH_TIMEOUT = 1.0
MAX_SENDERS = 8
MAX_PIECES = 4096
# A sender fills each packet of a frame but the last to about this, or more.
_FULL_PACKET = 1024


class _Spread:
    """A layout's DDP map, arranged for whole-array copies."""

    def __init__(self, layout: Layout) -> None:
        offsets, positions = layout.ddp.offsets, layout.positions(layout.ddp.slots)
        self.start = int(offsets.min()) if offsets.size else 0
        self.size = int(offsets.max()) + 1 - self.start if offsets.size else 0
        self.end = self.start + self.size
        self.numbers = np.array(layout.universes, np.intp)
        # Unmapped slots read a zero kept after the end of the buffer.
        index = np.full(layout.dark, self.size, np.intp)
        index[positions] = offsets - self.start
        self.index = index.reshape(-1, SLOTS)
        self.first = self.index.min(axis=1)
        self.last = np.where(self.index == self.size, -1, self.index).max(axis=1)
        self.spared = layout.ddp.spared
        # Nearly every universe is one run of the buffer, which is cheaper to cut than to gather.
        counts = (self.index < self.size).sum(axis=1)
        runs = np.where(
            np.arange(SLOTS) < counts[:, None], self.first[:, None] + np.arange(SLOTS), self.size
        )
        self.cuts = [
            (number, slice(first, first + count) if is_run else None, bytes(SLOTS - count))
            for number, first, count, is_run in zip(
                layout.universes,
                self.first.tolist(),
                counts.tolist(),
                (runs == self.index).all(axis=1),
                strict=True,
            )
        ]


class _Piece(Part):
    __slots__ = ("offset", "sequence_sent")

    def __init__(self, offset: int, bit: int, now: float) -> None:
        super().__init__(bit, now)
        self.offset, self.sequence_sent = offset, -1


class _Display:
    """One sender's buffer, which persists from frame to frame."""

    def __init__(self, table: Table, address: str, spread: _Spread) -> None:
        self._table = table
        self._source = Source(DDP, address)
        self._spread = spread
        self._buffer = bytearray(spread.size + 1)
        self._pieces: dict[int, _Piece] = {}
        self._assembler = self._new_assembler()
        self.gate = Gate[_Piece](self._commit, table.filling)
        self.last_seen = -NEVER
        self._sequence, self._counts = 0, False
        # The bytes stored since the last commit; and the end of all that it has ever sent.
        self._changed: list[tuple[int, int]] = []
        self._end = 0

    def remap(self, spread: _Spread) -> None:
        old, self._spread = self._spread, spread
        levels, self._buffer = bytes(self._buffer[: self._end]), bytearray(spread.size + 1)
        self._end = 0
        self._store(old.start, levels)
        self._changed = [(0, self._end)] if self._changed else []

    def receive(self, data: ddp.Write, now: float) -> None:
        gate, is_first = self.gate, self.last_seen == -NEVER
        pushes = data.push and self._table.rules.ddp_sync
        self.last_seen = now
        for quirk in data.quirks:
            self._tolerate(quirk)
        if data.channels:
            piece = self._pieces.get(data.offset) or self._new_piece(data.offset, now)
            if self._is_copy(piece, data, now):
                self._tolerate(Quirk.COPY)
                return
            if pushes and is_first and len(data.channels) >= _FULL_PACKET:
                gate.is_early = data.offset + len(data.channels) < self._spread.end
            self._add(piece, data.channels, now, pushes=pushes)
        if pushes:
            gate.judge(now, patience=1)
            if gate.is_early:
                self._tolerate(Quirk.EARLY_SYNC)
            elif not gate.holding:
                self._assembler.close()
                self._assembler = self._new_assembler()
            gate.release(NEVER)

    def _is_copy(self, piece: _Piece, data: ddp.Write, now: float) -> bool:
        """An unnumbered push may be the next frame's, and then must not be lost."""
        self._counts |= 0 != self._sequence != data.sequence
        same, piece.sequence_sent = data.sequence == piece.sequence_sent, data.sequence
        self._sequence = data.sequence
        if self._counts:
            return same and is_copy(piece, data.channels, now, 2 * COPY_WINDOW)
        return same and not (data.push and self.gate.held) and is_copy(piece, data.channels, now)

    def _add(self, piece: _Piece, channels: bytes, now: float, *, pushes: bool) -> None:
        gate = self.gate
        piece.hear(channels, now)
        if len(gate.held.get(piece, b"")) > len(channels):
            # The end of the longer write still stands.
            self._store_all(gate.held)
            gate.held = {}
        gate.held.pop(piece, None)
        if gate.hold(piece, channels, now):
            if gate.deadline == NEVER and not pushes:
                gate.deadline = now + PUSH_TIMEOUT
                self._table.sweep_by(gate.deadline)
        elif pushes and not gate.is_early:
            gate.held[piece] = channels
        else:
            self._assembler.add(piece, channels, now)

    def _tolerate(self, quirk: Quirk) -> None:
        sender = self._table.senders.get(self._source)
        stream = next(iter(sender.streams.values()), None) if sender else None
        self._table.ledger.tolerate(Protocol.DDP, quirk, stream)

    def _new_assembler(self) -> Assembler[_Piece]:
        # One part that never comes makes the first frames wait, while the offsets are learnt.
        return Assembler(1, self._commit, self._table.waiting)

    def _new_piece(self, offset: int, now: float) -> _Piece:
        if len(self._pieces) >= MAX_PIECES:
            self._assembler.close()
            if self.gate.held or self.gate.is_early:
                self.gate.time_out()
            self._pieces.clear()
        piece = self._pieces[offset] = _Piece(offset, 2 << len(self._pieces), now)
        return piece

    def _store(self, offset: int, channels: bytes) -> tuple[int, int]:
        start = at = offset - self._spread.start
        if start < 0 or (end := at + len(channels)) > self._spread.size:
            start, end = max(at, 0), min(at + len(channels), self._spread.size)
            channels = channels[start - at : end - at]
        if start < end:
            self._buffer[start:end] = channels
            if end > self._end:
                self._end = end
        return start, end

    def _store_all(self, frame: dict[_Piece, bytes]) -> tuple[int, int]:
        """Returns the span of all that has changed since the last commit."""
        spans = [self._store(piece.offset, data) for piece, data in frame.items()]
        starts, ends = zip(*spans, *self._changed, strict=True)
        self._changed = [(min(starts), max(ends))]
        return self._changed[0]

    def _commit(self, frame: dict[_Piece, bytes]) -> None:
        if not frame:
            return
        spread = self._spread
        (start, end), self._changed = self._store_all(frame), []
        rows = np.flatnonzero((spread.first < end) & (spread.last >= start))
        buffer, universes = bytes(self._buffer), {}
        for row in rows.tolist():
            number, run, padding = spread.cuts[row]
            if run is None:
                universes[number] = np.frombuffer(buffer, np.uint8)[spread.index[row]].tobytes()
            else:
                universes[number] = buffer[run] + padding
        if self._end < spread.size:
            # Like a short packet, so that channels which are never sent can be told.
            for row in rows[spread.last[rows] >= self._end]:
                sent = np.flatnonzero(spread.index[row] < self._end)
                number = int(spread.numbers[row])
                universes[number] = universes[number][: sent.max(initial=-1) + 1]
        priority = self._table.rules.ddp_priority
        self._table.submit(self._source, universes, priority, self.last_seen, spread.spared)


class DdpInput(Observer):
    def __init__(self, table: Table) -> None:
        self._table = table
        self._spread = _Spread(table.layout)
        self._displays: dict[str, _Display] = {}
        table.observe(self)

    def configured(self) -> None:
        self._spread = _Spread(self._table.layout)
        for display in self._displays.values():
            display.remap(self._spread)
            if not self._table.rules.ddp_sync:
                display.gate.time_out()

    def is_pushing(self, address: str) -> bool:
        return address in self._displays and self._displays[address].gate.holding

    def receive(self, batch: Batch, now: float) -> Sequence[ddp.Query]:
        """Apply packets, and return those that call for a reply."""
        queries, address, spread = [], batch.address, self._spread
        display = None if self._table.rules.allow else self._displays.get(address)
        for packet in batch.packets():
            write = ddp.decode_plain(packet) if display else None
            if display and write and spread.start <= write.offset < spread.end:
                display.receive(write, now)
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
            table.ledger.refuse(Protocol.DDP, address, rejection, now)
            return None
        if isinstance(message, ddp.Query):
            return message
        at = message.offset - self._spread.start
        if message.channels and not -len(message.channels) < at < self._spread.size:
            table.note_stray(Protocol.DDP, message.offset + 1, address, now)
            message = ddp.Write(0, b"", message.push and address in self._displays)
        if (message.channels or message.push) and (display := self._display(address, now)):
            display.receive(message, now)
        return None

    @property
    def deadline(self) -> float:
        return min((display.gate.deadline for display in self._displays.values()), default=NEVER)

    def show_unpushed(self, now: float) -> None:
        for display in self._displays.values():
            if display.gate.deadline <= now:
                display.gate.time_out()

    def _display(self, address: str, now: float) -> _Display | None:
        displays = self._displays
        if address not in displays:
            # A quiet sender keeps its buffer until the room is needed.
            if len(displays) >= MAX_SENDERS:
                quietest = min(displays, key=lambda other: displays[other].last_seen)
                if now - displays[quietest].last_seen < DDP.timeout:
                    self._table.ledger.drop(Protocol.DDP, Drop.SOURCE_LIMIT)
                    return None
                del displays[quietest]
            displays[address] = _Display(self._table, address, self._spread)
        return displays[address]
