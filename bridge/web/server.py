"""The component that keeps the web server and its mDNS announcement as the patch asks."""

import asyncio
import logging
import socket
from contextlib import suppress
from pathlib import Path

from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError

from ..patch.load import idle_plan
from ..service.component import Component, PatchChange, ServiceApi, StatusPart
from ..service.events import AddressesChanged, ChangeEvent, SystemChanged
from ..service.status import WebFields
from .announce import Announcement, announce
from .api import ROUTES
from .application import WebApplication
from .connections import Connections
from .listeners import WebListeners

_RETRY = 2.0
_AVAHI = Path("/run/avahi-daemon/socket")


def _is_not_a_clients_fault(record: logging.LogRecord) -> bool:
    """Drop the traceback, with the request's bytes, that aiohttp logs for a malformed request."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError | OSError))


logging.getLogger("aiohttp.server").addFilter(_is_not_a_clients_fault)


class WebServer(Component):
    """Serves the page and the API. Call `start`, and register it before the service starts."""

    def __init__(self, service: ServiceApi, token: str | None, spool_folder: Path | None) -> None:
        """Large request bodies wait in `spool_folder`, or else in the system's temporary folder."""
        self._connections = Connections(self._new_handler)
        self._application = WebApplication(service, token, self._connections, spool_folder)
        self._runner = web.AppRunner(
            self._application.build(ROUTES),
            access_log=None,
            shutdown_timeout=0.2,
            lingering_time=1,
            auto_decompress=False,
        )
        self._listeners = WebListeners(self._connections.protocol)
        self._plan = self._next_plan = idle_plan()
        self._addresses: tuple[str, ...] = ()
        self._system: SystemChanged | None = None
        self._needs_update = asyncio.Event()
        self._announced: Announcement | None = None
        self._announcer: asyncio.Task[None] | None = None
        service.events.subscribe(self._on_event)

    @property
    def port(self) -> int | None:
        place = self._listeners.first()
        return place[1] if place else None

    @property
    def url(self) -> str | None:
        if (place := self._listeners.first()) is None:
            return None
        address, port = place
        host = socket.gethostname() if address in ("0.0.0.0", "::") else address
        return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"

    async def start(self) -> None:
        """Get ready to serve. It listens once a patch says where."""
        await self._runner.setup()
        self._updater = asyncio.create_task(self._keep_updated())

    async def prepare(self, change: PatchChange) -> None:
        self._next_plan = plan = change.plan
        places = plan.web_places
        problems = [
            plan.problem(("web", "port" if place == places[0] else "also_port"), fault)
            for place, fault in self._listeners.prepare(places).items()
        ]
        # A page that cannot be served is no reason to leave the lights off.
        if change.is_running_chains and not change.keep_going:
            change.refusals += problems
        else:
            change.tolerated_problems += problems

    async def commit(self) -> None:
        self._plan = self._next_plan
        settings = self._plan.patch.web
        self._application.hosts = settings.hosts if settings else None
        if await self._listeners.commit():
            self._connections.retire()
        self._needs_update.set()

    async def abort(self) -> None:
        self._next_plan = self._plan
        self._listeners.abort()

    def status(self, now: float) -> StatusPart:
        fields: WebFields = {"control": bool(self._application.token)}
        return StatusPart(fields, [str(fault) for fault in self._listeners.faults.values()])

    async def close(self) -> None:
        self._updater.cancel()
        await self._announce(None)
        self._listeners.close()
        self._connections.close()
        await self._runner.cleanup()

    def _new_handler(self) -> asyncio.Protocol:
        assert self._runner.server is not None
        return self._runner.server()

    def _on_event(self, event: ChangeEvent) -> None:
        if isinstance(event, AddressesChanged):
            self._addresses = event.addresses
            self._needs_update.set()
        elif isinstance(event, SystemChanged):
            self._system = event
            self._needs_update.set()

    async def _keep_updated(self) -> None:
        """Follow each change of patch and of address, and retry a port that was in use."""
        while True:
            retry = _RETRY if self._listeners.faults else None
            with suppress(TimeoutError):
                await asyncio.wait_for(self._needs_update.wait(), retry)
            self._needs_update.clear()
            await self._listeners.open_missing()
            await self._announce(self._announcement())

    def _announcement(self) -> Announcement | None:
        patch, place = self._plan.patch, self._listeners.first()
        if not (place and patch.web and patch.web.mdns) or patch.inputs.loopback_only:
            return None
        bound_address, port = place
        addresses = tuple(each for each in self._addresses if bound_address in ("0.0.0.0", each))
        if not addresses:
            return None
        # Two programs that answered for one name would each take the other for a rival.
        owns_name = self._system is not None and not _AVAHI.exists()
        host_name = socket.gethostname().partition(".")[0] if owns_name else None
        is_unowned = self._system is not None and self._system.is_unowned
        return Announcement(self._plan.name, port, addresses, host_name, is_unowned)

    async def _announce(self, announcement: Announcement | None) -> None:
        if announcement == self._announced:
            return
        if self._announcer:
            self._announcer.cancel()
            with suppress(asyncio.CancelledError):
                await self._announcer
        self._announced = announcement
        self._announcer = asyncio.create_task(announce(announcement)) if announcement else None
