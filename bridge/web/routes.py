"""The HTTP routes. Reads are served from short-lived snapshots that all clients share."""

import asyncio
import json
import time
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from importlib.resources import files

from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError
from aiohttp.typedefs import Handler

from universes.terms import NEVER

from ..base.errors import UserError, quoted, suggest
from ..config.problems import Refused
from ..config.schema import MAX_CHAIN_LEDS
from ..patch.sheet import Json
from ..pipeline.chain import Chain
from ..pipeline.patterns import DEFAULT_LEVEL, PATTERNS, Override
from ..service.service import Service
from ..service.status import is_healthy, refusal_json, snapshot
from .access import refusal
from .answers import answer, dump, error
from .budget import ReadBudget
from .connections import Connections
from .metrics import exposition
from .pixels import chain_picture
from .private import STATUSES, PrivateRoutes

MAX_BODY = 4096
TEST_TIME, LONGEST_OVERRIDE = 60.0, 3600.0
_OVERRIDE_KEYS = {"pattern", "chain", "level", "seconds", "pixel"}
_FRESH = 0.08
_MAX_CACHED = 1024
_SPACING, _LONGEST_QUEUE = 0.002, 1.0

_KINDS = {"html": "text/html", "js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Routes:
    def __init__(
        self,
        bridge: Service,
        token: str | None,
        connections: Connections,
        private: Sequence[PrivateRoutes] = (),
    ) -> None:
        self._bridge, self._token, self._connections = bridge, token, connections
        self._budget = ReadBudget()
        self._cache: dict[Hashable, tuple[float, bytes]] = {}
        self._next_turn = 0.0
        folder = files(__package__) / "static"
        self._files = {
            f"/{file.name}".removesuffix("index.html"): (
                file.read_bytes(),
                file.name.rpartition(".")[2],
            )
            for file in folder.iterdir()
        }
        self._private = private
        self._private_routes = [route for each in private for route in each.routes()]
        self._owners = {route.handler: each for each in private for route in each.routes()}

    def application(self) -> web.Application:
        app = web.Application(middlewares=[self._guard], client_max_size=MAX_BODY)
        app.add_routes(
            [
                *(web.get(path, self._static) for path in self._files),
                *self._private_routes,
                web.get("/healthz", self._health),
                web.get("/metrics", self._metrics),
                web.get("/api/status", self._status),
                web.get("/api/pixels", self._pixels),
                web.get("/api/universes/{number:[0-9]{1,5}}", self._levels),
                web.post("/api/reload", self._reload),
                web.post("/api/override", self._override),
                web.delete("/api/override", self._release),
            ]
        )
        return app

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        with self._connections.serving(request.transport):
            if not await self._wait_for_turn():
                return self._dress(request, error(503, "Too many requests; try again."))
            if request.match_info.handler in self._owners:
                return self._dress(request, await self._answer_privately(request, handler))
            if request.method not in ("GET", "HEAD") or request.path in (*self._files, "/healthz"):
                return self._dress(request, await self._answer(request, handler))
            return await self._budget.charged(self._send_snapshot(request, handler))

    async def _send_snapshot(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        await self._budget.turn()
        response = self._dress(request, await self._answer(request, handler))
        # Sent here, since sending a large one is much of its cost.
        with suppress(ConnectionError):
            await response.prepare(request)
            await response.write_eof()
        return response

    async def _answer(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        changes = request.method not in ("GET", "HEAD")
        if changes and (refused := refusal(request, self._token)):
            return refused
        if (request.content_length or 0) > MAX_BODY:
            return error(413, f"The body is over the limit of {MAX_BODY} bytes.")
        try:
            if changes:
                await request.read()
            if not self._connections.is_current(request.transport):
                return error(503, "The page has moved, or been turned off.")
            return await handler(request)
        except web.HTTPException as failure:
            return error(failure.status, failure.text or failure.reason)
        except web.RequestPayloadError as failure:
            return error(400, f"Bad request: {failure}")

    async def _answer_privately(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """These need the token even to read, take their own time, and bound their own bodies."""
        if refused := self._owners[request.match_info.handler].refusal(request, self._token):
            return refused
        if not self._connections.is_current(request.transport):
            return error(503, "The page has moved, or been turned off.")
        try:
            with self._connections.patiently(request.transport):
                return await handler(request)
        except web.HTTPException as failure:
            return error(failure.status, failure.text or failure.reason)
        except (web.RequestPayloadError, HttpProcessingError) as failure:
            return error(400, f"Bad request: {failure}")
        except Refused as failure:
            return answer(refusal_json(failure), 422)
        except UserError as failure:
            return error(STATUSES.get(type(failure), 422), str(failure))
        finally:
            self._cache.clear()

    def _dress(self, request: web.Request, response: web.StreamResponse) -> web.StreamResponse:
        if request.can_read_body or not self._connections.is_current(request.transport):
            response.force_close()
        response.headers.update(_HEADERS)
        return response

    async def _wait_for_turn(self) -> bool:
        """Requests are spaced out, so that a crowd of them cannot come between two packets."""
        now = time.monotonic()
        turn = max(now, self._next_turn)
        if turn > now + _LONGEST_QUEUE:
            return False
        self._next_turn = turn + _SPACING
        if turn > now:
            await asyncio.sleep(turn - now)
        return True

    def _cached(self, key: Hashable, build: Callable[[], bytes]) -> bytes:
        began = time.monotonic()
        until, body = self._cache.get(key, (-NEVER, b""))
        if began >= until:
            if len(self._cache) >= _MAX_CACHED:
                self._cache.clear()
            body = build()
            self._cache[key] = (began + _FRESH, body)
        return body

    async def _static(self, request: web.Request) -> web.Response:
        body, suffix = self._files[request.path]
        return web.Response(body=body, content_type=_KINDS[suffix], charset="utf-8")

    async def _health(self, request: web.Request) -> web.Response:
        if is_healthy(self._bridge):
            return web.Response(text="ok\n")
        cause = "an output is failing" if self._bridge.pipeline.chains else "no patch is running"
        return web.Response(status=503, text=f"{cause}; see /api/status\n")

    async def _metrics(self, request: web.Request) -> web.Response:
        body = self._cached("metrics", lambda: exposition(snapshot(self._bridge)))
        return web.Response(body=body, content_type="text/plain; version=0.0.4", charset="utf-8")

    async def _status(self, request: web.Request) -> web.Response:
        control: Json = {"control": bool(self._token)}
        for each in self._private:
            control |= each.status()
        return answer(self._cached("status", lambda: dump(snapshot(self._bridge) | control)))

    async def _pixels(self, request: web.Request) -> web.Response:
        wanted = request.query.getall("chain", None)
        pictures = []
        for chain in self._bridge.pipeline.chains:
            if wanted is None or chain.plan.name in wanted:
                pictures.append(self._picture(chain))
                # One chain a turn, so that packets are read in between.
                await self._budget.turn()
        return answer(b'{"chains":[%b]}' % b",".join(pictures))

    def _picture(self, chain: Chain) -> bytes:
        return self._cached(("pixels", chain.plan.name), lambda: dump(chain_picture(chain)))

    async def _levels(self, request: web.Request) -> web.Response:
        number = int(request.match_info["number"])
        universe = self._bridge.receiver.universes.get(number)
        if universe is None:
            return error(404, f"Universe {number} is not patched.")
        return answer(dump({"universe": number, "levels": universe.levels.tolist()}))

    async def _reload(self, request: web.Request) -> web.Response:
        # A client that hangs up must not leave the outputs half changed.
        refused = await asyncio.shield(self._bridge.reload())
        self._cache.clear()
        if refused:
            return answer(refusal_json(refused), 422)
        return answer({"ok": True})

    async def _override(self, request: web.Request) -> web.Response:
        try:
            override = self._read_override(json.loads(await request.read()))
        except (ValueError, RecursionError) as failure:
            return error(400, f"Bad request: {failure}")
        return self._apply(override)

    async def _release(self, request: web.Request) -> web.Response:
        return self._apply(None)

    def _apply(self, override: Override | None) -> web.Response:
        self._bridge.set_override(override)
        self._cache.clear()
        return answer({"ok": True})

    def _read_override(self, body: object) -> Override:
        if not isinstance(body, dict) or body.keys() - _OVERRIDE_KEYS:
            raise ValueError(
                "send an object with pattern, and optionally chain, level, seconds and pixel"
            )
        pattern, chain = body.get("pattern"), body.get("chain")
        if pattern not in PATTERNS:
            raise ValueError(
                f"unknown pattern {quoted(pattern)}; {suggest(str(pattern), PATTERNS)}"
            )
        names = [each.name for each in self._bridge.pipeline.plan.chains]
        if chain is not None and chain not in names:
            raise ValueError(f"unknown chain {quoted(chain)}; {suggest(str(chain), names)}")
        level = _number(body, "level", 1) or DEFAULT_LEVEL
        pixel = round(_number(body, "pixel", MAX_CHAIN_LEDS) or 1)
        usual = NEVER if pattern == "blackout" else TEST_TIME
        now = time.monotonic()
        seconds = _number(body, "seconds", LONGEST_OVERRIDE) or usual
        return Override(str(pattern), now, now + seconds, chain, level, pixel)


def _number(body: Json, key: str, most: float) -> float | None:
    value = body.get(key)
    if value is not None and (type(value) not in (int, float) or not 0 < value <= most):
        raise ValueError(f"{key} must be a number above 0, up to {most:g}")
    return value
