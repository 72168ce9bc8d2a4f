"""The aiohttp application: the checks that every request passes, and its way to the service."""

import asyncio
import time
from collections.abc import Collection, Sequence
from contextlib import AsyncExitStack, suppress
from functools import partial
from pathlib import Path

from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError
from aiohttp.typedefs import Handler

from ..base.errors import ErrorCode, UserError
from ..base.request_errors import BadRequest, Busy
from ..service.component import ServiceApi
from ..service.recent_events import requester
from .access import Access, check_access, check_first_visitor
from .answers import HttpError, error_response
from .bodies import SMALL_BODY, check_size
from .budget import ReadBudget
from .cache import SnapshotCache
from .connections import Connections
from .deadline import CLOCK_HEADER, check_deadline
from .exchange import Exchange
from .feed import OverviewFeed, clock
from .hosts import check_host, portal_redirect
from .page_files import page_files
from .route import Route
from .xlights_access import check_xlights_access

# Requests start at least this many seconds apart, and one that would wait too long is refused.
_SPACING, _LONGEST_WAIT = 0.002, 1.0
_READ_METHODS = ("GET", "HEAD")

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class WebApplication:
    """Answers requests. It translates them to commands, and has no rules of the bridge's own."""

    def __init__(
        self,
        service: ServiceApi,
        token: str | None,
        connections: Connections,
        spool_folder: Path | None,
    ) -> None:
        self._service, self.token, self._connections = service, token, connections
        self._spool_folder = spool_folder
        # The running patch's `web.hosts`.
        self.hosts: Collection[str] | None = None
        self._budget, self._cache = ReadBudget(), SnapshotCache()
        self._feed = OverviewFeed(service)
        self._next_start = 0.0
        self._routes: dict[Handler, Route] = {}
        service.events.subscribe(lambda event: self._cache.clear())

    def build(self, routes: Sequence[Route]) -> web.Application:
        app = web.Application(middlewares=[self._guard], client_max_size=SMALL_BODY)
        for file in page_files():
            app.router.add_get(file.path, file.send)
        for route in routes:
            handler = partial(self._translate, route)
            self._routes[handler] = route
            options = {"allow_head": route.allow_head} if route.method == "GET" else {}
            app.add_routes([web.route(route.method, route.path, handler, **options)])
        return app

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        with self._connections.serving(request.transport):
            if not await self._wait_to_start():
                return self._finish(request, error_response(Busy("Too many requests; try again.")))
            route = self._routes.get(request.match_info.handler)
            if route and route.access is Access.PUBLIC and not route.never_waits:
                return await self._budget.measured(self._send_within_budget(request, handler))
            return self._finish(request, await self._answer(request, handler))

    async def _send_within_budget(
        self, request: web.Request, handler: Handler
    ) -> web.StreamResponse:
        await self._budget.turn()
        response = self._finish(request, await self._answer(request, handler))
        # It is sent from here, because sending a large answer is much of its cost.
        with suppress(ConnectionError):
            await response.prepare(request)
            await response.write_eof()
        return response

    async def _answer(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Check the request and run its handler. Every failure becomes a JSON error."""
        route = self._routes.get(request.match_info.handler)
        if (redirect := portal_redirect(request, self.hosts)) is not None:
            return redirect
        try:
            check_host(request.headers.get("Host"), self.hosts)
            return await self._run_if_allowed(request, handler, route)
        except web.HTTPException as failure:
            code = ErrorCode.NOT_FOUND if failure.status == 404 else ErrorCode.BAD_REQUEST
            return error_response(HttpError(code, failure.text or failure.reason, failure.status))
        except (web.RequestPayloadError, HttpProcessingError) as failure:
            return error_response(BadRequest(str(failure)))
        except UserError as failure:
            if route and route.invalid_is_400 and failure.code is ErrorCode.INVALID:
                return error_response(BadRequest(str(failure)))
            return error_response(failure)

    async def _run_if_allowed(
        self, request: web.Request, handler: Handler, route: Route | None
    ) -> web.StreamResponse:
        # The page's own files are public. A change to a path with no route learns nothing.
        usual = Access.PUBLIC if request.method in _READ_METHODS else Access.TOKEN
        access = route.access if route else usual
        if access is Access.XLIGHTS:
            await check_xlights_access(request, self.token, self._service, self.hosts)
        elif access is Access.FIRST_VISITOR:
            check_first_visitor(request, self.hosts)
        else:
            check_access(request, access, self.token)
        self._check_connection(request)
        if access in (Access.PUBLIC, Access.FIRST_VISITOR):
            check_size(request.content_length or 0, SMALL_BODY)
            return await handler(request)
        try:
            with self._connections.trusted(request.transport):
                return await handler(request)
        finally:
            # A command may change the status in ways that no event reports.
            if request.method not in _READ_METHODS:
                self._cache.clear()
                self._feed.note_change()

    async def _translate(self, route: Route, request: web.Request) -> web.StreamResponse:
        async with AsyncExitStack() as cleanup:
            exchange = Exchange(
                request,
                cleanup,
                self._spool_folder,
                self._cache,
                self._budget,
                self._feed,
                self.token or "",
                self._set_token,
            )
            if (cached := route.reply.from_cache(exchange)) is not None:
                return cached
            fields: dict[str, object] = {}
            for part in route.inputs:
                fields |= await part.read(exchange)
            # The page may have been moved while a slow body arrived.
            self._check_connection(request)
            check_deadline(request)
            requester.set(request.remote)
            result = route.command and await self._service.execute(route.command.parse(fields))
            return await route.reply.respond(exchange, result)

    def _set_token(self, token: str) -> None:
        self.token = token
        self._cache.clear()
        self._feed.note_change()

    def _check_connection(self, request: web.Request) -> None:
        if not self._connections.is_current(request.transport):
            raise HttpError(ErrorCode.STOPPING, "The page has moved, or been turned off.")

    def _finish(self, request: web.Request, response: web.StreamResponse) -> web.StreamResponse:
        """Add the usual headers, and close a connection that cannot take another request."""
        if request.can_read_body or not self._connections.is_current(request.transport):
            response.force_close()
        response.headers.update(_HEADERS | {CLOCK_HEADER: str(clock())})
        return response

    async def _wait_to_start(self) -> bool:
        """Space requests out, so that a crowd of them cannot come between two packets."""
        now = time.monotonic()
        start = max(now, self._next_start)
        if start > now + _LONGEST_WAIT:
            return False
        self._next_start = start + _SPACING
        if start > now:
            await asyncio.sleep(start - now)
        return True
