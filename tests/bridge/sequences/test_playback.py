"""Sequences on a whole bridge: its API, commands and state folder."""

import asyncio
import errno
import io
import json
import os
import random
import shutil
from itertools import groupby

import pytest

from bridge.base import disk_space
from bridge.sequences import playback, writer
from tests.support import fseq, packets
from tests.support.live import TOKEN, eventually, record, recording
from tests.support.patches import chain, on_loopback, patch_text
from tests.support.process import cli

SCENE = [bytes([1, 2, 3])]
SHOWN = bytes([2, 1, 3])


async def call(live, method, path, **body):
    return await live.request(method, f"api/{path}", TOKEN, json=body)


async def upload(live, name, data, query=""):
    return await live.request("PUT", f"api/sequences/{name}{query}", TOKEN, data=io.BytesIO(data))


async def command(live, *words):
    (file := live.path.with_name("token")).write_text(TOKEN)
    return await asyncio.to_thread(cli, *words, "--url", live.server.url, "--token-file", file)


async def names(live):
    return [each["name"] for each in (await call(live, "GET", "sequences"))[1]["sequences"]]


def looks(path, since=0):
    return [wire for wire, _ in groupby(wire for _, wire in recording(path)[since:]) if any(wire)]


@pytest.mark.parametrize("place", ["state/sequences", "state", ".", "elsewhere"])
async def test_standalone_plays_from_start_up_and_says_so(live, tmp_path, place):
    path = fseq.write(tmp_path / place / "a.fseq", SCENE)
    await live.start(chain(), standalone={"play": str(path) if place == "elsewhere" else path.name})
    await eventually(lambda: live.frame() == SHOWN)
    status = await live.status()
    assert (status["playback"]["state"], status["hints"]) == ("playing", [])
    assert "pixelbridge_playing 1" in (await live.request("GET", "metrics"))[1]
    live.send("sacn", packets.sacn(1, [0, 0, 1], priority=0))
    await eventually(lambda: live.frame() == bytes([0, 0, 1]))
    assert (await live.status())["playback"]["state"] == "waiting"


async def test_a_missing_or_broken_standalone_stops_only_itself_until_it_is_mended(
    live, tmp_path, monkeypatch
):
    monkeypatch.setattr(playback, "RETRY", 0)
    await live.start(chain(on_start="red"), standalone={"play": "a.fseq"})
    await eventually(lambda: "no such file" in str(live.faults()))
    good = fseq.write(tmp_path / "good", SCENE).read_bytes()
    (tmp_path / "a.fseq").write_bytes(good[:-1])
    await eventually(lambda: "cut short" in str(live.faults()))
    assert (live.frame(), (await live.status())["healthy"]) == (bytes([0, 255, 0]), True)
    assert (await upload(live, "a.fseq", good))[0] == 200
    await eventually(lambda: live.frame() == SHOWN and not live.faults())


async def test_a_recorded_stream_plays_back_the_same_wire_bytes_after_a_repatch(live, tmp_path):
    rng, wire = random.Random(0), tmp_path / "wire"
    own = chain(name="own", pixels=200, universe=5, gamma=2.2, output=record(wire))
    await live.start(own, master={"universe": 9})
    assert (await call(live, "POST", "recording", name="take", step_ms=100))[0] == 200
    for number in range(1, 11):
        before = live.frame()
        for universe in (5, 6):
            live.send("sacn", packets.sacn(universe, rng.randbytes(510), number))
        await eventually(lambda before=before: live.frame() != before)
        # Changes within one step share a frame, and the loop's timers can end a little early.
        await asyncio.sleep(0.105)
        if number == 5:
            live.send("sacn", packets.sacn(9, [100]))
            await asyncio.sleep(0.105)
    assert (await call(live, "DELETE", "recording"))[1]["recording"] is None
    sent = looks(wire)
    step, frames, notes = fseq.read(live.state / "sequences/take.fseq")
    assert (step, len(frames[0]), len(sent)) == (100, 3 * 512, 11)
    assert json.loads(notes[b"pU"][:-1]) == {
        "universes": [5, 6, 9],
        "master": {"universe": 9, "channel": 1},
    }

    await live.close()
    wire.unlink()
    live.__init__(tmp_path)
    await live.start(chain(universe=1), own, master={"universe": 9})
    assert (await call(live, "POST", "playback", name="take", loop=False))[0] == 200
    await eventually(lambda: live.bridge.pipeline.player.cue is None and not any(live.frame(1)))
    assert (looks(wire), live.bridge.pipeline.master.level) == (sent, 1)
    live.write(chain(universe=1))
    await live.reload()
    assert (
        "recorded from universe 5-6"
        in (await call(live, "POST", "playback", name="take"))[1]["error"]
    )


async def test_a_recording_is_whole_at_each_moment_and_a_full_disk_ends_only_it(live, monkeypatch):
    monkeypatch.setattr(writer, "SYNC_EVERY", 0.05)
    path, synced, fsync = live.state / "sequences/a.fseq", [0], os.fsync

    def watch(descriptor):
        """What a power cut would leave: the count may never run ahead of the synced frames."""
        if os.readlink(f"/proc/self/fd/{descriptor}") == str(path):
            data = path.read_bytes()
            stored = (len(data) - fseq.number(data, 4, 2)) // 512
            synced.append(stored if fseq.number(data, 14, 4) <= synced[-1] else -1)
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", watch)
    await live.start(chain())
    await call(live, "POST", "recording", name="a")
    live.send("sacn", packets.sacn(1, [1, 2, 3]))
    await eventually(lambda: len(fseq.read(path)[1]) > 20)
    assert (await call(live, "DELETE", "sequences/a"))[0] == 422
    assert (await call(live, "POST", "recording", name="b"))[0] == 422
    monkeypatch.setattr(disk_space, "RESERVE", 1 << 60)
    await eventually(lambda: live.bridge.playback.recording.name is None)
    assert "ended early" in str((await live.status())["hints"])
    assert (fseq.read(path)[1][-1][:3], min(synced), live.frame()) == (SCENE[0], 0, SHOWN)
    assert (await call(live, "POST", "scene", name="c"))[0] == 507
    assert (await upload(live, "d", path.read_bytes()))[0] == 507
    assert os.listdir(path.parent) == ["a.fseq"]


async def test_a_write_that_fails_half_way_keeps_the_frames_before_it(live, monkeypatch):
    await live.start(chain())
    put = writer.FseqWriter._write_bytes

    def fill(self, data):
        put(self, data[: 100 if self.frames == 5 else None])
        if self.frames == 5:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(writer.FseqWriter, "_write_bytes", fill)
    await call(live, "POST", "recording", name="a", seconds=0.5)
    await eventually(lambda: "No space left" in str(live.faults()))
    await call(live, "DELETE", "recording")
    assert len(fseq.read(live.state / "sequences/a.fseq")[1]) == 5


async def test_bad_requests_and_uploads_change_nothing(live, tmp_path):
    good = fseq.write(tmp_path / "good", SCENE * 9, packing="zstd").read_bytes()
    await live.start(chain())
    assert (await upload(live, "a", good))[0] == 200
    await call(live, "POST", "playback", name="a")
    for name, data in (
        ("a", good),
        ("b", b""),
        ("b", good[:-1]),
        ("b", good[:-12] + bytes(12)),
        ("..%2Fx", good),
        (".x", good),
    ):
        assert (await upload(live, name, data))[0] == 422
    assert (await upload(live, "a", b"junk", "?replace"))[0] == 422
    for method, path, body, status in (
        ("POST", "playback", {"name": "gone"}, 404),
        ("POST", "playback", {"name": "../last-good.yaml"}, 422),
        ("POST", "playback", {"name": "a", "first_channel": 99}, 422),
        ("POST", "playback", {"name": "a", "loop": "no"}, 400),
        ("POST", "playback", {}, 422),
        ("POST", "scene", {"name": 1}, 422),
        ("POST", "scene", {"name": "a\ud800"}, 422),
        ("POST", "scene", {"name": "a"}, 422),
        ("POST", "recording", {"name": "b", "seconds": float("nan")}, 400),
        ("PUT", "master", {"level": 2}, 400),
        ("PUT", "master", {"levle": 1}, 400),
        ("GET", "sequences/gone", {}, 404),
    ):
        assert (await call(live, method, path, **body))[0] == status, body
        assert (await live.request(method, f"api/{path}", json=body))[0] == 401
    assert (os.listdir(live.state / "sequences"), live.frame()) == (["a.fseq"], SHOWN)
    async with live.http.get(
        f"{live.server.url}api/sequences/a", headers={"Authorization": f"Bearer {TOKEN}"}
    ) as answer:
        assert await answer.read() == good


async def test_a_patch_from_the_network_plays_only_from_the_state_folder(live):
    await live.start(chain())
    for name, status in (("/etc/shadow", 422), ("../../a.fseq", 422), ("a.fseq", 200)):
        text = patch_text(chain(), **on_loopback(), standalone={"play": name})
        assert (await live.request("PUT", "api/patch", TOKEN, {"If-Match": "*"}, data=text))[
            0
        ] == status


async def test_the_commands_do_all_that_the_api_does_and_the_master_outlasts_a_restart(
    live, tmp_path
):
    fseq.write(tmp_path / "state/sequences/idle.fseq", [bytes([9] * 3)])
    file = fseq.write(tmp_path / "my show.fseq", SCENE * 40)
    await live.start(chain(), standalone={"play": "idle"})
    for words, code in (("upload", 0), ("upload", 2), ("upload --force", 0)):
        assert (await command(live, "sequence", *words.split(), file)).exit_code == code
    assert "my show.fseq: 1 s" in (await command(live, "sequence", "list")).stdout
    await command(live, "sequence", "play", "my show")
    await eventually(lambda: live.frame() == SHOWN)
    for words in ("capture still", "record take --seconds 9", "finish", "stop"):
        assert (await command(live, "sequence", *words.split())).exit_code == 0
    await live.reload()
    await asyncio.sleep(1.1)
    assert not any(live.frame())
    await command(live, "sequence", "play", "still")
    await eventually(lambda: live.frame() == SHOWN)
    await command(live, "sequence", "delete", "still")
    await eventually(lambda: live.frame() == bytes([9] * 3))
    assert await names(live) == ["idle.fseq", "my show.fseq", "take.fseq"]
    assert (await command(live, "sequence", "play", "still")).exit_code == 2
    assert (await command(live, "master", "50")).exit_code == 2
    assert "at 20%" in (await command(live, "master", "20%")).stdout

    await live.close()
    live.__init__(tmp_path)
    await live.start(chain(on_start="white", output=record(tmp_path / "wire")))
    assert recording(tmp_path / "wire")[0][1] == bytes([51] * 3)
    shutil.rmtree(live.state)
    live.state.touch()
    status, answer = await call(live, "PUT", "master", level=0)
    assert (status, "will not outlast" in answer["error"], any(live.frame())) == (507, True, False)
