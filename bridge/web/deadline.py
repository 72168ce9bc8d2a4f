"""Refuses a request that its sender has given up on, as after the bridge or the link has hung."""

from aiohttp import web

from ..base.errors import ErrorCode
from ..base.request_errors import BadRequest
from .answers import HttpError
from .feed import clock

# Every answer has the bridge's clock. A request may name a time on it, after which it is void.
CLOCK_HEADER, DEADLINE_HEADER = "Bridge-Clock", "Void-After"


def check_deadline(request: web.Request) -> None:
    try:
        is_late = clock() > float(request.headers.get(DEADLINE_HEADER, "inf"))
    except ValueError:
        raise BadRequest(f"give {DEADLINE_HEADER} as a number on the {CLOCK_HEADER}") from None
    if is_late:
        raise HttpError(ErrorCode.BUSY, "That came too late, so it was not done. Try again.")
