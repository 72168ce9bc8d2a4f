"""Caches packet headers that have passed every check, so that a repeat needs no decoding."""

from .batch import Batch
from .diagnostics import MAX_UNPATCHED, UnpatchedTraffic
from .records import COPY, HEADERS
from .sources import Stream
from .table import TableObserver, UniverseTable
from .terms import Protocol

# The sender's address, and the header's bytes without the sequence number.
Header = tuple[str, bytes]


class HeaderCache(TableObserver):
    """One protocol's checked headers.

    The inputs read `known` and `ignored` directly, for speed. Only this class changes them.
    """

    def __init__(
        self, table: UniverseTable, protocol: Protocol, sequence_at: int, slots_at: int
    ) -> None:
        self._table, self._protocol = table, protocol
        self._sequence_at, self._slots_at = sequence_at, slots_at
        self._match_packets, self._store_levels, _ = table.kernels
        # For each sender's address, the row of each header's stream.
        self._rows: dict[str, dict[bytes, int]] = {}
        # Each header's stream, and where its slots end in the packet.
        self.known: dict[Header, tuple[Stream, int]] = {}
        # Unpatched universes, which a broadcasting console sends by the hundred.
        self.ignored: dict[Header, UnpatchedTraffic] = {}
        self._headers: dict[Stream, Header] = {}
        table.observe(self)

    def deliver_known(self, batch: Batch, start: int, now: float) -> int:
        """Deliver packets for as long as each is the next of a known stream.

        Return the index of the first that is not. The result is the same as `Stream.deliver` gives.
        """
        buffer, stride, lengths, address, _ = batch
        if not (rows := self._rows.get(address)):
            return start
        records, streams = self._table.records.memory, self._table.stream_in_row
        runs, end = self._match_packets(
            records, buffer, stride, lengths, start, rows, self._sequence_at, self._slots_at
        )
        # Whole frames that follow one another are committed together.
        whole: list[bytes] = []
        for row, bits, copies in runs:
            first = streams[row]
            if first.sync_buffer is None and first.assembler.pass_whole(first, bits, now):
                whole.append(copies)
                continue
            if whole:
                self._table.commit_copies(b"".join(whole), buffer, 1, now)
                whole = []
            self._deliver_run(first, bits, copies, buffer, now)
        if whole:
            self._table.commit_copies(b"".join(whole), buffer, 1, now)
        return end

    def _deliver_run(
        self, first: Stream, bits: int, copies: bytes, buffer: memoryview, now: float
    ) -> None:
        """Deliver packets that share an assembler and a sync buffer."""
        table, assembler, sync_buffer = self._table, first.assembler, first.sync_buffer
        if sync_buffer and sync_buffer.holding:
            assembler.read_stored()
            self._store_levels(table.records.memory, copies, buffer, 1, now)
            sync_buffer.hold_together(table.read_stored(copies), now)
            return
        # After a long pause, only the first packet needs the rules for where a frame begins.
        while sync_buffer or not assembler.can_add_stored(bits, now):
            _, at, count = COPY.unpack_from(copies)
            first.sequence += 1
            first.deliver(bytes(buffer[at : at + count]), now)
            if not (copies := copies[COPY.size :]):
                return
            bits, first = bits & ~first.bit, table.stream_in_row[COPY.unpack_from(copies)[0]]
        self._store_levels(table.records.memory, copies, buffer, 1, now)
        assembler.add_stored(first, bits, copies, now)

    def remember(self, stream: Stream, header: Header, end: int) -> None:
        """Cache the header of a stream's latest packet, in place of its last one."""
        self.forget(stream)
        self._headers[stream] = header
        self.known[header] = stream, end
        # The kernels copy as many slots as the stream has, so a short packet is not for them.
        if len(stream.latest) == end - self._slots_at:
            rows = self._rows.setdefault(header[0], {})
            rows[header[1]] = stream.row
            stream.set_header(header[1], rows)

    def ignore(self, number: int, header: Header, now: float) -> None:
        """Count a packet for an unpatched universe, and cache its header."""
        traffic = self._table.note_unpatched(self._protocol, number, header[0], now)
        if len(self.ignored) < MAX_UNPATCHED:
            self.ignored[header] = traffic

    def forget(self, stream: Stream) -> None:
        if header := self._headers.pop(stream, None):
            del self.known[header]
            stream.set_field(HEADERS, 0)
            rows = self._rows.get(header[0], {})
            if rows.pop(header[1], None) is not None and not rows:
                del self._rows[header[0]]

    def stream_left(self, stream: Stream) -> None:
        self.forget(stream)

    def unpatched_expired(self) -> None:
        self.ignored.clear()

    def configured(self) -> None:
        self.ignored.clear()
        for stream in list(self._headers):
            self.forget(stream)
