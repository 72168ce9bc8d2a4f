"""The HTTP routes. Reads are served from short-lived snapshots that all clients share."""

import asyncio
import json
import time
from collections.abc import Callable, Hashable
from contextlib import suppress
from importlib.resources import files

from aiohttp import web
from aiohttp.typedefs import Handler

from universes.terms import NEVER

from ..errors import quoted, suggest
from ..patch.sheet import Json
from ..service import Bridge
from ..show.chain import Chain
from ..show.patterns import DEFAULT_LEVEL, PATTERNS, Override
from ..status import is_healthy, refusal_json, snapshot
from .access import refusal
from .connections import Connections
from .metrics import exposition
from .pixels import chain_picture
from .ration import Ration

MAX_BODY = 4096
TEST_TIME, LONGEST_OVERRIDE = 60.0, 3600.0
_FRESH = 0.08
_MAX_CACHED = 1024
_SPACING, _LONGEST_QUEUE = 0.002, 1.0

_STATIC = {
    "/": ("index.html", "text/html"),
    "/app.js": ("app.js", "text/javascript"),
    "/views.js": ("views.js", "text/javascript"),
    "/style.css": ("style.css", "text/css"),
    "/icon.svg": ("icon.svg", "image/svg+xml"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Routes:
    def __init__(self, bridge: Bridge, token: str | None, connections: Connections) -> None:
        self._bridge, self._token, self._connections = bridge, token, connections
        self._ration = Ration()
        self._cache: dict[Hashable, tuple[float, bytes]] = {}
        self._next_turn = 0.0
        folder = files(__package__) / "static"
        self._files = {path: (folder / name).read_bytes() for path, (name, _) in _STATIC.items()}

    def application(self) -> web.Application:
        app = web.Application(middlewares=[self._guard], client_max_size=MAX_BODY)
        app.add_routes(
            [
                *(web.get(path, self._static) for path in _STATIC),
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
                return self._dress(request, _error(503, "Too many requests; try again."))
            if request.method not in ("GET", "HEAD") or request.path in (*_STATIC, "/healthz"):
                return self._dress(request, await self._answer(request, handler))
            return await self._ration.charged(self._send_snapshot(request, handler))

    async def _send_snapshot(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        await self._ration.turn()
        response = self._dress(request, await self._answer(request, handler))
        # Sent here, since sending a large one is much of its cost.
        with suppress(ConnectionError):
            await response.prepare(request)
            await response.write_eof()
        return response

    async def _answer(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        changes = request.method not in ("GET", "HEAD")
        if changes and (refused := refusal(request, self._token)):
            response = _error(*refused)
            response.headers["WWW-Authenticate"] = "Bearer"
            return response
        if (request.content_length or 0) > MAX_BODY:
            return _error(413, f"The body is over the limit of {MAX_BODY} bytes.")
        try:
            if changes:
                await request.read()
            if not self._connections.is_current(request.transport):
                return _error(503, "The page has moved, or been turned off.")
            return await handler(request)
        except web.HTTPException as error:
            return _error(error.status, error.text or error.reason)
        except web.RequestPayloadError as error:
            return _error(400, f"Bad request: {error}")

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
        kind = _STATIC[request.path][1]
        return web.Response(body=self._files[request.path], content_type=kind, charset="utf-8")

    async def _health(self, request: web.Request) -> web.Response:
        if is_healthy(self._bridge):
            return web.Response(text="ok\n")
        cause = "an output is failing" if self._bridge.show.chains else "no patch is running"
        return web.Response(status=503, text=f"{cause}; see /api/status\n")

    async def _metrics(self, request: web.Request) -> web.Response:
        body = self._cached("metrics", lambda: exposition(snapshot(self._bridge)))
        return web.Response(body=body, content_type="text/plain; version=0.0.4", charset="utf-8")

    async def _status(self, request: web.Request) -> web.Response:
        control = {"control": bool(self._token)}
        return _json(self._cached("status", lambda: _dump(snapshot(self._bridge) | control)))

    async def _pixels(self, request: web.Request) -> web.Response:
        wanted = request.query.getall("chain", None)
        pictures = []
        for chain in self._bridge.show.chains:
            if wanted is None or chain.plan.name in wanted:
                pictures.append(self._picture(chain))
                # One chain a turn, so that packets are read in between.
                await self._ration.turn()
        return _json(b'{"chains":[%b]}' % b",".join(pictures))

    def _picture(self, chain: Chain) -> bytes:
        return self._cached(("pixels", chain.plan.name), lambda: _dump(chain_picture(chain)))

    async def _levels(self, request: web.Request) -> web.Response:
        number = int(request.match_info["number"])
        universe = self._bridge.receiver.universes.get(number)
        if universe is None:
            return _error(404, f"Universe {number} is not patched.")
        return _json(_dump({"universe": number, "levels": universe.levels.tolist()}))

    async def _reload(self, request: web.Request) -> web.Response:
        # A client that hangs up must not leave the outputs half changed.
        refused = await asyncio.shield(self._bridge.reload())
        self._cache.clear()
        if refused:
            return _json(_dump(refusal_json(refused)), 422)
        return _json(_dump({"ok": True}))

    async def _override(self, request: web.Request) -> web.Response:
        try:
            override = self._read_override(json.loads(await request.read()))
        except (ValueError, RecursionError) as error:
            return _error(400, f"Bad request: {error}")
        return self._apply(override)

    async def _release(self, request: web.Request) -> web.Response:
        return self._apply(None)

    def _apply(self, override: Override | None) -> web.Response:
        self._bridge.set_override(override)
        self._cache.clear()
        return _json(_dump({"ok": True}))

    def _read_override(self, body: object) -> Override:
        if not isinstance(body, dict) or body.keys() - {"pattern", "chain", "level", "seconds"}:
            raise ValueError("send an object with pattern, and optionally chain, level and seconds")
        pattern, chain = body.get("pattern"), body.get("chain")
        if pattern not in PATTERNS:
            raise ValueError(
                f"unknown pattern {quoted(pattern)}; {suggest(str(pattern), PATTERNS)}"
            )
        names = [each.name for each in self._bridge.show.plan.chains]
        if chain is not None and chain not in names:
            raise ValueError(f"unknown chain {quoted(chain)}; {suggest(str(chain), names)}")
        level = _number(body, "level", 1) or DEFAULT_LEVEL
        usual = NEVER if pattern == "blackout" else TEST_TIME
        now = time.monotonic()
        seconds = _number(body, "seconds", LONGEST_OVERRIDE) or usual
        return Override(str(pattern), now, now + seconds, chain, level)


def _number(body: Json, key: str, most: float) -> float | None:
    value = body.get(key)
    if value is not None and (type(value) not in (int, float) or not 0 < value <= most):
        raise ValueError(f"{key} must be a number above 0, up to {most:g}")
    return value


def _dump(value: Json) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()


def _json(body: bytes, status: int = 200) -> web.Response:
    return web.Response(body=body, status=status, content_type="application/json")


def _error(status: int, message: str) -> web.Response:
    return _json(_dump({"error": message}), status)
