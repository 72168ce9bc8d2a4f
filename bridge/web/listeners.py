"""The page's listening sockets, which a patch changes all together or not at all."""

import asyncio
import socket
from collections.abc import Callable, Sequence
from contextlib import suppress

from ..base.errors import Fault, FaultError
from ..network.ports import open_web_port

Place = tuple[str, int]

# Small reads keep the parsing of any one client short.
_RECEIVE_BUFFER = 8192


class WebListeners:
    """Listens at each place, which is an address and a port, and retries those that fail."""

    def __init__(self, protocol: Callable[[], asyncio.Protocol]) -> None:
        self._protocol = protocol
        self.places: Sequence[Place] = ()
        self.faults: dict[Place, Fault] = {}
        self._sockets: dict[Place, socket.socket] = {}
        self._servers: dict[Place, asyncio.Server] = {}
        self._next: Sequence[Place] = ()
        self._prepared: dict[Place, socket.socket] = {}
        self._changing = asyncio.Lock()

    def first(self) -> Place | None:
        """Return the first place that is being served, with the port that it really has."""
        served = (place for place in self.places if place in self._servers)
        return next(((p[0], self._sockets[p].getsockname()[1]) for p in served), None)

    def prepare(self, places: Sequence[Place]) -> dict[Place, Fault]:
        """Open the new places without serving them yet, and return those that fail.

        A place that is already being retried is not counted against the new patch.
        """
        self._next, faults = places, {}
        by_port = {sock.getsockname()[1]: sock for sock in self._sockets.values()}
        for place in places:
            if place not in self.places:
                try:
                    self._prepared[place] = open_web_port(*place, replacing=by_port.get(place[1]))
                except FaultError as error:
                    faults[place] = error.fault
        return faults

    async def commit(self) -> bool:
        """Switch to the prepared places. Returns whether the page has left any place."""
        async with self._changing:
            left = [place for place in self.places if place not in self._next]
            for place in left:
                self._close(place)
            self.places = self._next
        await self.open_missing()
        return bool(left)

    def abort(self) -> None:
        while self._prepared:
            self._prepared.popitem()[1].close()

    async def open_missing(self) -> None:
        async with self._changing:
            self.faults = {}
            for place in self.places:
                if place not in self._servers:
                    try:
                        await self._serve(place)
                    except FaultError as error:
                        self.faults[place] = error.fault

    def close(self) -> None:
        for place in self.places:
            self._close(place)

    async def _serve(self, place: Place) -> None:
        prepared = self._prepared.pop(place, None)
        sock = prepared or open_web_port(*place)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER)
        try:
            server = await asyncio.get_running_loop().create_server(self._protocol, sock=sock)
        except OSError as error:
            sock.close()
            problem = f"the web page cannot listen on port {place[1]}: {error.strerror}"
            raise FaultError(problem, "change web.port or web.bind") from None
        self._sockets[place], self._servers[place] = sock, server

    def _close(self, place: Place) -> None:
        with suppress(KeyError):
            self._servers.pop(place).close()
            del self._sockets[place]
