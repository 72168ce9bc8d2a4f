"""JSON answers."""

import json

from aiohttp import web

from ..patch.sheet import Json


def dump(value: Json) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()


def answer(body: Json | bytes, status: int = 200) -> web.Response:
    raw = body if isinstance(body, bytes) else dump(body)
    return web.Response(body=raw, status=status, content_type="application/json")


def error(status: int, message: str) -> web.Response:
    return answer({"error": message}, status)
