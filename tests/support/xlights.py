"""A client that makes the requests of xLights 2026.16, in its order, and gives up where it does.

It follows FPP.cpp, Discovery.cpp and DDPOutput.cpp in xLights' source.
"""

import base64
import json
from dataclasses import dataclass, field
from urllib.parse import quote

import aiohttp
from yarl import URL

from tests.support import fseq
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


class GaveUp(Exception):
    """xLights says that the upload failed, and sends nothing more."""


@dataclass
class Discovered:
    """What Discover knows of one controller."""

    type_id: int = 0
    name: str = ""
    vendor: str = ""
    model: str = ""
    variant: str = ""
    ranges: str = ""
    info: dict | None = None

    def hear_ping(self, packet):
        if packet[:5] == b"FPPD\4" and any(packet[15:19]):
            self.type_id, self.name = packet[9], text_at(packet, 19)
            self.ranges = text_at(packet, 166)

    def hear_ddp_status(self, packet):
        status = json.loads(text_at(packet, 10))["status"]
        self.vendor, self.model = status.get("man", self.vendor), status.get("mod", self.model)

    @property
    def ports(self):
        if (self.vendor, self.model) != ("FPP", "Pi Hat"):
            return 0
        return 24 if self.variant == "24 Output DPI" else 2

    @property
    def is_in_fpp_connect(self):
        if not (0 < self.type_id < 0x80 and self.info):
            return False
        return (self.info["majorVersion"], self.info["minorVersion"]) >= (7, 1)


def text_at(packet, offset):
    return packet[offset:].partition(b"\0")[0].decode()


class Xlights:
    """`password` is one that an earlier Discover was given. Upload never asks for one."""

    def __init__(self, live, *, full_control=False, password=TOKEN, address="127.0.0.1"):
        self.live, self.full_control, self.address = live, full_control, address
        self.headers = {"User-Agent": "xLights-2026.16"}
        self.posts = []
        if password:
            self.headers["Authorization"] = basic("admin", password)

    async def request(self, method, path, headers=None, **options):
        connector = aiohttp.TCPConnector(local_addr=(self.address, 0))
        url, headers = (
            URL(self.live.server.url + path, encoded=True),
            self.headers | (headers or {}),
        )
        async with (
            aiohttp.ClientSession(connector=connector) as http,
            http.request(method, url, headers=headers, **options) as response,
        ):
            is_json = response.content_type == "application/json"
            return response.status, await (response.json() if is_json else response.text())

    async def ask(self, method, path, body=None):
        options = {"json": body} if method == "POST" else {"data": body}
        status, answer = await self.request(method, path, **options)
        if method == "POST":
            self.posts.append((path, status))
        return answer if status == 200 else None

    async def discover(self, ping, type_at_prompt=None):
        """Go on from a ping that has come. With nothing to type, the user cancels a prompt."""
        found = Discovered()
        found.hear_ping(ping)
        if not 0 < found.type_id < 0x80:
            return found
        status, info = await self.request("GET", "api/system/info")
        if status == 401 and type_at_prompt:
            self.headers["Authorization"] = basic("admin", type_at_prompt)
            status, info = await self.request("GET", "api/system/info")
        if status != 200 or not info.get("uuid"):
            return found
        found.info = info
        found.ranges = max(found.ranges, info.get("channelRanges", ""), key=len)
        for path in (
            STRINGS,
            *(f"api/channel/output/{f}" for f in ("channelOutputsJSON", "co-other")),
        ):
            for output in (await self.ask("GET", path) or {"channelOutputs": []})["channelOutputs"]:
                kind = output.get("type"), output.get("subType")
                if output["enabled"] and kind == ("DPIPixels", "DPIPixels-24"):
                    found.vendor, found.model, found.variant = "FPP", "Pi Hat", "24 Output DPI"
        return found

    async def greet(self):
        if await self.ask("GET", "config.php") is None:
            raise GaveUp
        self.info = await self.ask("GET", "api/system/info")
        if self.info is None:
            raise GaveUp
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

    async def connect_sequence(self, name, frames, folder, *, rendering=1, piece=16 << 20):
        """FPP Connect's Upload of a sparse zstd file. Returns "skipped" or the last status."""
        info = await self.ask("GET", "api/system/info")
        assert info["channelRanges"], "FPP Connect would ask again for ever"
        pairs = [map(int, run.split("-")) for run in info["channelRanges"].split(",")]
        ranges = [(first, last - first + 1) for first, last in pairs]
        meta = await self.ask("GET", f"api/sequence/{quote(name, safe='@*')}/meta")
        if meta and (
            meta["Version"][0] != "1"
            and (meta["ID"], meta["CompressionType"]) == (str(rendering), 1)
            and (meta["NumFrames"], meta["StepTime"]) == (len(frames), 25)
            and [(each["Start"], each["Length"]) for each in meta.get("Ranges", [])] == ranges
        ):
            return "skipped"
        file = fseq.write(
            folder / "cut", frames, packing="zstd", ranges=ranges, unique_id=rendering
        )
        return await self.send_file(name, file.read_bytes(), piece)

    async def send_piece(self, name, content, offset, length, folder="sequences"):
        headers = {
            "Content-Type": "application/offset+octet-stream",
            "X-Requested-With": "FPPConnect",
            "User-Agent": "Mozilla/5.0 (Macintosh; Intel Mac OS X 10_14_1) Chrome/70.0.3538.77",
            "Upload-Name": name,
            "Upload-Offset": str(offset),
            "Upload-Length": str(length),
        }
        return (await self.request("PATCH", f"api/file/{folder}", headers, data=content))[0]

    async def send_file(self, name, content, piece=16 << 20, folder="sequences"):
        offset = failures = 0
        while True:
            part = content[offset : offset + piece]
            status = await self.send_piece(name, part, offset, len(content), folder)
            offset, failures = (offset + piece, failures) if status == 200 else (0, failures + 1)
            if failures > 3 or (status == 200 and offset >= len(content)):
                return status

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
        driver = {"type": "DPIPixels", "subType": "DPIPixels-24", "pinoutVersion": "1.x"}
        driver |= {"enabled": 1, "startChannel": 1, "channelCount": -1, "outputCount": 24}
        return {"channelOutputs": [driver | {"outputs": outputs}]}
