"""Who may change anything: only a request with the token, and never one from another site."""

import hmac
from urllib.parse import urlsplit

from aiohttp import web

from .answers import error


def refusal(request: web.Request, token: str | None) -> web.Response | None:
    if (refused := _refusal(request, token)) is None:
        return None
    response = error(*refused)
    response.headers["WWW-Authenticate"] = "Bearer"
    return response


def _refusal(request: web.Request, token: str | None) -> tuple[int, str] | None:
    if not token:
        return 403, "Control is off. Start the bridge with --token-file to turn it on."
    if not _same_site(request):
        return 403, "Pages on other sites may not control this bridge."
    # A header, never a cookie: a browser will not add it on another site's behalf.
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    matches = hmac.compare_digest(given.strip().encode(errors="replace"), token.encode())
    if scheme.lower() != "bearer" or not matches:
        return 401, "This needs the token, sent as 'Authorization: Bearer TOKEN'."
    return None


def _same_site(request: web.Request) -> bool:
    origin = request.headers.get("Origin")
    try:
        return origin is None or urlsplit(origin).netloc.lower() == request.host.lower()
    except ValueError:
        return False
