"""Who may use a route. A change needs the token, and must not come from another site's page."""

import base64
import hmac
from enum import Enum, auto
from typing import Literal
from urllib.parse import urlsplit

from aiohttp import web

from ..base.errors import ErrorCode
from .answers import HttpError

_CONTROL_IS_OFF = "Control is off. Start the bridge with --token-file to turn it on."

Role = Literal["full", "lights"]


class Access(Enum):
    """What a request must show."""

    PUBLIC = auto()
    # The token, as `Authorization: Bearer`.
    TOKEN = auto()
    # The same, or the lesser token of the link to the Lights view.
    LIGHTS = auto()
    # The token, as a Basic password, from something that is not a web page.
    XLIGHTS = auto()


def check_access(request: web.Request, access: Access, token: str | None) -> None:
    """Raise `HttpError` unless the request may use a route with this access."""
    if access is Access.PUBLIC:
        return
    if not token:
        raise HttpError(ErrorCode.FORBIDDEN, _CONTROL_IS_OFF)
    if access is Access.XLIGHTS:
        _check_xlights(request, token)
    elif role_of(request, token) == "lights" and access is not Access.LIGHTS:
        raise HttpError(ErrorCode.FORBIDDEN, "This link may only choose looks and set zones.")


def lights_token(token: str) -> str:
    """Return the token for the Lights view. It changes with the full one, but hides it."""
    return hmac.new(token.encode(), b"pixelbridge lights", "sha256").hexdigest()[:32]


def role_of(request: web.Request, token: str) -> Role:
    """Return which token a request has, or raise `HttpError` if it has neither."""
    if not _is_same_site(request):
        raise HttpError(ErrorCode.FORBIDDEN, "Pages on other sites may not control this bridge.")
    # It is a header and never a cookie, because a browser adds cookies for any site that asks.
    scheme, given = _authorization(request)
    shown = given.strip().encode(errors="replace")
    if scheme == "bearer" and hmac.compare_digest(shown, token.encode()):
        return "full"
    if scheme == "bearer" and hmac.compare_digest(shown, lights_token(token).encode()):
        return "lights"
    raise _unauthorised("This needs the token, sent as 'Authorization: Bearer TOKEN'.", "Bearer")


def _check_xlights(request: web.Request, token: str) -> None:
    # A browser that was once given the password would send it for any site.
    if "Origin" in request.headers or request.headers.get("Sec-Fetch-Site", "none") != "none":
        raise HttpError(ErrorCode.FORBIDDEN, "These routes are for xLights, not for web pages.")
    scheme, given = _authorization(request)
    try:
        password = base64.b64decode(given).partition(b":")[2].strip()
    except ValueError:
        password = b""
    if scheme != "basic" or not hmac.compare_digest(password, token.encode()):
        message = "This needs any user name, and the token as the password."
        raise _unauthorised(message, 'Basic realm="pixelbridge"')
    # No form can send this type, even in a browser too old to name its origin.
    if request.method == "POST" and request.content_type != "application/json":
        raise HttpError(ErrorCode.BAD_REQUEST, "Send it as application/json.", 415)


def _authorization(request: web.Request) -> tuple[str, str]:
    scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
    return scheme.lower(), credentials


def _unauthorised(message: str, challenge: str) -> HttpError:
    error = HttpError(ErrorCode.UNAUTHORISED, message)
    error.headers["WWW-Authenticate"] = challenge
    return error


def _is_same_site(request: web.Request) -> bool:
    origin = request.headers.get("Origin")
    try:
        return origin is None or urlsplit(origin).netloc.lower() == request.host.lower()
    except ValueError:
        return False
