"""The routes behind xLights' Upload buttons, which it keeps for a Pi with a pixel HAT."""

import asyncio
import json
import re

from aiohttp import web

from .. import __version__
from ..config.text import MAX_BYTES
from ..patch.sheet import Json
from ..service.service import Service
from ..service.upload_queue import Half, UploadQueue
from .access import basic_refusal
from .answers import answer, error
from .private import PrivateRoutes, body_of

_OUTPUT, _FILE = "/api/channel/output/", "/api/configfile/"
_NOT_DRIVEN = {
    _FILE + "co-other.json": "serial ports",
    _OUTPUT + "co-other": "virtual matrices",
    _OUTPUT + "channelOutputsJSON": "LED panels",
    _OUTPUT + "co-pwm": "PWM outputs",
    _OUTPUT + "co-bbbStrings": "a BeagleBone cape's ports",
}
_LONGEST_LIST = 64 << 10


class UploadRoutes(PrivateRoutes):
    def __init__(self, bridge: Service, uploads: UploadQueue) -> None:
        self._bridge, self._uploads = bridge, uploads

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/config.php", self._nothing),
            web.get("/api/system/info", self._info),
            web.get(_FILE + "ci-universes.json", self._ask_for_inputs),
            web.post(_OUTPUT + "universeInputs", self._take),
            web.get(_OUTPUT + "co-pixelStrings", self._outputs),
            web.post(_OUTPUT + "co-pixelStrings", self._take),
            *(web.get(path, self._none_of_those) for path in _NOT_DRIVEN),
            *(web.post(path, self._decline) for path in _NOT_DRIVEN),
            # An upload is in force at once, so there is nothing to restart.
            web.put("/api/settings/restartFlag", self._nothing),
            web.get("/api/system/fppd/restart", self._nothing),
        ]

    def refusal(self, request: web.Request, token: str | None) -> web.Response | None:
        return basic_refusal(request, token)

    def status(self) -> Json:
        return {"xlights_upload": self._uploads.report()}

    async def _nothing(self, request: web.Request) -> web.Response:
        await body_of(request, MAX_BYTES)
        return web.Response(text="")

    async def _info(self, request: web.Request) -> web.Response:
        plan = self._bridge.pipeline.plan
        major, minor = map(int, re.findall("[0-9]+", __version__)[:2])
        return answer(
            {
                "HostName": plan.name,
                "Platform": "pixelbridge",
                "Variant": plan.board.title if plan.board else "no board",
                "Version": __version__,
                "majorVersion": major,
                "minorVersion": minor,
                "Mode": "bridge",
            }
        )

    async def _ask_for_inputs(self, request: web.Request) -> web.Response:
        # Only then does xLights send a DDP controller's empty list, which shows a change to DDP.
        return answer({"channelInputs": [{"type": "universes", "enabled": 0, "universes": []}]})

    async def _outputs(self, request: web.Request) -> web.Response:
        return answer(await self._uploads.outputs())

    async def _take(self, request: web.Request) -> web.Response:
        half: Half = "inputs" if request.path.endswith("Inputs") else "outputs"
        document = (await body_of(request, MAX_BYTES)).decode(errors="replace")
        # A client that hangs up must not leave it half done.
        await asyncio.shield(self._uploads.take(half, document))
        return answer({"ok": True})

    async def _none_of_those(self, request: web.Request) -> web.Response:
        return answer({"channelOutputs": []})

    async def _decline(self, request: web.Request) -> web.Response:
        if _is_empty(await body_of(request, MAX_BYTES)):
            return answer({"ok": True})
        self._uploads.decline(what := _NOT_DRIVEN[request.path])
        return error(422, f"This bridge does not drive {what}.")


def _is_empty(body: bytes) -> bool:
    try:
        return len(body) < _LONGEST_LIST and not (json.loads(body) or {}).get("channelOutputs")
    except (ValueError, AttributeError, RecursionError):
        return False
