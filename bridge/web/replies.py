"""The ways in which a command's result becomes a response, each with its type for OpenAPI."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, get_args, get_origin
from urllib.parse import quote

from aiohttp import web

from ..base.request_errors import StorageError
from ..editing.patch_file import PatchVersion
from ..patch.sheet import Sheet
from ..patch.table import csv_text
from ..service.command import EncodedJson
from ..service.commands import Health, Saved
from ..service.preview import ChainPictures, ChainPreview
from .answers import encode_json, json_response
from .exchange import Exchange
from .feed import FeedUpdate

_CHUNK = 256 << 10


class Reply(ABC):
    """Turns a result into a response."""

    media_type: ClassVar[str] = "text/plain"
    statuses: tuple[int, ...] = (200,)
    sends_etag: ClassVar[bool] = False

    @abstractmethod
    async def respond(self, exchange: Exchange, result: Any) -> web.StreamResponse: ...

    def from_cache(self, exchange: Exchange) -> web.Response | None:
        """Return a response that was made a moment ago, which spares running the command."""
        return None

    def json_type(self, result_type: Any) -> Any:
        """The type of the response's JSON, or None if the response is not JSON."""
        return None


@dataclass(frozen=True)
class JsonReply(Reply):
    """The result as JSON."""

    media_type = "application/json"
    statuses: tuple[int, ...] = (200,)

    async def respond(self, exchange: Exchange, result: Any) -> web.Response:
        body = result.content if isinstance(result, EncodedJson) else encode_json(result)
        return json_response(body, self.statuses[0])

    def json_type(self, result_type: Any) -> Any:
        return get_args(result_type)[0] if get_origin(result_type) is EncodedJson else result_type


class SavedReply(JsonReply):
    """The outcome of a save, with the new version in the `ETag` header too."""

    sends_etag = True

    async def respond(self, exchange: Exchange, result: Saved) -> web.Response:
        response = await super().respond(exchange, result)
        response.headers["ETag"] = result["etag"]
        return response


class SnapshotReply(Reply):
    """A result that all clients share for a moment."""

    def __init__(self, encode: Callable[[Any], bytes], content_type: str) -> None:
        self._encode, self._content_type = encode, content_type

    async def respond(self, exchange: Exchange, result: Any) -> web.Response:
        return self._response(exchange.cache.put(self, self._encode(result)))

    def from_cache(self, exchange: Exchange) -> web.Response | None:
        body = exchange.cache.get(self)
        return None if body is None else self._response(body)

    def _response(self, body: bytes) -> web.Response:
        return web.Response(body=body, headers={"Content-Type": self._content_type})


class JsonSnapshotReply(SnapshotReply):
    """A shared result, as JSON."""

    media_type = "application/json"

    def __init__(self) -> None:
        super().__init__(encode_json, self.media_type)

    def json_type(self, result_type: Any) -> Any:
        return result_type


class FeedReply(Reply):
    """The next overview, once there is one."""

    media_type = "application/json"

    async def respond(self, exchange: Exchange, result: None) -> web.Response:
        try:
            after = float(exchange.request.query["after"])
        except (KeyError, ValueError):
            after = None
        return json_response(await exchange.feed.next(after))

    def json_type(self, result_type: Any) -> Any:
        return FeedUpdate


class PicturesReply(Reply):
    """The chains' pictures, drawn one at a time so that packets are read in between."""

    media_type = "application/json"

    async def respond(self, exchange: Exchange, result: list[ChainPreview]) -> web.Response:
        pictures = []
        for preview in result:
            key = (self, preview.name)
            picture = exchange.cache.get(key)
            pictures.append(picture or exchange.cache.put(key, encode_json(preview.draw())))
            await exchange.budget.turn()
        return json_response(b'{"chains":[%b]}' % b",".join(pictures))

    def json_type(self, result_type: Any) -> Any:
        return ChainPictures


class HealthReply(Reply):
    """One line for a monitor, with status 503 if anything is wrong."""

    statuses = (200, 503)

    async def respond(self, exchange: Exchange, result: Health) -> web.Response:
        if result["healthy"]:
            return web.Response(text="ok\n")
        cause = "an output is failing" if result["has_chains"] else "no patch is running"
        return web.Response(status=503, text=f"{cause}; see /api/status\n")


class PatchReply(Reply):
    """A patch's text, with its version as the `ETag`."""

    sends_etag = True

    async def respond(self, exchange: Exchange, result: PatchVersion) -> web.Response:
        return web.Response(text=result.text, headers={"ETag": result.etag})


class CsvReply(Reply):
    """The address sheet as a file for a spreadsheet."""

    media_type = "text/csv"

    async def respond(self, exchange: Exchange, result: Sheet) -> web.Response:
        text = await asyncio.to_thread(csv_text, result)
        headers = {"Content-Disposition": 'attachment; filename="addresses.csv"'}
        return web.Response(text=text, content_type=self.media_type, headers=headers)


class FileReply(Reply):
    """A file to download."""

    media_type = "application/octet-stream"

    async def respond(self, exchange: Exchange, result: Path) -> web.StreamResponse:
        try:
            file = await asyncio.to_thread(result.open, "rb")
        except OSError as error:
            raise StorageError(
                f"it cannot be read ({error.strerror}); check the state folder"
            ) from None
        with file:
            disposition = f"attachment; filename*=UTF-8''{quote(result.name, safe='')}"
            response = web.StreamResponse(headers={"Content-Disposition": disposition})
            await response.prepare(exchange.request)
            while chunk := await asyncio.to_thread(file.read, _CHUNK):
                await response.write(chunk)
        return response


class EmptyReply(Reply):
    """Success, with no content."""

    async def respond(self, exchange: Exchange, result: None) -> web.Response:
        return web.Response(text="")


class ConstantReply(Reply):
    """JSON that never changes. `make` is called once, from a thread, when it is first needed."""

    media_type = "application/json"

    def __init__(self, make: Callable[[], object]) -> None:
        self._make = make
        self._body: bytes | None = None
        self._making = asyncio.Lock()

    async def respond(self, exchange: Exchange, result: None) -> web.Response:
        if self._body is None:
            async with self._making:
                self._body = self._body or encode_json(await asyncio.to_thread(self._make))
        return json_response(self._body)

    def json_type(self, result_type: Any) -> Any:
        return dict[str, Any]
