"""Reading a request's body, within a limit on its size and on the client's pauses."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import TypeVar

from aiohttp import web

from ..base.errors import ErrorCode
from .answers import HttpError

# The most that is ever parsed on the event loop.
SMALL_BODY = 4096
# A client that sends nothing for this many seconds, in the middle of a body, is dropped.
LONGEST_PAUSE = 20.0
_CHUNK = 256 << 10

T = TypeVar("T")


async def unless_stalled(reading: Awaitable[T]) -> T:
    try:
        async with asyncio.timeout(LONGEST_PAUSE):
            return await reading
    except TimeoutError:
        message = f"Nothing arrived for {LONGEST_PAUSE:g} s. Check the connection, and try again."
        raise HttpError(ErrorCode.BAD_REQUEST, message, 408) from None


async def chunks_of(read: Callable[[int], Awaitable[bytes]], limit: int) -> AsyncIterator[bytes]:
    size = 0
    while chunk := await unless_stalled(read(_CHUNK)):
        size += len(chunk)
        check_size(size, limit)
        yield chunk


def body_chunks(request: web.Request, limit: int) -> AsyncIterator[bytes]:
    check_size(request.content_length or 0, limit)
    return chunks_of(request.content.read, limit)


async def whole_body(request: web.Request, limit: int) -> bytes:
    return b"".join([chunk async for chunk in body_chunks(request, limit)])


def check_size(size: int, limit: int) -> None:
    if size > limit:
        in_words = f"{limit >> 20} MiB" if limit >> 20 else f"{limit} bytes"
        raise HttpError(ErrorCode.TOO_LARGE, f"That is over the limit of {in_words}.")
