"""Commands, events and components, with no web server."""

import asyncio
import time

import pytest

from bridge.base.errors import ErrorCode, UserError
from bridge.config.problems import Problem, Refused
from bridge.pi.host import Host
from bridge.service import commands, events, service
from bridge.service.command import Command
from bridge.service.component import Component, StatusPart, handles
from bridge.service.service import Service
from tests.support import fseq
from tests.support.live import eventually
from tests.support.patches import chain, on_loopback, patch_text
from universes.sources import DDP, Source


def text(*chains):
    return patch_text(*chains, **on_loopback())


class Greet(Command[str]):
    name: str


class Probe(Component):
    def __init__(self):
        self.calls, self.refuses, self.may_answer = [], False, asyncio.Event()

    async def prepare(self, change):
        self.calls.append("prepare")
        if self.refuses:
            change.refusals.append(Problem(0, "", "the probe refuses; ask again"))

    async def commit(self):
        self.calls.append("commit")

    def after_commit(self):
        self.calls.append("after_commit")

    async def abort(self):
        self.calls.append("abort")

    async def close(self):
        self.calls.append("close")

    def status(self, now):
        return StatusPart({"probe": 1}, ["a fault"], ["a hint"])

    @handles(Greet)
    async def greet(self, command):
        self.calls.append("greeting")
        await self.may_answer.wait()
        self.calls.append("greeted")
        return f"hello, {command.name}"


@pytest.fixture
def probe():
    return Probe()


@pytest.fixture
async def bridge(tmp_path, probe, monkeypatch):
    monkeypatch.setattr(service, "TICK", 0.02)
    (path := tmp_path / "patch.yaml").write_text(text(chain(name="roof", on_start="white")))
    bridge = Service(path, Host(state_dir=tmp_path / "state"))
    bridge.register(probe)
    await bridge.start(keep_going=True)
    bridge.path, bridge.heard = path, []
    bridge.events.subscribe(bridge.heard.append)
    yield bridge
    await bridge.close()


def heard(bridge, kind):
    return [event for event in bridge.heard if isinstance(event, kind)]


async def test_a_patch_is_saved_with_no_web_server_and_the_change_is_published(bridge):
    version = await bridge.execute(commands.ReadPatch())
    new = text(chain(pixels=2))
    saved = await bridge.execute(commands.SavePatch(text=new, etags=[version.etag]))
    assert (bridge.path.read_text(), bridge.plan.chains[0].leds) == (new, 2)
    assert saved["etag"] == (await bridge.execute(commands.ReadPatch())).etag
    digest = bridge.status()["patch_digest"]
    assert heard(bridge, events.PatchChanged) == [events.PatchChanged(digest, "file")]
    assert heard(bridge, events.PatchFileChanged)[-1].status["digest"] == digest
    assert heard(bridge, events.ReloadFinished) == [events.ReloadFinished(1, "file", None)]


async def test_a_change_is_published_once_whether_a_command_or_time_made_it(bridge):
    for _ in range(2):
        await bridge.execute(commands.SetMaster(level=0.5))
    await bridge.execute(commands.SetOverride(pattern="red", chain="roof", seconds=0.05))
    await eventually(lambda: len(bridge.heard) == 3)
    assert bridge.heard == [
        events.MasterChanged(0.5),
        events.OverrideChanged("red", "roof"),
        events.OverrideChanged(None, None),
    ]


async def test_sequences_publish_their_changes(bridge):
    await bridge.execute(commands.StartRecording(name="take"))
    bridge.receiver.submit(Source(DDP, "10.0.0.1"), {1: b"\1"}, 100, time.monotonic())
    bridge.reader.update_pipeline()
    await bridge.execute(commands.FinishRecording())
    bridge.receiver.forget([1], time.monotonic())
    await bridge.execute(commands.PlaySequence(name="take"))
    await eventually(lambda: events.PlaybackChanged("take.fseq", True) in bridge.heard)
    await bridge.execute(commands.DeleteSequence(name="take"))
    assert [each.name for each in heard(bridge, events.RecordingChanged)] == ["take.fseq", None]
    assert [each.name for each in heard(bridge, events.SequencesChanged)] == ["take.fseq"] * 2
    assert heard(bridge, events.PlaybackChanged)[-1] == events.PlaybackChanged(None, False)


async def test_a_subscriber_or_component_that_fails_stops_no_other(bridge, probe, caplog):
    def fail(_):
        raise RuntimeError("a bug")

    late, probe.tick = [], fail
    remove = bridge.events.subscribe(fail)
    bridge.events.subscribe(late.append)
    await bridge.execute(commands.SetOverride(pattern="red", seconds=0.05))
    await eventually(lambda: len(late) == 2)
    assert "a subscriber failed" in caplog.text
    assert "Probe failed" in caplog.text
    remove()
    caplog.clear()
    await bridge.execute(commands.SetMaster(level=0))
    assert "a subscriber failed" not in caplog.text


async def test_a_component_takes_part_in_each_change_and_can_refuse_one(bridge, probe):
    assert probe.calls == ["prepare", "commit", "after_commit", "abort"]
    probe.calls, probe.refuses = [], True
    bridge.path.write_text(text(chain(pixels=2)))
    with pytest.raises(Refused, match="the probe refuses"):
        await bridge.execute(commands.ReloadPatch())
    assert (probe.calls, bridge.plan.chains[0].leds) == (["prepare", "abort"], 1)
    status = await bridge.execute(commands.GetStatus())
    assert (status["probe"], status["faults"], status["control"]) == (1, ["a fault"], False)
    assert status["hints"][0] == "a fault"
    assert "a hint" in status["hints"]
    with pytest.raises(ValueError, match="Greet already has a handler"):
        bridge.register(Probe())


async def test_a_command_runs_to_its_end_when_its_client_leaves(bridge, probe):
    client = asyncio.create_task(bridge.execute(Greet(name="roof")))
    await eventually(lambda: "greeting" in probe.calls)
    client.cancel()
    await asyncio.wait([client])
    probe.may_answer.set()
    await eventually(lambda: "greeted" in probe.calls)
    assert await bridge.execute(Greet(name="roof")) == "hello, roof"


async def test_a_stop_darkens_first_and_refuses_every_command_from_its_start(bridge, probe):
    refusals = []

    async def close_slowly():
        refusals.append(bridge.outputs.writers)
        for command in (commands.GetStatus(), commands.ReloadPatch(), Greet(name="late")):
            with pytest.raises(UserError) as refusal:
                await bridge.execute(command)
            refusals.append(refusal.value.code)

    probe.close = close_slowly
    queued = asyncio.create_task(bridge.execute(commands.SetOverride(pattern="white")))
    await asyncio.sleep(0)
    assert await bridge.close() == []
    assert refusals == [[], *[ErrorCode.STOPPING] * 3]
    assert ((await asyncio.gather(queued, return_exceptions=True))[0].code) is ErrorCode.STOPPING


async def test_an_edit_on_the_disk_shows_in_the_status_until_it_runs(bridge):
    def file_status():
        return bridge.status()["patch_file"]

    assert (file_status()["state"], file_status()["restart_runs"]) == ("running", "file")
    bridge.path.write_text(text(chain(pixels=2)))
    await eventually(lambda: file_status()["state"] == "edited")
    assert "Reload to run it" in str(bridge.status()["hints"])
    await bridge.execute(commands.ReloadPatch())
    assert file_status()["state"] == "running"
    assert "Reload to run it" not in str(bridge.status()["hints"])


@pytest.mark.parametrize(
    ("command", "fields", "code", "message"),
    [
        (commands.SetMaster, {"level": 1.01}, "bad_request", "level must be a number from 0 to 1"),
        (commands.SetMaster, {"level": -0.1}, "bad_request", "from 0 to 1"),
        (commands.SetMaster, {"level": True}, "bad_request", "from 0 to 1"),
        (commands.SetMaster, {"level": "1"}, "bad_request", "from 0 to 1"),
        (commands.SetMaster, {"level": 10**400}, "bad_request", "from 0 to 1"),
        (commands.SetMaster, {"level": None}, "invalid", "level is missing; give a number from"),
        (commands.SetMaster, {}, "invalid", "level is missing"),
        (commands.SetMaster, {"levle": 1}, "bad_request", "key 'levle'; did you mean 'level'?"),
        (commands.SetMaster, {"\ud800": 1}, "bad_request", "unknown key"),
        (commands.SetMaster, [], "bad_request", "send an object, with the keys level"),
        (commands.SetOverride, {"pattern": "rde"}, "bad_request", "did you mean 'red'?"),
        (commands.SetOverride, {"pattern": "red", "level": 0}, "bad_request", "above 0, up to 1"),
        (commands.SetOverride, {"pattern": "red", "seconds": 3601}, "bad_request", "up to 3600"),
        (commands.PlaySequence, {"loop": None}, "bad_request", "loop must be true or false"),
        (commands.PlaySequence, {"name": "../x"}, "invalid", "with no slash"),
        (commands.StartRecording, {"name": "x", "step_ms": 256}, "bad_request", "from 10 to 255"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_a_bad_field_is_named_with_what_it_must_be(command, fields, code, message):
    with pytest.raises(UserError) as refusal:
        command.parse(fields)
    assert (refusal.value.code, message in str(refusal.value)) == (code, True)


async def test_a_warning_is_in_the_status_and_is_logged_once(bridge, caplog):
    bridge.path.write_text(text(chain()) + "supplies: {spare: {max_current_ma: 100}}\n")
    for _ in range(2):
        await bridge.execute(commands.ReloadPatch())
    assert "it limits nothing" in str(bridge.status()["warnings"])
    assert caplog.text.count("it limits nothing") == 1


async def test_an_upload_is_stored_and_replaces_a_sequence_only_if_asked(bridge, tmp_path):
    def upload(frames, **options):
        async def content():
            yield fseq.write(tmp_path / "f", [bytes(3)] * frames).read_bytes()

        return bridge.execute(commands.UploadSequence(name="song", content=content(), **options))

    await upload(1)
    with pytest.raises(UserError, match="exists"):
        await upload(2)
    await upload(3, replace=True)
    [stored] = (await bridge.execute(commands.ListSequences()))["sequences"]
    assert (stored["name"], stored["frames"]) == ("song.fseq", 3)


def test_a_save_lets_no_output_fail_unless_it_asks():
    assert not commands.SavePatch(text="", etags=[]).before_reboot


async def test_a_refused_reload_is_published_and_warns_of_what_a_restart_would_run(bridge, probe):
    probe.refuses = True
    bridge.path.write_text(text(chain(pixels=2)))
    with pytest.raises(Refused) as refusal:
        await bridge.execute(commands.ReloadPatch())
    event = events.ReloadFinished(1, "file", str(refusal.value))
    assert heard(bridge, events.ReloadFinished) == [event]
    assert "After a restart" in str(bridge.status()["hints"])


async def test_a_stop_leaves_no_port_worker_timer_or_command_behind(bridge, probe, caplog):
    async def fail():
        raise RuntimeError("a bug")

    await bridge.execute(commands.SavePatch(text=text(chain(pixels=2)), etags=["*"]))
    worker, ticks = bridge.worker._process, []
    probe.close, probe.tick = fail, ticks.append
    await bridge.close()
    ticks.clear()
    await asyncio.sleep(0.1)
    assert (bridge.listener.ports, ticks, bridge._running_commands) == ({}, [], set())
    assert (worker.returncode is not None, "could not be closed" in caplog.text) == (True, True)
