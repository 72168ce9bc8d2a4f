"""Who may use xLights' routes: a program with the token as its password, or at an allowed address.

An address alone is weak proof, since a browser on that computer has the same one. So it counts only
for a request that shows no sign of a browser, and that names this bridge by an address or by a name
that no other site can have.
"""

import base64
import hmac
from collections.abc import Collection

from aiohttp import web

from ..base.errors import ErrorCode
from ..service.commands import IsComputerAllowed, NoteXlightsRequest
from ..service.component import ServiceApi
from .access import authorization, control_is_off, unauthorised
from .answers import HttpError
from .hosts import check_host

# A proxy has one address for everyone behind it.
_NOT_BY_ADDRESS = ("Referer", "Forwarded", "X-Forwarded-For")


async def check_xlights_access(
    request: web.Request, token: str | None, service: ServiceApi, hosts: Collection[str] | None
) -> None:
    """Raise `HttpError` unless the request may use xLights' routes. A refusal shows on the page."""
    # A browser that was once given the password would send it for any site.
    if "Origin" in request.headers or request.headers.get("Sec-Fetch-Site", "none") != "none":
        raise HttpError(ErrorCode.FORBIDDEN, "These routes are for xLights, not for web pages.")
    address = request.remote if _may_use_address(request) else None
    is_allowed = False
    if address:
        is_allowed = await service.execute(IsComputerAllowed(address=address))
    if token and _has_password(request, token):
        if address:
            await service.execute(NoteXlightsRequest(address=address, is_refused=False))
    elif token and is_allowed:
        check_host(request.headers.get("Host"), hosts or ())
    else:
        # An FPP player asks its remotes too, and needs no answer.
        if address and not request.headers.get("User-Agent", "").startswith("FPP/"):
            await service.execute(NoteXlightsRequest(address=address, is_refused=True))
        if not token:
            raise control_is_off()
        message = "Allow this computer on the bridge's page, or give the token as the password."
        raise unauthorised(message, 'Basic realm="pixelbridge"')
    # No form can send this type, even in a browser too old to name its origin.
    if request.method == "POST" and request.content_type != "application/json":
        raise HttpError(ErrorCode.BAD_REQUEST, "Send it as application/json.", 415)


def _may_use_address(request: web.Request) -> bool:
    # FPP Connect sends its files under a browser's name. A real browser's PATCH has an Origin.
    is_browser = request.headers.get("User-Agent", "").startswith("Mozilla/")
    if is_browser and request.method != "PATCH":
        return False
    return not any(name in request.headers for name in _NOT_BY_ADDRESS)


def _has_password(request: web.Request, token: str) -> bool:
    scheme, given = authorization(request)
    try:
        password = base64.b64decode(given).partition(b":")[2].strip()
    except ValueError:
        return False
    return scheme == "basic" and hmac.compare_digest(password, token.encode())
