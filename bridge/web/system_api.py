"""The routes that need the root helper."""

import base64
from collections.abc import Mapping

from aiohttp import web

from ..base.request_errors import BadRequest
from ..patch.sheet import Json
from ..service import system_commands as commands
from .access import Access
from .exchange import Exchange
from .hosts import local_address
from .inputs import CommandType, IgnoredBody, JsonBody, QueryWord, RequestInput, StreamedBody
from .replies import JsonReply
from .route import Route

_LARGEST_PACKAGE = 512 << 20
_JSON = (JsonBody(),)


class LocalAddress(RequestInput):
    """The bridge's own address that the request came to, as `local_address`."""

    async def read(self, exchange: Exchange) -> Mapping[str, object]:
        return {"local_address": local_address(exchange.request)}


class SignatureHeader(RequestInput):
    """A signature's file, in base64 in the `Signature` header, as `signature`."""

    async def read(self, exchange: Exchange) -> Mapping[str, object]:
        try:
            signature = base64.b64decode(exchange.request.headers.get("Signature", "")).decode()
        except ValueError:
            raise BadRequest("that is not a signature; choose the package's .sig file") from None
        return {"signature": signature}

    def describe(self, command: CommandType) -> Json:
        header = {"in": "header", "name": "Signature", "schema": {"type": "string"}}
        return {"parameters": [header | {"description": "The package's .sig file, in base64."}]}


class ClaimedReply(JsonReply):
    """The new token, which the server takes up at once."""

    async def respond(self, exchange: Exchange, result: commands.Claimed) -> web.Response:
        exchange.set_token(result["token"])
        return await super().respond(exchange, result)


SYSTEM_ROUTES: list[Route] = [
    Route("POST", "/api/claim", commands.ClaimBridge, _JSON, ClaimedReply(), Access.FIRST_VISITOR),
    Route("GET", "/api/system", commands.GetSystem),
    Route("PUT", "/api/network", commands.TryNetwork, _JSON),
    Route("POST", "/api/network/confirm", commands.ConfirmNetwork, (IgnoredBody(), LocalAddress())),
    Route("POST", "/api/network/undo", commands.UndoNetwork, (IgnoredBody(),)),
    Route("PUT", "/api/clock", commands.SetClock, _JSON),
    Route("POST", "/api/power", commands.SwitchPower, _JSON),
    Route("GET", "/api/verify", commands.GetVerifySteps, (QueryWord("chain"),)),
    Route("POST", "/api/verify", commands.StartVerify, _JSON),
    Route("POST", "/api/verify/boot", commands.PrepareVerify, (IgnoredBody(),)),
    Route(
        "PUT",
        "/api/update",
        commands.InstallUpdate,
        (SignatureHeader(), StreamedBody(_LARGEST_PACKAGE)),
    ),
]
