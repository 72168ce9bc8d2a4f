"""The ways in which a request fills a command's fields. Each can also describe itself in OpenAPI.

These only move values. The command checks them.
"""

import json
from abc import ABC, abstractmethod
from collections.abc import AsyncIterable, Mapping
from dataclasses import dataclass
from typing import Any

from aiohttp import BodyPartReader, MultipartReader

from universes.multisync import decode_name

from ..base.errors import ErrorCode
from ..base.request_errors import BadRequest
from ..config.problems import Report
from ..config.text import MAX_BYTES, decode
from ..editing.intent_types import intent_schemas
from ..editing.spool import Spool
from ..patch.sheet import Json
from ..service.command import Command
from .answers import HttpError
from .bodies import SMALL_BODY, body_chunks, check_size, chunks_of, unless_stalled, whole_body
from .exchange import Exchange

# JSON may spell one character in six bytes, and the edits come beside the text.
_LARGEST_DRAFT = 4 * MAX_BYTES
_BINARY = {"type": "string", "contentMediaType": "application/octet-stream"}
_TEXT = {"type": "string"}
_EDIT_FORMS = (
    '["set", PATH, VALUE], ["insert", PATH, ITEM], ["remove", PATH] or ["move", PATH, TO], where '
    'PATH is a list of keys and indexes such as ["chains", 0, "pixels"].'
)

CommandType = type[Command[Any]] | None


class RequestInput(ABC):
    """One part of a request: its body, a header or a parameter."""

    @abstractmethod
    async def read(self, exchange: Exchange) -> Mapping[str, object]:
        """Return the command's fields that this part holds."""

    def describe(self, command: CommandType) -> Json:
        """Return the OpenAPI operation's `requestBody` or `parameters` for this part."""
        return {}


def _body(media_type: str, schema: Json, *, required: bool = True) -> Json:
    return {"requestBody": {"required": required, "content": {media_type: {"schema": schema}}}}


def _parameter(place: str, name: str, schema: Json, **more: object) -> Json:
    return {"parameters": [{"in": place, "name": name, "schema": schema, **more}]}


@dataclass(frozen=True)
class Constants(RequestInput):
    """Fields that the route itself decides."""

    fields: Mapping[str, object]

    async def read(self, exchange: Exchange) -> Mapping[str, object]:
        return self.fields


@dataclass(frozen=True)
class PathPart(RequestInput):
    """A part of the path, as the field of the same name."""

    name: str
    is_number: bool = False

    async def read(self, exchange: Exchange) -> Mapping[str, object]:
        text = exchange.request.match_info[self.name]
        return {self.name: int(text) if self.is_number else text}

    def describe(self, command: CommandType) -> Json:
        schema = {"type": "integer"} if self.is_number else _TEXT
        return _parameter("path", self.name, schema, required=True)


@dataclass(frozen=True)
class QueryFlag(RequestInput):
    """A field that is true if the query has its name, with any value."""

    name: str

    async def read(self, exchange: Exchange) -> Mapping[str, object]:
        return {self.name: self.name in exchange.request.query}

    def describe(self, command: CommandType) -> Json:
        return _parameter("query", self.name, _TEXT, description="True if it is present.")


@dataclass(frozen=True)
class QueryWord(RequestInput):
    """A query parameter that may be left out, as the field of the same name."""

    name: str

    async def read(self, exchange: Exchange) -> Mapping[str, object]:
        return {self.name: exchange.request.query.get(self.name)}

    def describe(self, command: CommandType) -> Json:
        assert command is not None
        return _parameter("query", self.name, command.model_json_schema()["properties"][self.name])


@dataclass(frozen=True)
class QueryNote(RequestInput):
    """Describes a query parameter that the reply reads by itself."""

    name: str
    description: str

    async def read(self, exchange: Exchange) -> Mapping[str, object]:
        return {}

    def describe(self, command: CommandType) -> Json:
        return _parameter("query", self.name, _TEXT, description=self.description)


@dataclass(frozen=True)
class QueryList(RequestInput):
    """A query parameter that may be repeated, or left out."""

    name: str
    field: str

    async def read(self, exchange: Exchange) -> Mapping[str, object]:
        return {self.field: exchange.request.query.getall(self.name, None)}

    def describe(self, command: CommandType) -> Json:
        return _parameter("query", self.name, {"type": "array", "items": _TEXT})


@dataclass(frozen=True)
class IfMatch(RequestInput):
    """The `If-Match` header, as `etags`."""

    required: bool

    async def read(self, exchange: Exchange) -> Mapping[str, object]:
        etags = exchange.request.headers.get("If-Match", "").replace(",", " ").split()
        if self.required and not etags:
            message = "Send the ETag of the patch that you read, as If-Match."
            raise HttpError(ErrorCode.BAD_REQUEST, message, 428)
        return {"etags": etags}

    def describe(self, command: CommandType) -> Json:
        return _parameter("header", "If-Match", _TEXT, required=self.required)


@dataclass(frozen=True)
class JsonBody(RequestInput):
    """A small JSON object with the command's fields. An empty body is an empty object."""

    # A field that comes from the path instead.
    in_path: str | None = None

    async def read(self, exchange: Exchange) -> Mapping[str, object]:
        body = await whole_body(exchange.request, SMALL_BODY)
        try:
            fields = json.loads(body or b"{}")
        except (ValueError, RecursionError):
            fields = None
        if not isinstance(fields, dict):
            raise BadRequest("the body is not a JSON object; send one")
        return fields

    def describe(self, command: CommandType) -> Json:
        assert command is not None
        schema = command.model_json_schema()
        schema["properties"].pop(self.in_path, None)
        schema["required"] = [key for key in schema.get("required", []) if key != self.in_path]
        return _body("application/json", schema, required=bool(schema["required"]))


@dataclass(frozen=True)
class IgnoredBody(RequestInput):
    """A body that is read to its end and thrown away."""

    limit: int = SMALL_BODY

    async def read(self, exchange: Exchange) -> Mapping[str, object]:
        await whole_body(exchange.request, self.limit)
        return {}


class PatchBody(RequestInput):
    """A patch's text, as `text`."""

    async def read(self, exchange: Exchange) -> Mapping[str, object]:
        return {"text": decode(await whole_body(exchange.request, MAX_BYTES), Report("patch"))}

    def describe(self, command: CommandType) -> Json:
        return _body("text/plain", _TEXT)


class XlightsDocument(RequestInput):
    """One of xLights' JSON documents, unparsed, as `document`."""

    async def read(self, exchange: Exchange) -> Mapping[str, object]:
        return {"document": await whole_body(exchange.request, MAX_BYTES)}

    def describe(self, command: CommandType) -> Json:
        return _body("application/json", {"type": "object"})


@dataclass(frozen=True)
class StreamedBody(RequestInput):
    """A file that the command reads as it arrives, as `content` and `size`."""

    limit: int

    async def read(self, exchange: Exchange) -> Mapping[str, object]:
        request = exchange.request
        return {"content": body_chunks(request, self.limit), "size": request.content_length or 0}

    def describe(self, command: CommandType) -> Json:
        return _body("application/octet-stream", _BINARY)


@dataclass(frozen=True)
class UploadedPiece(RequestInput):
    """One piece of a file from FPP Connect, as `name`, `offset`, `length` and `content`."""

    limit: int

    async def read(self, exchange: Exchange) -> Mapping[str, object]:
        headers = exchange.request.headers
        try:
            name = decode_name(headers["Upload-Name"].encode(errors="surrogateescape"))
            offset, length = int(headers["Upload-Offset"]), int(headers["Upload-Length"])
        except (KeyError, ValueError):
            raise BadRequest("send Upload-Name, Upload-Offset and Upload-Length") from None
        check_size(length, self.limit)
        content = body_chunks(exchange.request, self.limit)
        return {"name": name, "offset": offset, "length": length, "content": content}

    def describe(self, command: CommandType) -> Json:
        headers = [
            {"in": "header", "name": f"Upload-{name}", "schema": _TEXT, "required": True}
            for name in ("Name", "Offset", "Length")
        ]
        return {"parameters": headers} | _body("application/offset+octet-stream", _BINARY)


class DraftBody(RequestInput):
    """JSON with a draft's text, edits and intents, unparsed, as `request`."""

    async def read(self, exchange: Exchange) -> Mapping[str, object]:
        return {"request": await _spool(exchange, body_chunks(exchange.request, _LARGEST_DRAFT))}

    def describe(self, command: CommandType) -> Json:
        edits = {"type": "array", "items": {"type": "array", "description": _EDIT_FORMS}}
        intents = {"type": "array", "items": {"oneOf": intent_schemas()}}
        return _body("application/json", _draft_schema(edits=edits, intents=intents))


@dataclass(frozen=True)
class ShowForm(RequestInput):
    """A form with a part of JSON, as `request`, and then a show's files, as `files`."""

    file_count: int
    file_limit: int

    async def read(self, exchange: Exchange) -> Mapping[str, object]:
        try:
            form = await exchange.request.multipart()
            request = await _spool_next_part(exchange, form, _LARGEST_DRAFT)
            files = [
                await _spool_next_part(exchange, form, self.file_limit)
                for _ in range(self.file_count if request else 0)
            ]
        except (ValueError, AssertionError, KeyError):
            request = None
        if request is None:
            raise BadRequest("send a form with a part of JSON, and then the show's two files")
        return {"request": request, "files": [file for file in files if file]}

    def describe(self, command: CommandType) -> Json:
        parts = {
            "options": _draft_schema(controller=_TEXT, chip=_TEXT),
            "file": {"type": "array", "items": _BINARY, "maxItems": self.file_count},
        }
        return _body("multipart/form-data", {"type": "object", "properties": parts})


def _draft_schema(**optional: Json) -> Json:
    return {
        "type": "object",
        "properties": {"text": _TEXT, "base": _TEXT, **optional},
        "required": ["text"],
    }


async def _spool_next_part(exchange: Exchange, form: MultipartReader, limit: int) -> Spool | None:
    """Receive the form's next part. Returns None if there is none, or if it is empty."""
    part = await unless_stalled(form.next())
    if not isinstance(part, BodyPartReader):
        return None
    spool = await _spool(exchange, chunks_of(part.read_chunk, limit))
    return spool if spool.size else None


async def _spool(exchange: Exchange, chunks: AsyncIterable[bytes]) -> Spool:
    spool = Spool(exchange.spool_folder)
    exchange.cleanup.push_async_callback(spool.close)
    await spool.fill(chunks)
    return spool
