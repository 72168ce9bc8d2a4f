"""Packet headers that have passed every check, so that a repeat needs none."""

from .ledger import MAX_STRAYS, Stray
from .sources import Stream
from .table import Observer, Table
from .terms import Protocol

# The sender's address, and the header bytes before and after the sequence number.
Header = tuple[str, bytes, bytes]


class HeaderCache(Observer):
    """Others may read `known` and `ignored`. It watches the table, and alone empties them."""

    def __init__(self, table: Table, protocol: Protocol) -> None:
        self._table, self._protocol = table, protocol
        # Each header's stream, and where its slots end in the packet.
        self.known: dict[Header, tuple[Stream, int]] = {}
        # Unpatched universes, which a broadcasting console sends by the hundred.
        self.ignored: dict[Header, Stray] = {}
        self._headers: dict[Stream, Header] = {}
        table.observe(self)

    def remember(self, stream: Stream, header: Header, end: int) -> None:
        self.forget(stream)
        self._headers[stream] = header
        self.known[header] = stream, end

    def ignore(self, number: int, header: Header, now: float) -> None:
        stray = self._table.note_stray(self._protocol, number, header[0], now)
        if len(self.ignored) < MAX_STRAYS:
            self.ignored[header] = stray

    def forget(self, stream: Stream) -> None:
        if header := self._headers.pop(stream, None):
            del self.known[header]

    def stream_left(self, stream: Stream) -> None:
        self.forget(stream)

    def strays_stopped(self) -> None:
        self.ignored.clear()

    def configured(self) -> None:
        for cache in (self.known, self.ignored, self._headers):
            cache.clear()
