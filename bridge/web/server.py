"""Keeps the web server and its announcement as the patch asks. Neither can stop the show."""

import asyncio
import logging
import socket
from contextlib import suppress

from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError

from ..config.problems import Problem
from ..errors import FaultError
from ..network.ports import open_web_port
from ..patch.plan import Plan
from ..service import Bridge, Party
from .announce import Announcement, announce
from .connections import Connections
from .routes import Routes

# Small reads keep the parsing of any one client short.
_RECEIVE_BUFFER = 8192
_RETRY = 2.0

log = logging.getLogger(__name__)


def _not_the_clients_fault(record: logging.LogRecord) -> bool:
    """aiohttp would log a traceback, with the request's bytes, for each malformed request."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError | OSError))


logging.getLogger("aiohttp.server").addFilter(_not_the_clients_fault)


class WebServer(Party):
    def __init__(self, bridge: Bridge, token: str | None) -> None:
        self._bridge = bridge
        self._connections = Connections(self._handler)
        app = Routes(bridge, token, self._connections).application()
        self._runner = web.AppRunner(
            app, access_log=None, shutdown_timeout=0.2, lingering_time=1, auto_decompress=False
        )
        self._server: asyncio.Server | None = None
        self._socket: socket.socket | None = None
        self._place: tuple[str, int] | None = None
        self._next_place: tuple[str, int] | None = None
        self._prepared: socket.socket | None = None
        self._announced: Announcement | None = None
        self._announcer: asyncio.Task[None] | None = None

    @property
    def port(self) -> int | None:
        return int(self._server.sockets[0].getsockname()[1]) if self._server else None

    @property
    def url(self) -> str | None:
        if self._server is None or self._place is None:
            return None
        host = self._place[0]
        host = socket.gethostname() if host in ("0.0.0.0", "::") else host
        return f"http://{f'[{host}]' if ':' in host else host}:{self.port}/"

    async def start(self) -> None:
        """Call before the bridge starts. It listens once a patch says where."""
        await self._runner.setup()
        self._bridge.parties.append(self)
        self._watcher = asyncio.create_task(self._watch())

    async def close(self) -> None:
        self._watcher.cancel()
        await self._announce(None)
        if self._server:
            self._server.close()
        self._connections.close()
        await self._runner.cleanup()

    def prepare(self, plan: Plan) -> list[Problem]:
        self._next_place = place = plan.web_address
        if place and place != self._place:
            try:
                self._prepared = open_web_port(*place, replacing=self._socket)
            except FaultError as error:
                return [plan.problem(("web", "port"), error.fault)]
        return []

    async def commit(self) -> None:
        if self._next_place == self._place:
            return
        if self._server:
            self._server.close()
        self._connections.retire()
        self._server, self._socket, self._place = None, None, self._next_place
        if sock := self._prepared:
            self._prepared = None
            await self._serve(sock)

    def abort(self) -> None:
        if self._prepared:
            self._prepared.close()
            self._prepared = None

    def _handler(self) -> asyncio.Protocol:
        assert self._runner.server is not None
        return self._runner.server()

    async def _watch(self) -> None:
        """Follow each reload and change of address, and retry a port that was in use."""
        changed = self._bridge.listener.changed
        while True:
            with suppress(TimeoutError):
                waits = self._place and not self._socket
                await asyncio.wait_for(changed.wait(), _RETRY if waits else None)
            changed.clear()
            if self._place and not self._socket:
                with suppress(FaultError):
                    await self._serve(open_web_port(*self._place))
            await self._announce(self._announcement())

    async def _serve(self, sock: socket.socket) -> None:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER)
        loop, self._socket = asyncio.get_running_loop(), sock
        try:
            self._server = await loop.create_server(self._connections.protocol, sock=sock)
        except OSError as error:
            log.error("the web page cannot listen: %s; retrying", error.strerror)
            sock.close()
            self._socket = None

    def _announcement(self) -> Announcement | None:
        plan, port = self._bridge.show.plan, self.port
        settings = plan.patch.web
        if not (port and self._place and settings and settings.mdns):
            return None
        if plan.patch.inputs.loopback_only:
            return None
        addresses = tuple(
            address
            for interface in self._bridge.listener.interfaces
            for address in interface.addresses
            if interface.up
            and not address.startswith("127.")
            and self._place[0] in ("0.0.0.0", address)
        )
        return Announcement(plan.name, port, addresses) if addresses else None

    async def _announce(self, what: Announcement | None) -> None:
        if what == self._announced:
            return
        if self._announcer:
            self._announcer.cancel()
            with suppress(asyncio.CancelledError):
                await self._announcer
        self._announced = what
        self._announcer = asyncio.create_task(announce(what)) if what else None
