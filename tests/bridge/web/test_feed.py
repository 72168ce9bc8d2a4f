"""What the page relies on: the feed of overviews, requests that expire, and the Lights link."""

import asyncio
import gzip

from bridge.service.commands import SetOverride
from bridge.web import feed
from bridge.web.access import Access, lights_token
from bridge.web.api import ROUTES
from bridge.web.page_files import page_files
from tests.support.live import TOKEN
from tests.support.patches import chain
from tests.support.process import cli


async def test_waiting_pages_share_one_overview_which_follows_a_change(live, monkeypatch):
    monkeypatch.setattr(feed, "LONGEST_INTERVAL", 600)
    await live.start(chain())
    _, first = await live.request("GET", "api/overview")
    waiting = [
        asyncio.create_task(live.request("GET", f"api/overview?after={first['clock']}"))
        for _ in range(3)
    ]
    await asyncio.sleep(0.4)
    assert not any(task.done() for task in waiting)
    await live.bridge.execute(SetOverride(pattern="blackout"))
    answers = [answer for _, answer in await asyncio.wait_for(asyncio.gather(*waiting), 15)]
    assert answers[0] == answers[1] == answers[2]
    assert answers[0]["overview"]["verdict"]["text"] == "Blackout"
    # A page that has missed one does not wait for the next change.
    _, late = await asyncio.wait_for(
        live.request("GET", f"api/overview?after={first['clock']}"), 15
    )
    assert late["overview"]["verdict"]["text"] == "Blackout"


async def test_a_request_is_void_after_its_deadline(live):
    await live.start(chain(on_start="white"))
    async with live.http.get(live.server.url + "healthz") as response:
        clock = float(response.headers["Bridge-Clock"])
    for deadline, status, is_lit in (
        (clock - 0.001, 503, True),
        ("soon", 400, True),
        (clock + 60, 200, False),
    ):
        answer = await live.request(
            "POST",
            "api/override",
            TOKEN,
            {"Void-After": str(deadline)},
            json={"pattern": "blackout"},
        )
        assert (answer[0], any(live.frame())) == (status, is_lit)


async def test_the_lights_link_allows_looks_and_zones_and_nothing_else(live):
    await live.start(chain(name="a"), looks={"x": {"a": "red"}})
    _, link = await live.request("GET", "api/lights-link", TOKEN)
    origin, _, lesser = link["url"].partition("#lights=")
    assert (origin, TOKEN in lesser, lesser == lights_token("other")) == (
        live.server.url,
        False,
        False,
    )
    assert [
        (await live.request("GET", "api/access", each))[1].get("role")
        for each in (TOKEN, lesser, "x")
    ] == ["full", "lights", None]
    assert (await live.request("POST", "api/look", lesser, json={"name": "x"}))[0] == 200
    assert (await live.request("PUT", "api/zones/a", lesser, json={"level": 0.5}))[0] == 200
    for route in ROUTES:
        # A claim takes no token. The tests of claiming show that an owned bridge refuses it.
        if route.access not in (Access.PUBLIC, Access.FIRST_VISITOR) and route.path not in (
            "/api/look",
            "/api/zones/{name:[^/]+}",
            "/api/access",
        ):
            path = (
                route.path[1:].partition("{")[0]
                + "1" * ("{" in route.path)
                + route.path.rpartition("}")[2] * ("{" in route.path)
            )
            assert (await live.request(route.method, path, lesser))[0] in (401, 403), route.path


def test_the_link_command_prints_either_link(tmp_path):
    (folder := tmp_path / "etc/pixelbridge").mkdir(parents=True)
    (folder / "token").write_text("a b\n")
    (folder / "patch.yaml").write_text(
        "web: {bind: 127.0.0.1}\n"
        "chains: [{chip: ws2811, output: virtual, pixels: 1, universe: 1}]\n"
    )
    assert cli("link", "--root", tmp_path).stdout.endswith("http://127.0.0.1:8080/#token=a%20b\n")
    assert cli("link", "--lights", "--root", tmp_path).stdout.endswith(
        f"/#lights={lights_token('a b')}\n"
    )


async def test_the_pages_files_come_compressed_or_plain(live):
    await live.start(chain())
    [style] = [file for file in page_files() if file.path == "/style.css"]
    for encoding, unpack in (("gzip", gzip.decompress), ("identity", bytes)):
        headers = {"Accept-Encoding": encoding}
        async with live.http.get(
            live.server.url + "style.css", headers=headers, auto_decompress=False
        ) as response:
            assert unpack(await response.read()) == style.content
