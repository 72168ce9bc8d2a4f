"""Caches packet headers that have passed every check, so that a repeat needs no decoding."""

from .batch import Batch
from .diagnostics import MAX_UNPATCHED, UnpatchedTraffic
from .kernels import KnownHeaders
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
        self._match_packets, self._note_packets, _ = table.kernels
        # By the sender's address.
        self.known: dict[str, KnownHeaders] = {}
        # Unpatched universes, which a broadcasting console sends by the hundred.
        self.ignored: dict[Header, UnpatchedTraffic] = {}
        self._headers: dict[Stream, Header] = {}
        table.observe(self)

    def deliver_known(self, batch: Batch, start: int, now: float) -> int:
        """Deliver packets for as long as each is the next of a known stream.

        Return the index of the first that is not. The result is the same as `Stream.deliver` gives.
        """
        buffer, stride, lengths, address, _ = batch
        if not (known := self.known.get(address)):
            return start
        runs, end = self._match_packets(
            buffer, stride, lengths, start, known, self._sequence_at, self._slots_at
        )
        for assembler, sync_buffer, first, bits, frame in runs:
            if sync_buffer is None and assembler.can_add_together(bits, now):
                self._note_packets(frame, now)
                assembler.add_together(first, frame, bits, now)
            elif sync_buffer and sync_buffer.holding:
                self._note_packets(frame, now)
                sync_buffer.hold_together(frame, now)
            else:
                for stream, levels in frame.items():
                    stream.sequence += 1
                    stream.deliver(levels, now)
        return end

    def remember(self, stream: Stream, header: Header, end: int) -> None:
        """Cache a stream's header, in place of its last one."""
        self.forget(stream)
        self._headers[stream] = header
        self.known.setdefault(header[0], {})[header[1]] = stream, end

    def ignore(self, number: int, header: Header, now: float) -> None:
        """Count a packet for an unpatched universe, and cache its header."""
        traffic = self._table.note_unpatched(self._protocol, number, header[0], now)
        if len(self.ignored) < MAX_UNPATCHED:
            self.ignored[header] = traffic

    def forget(self, stream: Stream) -> None:
        if header := self._headers.pop(stream, None):
            address, header_bytes = header
            del self.known[address][header_bytes]
            if not self.known[address]:
                del self.known[address]

    def stream_left(self, stream: Stream) -> None:
        self.forget(stream)

    def unpatched_expired(self) -> None:
        self.ignored.clear()

    def configured(self) -> None:
        for cache in (self.known, self.ignored, self._headers):
            cache.clear()
