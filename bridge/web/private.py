"""What the routes that need the token even to read have in common."""

from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Awaitable, Callable

from aiohttp import web

from ..base.errors import UserError
from ..editing.draft_worker import Busy
from ..patch.sheet import Json
from ..sequences.library import NoRoom, NoSuchSequence
from ..service.desk import Conflict, Unwritable
from .access import refusal

STATUSES: dict[type[UserError], int] = {
    NoSuchSequence: 404,
    Conflict: 412,
    Busy: 503,
    Unwritable: 507,
    NoRoom: 507,
}
_CHUNK = 256 << 10


class PrivateRoutes(ABC):
    @abstractmethod
    def routes(self) -> list[web.RouteDef]: ...

    def refusal(self, request: web.Request, token: str | None) -> web.Response | None:
        return refusal(request, token)

    def status(self) -> Json:
        """More fields for the status, which anyone may read."""
        return {}


async def chunks_of(read: Callable[[int], Awaitable[bytes]], most: int) -> AsyncIterator[bytes]:
    size = 0
    while chunk := await read(_CHUNK):
        if (size := size + len(chunk)) > most:
            raise _too_large(most)
        yield chunk


def body_chunks(request: web.Request, most: int) -> AsyncIterator[bytes]:
    if (request.content_length or 0) > most:
        raise _too_large(most)
    return chunks_of(request.content.read, most)


async def body_of(request: web.Request, most: int) -> bytes:
    return b"".join([chunk async for chunk in body_chunks(request, most)])


def _too_large(most: int) -> web.HTTPException:
    limit = f"{most >> 20} MiB" if most >> 20 else f"{most} bytes"
    return web.HTTPRequestEntityTooLarge(most, text=f"That is over the limit of {limit}.")
