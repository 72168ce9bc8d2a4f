"""A client that makes the requests of xLights' Upload buttons, in its order."""

import base64
import json
from dataclasses import dataclass, field

from tests.support.live import TOKEN

STRINGS, INPUTS = "api/channel/output/co-pixelStrings", "api/channel/output/universeInputs"
OTHER = "api/configfile/co-other.json"
DEFAULTS = {"groupCount": 0, "reverse": 0, "colorOrder": "RGB", "nullNodes": 0, "endNulls": 0}
DEFAULTS |= {"zigZag": 0, "brightness": 100, "gamma": "1.0"}


@dataclass
class Wired:
    name: str
    port: int = 1
    start: int = 1
    nodes: int = 10
    settings: dict = field(default_factory=dict)
    key: str = "virtualStrings"


def basic(user, password):
    return "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()


def universes(first=1, count=10, size=510, start=1, kind=1):
    keys = {"id": first, "universeCount": count, "channelCount": size, "startChannel": start}
    return [keys | {"type": kind, "active": 1, "address": "", "description": "pi"}]


class Xlights:
    def __init__(self, live, *, full_control=False):
        self.live, self.full_control, self.headers = live, full_control, {}
        self.posts = []

    async def ask(self, method, path, body=None):
        options = {"json": body} if method == "POST" else {"data": body}
        status, answer = await self.live.request(method, path, headers=self.headers, **options)
        if status == 401 and not self.headers:
            self.headers = {"Authorization": basic("admin", TOKEN)}
            return await self.ask(method, path, body)
        if method == "POST":
            self.posts.append((path, status))
        return answer if status == 200 else None

    async def greet(self):
        assert await self.ask("GET", "config.php") is not None
        self.info = await self.ask("GET", "api/system/info")
        assert len(self.info["Version"]) >= 3

    async def upload_output(self, strings, serial=()):
        await self.greet()
        if self.full_control:
            await self.ask("GET", "api/channel/output/channelOutputsJSON")
            await self.ask("GET", "api/channel/output/co-other")
        old = await self.ask("GET", STRINGS)
        new = self._document(strings, old)
        if await self.ask("GET", OTHER) is None or serial:
            await self.ask("POST", OTHER, {"channelOutputs": list(serial)} if serial else None)
        if json.dumps(old, sort_keys=True) != json.dumps(new, sort_keys=True):
            await self.ask("POST", STRINGS, new)
            await self.ask("PUT", "api/settings/restartFlag", "2")
        assert await self.ask("GET", "api/system/fppd/restart?quick=1") is not None
        assert await self.ask("PUT", "api/settings/restartFlag", "0") is not None

    async def upload_input(self, runs):
        await self.greet()
        old = await self.ask("GET", "api/configfile/ci-universes.json")
        if runs or old["channelInputs"][0]["enabled"] != 1:
            inputs = {"type": "universes", "enabled": 1, "universes": runs}
            await self.ask("POST", INPUTS, {"channelInputs": [inputs]})

    def _document(self, strings, old):
        ports = [] if self.full_control else old["channelOutputs"][0]["outputs"]
        kept = {s["description"]: s for port in ports for s in port["virtualStrings"]}
        outputs = [{"portNumber": number} for number in range(24)]
        for each in strings:
            keys = {key: kept.get(each.name, DEFAULTS)[key] for key in DEFAULTS} | each.settings
            keys |= {"description": each.name, "startChannel": each.start - 1}
            keys["pixelCount"] = each.nodes * max(1, keys["groupCount"])
            outputs[each.port - 1].setdefault(each.key, []).append(keys)
            outputs[each.port - 1]["protocol"] = "ws2811"
        for port in outputs:
            unused = {"description": "", "startChannel": 0, "pixelCount": 0}
            port.setdefault("virtualStrings", [DEFAULTS | unused])
        return {"channelOutputs": [{"type": "DPIPixels", "enabled": 1, "outputs": outputs}]}
