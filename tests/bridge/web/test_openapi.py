"""The routes against their OpenAPI description."""

import io
import json
import pkgutil
import re
import socket
from importlib import import_module

import aiohttp

from bridge import service
from bridge.base.errors import ErrorCode
from bridge.service import commands
from bridge.service.command import Command
from bridge.web.answers import HTTP_STATUSES
from bridge.web.api import ROUTES
from bridge.web.system_api import SYSTEM_ROUTES
from tests.support import packets
from tests.support.described_api import client_of
from tests.support.live import eventually
from tests.support.needs import ROOT
from tests.support.patches import chain
from tests.support.shows import model, write_show
from tests.support.xlights import Wired, Xlights, universes

LOOKS = {"looks": {"red": {"roof": "red"}}, "schedule": [{"at": "noon", "look": "red"}]}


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
    # These need a root helper, and have a test of their own.
    for each in SYSTEM_ROUTES:
        del ask.operations[f"{each.method} {re.sub(':[^}]*', '', each.path)}"]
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
    await ask("POST /api/doctor")
    await ask("PUT /api/backup", data=await ask("GET /api/backup"))
    with socket.socket() as no_broker:
        no_broker.bind(("127.0.0.1", 0))
        mqtt = {"host": "127.0.0.1", "port": no_broker.getsockname()[1], "username": "pi"}
        assert (await live.save(*chains[1:], mqtt=mqtt))[0] == 200
        await ask("PUT /api/mqtt/password", json={"password": "for the broker"})
        await ask("DELETE /api/mqtt/password")
        await live.save(*chains[1:])
    await live.save(*chains[1:], web={"bind": "127.0.0.3", "port": 0})
    await ask("POST /api/patch/confirm")
    assert ask.succeeded == ask.operations.keys(), "add the new route to this test"


async def test_every_command_has_a_route_and_a_handler_and_every_error_a_status(live):
    await live.start(chain())
    names = (each.name for each in pkgutil.iter_modules(service.__path__, "bridge.service."))
    defined = {
        each
        for name in names
        if name.endswith("commands")
        for each in vars(import_module(name)).values()
        if isinstance(each, type) and issubclass(each, Command) and each.__module__ == name
        if "[" not in each.__name__
    }
    # The feed and the check of xLights' access ask for these.
    unrouted = {commands.GetOverview, commands.IsComputerAllowed, commands.NoteXlightsRequest}
    routed = {route.command for route in ROUTES} - {None} | unrouted
    assert defined == routed == live.bridge._handlers.keys()
    assert HTTP_STATUSES.keys() == set(ErrorCode)
