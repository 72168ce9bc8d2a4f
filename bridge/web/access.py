"""Who may use a route. A change needs the token, and must not come from another site's page."""

import hmac
from collections.abc import Collection
from enum import Enum, auto
from typing import Literal
from urllib.parse import urlsplit

from aiohttp import web

from ..base.errors import ErrorCode
from .answers import HttpError
from .hosts import check_host

_OTHER_SITE = "Pages on other sites may not control this bridge."

Role = Literal["full", "lights"]


class Access(Enum):
    """What a request must show."""

    PUBLIC = auto()
    # The token, as `Authorization: Bearer`.
    TOKEN = auto()
    # The same, or the lesser token of the link to the Lights view.
    LIGHTS = auto()
    # No token, but proof that no other site is behind it.
    FIRST_VISITOR = auto()
    # See `xlights_access`.
    XLIGHTS = auto()


def check_access(request: web.Request, access: Access, token: str | None) -> None:
    """Raise `HttpError` unless the request may use a route with this access."""
    assert access not in (Access.XLIGHTS, Access.FIRST_VISITOR)
    if access is Access.PUBLIC:
        return
    if not token:
        raise control_is_off()
    if role_of(request, token) == "lights" and access is not Access.LIGHTS:
        raise HttpError(ErrorCode.FORBIDDEN, "This link may only choose looks and set zones.")


def check_first_visitor(request: web.Request, hosts: Collection[str] | None) -> None:
    """Raise `HttpError` if another site may be behind a request, under any name of its own."""
    check_host(request.headers.get("Host"), hosts or ())
    if not _is_same_site(request):
        raise HttpError(ErrorCode.FORBIDDEN, _OTHER_SITE)
    # No form can send this type, even in a browser too old to name its origin.
    if request.content_type != "application/json":
        raise HttpError(ErrorCode.BAD_REQUEST, "Send it as application/json.", 415)


def lights_token(token: str) -> str:
    """Return the token for the Lights view. It changes with the full one, but hides it."""
    return hmac.new(token.encode(), b"pixelbridge lights", "sha256").hexdigest()[:32]


def role_of(request: web.Request, token: str) -> Role:
    """Return which token a request has, or raise `HttpError` if it has neither."""
    if not _is_same_site(request):
        raise HttpError(ErrorCode.FORBIDDEN, _OTHER_SITE)
    # It is a header and never a cookie, because a browser adds cookies for any site that asks.
    scheme, given = authorization(request)
    shown = given.strip().encode(errors="replace")
    if scheme == "bearer" and hmac.compare_digest(shown, token.encode()):
        return "full"
    if scheme == "bearer" and hmac.compare_digest(shown, lights_token(token).encode()):
        return "lights"
    raise unauthorised("This needs the token, sent as 'Authorization: Bearer TOKEN'.", "Bearer")


def control_is_off() -> HttpError:
    message = "Control is off, since the bridge has no token. Claim it, or give it a --token-file."
    return HttpError(ErrorCode.FORBIDDEN, message)


def authorization(request: web.Request) -> tuple[str, str]:
    scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
    return scheme.lower(), credentials


def unauthorised(message: str, challenge: str) -> HttpError:
    error = HttpError(ErrorCode.UNAUTHORISED, message)
    error.headers["WWW-Authenticate"] = challenge
    return error


def _is_same_site(request: web.Request) -> bool:
    origin = request.headers.get("Origin")
    try:
        return origin is None or urlsplit(origin).netloc.lower() == request.host.lower()
    except ValueError:
        return False
