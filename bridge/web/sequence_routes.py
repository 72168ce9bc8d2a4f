"""The routes for sequences and the master level."""

import asyncio
import json
from collections.abc import Awaitable, Set
from urllib.parse import quote

from aiohttp import web

from ..base.errors import UsageError
from ..patch.sheet import Json
from ..sequences.library import MAX_BYTES, NoRoom
from ..sequences.playback import Playback
from ..sequences.recording import MOST_SECONDS, USUAL_SECONDS
from .answers import answer
from .private import PrivateRoutes, body_chunks, body_of

_MAX_BODY, _CHUNK = 4096, 256 << 10


class SequenceRoutes(PrivateRoutes):
    def __init__(self, playback: Playback) -> None:
        self._deck = playback

    def routes(self) -> list[web.RouteDef]:
        one = "/api/sequences/{name:[^/]+}"
        return [
            web.get("/api/sequences", self._list),
            web.get(one, self._download, allow_head=False),
            web.put(one, self._upload),
            web.delete(one, self._delete),
            web.post("/api/playback", self._play),
            web.delete("/api/playback", self._stop),
            web.post("/api/recording", self._record),
            web.delete("/api/recording", self._finish),
            web.post("/api/scene", self._capture),
            web.put("/api/master", self._set_master),
        ]

    async def _list(self, request: web.Request) -> web.Response:
        try:
            return answer({**await asyncio.to_thread(self._deck.library.listing)})
        except OSError as error:
            raise NoRoom(error, "the sequences cannot be listed") from None

    async def _download(self, request: web.Request) -> web.StreamResponse:
        path = await asyncio.to_thread(self._deck.library.existing, request.match_info["name"])
        try:
            file = await asyncio.to_thread(path.open, "rb")
        except OSError as error:
            raise NoRoom(error, "it cannot be read") from None
        with file:
            disposition = f"attachment; filename*=UTF-8''{quote(path.name, safe='')}"
            response = web.StreamResponse(headers={"Content-Disposition": disposition})
            await response.prepare(request)
            while chunk := await asyncio.to_thread(file.read, _CHUNK):
                await response.write(chunk)
        return response

    async def _upload(self, request: web.Request) -> web.Response:
        name, size = request.match_info["name"], request.content_length or 0
        chunks, replace = body_chunks(request, MAX_BYTES), "replace" in request.query
        return await self._done(self._deck.upload(name, size, chunks, replace=replace))

    async def _delete(self, request: web.Request) -> web.Response:
        return await self._done(self._deck.delete(request.match_info["name"]))

    async def _play(self, request: web.Request) -> web.Response:
        asked = await _asked(request, {"name", "loop", "first_channel"})
        if type(loop := asked.get("loop", True)) is not bool:
            raise web.HTTPBadRequest(text="loop must be true or false.")
        first = _number(asked, "first_channel", 1, 2**31)
        play = self._deck.play(asked.get("name"), loop=loop, first_channel=int(first or 0) or None)
        return await self._done(play)

    async def _stop(self, request: web.Request) -> web.Response:
        self._deck.stop()
        return await self._done(asyncio.sleep(0))

    async def _record(self, request: web.Request) -> web.Response:
        asked = await _asked(request, {"name", "seconds", "step_ms"})
        seconds = _number(asked, "seconds", 0.1, MOST_SECONDS) or USUAL_SECONDS
        step_ms = int(_number(asked, "step_ms", 10, 255) or 0) or None
        path = await asyncio.to_thread(self._deck.library.fresh, asked.get("name"))
        return await self._done(self._deck.recording.record(path, seconds, step_ms))

    async def _finish(self, request: web.Request) -> web.Response:
        return await self._done(self._deck.recording.finish())

    async def _capture(self, request: web.Request) -> web.Response:
        asked = await _asked(request, {"name"})
        path = await asyncio.to_thread(self._deck.library.fresh, asked.get("name"))
        return await self._done(self._deck.recording.capture(path))

    async def _set_master(self, request: web.Request) -> web.Response:
        if (level := _number(await _asked(request, {"level"}), "level", 0, 1)) is None:
            raise UsageError("give a level from 0 to 1")
        return await self._done(self._deck.set_master(float(level)))

    async def _done(self, job: Awaitable[None]) -> web.Response:
        # A client that hangs up must not leave it half done.
        await asyncio.shield(job)
        return answer({"ok": True, **self._deck.status()})


async def _asked(request: web.Request, keys: Set[str]) -> Json:
    try:
        asked = json.loads(await body_of(request, _MAX_BODY) or b"{}")
    except (ValueError, RecursionError):
        asked = None
    if not isinstance(asked, dict) or asked.keys() - keys:
        raise web.HTTPBadRequest(text=f"Send a JSON object, with {', '.join(sorted(keys))}.")
    return asked


def _number(asked: Json, key: str, least: float, most: float) -> float | None:
    value = asked.get(key)
    if value is not None and (type(value) not in (int, float) or not least <= value <= most):
        raise web.HTTPBadRequest(text=f"{key} must be a number from {least:g} to {most:.10g}.")
    return value
