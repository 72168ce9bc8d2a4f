"""The folder of sequences with odd files in it, after a kill, and under commands that overlap."""

import asyncio
import os
import shutil
import threading
from types import SimpleNamespace

import pytest

from bridge.base.errors import ErrorCode, UserError
from bridge.base.state import StateFolder
from bridge.pipeline.pipeline import Pipeline
from bridge.sequences import feed, recording, upload
from bridge.sequences.playback import Playback
from tests.support import fseq, packets
from tests.support.live import PATIENCE, TOKEN, eventually
from tests.support.patches import chain

SCENE = [bytes([1, 2, 3])]


class Pause:
    """Holds the first thread that calls a function, just after the call or just before it."""

    def __init__(self, monkeypatch, module, name, *, after=False):
        self.reached, self.go = threading.Event(), threading.Event()
        real = getattr(module, name)

        def paused(*args):
            result = real(*args) if after else None
            if not self.reached.is_set():
                self.reached.set()
                self.go.wait(PATIENCE)
            return result if after else real(*args)

        monkeypatch.setattr(module, name, paused)

    async def during(self, first, second):
        """Start the second command while the first is held, and return both results."""
        tasks = [asyncio.ensure_future(first)]
        await eventually(self.reached.is_set)
        tasks.append(asyncio.ensure_future(second))
        await asyncio.wait(tasks[1:], timeout=0.3)
        self.go.set()
        return await asyncio.gather(*tasks, return_exceptions=True)


async def call(live, method, path, **options):
    return await live.request(method, f"api/{path}", TOKEN, **options)


async def status_of(live, method, path, **options):
    return (await call(live, method, path, **options))[0]


async def halves(data, resume=None):
    yield data[: len(data) // 2]
    if resume:
        await resume.wait()
    yield data[len(data) // 2 :]


@pytest.fixture
def good(tmp_path):
    return fseq.write(tmp_path / "good", SCENE * 9).read_bytes()


@pytest.fixture
def folder(live):
    (live.state / "sequences").mkdir(parents=True)
    return live.state / "sequences"


async def test_scratch_files_are_removed_at_start_up(live, folder):
    scratch = ["sequences/.incoming", "sequences/.incoming-1a", "history/.new", ".master.new"]
    scratch += [".last-good.yaml.new", ".patch.yaml.new"]
    kept = ["sequences/a.fseq", "sequences/.notes", "history/1.yaml", "tape.new", ".profile"]
    (live.state / "history").mkdir()
    for name in scratch + kept:
        (live.state / name).write_text("x")
    Playback(Pipeline(), StateFolder(live.state), lambda: None)
    assert [name for name in scratch + kept if (live.state / name).exists()] == kept


@pytest.mark.parametrize("make", [os.mkdir, os.mkfifo])
async def test_what_is_not_a_file_is_called_so_and_leaks_nothing(live, folder, good, make):
    make(folder / "x.fseq")
    await live.start(chain())
    requests = [
        ("GET", "sequences", {}),
        ("POST", "playback", {"json": {"name": "x"}}),
        ("POST", "recording", {"json": {"name": "x"}}),
        ("PUT", "sequences/x?replace", {"data": good}),
        ("GET", "sequences/x", {}),
    ]
    if make is os.mkdir:
        requests.append(("DELETE", "sequences/x", {}))
    for method, path, options in requests:
        status, answer = await call(live, method, path, **options)
        assert (status in (200, 422), "it is not a regular file" in str(answer)) == (True, True)
    open_files = [os.path.realpath(f"/proc/self/fd/{n}") for n in os.listdir("/proc/self/fd")]
    assert not [file for file in open_files if file.startswith(str(folder))]


async def test_a_broken_link_that_is_listed_can_be_deleted(live, folder):
    (folder / "x.fseq").symlink_to("gone")
    await live.start(chain())
    assert (await status_of(live, "DELETE", "sequences/x"), os.listdir(folder)) == (200, [])


async def test_a_file_in_place_of_the_folder_is_not_called_a_full_disk(live, good):
    await live.start(chain())
    (live.state / "sequences").touch()
    for status, answer in (
        await call(live, "POST", "recording", json={"name": "a"}),
        await call(live, "PUT", "sequences/a", data=good),
    ):
        assert (status, "cannot be written" in answer["error"]) == (507, True)


async def test_a_recording_stops_at_the_reserve_and_not_a_second_later(live, folder, monkeypatch):
    def disk_usage(_):
        used = sum(file.stat().st_size for file in folder.iterdir())
        return SimpleNamespace(total=1 << 30, free=(64 << 20) + 10_000 - used)

    monkeypatch.setattr(shutil, "disk_usage", disk_usage)
    await live.start(chain())
    await call(live, "POST", "recording", json={"name": "a", "step_ms": 10})
    await eventually(lambda: "64 MiB free" in str(live.bridge.playback.faults()))
    assert disk_usage(None).free >= 64 << 20
    chunks = halves(fseq.write(live.state / "big", SCENE * 9000).read_bytes())
    with pytest.raises(UserError, match="64 MiB free"):
        await live.bridge.playback.upload("b", 0, chunks, replace=False)


async def test_a_stalled_upload_holds_up_nothing(live, folder, good):
    await live.start(chain())
    resume, playback = asyncio.Event(), live.bridge.playback
    slow = [
        asyncio.create_task(playback.upload(name, len(good), halves(good, resume), replace=False))
        for name in "ab"
    ]
    await asyncio.sleep(0.1)
    other = fseq.write(live.state / "other", SCENE).read_bytes()
    assert await status_of(live, "PUT", "sequences/b", data=other) == 200
    # A second bridge that is started on the folder by mistake must spare them.
    Playback(Pipeline(), StateFolder(live.state), lambda: None)
    resume.set()
    first, second = await asyncio.gather(*slow, return_exceptions=True)
    assert (first, "exists" in str(second)) == (None, True)
    assert {f.name: f.read_bytes() for f in folder.iterdir()} == {"a.fseq": good, "b.fseq": other}


@pytest.mark.parametrize("error", [TimeoutError, ConnectionResetError, UserError])
async def test_an_upload_that_is_cut_off_leaves_nothing_and_keeps_its_error(live, folder, error):
    async def chunks():
        yield bytes(2 << 20)
        raise error

    await live.start(chain())
    with pytest.raises(error):
        await live.bridge.playback.upload("a", 0, chunks(), replace=False)
    assert os.listdir(folder) == []


@pytest.mark.parametrize(
    ("method", "path", "body", "playing"),
    [
        ("DELETE", "playback", None, None),
        ("DELETE", "sequences/a", None, None),
        ("POST", "playback", {"name": "b"}, "b.fseq"),
        ("POST", "playback", {"name": "gone"}, "a.fseq"),
        ("DELETE", "sequences/b", None, "a.fseq"),
    ],
)
async def test_a_slow_play_does_not_undo_a_later_command(
    live, folder, monkeypatch, method, path, body, playing
):
    for name in "ab":
        fseq.write(folder / f"{name}.fseq", SCENE)
    await live.start(chain())
    await Pause(monkeypatch, feed, "FrameSplitter").during(
        call(live, "POST", "playback", json={"name": "a"}), call(live, method, path, json=body)
    )
    playback = live.bridge.playback
    assert ((playback.status()["playback"] or {}).get("name"), playback.faults()) == (playing, [])


async def test_a_slow_play_does_not_bring_back_a_standalone_that_was_removed(
    live, folder, monkeypatch
):
    fseq.write(folder / "a.fseq", SCENE)
    await live.start(chain(), standalone={"play": "a"})
    await eventually(lambda: any(live.frame()))
    live.write(chain())
    pause = Pause(monkeypatch, feed, "FrameSplitter")
    await pause.during(call(live, "POST", "playback"), live.reload())
    assert live.bridge.playback.status()["playback"] is None


@pytest.mark.parametrize(
    ("method", "path", "status", "goes_on"),
    [
        ("DELETE", "sequences/a", 422, True),
        ("PUT", "sequences/a?replace", 422, True),
        ("DELETE", "recording", 200, False),
    ],
)
async def test_a_command_that_meets_a_recording_as_it_starts(
    live, folder, good, monkeypatch, method, path, status, goes_on
):
    await live.start(chain())
    live.send("artnet", packets.artdmx(1, [1, 2, 3, 0]))
    await eventually(lambda: any(live.frame()))
    statuses = await Pause(monkeypatch, recording, "FseqWriter", after=True).during(
        status_of(live, "POST", "recording", json={"name": "a"}),
        status_of(live, method, path, data=good if method == "PUT" else None),
    )
    assert (statuses, bool(live.bridge.playback.status()["recording"])) == ([200, status], goes_on)
    assert b"pU" in fseq.read(folder / "a.fseq")[2]


@pytest.mark.parametrize("route", ["recording", "scene"])
async def test_an_upload_does_not_replace_what_is_made_as_it_ends(
    live, folder, good, monkeypatch, route
):
    await live.start(chain())
    live.send("sacn", packets.sacn(1, [1, 2, 3]))
    statuses = await Pause(monkeypatch, upload, "put_in_place").during(
        status_of(live, "PUT", "sequences/a", data=good),
        status_of(live, "POST", route, json={"name": "a"}),
    )
    assert (statuses, (folder / "a.fseq").read_bytes()) == ([200, 422], good)


@pytest.mark.parametrize("command", ["play", "record", "upload"])
async def test_a_command_in_progress_does_not_outlive_close(
    live, folder, good, monkeypatch, command
):
    fseq.write(folder / "a.fseq", SCENE)
    await live.start(chain())
    playback = live.bridge.playback
    module, function, start = {
        "play": (feed, "FrameSplitter", lambda: playback.play("a", loop=True, first_channel=None)),
        "record": (
            recording,
            "FseqWriter",
            lambda: playback.recording.record(folder / "b.fseq", 9, None),
        ),
        "upload": (
            upload,
            "check_frames",
            lambda: playback.upload("c", 0, halves(good), replace=False),
        ),
    }[command]
    await Pause(monkeypatch, module, function).during(start(), playback.close())
    assert playback.status() == {"master_level": 1, "playback": None, "recording": None}
    assert set(os.listdir(folder)) <= {"a.fseq", "b.fseq"}


async def test_nothing_starts_after_close(live, folder, good):
    fseq.write(folder / "a.fseq", SCENE)
    await live.start(chain(), standalone={"play": "a"})
    playback = live.bridge.playback
    await playback.close()
    for command in (
        playback.play("a", loop=True, first_channel=None),
        playback.upload("b", 0, halves(good), replace=False),
        playback.delete("a"),
        playback.set_master(0.5),
        playback.recording.record(folder / "b.fseq", 9, None),
        playback.recording.capture(folder / "b.fseq"),
    ):
        with pytest.raises(UserError) as raised:
            await command
        assert raised.value.code is ErrorCode.STOPPING
    playback.tick(0)
    assert (playback.status()["playback"], os.listdir(folder)) == (None, ["a.fseq"])
