"""Getting in, Discover, auto-upload and FPP Connect, against a whole bridge."""

import asyncio
import json
import random
import socket
from contextlib import suppress

import pytest
import yaml

from bridge.base import disk_space
from bridge.sequences import upload_in_pieces
from bridge.setup.starter import starter_patch
from tests.support import fpp, fseq
from tests.support.live import PATIENCE, TOKEN, Live, eventually
from tests.support.needs import reference
from tests.support.patches import chain, on_loopback
from tests.support.xlights import GaveUp, Wired, Xlights, universes

PC = "127.0.0.9"
ALLOW = f"api/xlights/allowed/{PC}"
SHOW = [random.Random(n).randbytes(300) for n in range(40)]
REMOTE = chain(chip="ws2811", pixels=20, ddp_channel=31)


def stranger(live, address=PC):
    return Xlights(live, password=None, address=address)


def files(live):
    return sorted(path.name for path in live.state.glob("sequences/*"))


async def hints(live):
    return "\n".join((await live.status())["hints"])


async def udp_answer(address, port, request, destination):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as sock:
        sock.bind((address, port))
        sock.sendto(request, ("127.0.0.1", destination))
        return await asyncio.wait_for(asyncio.get_running_loop().sock_recv(sock, 999), PATIENCE)


async def ping(live, address):
    return await udp_answer(address, 32320, fpp.DISCOVER, live.bridge.status()["multisync_port"])


async def test_a_refused_computer_is_shown_allowed_kept_and_withdrawn(live, tmp_path, caplog):
    await live.start(chain())
    with pytest.raises(GaveUp):
        await stranger(live).upload_output([Wired("a")])
    notice = (await live.request("GET", "api/overview"))[1]["overview"]["notices"][0]
    assert (notice["action"], notice["address"]) == ("allow", PC)
    assert f"xLights at {PC} was refused" in caplog.text

    assert (await live.request("PUT", ALLOW))[0] == 401
    assert await live.request("PUT", ALLOW, TOKEN) == (200, {"allowed": [PC]})
    await stranger(live).upload_output([Wired("a")])
    status = await live.status()
    assert (status["xlights_upload"]["result"], status["xlights_refused"]) == ("saved", [])
    with pytest.raises(GaveUp):
        await stranger(live, "127.0.0.10").greet()

    await live.close()
    again = Live(tmp_path)
    await again.start(chain())
    await stranger(again).greet()
    assert await again.request("DELETE", ALLOW, TOKEN) == (200, {"allowed": []})
    with pytest.raises(GaveUp):
        await stranger(again).greet()
    await again.close()


async def test_an_allowed_address_gets_nothing_else_and_its_browser_nothing_at_all(live):
    await live.start(chain())
    await live.request("PUT", ALLOW, TOKEN)
    pc = stranger(live)
    for route in ("GET api/patch", "GET api/sequences", "POST api/reload", f"PUT {ALLOW}1"):
        assert (await pc.request(*route.split()))[0] == 401
    for header, value, status in [
        ("Origin", "http://example.org", 403),
        ("Sec-Fetch-Site", "same-origin", 403),
        ("Host", "rebound.example.org", 403),
        ("Referer", "http://example.org/", 401),
        ("User-Agent", "Mozilla/5.0 (Windows NT 10.0)", 401),
        ("X-Forwarded-For", "10.0.0.1", 401),
    ]:
        assert (await pc.request("GET", "api/system/info", {header: value}))[0] == status
    assert (await live.status())["xlights_refused"] == []


async def test_the_lists_are_bounded_and_take_only_addresses(live):
    await live.start(chain())
    for number in range(10, 20):
        await stranger(live, f"127.0.0.{number}").ask("GET", "config.php")
    await stranger(live).request("GET", "config.php", {"User-Agent": "FPP/10.0"})
    refused = [each["address"] for each in (await live.status())["xlights_refused"]]
    assert refused == [f"127.0.0.{number}" for number in range(19, 14, -1)]
    for wrong in ("10.0.0.0%2F8", "everyone"):
        assert (await live.request("PUT", f"api/xlights/allowed/{wrong}", TOKEN))[0] == 400
    for number in range(33):
        status, _ = await live.request("PUT", f"api/xlights/allowed/10.0.0.{number}", TOKEN)
        assert status == (200 if number < 32 else 422)


async def test_with_control_off_an_allowed_address_is_refused(live):
    (live.state / "operator").mkdir(parents=True)
    (live.state / "operator/xlights.json").write_text(json.dumps({"allowed": [PC]}))
    await live.start(chain(), token=None)
    assert (await stranger(live).request("GET", "config.php"))[0] == 403


@pytest.mark.parametrize("is_remote", [False, True])
async def test_discover_gives_24_ports_whichever_answer_comes_last(live, is_remote):
    await live.start(REMOTE, name="porch", fpp_remote=is_remote)
    address = f"127.0.1.{1 + is_remote}"
    xlights = stranger(live, address)
    found = await xlights.discover(await ping(live, address), type_at_prompt=TOKEN)
    assert (found.name, found.ports, found.ranges) == ("porch", 24, "30-89")
    found.hear_ddp_status(await udp_answer(address, 0, b"B\0\0\xfb" + bytes(6), live.port("ddp")))
    assert (found.ports, found.is_in_fpp_connect) == (24, is_remote)
    assert found.info["Platform"] == "pixelbridge"
    assert (await live.status())["xlights_refused"] == []
    await xlights.upload_output([Wired("a")])
    again = await xlights.discover(await ping(live, address))
    assert (again.ports, again.info["uuid"]) == (24, found.info["uuid"])


@pytest.mark.parametrize("runs", [[], universes()], ids=["ddp", "sacn"])
async def test_an_auto_upload_that_changes_nothing_needs_no_worker(live, monkeypatch, runs):
    await live.start(chain(universe=99))
    xlights = Xlights(live)

    async def auto_upload(nodes):
        await xlights.upload_output([Wired("a", nodes=nodes)])
        await xlights.upload_input(runs)

    await auto_upload(10)
    with monkeypatch.context() as patched:
        patched.setattr(live.bridge.worker, "run", None)
        await auto_upload(10)
    assert {status for _, status in xlights.posts} == {200}
    await auto_upload(12)
    assert live.bridge.plan.chains[-1].leds == 12
    # The same documents mean something again once the patch is another.
    await live.save(chain(universe=99))
    await auto_upload(12)
    assert live.bridge.plan.chains[-1].universes == ((1,) if runs else (50001,))


async def test_a_sequence_is_cut_sent_in_pieces_played_and_then_skipped(live, tmp_path):
    await live.start(REMOTE, fpp_remote=True)
    await live.request("PUT", ALLOW, TOKEN)
    name, send = "Noël & co.fseq", stranger(live).connect_sequence
    assert await send(name, SHOW, tmp_path, piece=700) == 200
    assert files(live) == [name]
    assert await send(name, SHOW, tmp_path) == "skipped"
    assert await send(name, SHOW, tmp_path, rendering=2**63 + 1) == 200
    assert await send(name, SHOW, tmp_path, rendering=2**63 + 1) == "skipped"
    await live.request("POST", "api/playback", TOKEN, json={"name": name})
    await eventually(lambda: live.frame() in [frame[30:90] for frame in SHOW])
    await live.save(REMOTE | {"pixels": 21}, fpp_remote=True)
    assert await send(name, SHOW, tmp_path, rendering=2**63 + 1) == 200


async def test_meta_is_fpps_own_answer(live):
    await live.start(REMOTE, fpp_remote=True)
    name, xlights = "sparse-zstd.fseq", Xlights(live)
    assert await xlights.send_file(name, reference(f"sequences/{name}").read_bytes()) == 200
    wanted = json.loads(reference("sequences/sparse-zstd.meta.json").read_text())
    assert await xlights.ask("GET", f"api/sequence/{name}/meta") == wanted
    (live.state / "sequences" / name).write_bytes(b"PSEQ")
    assert (await xlights.request("GET", f"api/sequence/{name}/meta"))[0] == 404


async def test_a_broken_upload_leaves_the_old_file_and_no_other(live, tmp_path, monkeypatch):
    await live.start(REMOTE, fpp_remote=True)
    old = fseq.write(live.state / "sequences/a.fseq", SHOW[:5]).read_bytes()
    new = fseq.write(tmp_path / "new", SHOW, packing="zstd").read_bytes()
    piece, size = Xlights(live).send_piece, len(new)
    for content, offset, length, status in [
        (new[200:], 200, size, 412),
        (new[100:], 100, size + 1, 412),
        (new[100:] + b"more", 100, size, 422),
        (bytes(size - 100), 100, size, 422),
    ]:
        assert await piece("a.fseq", new[:100], 0, size) == 200
        assert await piece("a.fseq", content, offset, length) == status
        assert files(live) == ["a.fseq"]
    for number in range(6):
        assert await piece(f"{number}.fseq", new[:100], 0, size) == 200
    await eventually(lambda: len(files(live)) == 1 + upload_in_pieces.MOST_WAITING)
    monkeypatch.setattr(upload_in_pieces, "LONGEST_WAIT", 0)
    await eventually(lambda: files(live) == ["a.fseq"])
    assert "'5.fseq' from FPP Connect was not stored: the upload stopped" in await hints(live)
    assert (live.state / "sequences/a.fseq").read_bytes() == old


async def test_two_computers_send_one_name_at_once_and_neither_mixes(live, tmp_path):
    await live.start(REMOTE, fpp_remote=True)
    contents = [fseq.write(tmp_path / "f", SHOW[n : n + 9]).read_bytes() for n in (0, 9)]
    senders = Xlights(live), Xlights(live, address=PC)
    for offset, end in ((0, 999), (999, None)):
        for sender, content in zip(senders, contents, strict=True):
            assert await sender.send_piece("a", content[offset:end], offset, len(content)) == 200
    assert (live.state / "sequences/a.fseq").read_bytes() == contents[1]


async def test_each_refusal_is_explained_on_the_page_until_the_file_is_stored(
    live, tmp_path, monkeypatch
):
    await live.start(REMOTE)
    content, send = fseq.write(tmp_path / "f", SHOW).read_bytes(), Xlights(live).send_file
    assert await send("a.fseq", content) == 422
    assert "not an FPP remote" in await hints(live)
    await live.save(REMOTE, fpp_remote=True)
    assert await hints(live) == ""
    with monkeypatch.context() as patched:
        patched.setattr(disk_space, "RESERVE", 1 << 60)
        assert await send("a.fseq", content) == 507
    assert "'a.fseq' from FPP Connect was not stored: the disk is too full" in await hints(live)
    assert await send("a.fseq", content) == 200
    assert "FPP Connect" not in await hints(live)
    assert await send("../a.fseq", content) == 422
    assert await send("a.mp3", content, folder="music") == 422
    assert await send("a.eseq", content, folder="effects") == 422
    assert "Upload Media" in await hints(live) and "effect file" in await hints(live)
    assert files(live) == ["a.fseq"]


async def test_an_upload_that_is_cut_off_within_a_piece_is_reported(live):
    await live.start(REMOTE, fpp_remote=True)
    await live.request("PUT", "api/xlights/allowed/127.0.0.1", TOKEN)
    _, writer = await asyncio.open_connection("127.0.0.1", live.server.port)
    writer.write(
        b"PATCH /api/file/sequences HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: 900\r\n"
        b"Upload-Name: a.fseq\r\nUpload-Offset: 0\r\nUpload-Length: 900\r\n\r\nPSEQ"
    )
    await eventually(lambda: files(live))
    writer.close()
    await eventually(lambda: "half way" in "".join(live.bridge.status()["hints"]))
    assert files(live) == []


async def test_a_layout_that_was_refused_and_then_undone_is_never_saved(live):
    await live.start(chain(universe=99))
    xlights = Xlights(live)
    await xlights.upload_input(universes(count=1))
    for nodes, result in ((10, "saved"), (300, "refused"), (10, "saved")):
        await xlights.upload_output([Wired("a", nodes=nodes)])
        assert (await live.status())["xlights_upload"]["result"] == result
    await xlights.upload_input(universes(count=2))
    assert live.bridge.plan.chains[-1].leds == 10


async def test_a_withdrawal_that_could_not_be_written_is_written_later(live):
    await live.start(chain())
    await live.request("PUT", ALLOW, TOKEN)
    await live.request("PUT", f"{ALLOW}1", TOKEN)
    obstacle = live.state / "operator/.xlights.json.new"
    obstacle.mkdir()
    await live.request("DELETE", f"{ALLOW}1", TOKEN)
    assert live.faults()
    obstacle.rmdir()
    await eventually(lambda: not live.faults())
    assert json.loads((live.state / "operator/xlights.json").read_text()) == {"allowed": [PC]}


async def test_a_flood_of_discovers_gets_few_answers(live):
    await live.start(chain())
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as sock:
        sock.bind(("127.0.1.9", 32320))
        for _ in range(30):
            sock.sendto(fpp.DISCOVER, ("127.0.0.1", live.bridge.status()["multisync_port"]))
        await asyncio.sleep(0.3)
        answers = 0
        with suppress(BlockingIOError):
            while sock.recv(999):
                answers += 1
    assert 8 <= answers <= 10


@pytest.mark.parametrize(("pixels", "names"), [(170, ["port 1"]), (50, ["strip", "port 1"])])
async def test_the_first_upload_replaces_an_unused_starter_chain_and_says_so_first(
    live, pixels, names
):
    await live.start(chain())
    text = starter_patch(None, "ws2811", 170).replace("pixels: 170", f"pixels: {pixels}")
    text = text.replace("inputs:\n  artnet", "x-was:\n  artnet") + yaml.safe_dump(on_loopback())
    live.path.write_text(text)
    assert await live.reload() is None
    await Xlights(live).upload_output([Wired("a", start=3031)])
    assert [each.name for each in live.bridge.plan.chains] == names
    notices = (await live.request("GET", "api/overview"))[1]["overview"]["notices"]
    assert "upload from xLights just now was saved" in notices[0]["text"]
