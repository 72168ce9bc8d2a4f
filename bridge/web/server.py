"""Keeps the web server and its announcement as the patch asks. Neither can stop the show."""

import asyncio
import logging
import socket
from contextlib import suppress
from pathlib import Path

from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError

from ..base.errors import Fault
from ..config.problems import Problem
from ..patch.plan import Plan
from ..service.desk import Desk
from ..service.service import Component, Service
from ..service.upload_queue import UploadQueue
from .announce import Announcement, announce
from .connections import Connections
from .listeners import WebListeners
from .patch_routes import PatchRoutes
from .routes import Routes
from .sequence_routes import SequenceRoutes
from .upload_routes import UploadRoutes

_RETRY = 2.0


def _not_the_clients_fault(record: logging.LogRecord) -> bool:
    """aiohttp would log a traceback, with the request's bytes, for each malformed request."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError | OSError))


logging.getLogger("aiohttp.server").addFilter(_not_the_clients_fault)


class WebServer(Component):
    def __init__(
        self, bridge: Service, token: str | None, patch: Path, boot_request: Path | None = None
    ) -> None:
        self._bridge, self._desk = bridge, Desk(bridge, patch)
        self._connections = Connections(self._handler)
        private = [
            PatchRoutes(bridge, self._desk, boot_request),
            UploadRoutes(bridge, UploadQueue(self._desk)),
            SequenceRoutes(bridge.playback),
        ]
        app = Routes(bridge, token, self._connections, private).application()
        self._runner = web.AppRunner(
            app, access_log=None, shutdown_timeout=0.2, lingering_time=1, auto_decompress=False
        )
        self._listeners = WebListeners(self._connections.protocol)
        self._announced: Announcement | None = None
        self._announcer: asyncio.Task[None] | None = None

    @property
    def port(self) -> int | None:
        return place[1] if (place := self._listeners.first()) else None

    @property
    def url(self) -> str | None:
        if (place := self._listeners.first()) is None:
            return None
        host = socket.gethostname() if place[0] in ("0.0.0.0", "::") else place[0]
        return f"http://{f'[{host}]' if ':' in host else host}:{place[1]}/"

    async def start(self) -> None:
        """Call before the bridge starts. It listens once a patch says where."""
        await self._runner.setup()
        self._bridge.components.append(self)
        self._watcher = asyncio.create_task(self._watch())

    async def close(self) -> None:
        self._watcher.cancel()
        await self._announce(None)
        self._listeners.close()
        self._connections.close()
        await self._runner.cleanup()
        await self._desk.close()

    def prepare(self, plan: Plan) -> list[Problem]:
        places = plan.web_places
        return [
            plan.problem(("web", "port" if place == places[0] else "also_port"), fault)
            for place, fault in self._listeners.prepare(places).items()
        ]

    async def commit(self) -> None:
        if await self._listeners.commit():
            self._connections.retire()

    def abort(self) -> None:
        self._listeners.abort()

    def faults(self) -> list[Fault]:
        return list(self._listeners.faults.values())

    def _handler(self) -> asyncio.Protocol:
        assert self._runner.server is not None
        return self._runner.server()

    async def _watch(self) -> None:
        """Follow each reload and change of address, and retry a port that was in use."""
        changed = self._bridge.listener.changed
        while True:
            with suppress(TimeoutError):
                await asyncio.wait_for(changed.wait(), _RETRY if self._listeners.faults else None)
            changed.clear()
            await self._listeners.open_missing()
            await self._announce(self._announcement())

    def _announcement(self) -> Announcement | None:
        plan, place = self._bridge.pipeline.plan, self._listeners.first()
        settings = plan.patch.web
        if not (place and settings and settings.mdns):
            return None
        if plan.patch.inputs.loopback_only:
            return None
        addresses = tuple(
            address
            for interface in self._bridge.listener.interfaces
            for address in interface.addresses
            if interface.up and not address.startswith("127.") and place[0] in ("0.0.0.0", address)
        )
        return Announcement(plan.name, place[1], addresses) if addresses else None

    async def _announce(self, what: Announcement | None) -> None:
        if what == self._announced:
            return
        if self._announcer:
            self._announcer.cancel()
            with suppress(asyncio.CancelledError):
                await self._announcer
        self._announced = what
        self._announcer = asyncio.create_task(announce(what)) if what else None
