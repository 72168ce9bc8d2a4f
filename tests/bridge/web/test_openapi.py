"""The routes against their OpenAPI description."""

import base64
import io
import json
import re

import aiohttp
from jsonschema import Draft202012Validator

from bridge.base.errors import ErrorCode
from bridge.service import commands
from bridge.service.command import Command
from bridge.web.answers import HTTP_STATUSES
from bridge.web.api import ROUTES
from tests.support import packets
from tests.support.live import TOKEN, eventually
from tests.support.needs import ROOT
from tests.support.patches import chain
from tests.support.shows import model, write_show
from tests.support.xlights import Wired, Xlights, universes

CREDENTIALS = {
    "token": f"Bearer {TOKEN}",
    "xlights": "Basic " + base64.b64encode(f"admin:{TOKEN}".encode()).decode(),
}
LOOKS = {"looks": {"red": {"roof": "red"}}, "schedule": [{"at": "noon", "look": "red"}]}
PATH_PARTS = {"number": "1", "name": "look", "address": "10.0.0.5", "folder": "sequences"}


def closed(schema):
    """The same schema, with no room for a field that it does not name."""
    if isinstance(schema, list):
        return list(map(closed, schema))
    if not isinstance(schema, dict):
        return schema
    is_record = schema.get("type") == "object" and "properties" in schema
    return {key: closed(value) for key, value in schema.items()} | (
        {"additionalProperties": False} if is_record else {}
    )


class Client:
    """Checks each request and each answer against the description, and notes what it has tried."""

    def __init__(self, live, description):
        self._live, self._description = live, closed(description)
        self.operations = {
            f"{method.upper()} {path}": operation
            for path, methods in self._description["paths"].items()
            for method, operation in methods.items()
        }
        self.succeeded = set()

    def _validate(self, value, schema):
        Draft202012Validator.check_schema(schema)
        root = schema | {"components": self._description["components"]}
        Draft202012Validator(root).validate(value)

    async def __call__(
        self, route, expect=None, *, signed=True, headers=None, check="0", **options
    ):
        operation, (method, path) = self.operations[route], route.split()
        headers = dict(headers or {})
        for scheme in operation["security"][:1] * signed:
            headers["Authorization"] = CREDENTIALS[next(iter(scheme))]
        if "json" in options and not expect:
            content = operation["requestBody"]["content"]["application/json"]
            self._validate(options["json"], content["schema"])
        url = self._live.server.url + path[1:].format(**PATH_PARTS, id=check)
        async with self._live.http.request(method, url, headers=headers, **options) as response:
            body = await response.read()
        assert response.status == expect if expect else response.status < 300, (route, body)
        described = operation["responses"]["default" if expect else str(response.status)]
        assert ("ETag" in response.headers) == ("ETag" in described.get("headers", {}))
        schema = described["content"][response.content_type].get("schema")
        assert (schema is not None) == (response.content_type == "application/json")
        if schema is not None:
            self._validate(body := json.loads(body), schema)
        if not expect:
            self.succeeded.add(route)
        return body


async def client_of(live):
    return Client(live, (await live.request("GET", "api/openapi.json"))[1])


async def test_the_server_has_the_described_routes_and_the_page_and_no_others(live):
    await live.start(chain())
    client = await client_of(live)
    static = ROOT / "bridge/web/static"
    page = {f"GET /{file.relative_to(static)}" for file in static.rglob("*.*")}
    routes = live.server._runner.app.router.routes()
    served = {f"{r.method} {r.resource.canonical}" for r in routes if r.method != "HEAD"}
    assert served - page - {"GET /"} == client.operations.keys()
    for route, operation in client.operations.items():
        in_path = {each["name"] for each in operation["parameters"] if each["in"] == "path"}
        assert (in_path, bool(operation["summary"])) == (set(re.findall("{(.*?)}", route)), True)
        if operation["security"]:
            assert (await client(route, 401, signed=False))["code"] == "unauthorised"


async def test_every_route_answers_as_described(live, tmp_path):
    live.boot_request = tmp_path / "boot-request"
    chains = (
        chain(name="roof", supply="psu", on_start="red"),
        chain(name="look", universe=2, on_loss="fade"),
    )
    await live.start(
        *chains,
        supplies={"psu": {"max_current_ma": 99}},
        master={"universe": 3},
        fpp_remote=True,
        **LOOKS,
    )
    ask, patch = await client_of(live), live.path.read_text()
    live.send("sacn", packets.sacn(1, [9] * 3))
    await eventually(lambda: live.bridge.receiver.universes[1].streams)
    await ask("PUT /api/patch", data=patch + "# 2\n", headers={"If-Match": "*"})
    await ask("POST /api/scene", json={"name": "look"})
    sequence = await ask("GET /api/sequences/{name}")
    await ask("PUT /api/sequences/{name}", data=sequence, params={"replace": ""})
    piece = {"Upload-Name": "sent", "Upload-Offset": "0", "Upload-Length": str(len(sequence))}
    await ask("PATCH /api/file/{folder}", data=sequence, headers=piece)
    for method in ("PUT", "DELETE"):
        await ask(f"{method} /api/xlights/allowed/{{address}}")
    await ask("GET /config.php", 401, signed=False)
    await ask("GET /api/status")
    (live.state / "sequences/bad.fseq").write_text("not a sequence")
    await ask("POST /api/recording", json={"name": "take", "seconds": 600, "step_ms": 50})
    await ask("POST /api/look", json={"name": "red", "fade_s": 1})
    await ask("PUT /api/zones/{name}", json={"colour": [255, 0, 0], "level": 0.5})
    await ask("POST /api/looks", json={"name": "saved", "zones": ["look"]})
    await ask("DELETE /api/zones/{name}")
    await ask("PUT /api/startup-sequence", json={"name": "look"})
    check = (await ask("POST /api/check", json={"chain": "roof"}))["id"]
    await ask("POST /api/check/{id}/answer", json={"step": 0, "answer": "G"}, check=check)
    await ask("POST /api/check/{id}/renew", check=check)
    await ask("DELETE /api/check/{id}", check=check)
    await ask("POST /api/override", json={"pattern": "blackout"})
    await ask("POST /api/playback", json={"name": "look", "loop": True})
    await ask("POST /api/override", json={"pattern": "mark", "chain": "roof", "pixel": 1})
    await ask("PUT /api/master", json={"level": 0.5})
    await ask("POST /api/boot")
    await ask("POST /api/reload")
    for text in (patch, "chains: ["):
        await ask("POST /api/patch/draft", json={"text": text, "edits": []})
    await ask(
        "POST /api/patch/draft", json={"text": patch, "intents": [{"do": "add"}], "base": "x"}
    )
    form = aiohttp.FormData()
    form.add_field("options", json.dumps({"text": patch}), filename="options")
    for file in write_show(tmp_path, [model()]).glob("xlights_*.xml"):
        form.add_field("file", io.BytesIO(file.read_bytes()), filename=file.name)
    await ask("POST /api/patch/import", data=form)
    xlights = Xlights(live)
    await xlights.upload_output([Wired("arch")])
    document = await ask("GET /api/channel/output/co-pixelStrings")
    await ask("POST /api/channel/output/co-pixelStrings", json=document)
    inputs = {"type": "universes", "enabled": 1, "universes": universes()}
    await ask("POST /api/channel/output/universeInputs", json={"channelInputs": [inputs]})
    good, _ = live.path.read_text(), live.path.write_text("chains: [")
    assert (await ask("POST /api/reload", 422))["code"] == "patch_refused"
    live.path.write_text(good)
    status = await ask("GET /api/status")
    filled = ("override", "playback", "recording", "xlights_upload", "reload_problems", "master")
    assert all(status[key] for key in (*filled, "blackout", "schedule"))
    for route, operation in ask.operations.items():
        if route.startswith("GET"):
            await ask(route)
        elif route not in ask.succeeded and operation["security"] == [{"xlights": []}]:
            await ask(route, data=b"{}", headers={"Content-Type": "application/json"})
    for path in ("override", "playback", "recording", "sequences/{name}"):
        await ask(f"DELETE /api/{path}")
    assert (await ask("GET /api/sequences/{name}", 404))["code"] == "not_found"
    assert (await ask("PUT /api/master", 400, json={"level": 2}))["code"] == "bad_request"
    await live.save(*chains[1:], web={"bind": "127.0.0.3", "port": 0})
    await ask("POST /api/patch/confirm")
    assert ask.succeeded == ask.operations.keys(), "add the new route to this test"


async def test_every_command_has_a_route_and_a_handler_and_every_error_a_status(live):
    await live.start(chain())
    defined = {
        each
        for each in vars(commands).values()
        if isinstance(each, type)
        and issubclass(each, Command)
        and each.__module__ == commands.__name__
        if "[" not in each.__name__
    }
    # The feed and the check of xLights' access ask for these.
    unrouted = {commands.GetOverview, commands.IsComputerAllowed, commands.NoteXlightsRequest}
    routed = {route.command for route in ROUTES} - {None} | unrouted
    assert defined == routed == live.bridge._handlers.keys()
    assert HTTP_STATUSES.keys() == set(ErrorCode)
