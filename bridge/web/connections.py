"""Limits on HTTP connections, applied below aiohttp, where a client that says nothing is seen."""

import asyncio
import socket
import struct
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

MAX_CLIENTS = 64
# A connection that goes this long without a finished request, or without reading, is dropped.
PATIENCE = 10.0
# The same for a request that has shown the token, and may be a large upload.
LONG_PATIENCE = 600.0


class Connections:
    def __init__(self, handler: Callable[[], asyncio.Protocol]) -> None:
        self._handler = handler
        # When each was last served, oldest first.
        self._served: dict[asyncio.Transport, float] = {}
        self._busy: set[asyncio.Transport | None] = set()
        self._trusted: set[asyncio.Transport | None] = set()
        self._retired: set[asyncio.Transport] = set()
        self._sweep: asyncio.TimerHandle | None = None

    def __len__(self) -> int:
        return len(self._served)

    def protocol(self) -> asyncio.Protocol:
        return _Watched(self, self._handler())

    def opened(self, transport: asyncio.Transport) -> None:
        # The stalest makes way, so that idle connections cannot lock the operator out.
        if len(self._served) >= MAX_CLIENTS:
            self._drop(min(self._served, key=self._trusted.__contains__))
        self._served[transport] = time.monotonic()
        self._sweep = self._sweep or asyncio.get_running_loop().call_later(1, self._drop_slow)

    @contextmanager
    def serving(self, transport: asyncio.Transport | None) -> Iterator[None]:
        self._busy.add(transport)
        try:
            yield
        finally:
            self._busy.discard(transport)
        if transport in self._served and not transport.get_write_buffer_size():
            del self._served[transport]
            self._served[transport] = time.monotonic()

    @contextmanager
    def patiently(self, transport: asyncio.Transport | None) -> Iterator[None]:
        self._trusted.add(transport)
        try:
            yield
        finally:
            self._trusted.discard(transport)

    def retire(self) -> None:
        """End every connection. One may be waiting for the answer to the reload that did this."""
        self._retired.update(self._served)
        for transport in self._served.keys() - self._busy:
            self._drop(transport)

    def is_current(self, transport: asyncio.Transport | None) -> bool:
        return transport in self._served and transport not in self._retired

    def closed(self, transport: asyncio.Transport) -> None:
        self._served.pop(transport, None)
        self._retired.discard(transport)

    def close(self) -> None:
        if self._sweep:
            self._sweep.cancel()
        for transport in list(self._served):
            self._drop(transport)

    def _drop(self, transport: asyncio.Transport) -> None:
        del self._served[transport]
        if transport.get_write_buffer_size():
            # A reset, or the kernel would go on holding what the client has not read.
            linger = struct.pack("ii", 1, 0)
            transport.get_extra_info("socket").setsockopt(
                socket.SOL_SOCKET, socket.SO_LINGER, linger
            )
        transport.abort()

    def _drop_slow(self) -> None:
        now = time.monotonic()
        for transport, served in list(self._served.items()):
            if now - served > (LONG_PATIENCE if transport in self._trusted else PATIENCE):
                self._drop(transport)
        self._sweep = asyncio.get_running_loop().call_later(1, self._drop_slow) if self else None


class _Watched(asyncio.Protocol):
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
