"""The links that open the page, and the replies that tell the page about its token."""

import asyncio
from typing import Any
from urllib.parse import quote

from aiohttp import web
from typing_extensions import TypedDict

from .access import Role, lights_token, role_of
from .answers import encode_json, json_response
from .exchange import Exchange
from .replies import Reply


class AccessGranted(TypedDict):
    """What the request's token allows."""

    role: Role


class LightsLink(TypedDict):
    """The link to the Lights view. `qr` is its QR code, as rows of 0 for light and 1 for dark."""

    url: str
    qr: list[str]


def page_link(origin: str, token: str, *, lights_only: bool = False) -> str:
    """Return the page's address with a token. A browser never sends what follows the '#'."""
    if lights_only:
        return f"{origin}/#lights={lights_token(token)}"
    return f"{origin}/#token={quote(token, safe='')}"


class RoleReply(Reply):
    """The role of the request's token."""

    media_type = "application/json"

    async def respond(self, exchange: Exchange, result: None) -> web.Response:
        return json_response(encode_json({"role": role_of(exchange.request, exchange.token)}))

    def json_type(self, result_type: Any) -> Any:
        return AccessGranted


class LightsLinkReply(Reply):
    """The link to the Lights view, at the address that the request came to."""

    media_type = "application/json"

    async def respond(self, exchange: Exchange, result: None) -> web.Response:
        url = page_link(f"http://{exchange.request.host[:260]}", exchange.token, lights_only=True)
        link: LightsLink = {"url": url, "qr": await asyncio.to_thread(_qr_rows, url)}
        return json_response(encode_json(link))

    def json_type(self, result_type: Any) -> Any:
        return LightsLink


def _qr_rows(text: str) -> list[str]:
    # Most runs never make a QR code, and need not pay for the import.
    import segno

    return ["".join(map(str, row)) for row in segno.make_qr(text).matrix]
