import asyncio
import base64
import socket

import pytest
from prometheus_client.parser import text_string_to_metric_families

from bridge.web import connections
from tests.support import packets
from tests.support.live import PATIENCE, TOKEN, eventually
from tests.support.patches import chain

CHANGES = [("POST", "api/override"), ("DELETE", "api/override"), ("POST", "api/reload")]
RED = {"pattern": "red", "level": 1}


async def test_status_tells_who_wins_and_what_was_dropped(live):
    await live.start(chain(name="roof", max_current_ma=20), inputs={"artnet": {"priority": 50}})
    live.send("sacn", packets.sacn(1, [255] * 3, priority=120))
    live.send("sacn", packets.sacn(1, [255] * 3, 1, options=packets.PREVIEW))
    await eventually(lambda: any(live.frame()))
    live.send("artnet", packets.artdmx(1, [1] * 3))
    status = await live.status()
    [roof], [universe] = status["chains"], status["universes"]
    assert (roof["state"], roof["limited"], roof["current_ma"]) == ("live", True, 20)
    keys = ("name", "address", "protocol", "priority", "winning", "sync")
    assert [[source[key] for key in keys] for source in universe["sources"]] == [
        ["desk", "127.0.0.1", "sacn", 120, True, "free"],
        ["", "127.0.0.1", "artnet", 50, False, "free"],
    ]
    assert universe["drops"] == {"preview": 1}
    assert "The current limit is dimming roof." in status["hints"]
    assert TOKEN not in str(status)
    assert (await live.request("GET", "api/universes/1"))[1]["levels"][:4] == [255, 255, 255, 0]
    assert (await live.request("GET", "api/universes/2"))[0] == 404


async def test_pixels_come_in_their_real_colours_and_a_matrix_in_rows(live):
    matrix = chain(pixels=4, zigzag=2, order="BGR")
    await live.start(matrix, chain(chip="skc6812-wwa", universe=2))
    live.send("sacn", packets.sacn(1, [0] * 6 + [255, 0, 0] + [0, 0, 255]))
    live.send("sacn", packets.sacn(2, [0, 0, 255]))
    await eventually(lambda: any(live.frame(1)))
    [grid], [cove] = (c["blocks"] for c in (await live.request("GET", "api/pixels"))[1]["chains"])
    assert (grid["columns"], base64.b64decode(grid["rgb"]).hex()) == (2, "0" * 12 + "ff00000000ff")
    assert list(base64.b64decode(cove["rgb"])) == pytest.approx([255, 130, 0], abs=10)


async def test_metrics_parse_and_the_network_cannot_add_labels(live):
    await live.start(chain(name='say "hi"\\'))

    async def samples():
        await asyncio.sleep(0.1)
        families = text_string_to_metric_families((await live.request("GET", "metrics"))[1])
        return {
            (s.name, *s.labels.values()): s.value for family in families for s in family.samples
        }

    before = await samples()
    for number in range(50):
        live.send("sacn", packets.sacn(1 + number, [1], cid=str(number)))
    after = await samples()
    assert after.keys() == before.keys()
    assert all(key[0].startswith("pixelbridge_") for key in after)
    assert after["pixelbridge_drops_total", "sacn", "unpatched"] == 49
    assert after["pixelbridge_chain_live", 'say "hi"\\'] == 1


@pytest.mark.parametrize(("method", "path"), CHANGES)
async def test_a_change_needs_the_token_from_our_own_page(live, method, path):
    await live.start(chain())

    async def status(token, **headers):
        return (await live.request(method, path, token, headers, json=RED))[0]

    assert [await status(token) for token in (None, "wrong", "é", TOKEN[:-1])] == [401] * 4
    assert await status(None, Cookie=f"token={TOKEN}") == 401
    assert await status(TOKEN, Origin="http://other.example") == 403
    assert (live.frame(), live.bridge.store.reloads_applied) == (bytes(3), 0)
    assert await status(TOKEN, Origin=live.server.url.rstrip("/")) == 200


@pytest.mark.parametrize(("method", "path"), [*CHANGES, ("OPTIONS", "api/override")])
async def test_with_no_token_set_control_is_off(live, method, path):
    await live.start(chain(), token=None)
    headers = {"Authorization": "Bearer "}
    assert (await live.request(method, path, headers=headers, json=RED))[0] == 403


async def test_a_test_times_out_and_a_blackout_waits_to_be_released(live):
    await live.start(chain())
    live.send("sacn", packets.sacn(1, [9] * 3))
    await live.request("POST", "api/override", TOKEN, json=RED)
    assert (live.frame(), (await live.status())["override"]["seconds_left"]) == (b"\0\xff\0", 60)
    await live.request("POST", "api/override", TOKEN, json=RED | {"seconds": 0.1})
    await eventually(lambda: live.frame() == bytes([9] * 3))
    await live.request("POST", "api/override", TOKEN, json={"pattern": "blackout"})
    assert (live.frame(), (await live.status())["override"]["seconds_left"]) == (bytes(3), None)
    await live.request("DELETE", "api/override", TOKEN)
    assert live.frame() == bytes([9] * 3)


@pytest.mark.parametrize(
    "body",
    [
        b"",
        b"\xff",
        b"[" * 4000,
        b'{"pattern": []}',
        b'{"pattern": "rde"}',
        b'{"pattern": "red", "chain": "nope"}',
        b'{"pattern": "red", "level": NaN}',
        b'{"pattern": "red", "seconds": 1e9}',
        b'{"pattern": "red", "colour": 1}',
    ],
    ids=lambda body: repr(body[:40]),
)
async def test_a_bad_body_is_explained(live, body):
    await live.start(chain())
    status, answer = await live.request("POST", "api/override", TOKEN, data=body)
    assert (status, answer["error"][:12], live.bridge.pipeline.override) == (
        400,
        "Bad request:",
        None,
    )


async def test_bodies_are_capped_with_or_without_a_length(live):
    await live.start(chain())

    async def chunks():
        yield b" " * 6000

    for body in (b" " * 6000, chunks()):
        assert (await live.request("POST", "api/override", TOKEN, data=body))[0] == 413


async def test_slow_clients_are_capped_and_dropped_while_the_show_goes_on(
    live, monkeypatch, caplog
):
    monkeypatch.setattr(connections, "IDLE_TIMEOUT", 1.5)
    await live.start(chain())
    clients = [await asyncio.open_connection("127.0.0.1", live.server.port) for _ in range(100)]
    for _, writer in clients[-20:]:
        writer.write(b"GET /api/status HTTP/1.1\r\nX-Slow: ")
    clients[-21][1].write(b"\x16\x03\x01 not HTTP\r\n\r\n")
    assert await asyncio.wait_for(clients[0][0].read(), 1) == b""
    live.send("sacn", packets.sacn(1, [9] * 3))
    assert (await live.status())["chains"][0]["state"] == "live"
    for reader, writer in clients:
        await asyncio.wait_for(reader.read(), PATIENCE)
        writer.close()
    assert not caplog.records


async def test_a_client_that_never_reads_is_dropped(live, monkeypatch):
    monkeypatch.setattr(connections, "IDLE_TIMEOUT", 0.5)
    await live.start(chain(pixels=20_000))
    with socket.create_connection(("127.0.0.1", live.server.port)) as client:
        client.sendall(b"GET /api/pixels HTTP/1.1\r\nHost: pi\r\n\r\n" * 200)
        established = 1
        await eventually(
            lambda: client.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 1)[0] != established
        )
    assert (await live.request("GET", "healthz"))[0] == 200


async def test_a_reload_turns_the_page_off_and_on(live):
    await live.start(chain())
    live.write(chain(), web=False)
    assert (await live.request("POST", "api/reload", TOKEN))[0] == 200
    await eventually(lambda: live.server.url is None)
    live.write(chain())
    await live.reload()
    await eventually(lambda: live.server.url)
    assert (await live.request("GET", "healthz"))[0] == 200


async def test_a_web_port_in_use_does_not_stop_the_show_and_is_taken_when_free(live, caplog):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        await live.start(chain(), web={"bind": "127.0.0.1", "port": port})
        assert "it is in use" in caplog.text
    await eventually(lambda: live.server.port == port)
