"""The page's own files, held in memory."""

import gzip
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import PurePath

from aiohttp import web

_MEDIA_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".svg": "image/svg+xml; charset=utf-8",
    ".png": "image/png",
    ".webmanifest": "application/manifest+json",
}


@dataclass
class PageFile:
    """One file, which is compressed when a browser first asks for that."""

    path: str
    media_type: str
    content: bytes
    _compressed: bytes = b""

    async def send(self, request: web.Request) -> web.Response:
        headers = {"Content-Type": self.media_type, "Vary": "Accept-Encoding"}
        if "gzip" not in request.headers.get("Accept-Encoding", ""):
            return web.Response(body=self.content, headers=headers)
        self._compressed = self._compressed or gzip.compress(self.content, compresslevel=6)
        return web.Response(body=self._compressed, headers=headers | {"Content-Encoding": "gzip"})


def page_files(folder: Traversable | None = None, path: str = "") -> Iterator[PageFile]:
    for file in (folder or files(__package__) / "static").iterdir():
        if file.is_dir():
            yield from page_files(file, f"{path}/{file.name}")
        elif media_type := _MEDIA_TYPES.get(PurePath(file.name).suffix):
            yield PageFile(
                f"{path}/{file.name}".removesuffix("index.html"), media_type, file.read_bytes()
            )
