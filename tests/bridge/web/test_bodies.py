"""Large bodies are not parsed by the bridge, and slow ones delay nobody."""

import asyncio
import json
import os

import pytest

from bridge.editing import spool
from bridge.web import bodies
from tests.support.live import PATIENCE, TOKEN, eventually
from tests.support.patches import chain

NESTED = b'{"text":"","edits":[%b]}' % b",".join([b"[[[[]]]]"] * 460_000)


def form(options, *files):
    head = b'--cut\r\nContent-Disposition: form-data; name="f"; filename="f"\r\n\r\n'
    return b"".join(head + part + b"\r\n" for part in (options, *files)) + b"--cut--\r\n"


FORM = "multipart/form-data; boundary=cut"
LARGE = {
    "POST /api/patch/import": (FORM, form(b'{"text": ""}', b"<xrgb>" + b" " * 3_000_000)),
    "POST /api/patch/draft": ("application/json", b'{"text": "%b"}' % (b" " * 3_000_000)),
    "PUT /api/sequences/slow": ("application/octet-stream", bytes(3_000_000)),
    "PUT /api/patch": ("text/plain", b"#" * 1_000_000),
    "POST /api/override": ("application/json", b" " * 4000),
}


async def send_half(live, route):
    media_type, body = LARGE[route]
    reader, writer = await asyncio.open_connection("127.0.0.1", live.server.port)
    writer.write(
        f"{route} HTTP/1.1\r\nHost: pi\r\nAuthorization: Bearer {TOKEN}\r\nIf-Match: *\r\n"
        f"Content-Type: {media_type}\r\nContent-Length: {len(body)}\r\n\r\n".encode()
        + body[: len(body) // 2]
    )
    await writer.drain()
    return reader, writer


def open_spools(live):
    links = (f"/proc/self/fd/{number}" for number in os.listdir("/proc/self/fd"))
    targets = (os.readlink(link) for link in links if os.path.lexists(link))
    return [each for each in targets if each.startswith(str(live.state)) and "deleted" in each]


async def test_stalled_bodies_hold_up_no_save_or_draft(live):
    await live.start(chain())
    stalled = [await send_half(live, route) for route in LARGE]
    await eventually(lambda: len(open_spools(live)) == 2)
    assert (await live.save(chain(pixels=2)))[0] == 200
    assert (await live.request("POST", "api/patch/draft", TOKEN, json={"text": ""}))[0] == 200
    assert len(open_spools(live)) == 2, "they were dropped, which is why nothing waited"
    for _, writer in stalled:
        writer.close()
    await eventually(lambda: not open_spools(live))


@pytest.mark.parametrize("route", LARGE)
async def test_a_stalled_body_is_dropped_and_leaves_nothing(live, monkeypatch, route):
    monkeypatch.setattr(bodies, "LONGEST_PAUSE", 0.3)
    await live.start(chain())
    reader, writer = await send_half(live, route)
    answer = await asyncio.wait_for(reader.read(), PATIENCE)
    writer.close()
    assert (answer.split()[1], b"Nothing arrived" in answer) == (b"408", True)
    assert (open_spools(live), list(live.state.glob("sequences/*"))) == ([], [])


async def test_the_bridge_parses_no_large_json_and_refuses_too_many_values(live, monkeypatch):
    parsed, loads = [], json.loads

    def noting_loads(text, **options):
        parsed.append(len(text))
        return loads(text, **options)

    await live.start(chain())
    monkeypatch.setattr(json, "loads", noting_loads)
    answers = await asyncio.gather(
        live.request("POST", "api/patch/draft", TOKEN, data=NESTED),
        live.request("POST", "api/patch/import", TOKEN, {"Content-Type": FORM}, data=form(NESTED)),
    )
    for status, answer in answers:
        assert (status, "send fewer edits" in answer["error"]) == (422, True)
    assert max(parsed) < 1000


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
async def test_brackets_in_the_text_of_a_large_draft_are_not_counted(live, encoding):
    await live.start(chain())
    text = live.path.read_text() + '# \\" [{,\xe9\n' * 80_000
    body = json.dumps({"text": text}).encode(encoding)
    status, draft = await live.request("POST", "api/patch/draft", TOKEN, data=body)
    assert (len(body) > spool.IN_MEMORY, status, draft["text"] == text) == (True, 200, True)


async def test_a_large_body_does_not_take_the_last_of_the_disk(live, monkeypatch):
    monkeypatch.setattr(spool, "LEAVE_FREE", 1 << 60)
    await live.start(chain())
    status, answer = await live.request("POST", "api/patch/draft", TOKEN, data=NESTED[:1_100_000])
    assert (status, answer["code"]) == (507, "storage")
    assert (await live.save(chain(pixels=2)))[0] == 200


async def test_many_bodies_share_one_amount_of_memory(tmp_path):
    async def chunks(number):
        for _ in range(3):
            yield bytes([number]) * 300_000

    spools = [spool.Spool(tmp_path) for _ in range(30)]
    for number, each in enumerate(spools):
        await each.fill(chunks(number))
    assert 0 < sum(len(each._buffer) for each in spools) <= spool.ALL_IN_MEMORY
    for number, each in enumerate(spools):
        assert b"".join([chunk async for chunk in each.chunks()]) == bytes([number]) * 900_000
        await each.close()
    await (later := spool.Spool(tmp_path / "missing")).fill(chunks(1))
    await later.close()
    assert not (tmp_path / "missing").exists(), "closed spools still count"
