"""Caches packet headers that have passed every check, so that a repeat needs no decoding."""

from .diagnostics import MAX_UNPATCHED, UnpatchedTraffic
from .sources import Stream
from .table import TableObserver, UniverseTable
from .terms import Protocol

# The sender's address, and the header bytes before and after the sequence number.
Header = tuple[str, bytes, bytes]


class HeaderCache(TableObserver):
    """One protocol's checked headers.

    The inputs read `known` and `ignored` directly, for speed. Only this class changes them.
    """

    def __init__(self, table: UniverseTable, protocol: Protocol) -> None:
        self._table, self._protocol = table, protocol
        # Each header's stream, and where its slots end in the packet.
        self.known: dict[Header, tuple[Stream, int]] = {}
        # Unpatched universes, which a broadcasting console sends by the hundred.
        self.ignored: dict[Header, UnpatchedTraffic] = {}
        self._headers: dict[Stream, Header] = {}
        table.observe(self)

    def remember(self, stream: Stream, header: Header, end: int) -> None:
        """Cache a stream's header, in place of its last one."""
        self.forget(stream)
        self._headers[stream] = header
        self.known[header] = stream, end

    def ignore(self, number: int, header: Header, now: float) -> None:
        """Count a packet for an unpatched universe, and cache its header."""
        traffic = self._table.note_unpatched(self._protocol, number, header[0], now)
        if len(self.ignored) < MAX_UNPATCHED:
            self.ignored[header] = traffic

    def forget(self, stream: Stream) -> None:
        if header := self._headers.pop(stream, None):
            del self.known[header]

    def stream_left(self, stream: Stream) -> None:
        self.forget(stream)

    def unpatched_expired(self) -> None:
        self.ignored.clear()

    def configured(self) -> None:
        for cache in (self.known, self.ignored, self._headers):
            cache.clear()
