"""Who may change anything: only a request with the token, and never one from another site."""

import base64
import hmac
from urllib.parse import urlsplit

from aiohttp import web

from .answers import error

_OFF = "Control is off. Start the bridge with --token-file to turn it on."


def refusal(request: web.Request, token: str | None) -> web.Response | None:
    if (refused := _refusal(request, token)) is None:
        return None
    response = error(*refused)
    response.headers["WWW-Authenticate"] = "Bearer"
    return response


def _refusal(request: web.Request, token: str | None) -> tuple[int, str] | None:
    if not token:
        return 403, _OFF
    if not _same_site(request):
        return 403, "Pages on other sites may not control this bridge."
    # A header, never a cookie: a browser will not add it on another site's behalf.
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    matches = hmac.compare_digest(given.strip().encode(errors="replace"), token.encode())
    if scheme.lower() != "bearer" or not matches:
        return 401, "This needs the token, sent as 'Authorization: Bearer TOKEN'."
    return None


def basic_refusal(request: web.Request, token: str | None) -> web.Response | None:
    """For xLights. A browser that was once given this password would send it for any site."""
    if not token:
        return error(403, _OFF)
    if "Origin" in request.headers or request.headers.get("Sec-Fetch-Site", "none") != "none":
        return error(403, "These routes are for xLights, not for web pages.")
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    try:
        password = base64.b64decode(given).partition(b":")[2].strip()
    except ValueError:
        password = b""
    if scheme.lower() != "basic" or not hmac.compare_digest(password, token.encode()):
        response = error(401, "This needs any user name, and the token as the password.")
        response.headers["WWW-Authenticate"] = 'Basic realm="pixelbridge"'
        return response
    # No form can send this type, even in a browser too old to name its origin.
    if request.method == "POST" and request.content_type != "application/json":
        return error(415, "Send it as application/json.")
    return None


def _same_site(request: web.Request) -> bool:
    origin = request.headers.get("Origin")
    try:
        return origin is None or urlsplit(origin).netloc.lower() == request.host.lower()
    except ValueError:
        return False
