"""Drafts and imports through the API."""

import json

import aiohttp

from bridge.config.editor import Editor
from tests.support.drafts import do
from tests.support.live import TOKEN
from tests.support.patches import chain
from tests.support.shows import controller, model, network, write_show


async def test_a_draft_carries_its_version_and_is_told_when_that_is_replaced(live):
    await live.start(chain(pixels=5))
    text = live.path.read_text()
    base = (await live.bridge.store.read()).etag

    async def draft():
        body = {"text": text, "base": base, "intents": [do("resize", chain=0, pixels=7)]}
        answer = (await live.request("POST", "api/patch/draft", TOKEN, json=body))[1]
        return answer["base"], answer["is_stale"], answer["sheet"]["chains"][0]["leds"]

    assert await draft() == (base, False, 7)
    await live.save(chain(pixels=6))
    assert await draft() == (base, True, 7)


async def import_into(live, folder, text):
    networks = [
        controller(name, network(n, address=f"192.0.2.{n}")) for n, name in ((1, "a"), (2, "b"))
    ]
    write_show(folder, [model(), model("n", 511, nodes=7)], networks)
    form = aiohttp.FormData()
    form.add_field("options", json.dumps({"text": text, "controller": "b"}).encode(), filename="o")
    for file in folder.glob("xlights_*"):
        form.add_field("file", file.read_bytes(), filename="f")
    return await live.request("POST", "api/patch/import", TOKEN, data=form)


async def test_a_first_import_keeps_every_key_that_it_does_not_own(live, tmp_path):
    kept = {
        "standalone": {"play": "a"},
        "x-future": {"k": ["1"]},
        "timezone": "UTC",
        "takeover": "chain",
    }
    await live.start(chain(), **kept)
    _, draft = await import_into(live, tmp_path, live.path.read_text())
    assert {key: Editor(draft["text"]).get((key,)) for key in kept} == kept
    assert (draft["controller"], draft["controllers"]) == ("b", ["a", "b"])


async def test_an_import_waits_until_errors_are_mended_but_not_for_an_empty_patch(live, tmp_path):
    await live.start(chain())
    for broken in (live.path.read_text().replace("pixels: 1", "pixels: x"), "a: ["):
        status, answer = await import_into(live, tmp_path, broken)
        assert (status, "mend them first" in answer["error"]) == (422, True)
    _, draft = await import_into(live, tmp_path, "name: new\n")
    assert (draft["sheet"]["name"], draft["problems"]) == ("new", [])
