"""A virtual output writes only to its own recordings, and leaves the disk's reserve free."""

import asyncio
import os
import shutil
from types import SimpleNamespace

import pytest

from bridge.base.errors import FaultError
from bridge.outputs import virtual
from bridge.pi.host import Host
from tests.support import fseq, packets
from tests.support.live import TOKEN, eventually, record, recording
from tests.support.patches import chain, on_loopback, patch_text, plan
from tests.support.process import cli

LINE = b'{"t": 12.5, "wire": "00ff0a"}\n'
RESERVE = 64 << 20


def opened(path, state_dir=None):
    output = plan(chain(output=record(path))).transfers[0].output
    output.open(Host(state_dir=state_dir))
    return output


async def save(live, *chains):
    text = patch_text(*chains, **on_loopback())
    return await live.request("PUT", "api/patch", TOKEN, {"If-Match": "*"}, data=text)


async def test_all_recordings_together_leave_the_reserve_free(live, tmp_path, monkeypatch):
    tapes = [live.state / f"tape{n}" for n in range(4)] + [tmp_path / "outside"]
    room = [200_000]

    def disk_usage(_):
        used = sum(tape.stat().st_size for tape in tapes if tape.exists())
        return SimpleNamespace(total=1 << 30, free=RESERVE + room[0] - used)

    monkeypatch.setattr(shutil, "disk_usage", disk_usage)
    live.state.mkdir()
    busy = {"pixels": 170, "on_start": "white", "brightness": 0.5, "dither": True}
    await live.start(chain(), *(chain(output=record(tape), **busy) for tape in tapes))
    await eventually(lambda: "and 2 more has stopped" in str(live.bridge.playback.faults()))
    status = await live.status()
    assert "to keep 64 MiB free" in status["faults"][0]
    assert not any(each["fault"] for each in status["chains"])
    assert disk_usage(None).free >= RESERVE
    live.send("sacn", packets.sacn(1, [1, 2, 3]))
    await eventually(lambda: live.frame() == bytes([2, 1, 3]))
    assert await live.reload() is None
    live.write(chain(), chain(output=record(tapes[0]), **busy))
    assert await live.reload() is None
    assert "may still be lit" not in str(await live.status())
    before, room[0] = len(recording(tapes[0])), 1 << 29
    await eventually(lambda: len(recording(tapes[0])) > before)
    await eventually(lambda: not live.bridge.playback.faults())


def test_a_stopped_recording_waits_for_real_room_before_it_goes_on(tmp_path, monkeypatch):
    output, usage = opened(tape := tmp_path / "tape"), SimpleNamespace(total=1 << 30)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    for level, spare in enumerate((50_000, 0, 50_000, 5 << 20, 50_000)):
        usage.free = RESERVE + spare
        output.write([bytes([level])])
    output.close()
    assert [wire[0] for _, wire in recording(tape)] == [0, 3, 4]


@pytest.mark.parametrize("how", ["name", "symlink", "hard link"])
@pytest.mark.parametrize("suffix", ["", ".1"])
async def test_a_save_may_not_record_over_another_file(live, how, suffix):
    live.state.mkdir()
    live.path = live.state / ("patch.1" if how == "name" else "patch.yaml")
    await live.start(chain())
    sequence = fseq.write(live.state / ("show.1" if how == "name" else "show.fseq"), [bytes(3)])
    for number, victim in enumerate((live.path, sequence)):
        before, tape = victim.read_bytes(), live.state / f"tape{number}"
        if how == "name":
            tape = victim.with_suffix("") if suffix else victim
        else:
            (os.symlink if how == "symlink" else os.link)(victim, f"{tape}{suffix}")
        status, answer = await save(live, chain(output=record(tape), on_start="white"))
        assert (status, victim.read_bytes(), tape.exists()) == (422, before, not suffix)
        assert "not a recording" in str(answer)


@pytest.mark.parametrize("victim", ["patch.yaml", "state/tape.1"])
async def test_typed_into_the_file_it_shuts_only_that_output(live, tmp_path, victim):
    live.state.mkdir()
    (tmp_path / "state/tape.1").write_text("notes\n")
    tape = tmp_path / victim.removesuffix(".1")
    await live.start(chain(on_start="red"), chain(output=record(tape), on_start="red"))
    chains = (await live.status())["chains"]
    assert [(bool(c["fault"]), c["unsafe"]) for c in chains] == [(False, False), (True, True)]
    assert await live.reload() is None
    assert '"wire"' not in (tmp_path / victim).read_text()
    check = await asyncio.to_thread(cli, "check", live.path)
    doctor = await asyncio.to_thread(cli, "doctor", live.path)
    assert check.exit_code == 0
    if victim == "patch.yaml":
        assert "FAULT chain chain-2" in doctor.output
    for result in (check, doctor):
        assert "is not a recording" in " ".join(result.output.split())


@pytest.mark.parametrize(
    "old",
    [
        *(LINE[:cut] for cut in (0, 1, 4, 8, 14, 24, 28, 29, 30)),
        LINE * 999 + LINE[:9],
        LINE[:9] + LINE,
        LINE + bytes(5000),
        bytes(300),
        bytes(70_000) + LINE[23:] + LINE,
    ],
    ids=len,
)
def test_a_recording_that_was_cut_short_is_appended_to(tmp_path, old):
    (tape := tmp_path / "tape").write_bytes(old)
    output = opened(tape, tmp_path)
    output.write([b"abc"])
    output.write([b"def"])
    output.close()
    assert tape.read_bytes().startswith(old)
    *_, first, second = tape.read_bytes().splitlines()
    assert (first.count(b"{"), first[:1], first[-8:-2], second[-8:-2]) == (
        1,
        b"{",
        b"616263",
        b"646566",
    )


@pytest.mark.parametrize(
    "content",
    [b"0.5\n", b'{"t": 1, "a": 2}\n', b'{"chains": []}', bytes(70_000) + b"\1CD001", LINE + b"x:"],
    ids=len,
)
def test_any_other_file_is_left_alone(tmp_path, content):
    (tape := tmp_path / "tape").write_bytes(content)
    with pytest.raises(FaultError) as raised:
        opened(tape)
    assert (raised.value.fault.unsafe, tape.read_bytes()) == (True, content)


@pytest.mark.parametrize("change", ["twin", "renamed over", "copied over"])
def test_a_file_that_appears_during_a_recording_is_left_alone(tmp_path, monkeypatch, change):
    monkeypatch.setattr(virtual, "STATE_RECORDING_BYTES", 1000)
    output = opened(tape := tmp_path / "tape", tmp_path)
    output.write([b"abc"])
    victim = tmp_path / "tape.1" if change == "twin" else tape
    if change == "renamed over":
        tape.unlink()
    victim.write_text("notes\n")
    with pytest.raises(FaultError, match="not a recording"):
        for _ in range(100):
            output.write([b"abc"])
    output.close()
    assert victim.read_text() == "notes\n"


def test_the_twin_does_not_matter_where_nothing_is_rotated(tmp_path):
    (tmp_path / "tape.1").write_text("notes\n")
    opened(tmp_path / "tape", tmp_path / "state").close()


def test_a_pipe_and_dev_null_work_even_on_a_full_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=1, free=0))
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0) as reader:
        for path in (pipe, "/dev/null"):
            output = opened(path, tmp_path)
            output.write([b"abc"])
            output.close()
        assert reader.read().endswith(b'"616263"}\n')
        output = opened(pipe)
    with pytest.raises(BrokenPipeError):
        output.write([b"abc"])
    output.close()


@pytest.mark.parametrize("was_full", [False, True])
def test_a_recording_that_is_deleted_is_let_go_and_started_again(tmp_path, monkeypatch, was_full):
    output = opened(tape := tmp_path / "tape")
    output.write([bytes([1] * 3)])

    def disk_usage(_):
        holds_old_file = os.fstat(output._file.fileno()).st_size > 0
        return SimpleNamespace(total=1 << 30, free=0 if holds_old_file else 1 << 29)

    if was_full:
        monkeypatch.setattr(shutil, "disk_usage", disk_usage)
        output.write([bytes([2] * 3)])
        assert virtual.recording_faults()
    tape.unlink()
    output.write([bytes([3] * 3)])
    assert ([wire[0] for _, wire in recording(tape)], virtual.recording_faults()) == ([3], [])
    output.close()
