"""Limits on HTTP connections. They act below aiohttp, which never sees a silent client."""

import asyncio
import socket
import struct
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

MAX_CLIENTS = 64
# A connection is dropped after this many seconds with no finished request, or without reading.
IDLE_TIMEOUT = 10.0
# The same for a request that has shown the token, and may be a large upload.
TRUSTED_TIMEOUT = 600.0


class Connections:
    """Tracks the open connections, and drops those that are too many or too slow."""

    def __init__(self, handler: Callable[[], asyncio.Protocol]) -> None:
        self._handler = handler
        # When each was last served, oldest first.
        self._last_served: dict[asyncio.Transport, float] = {}
        self._busy: set[asyncio.Transport | None] = set()
        self._trusted: set[asyncio.Transport | None] = set()
        self._retired: set[asyncio.Transport] = set()
        self._sweep: asyncio.TimerHandle | None = None

    def __len__(self) -> int:
        return len(self._last_served)

    def protocol(self) -> asyncio.Protocol:
        return _TrackedProtocol(self, self._handler())

    def opened(self, transport: asyncio.Transport) -> None:
        # Drop the one that has been idle longest, so that idle ones cannot lock the operator out.
        if len(self._last_served) >= MAX_CLIENTS:
            self._drop(min(self._last_served, key=self._trusted.__contains__))
        self._last_served[transport] = time.monotonic()
        self._sweep = self._sweep or asyncio.get_running_loop().call_later(1, self._drop_slow)

    @contextmanager
    def serving(self, transport: asyncio.Transport | None) -> Iterator[None]:
        """Mark a request as in progress. Its end restarts the connection's timeout."""
        self._busy.add(transport)
        try:
            yield
        finally:
            self._busy.discard(transport)
        if transport in self._last_served and not transport.get_write_buffer_size():
            del self._last_served[transport]
            self._last_served[transport] = time.monotonic()

    @contextmanager
    def trusted(self, transport: asyncio.Transport | None) -> Iterator[None]:
        """Give a request that has shown the token the longer timeout, and drop it last."""
        self._trusted.add(transport)
        try:
            yield
        finally:
            self._trusted.discard(transport)

    def retire(self) -> None:
        """End every connection, because the page has moved.

        One that has a request in progress gets its answer first: it may have asked for the move.
        """
        self._retired.update(self._last_served)
        for transport in self._last_served.keys() - self._busy:
            self._drop(transport)

    def is_current(self, transport: asyncio.Transport | None) -> bool:
        return transport in self._last_served and transport not in self._retired

    def closed(self, transport: asyncio.Transport) -> None:
        self._last_served.pop(transport, None)
        self._retired.discard(transport)

    def close(self) -> None:
        if self._sweep:
            self._sweep.cancel()
        for transport in list(self._last_served):
            self._drop(transport)

    def _drop(self, transport: asyncio.Transport) -> None:
        del self._last_served[transport]
        if transport.get_write_buffer_size():
            # Reset it. Otherwise the kernel would go on holding what the client has not read.
            linger = struct.pack("ii", 1, 0)
            transport.get_extra_info("socket").setsockopt(
                socket.SOL_SOCKET, socket.SO_LINGER, linger
            )
        transport.abort()

    def _drop_slow(self) -> None:
        now = time.monotonic()
        for transport, served in list(self._last_served.items()):
            if now - served > (TRUSTED_TIMEOUT if transport in self._trusted else IDLE_TIMEOUT):
                self._drop(transport)
        self._sweep = asyncio.get_running_loop().call_later(1, self._drop_slow) if self else None


class _TrackedProtocol(asyncio.Protocol):
    """Wraps aiohttp's protocol, and tells `Connections` when the connection opens and closes."""

    def __init__(self, connections: Connections, inner: asyncio.Protocol) -> None:
        self._connections, self._inner = connections, inner

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        self._transport = transport
        self._connections.opened(transport)
        self._inner.connection_made(transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._connections.closed(self._transport)
        self._inner.connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._inner.data_received(data)

    def eof_received(self) -> bool | None:
        return self._inner.eof_received()

    def pause_writing(self) -> None:
        self._inner.pause_writing()

    def resume_writing(self) -> None:
        self._inner.resume_writing()
