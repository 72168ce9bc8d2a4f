"""The records of what may be lit, as a running service keeps them in its state folder."""

import errno
import os
import threading

import pytest

from bridge.base.state import StateFolder
from bridge.config.problems import PatchError
from bridge.patch.load import PatchText
from bridge.pi.host import Host
from bridge.service.components import lit
from bridge.service.service import Service
from tests.support.live import eventually, last_frame, record
from tests.support.patches import chain, on_loopback, patch_text

SUPPLIES = {"psu": {"max_current_ma": 500}}


def leave_record(live, *chains, **top):
    patch, state = PatchText(patch_text(*chains, **on_loopback() | top)), StateFolder(live.state)
    state.save_lit(patch.digest, patch.text)
    return state.lit_record(patch.digest)


def records(live):
    return [file.read_text() for file in live.state.glob("lit/*.yaml")]


async def test_only_the_running_patch_is_recorded_and_it_is_written_once(live, tmp_path):
    await live.start(chain())
    live.write(chain(pixels=2))
    await live.reload()
    running = live.path.read_text()
    await eventually(lambda: len(os.listdir(live.state / "lit")) == 1)
    (file,) = (live.state / "lit").iterdir()
    os.link(file, tmp_path / "first")
    await live.reload()
    assert (file.stem, file.stat().st_nlink) == (live.bridge.status()["patch_digest"], 2)
    await live.close()
    assert (running, records(live)) == ((tmp_path / "first").read_text(), [])


async def test_a_refused_patch_leaves_no_record_even_while_an_output_fails(live, tmp_path):
    await live.start(chain(output=record(tmp_path / "no/tape")), keep_going=True)
    live.write(chain(output=record(tmp_path / "no/other")))
    assert await live.reload()
    await eventually(lambda: len(os.listdir(live.state / "lit")) == 1)
    assert records(live) == [live.bridge.store.running.text]


@pytest.mark.parametrize("harm", [b"", b"\0" * 40, b"\xff\xfe", "cut", "folder", "pipe"])
async def test_a_damaged_record_is_named_and_the_rest_goes_on(live, tmp_path, harm):
    leave_record(live, chain(pixels=5, output=record(tmp_path / "tape")))
    damaged = leave_record(live, chain(pixels=77))
    text = damaged.read_bytes()
    damaged.unlink()
    if harm in ("folder", "pipe"):
        (os.mkdir if harm == "folder" else os.mkfifo)(damaged)
    else:
        damaged.write_bytes(text[:-1] if harm == "cut" else harm)
    await live.start(chain(on_start="white"))
    (fault,) = live.faults()
    assert fault.startswith(f"{damaged} is damaged")
    assert (last_frame(tmp_path / "tape"), live.frame()) == (bytes(15), b"\xff" * 3)


async def test_a_start_that_fails_keeps_the_records(live):
    left = leave_record(live, chain())
    live.path.write_text("chains: [")
    service = Service(live.path, Host(state_dir=live.state))
    with pytest.raises(PatchError):
        await service.start()
    await service.close()
    assert left.exists()


async def test_an_output_that_counts_as_full_white_has_a_hint(live, tmp_path):
    broken = chain(name="roof", pixels=50, output=record(tmp_path / "no/tape"), supply="psu")
    chains = [chain(supply="psu", on_start="white"), broken]
    leave_record(live, *chains, supplies=SUPPLIES)
    await live.start(*chains, supplies=SUPPLIES, keep_going=True)
    assert any("roof may still be lit" in hint for hint in live.bridge.status()["hints"])
    assert live.frame() == bytes(3)
    await live.close()
    assert len(records(live)) == 1


@pytest.mark.parametrize("limit", [None, 500])
async def test_a_record_that_cannot_be_written_is_retried(live, monkeypatch, limit):
    def fail(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    earlier = leave_record(live, chain(pixels=2))
    monkeypatch.setattr(lit, "RETRY_INTERVAL", 0)
    with monkeypatch.context() as full:
        full.setattr(StateFolder, "save_lit", fail)
        await live.start(chain(max_current_ma=limit, on_start="white"))
        await live.status()
        assert ["No space left" in fault for fault in live.faults()] == ([True] if limit else [])
        assert (any(live.frame()), earlier.exists()) == (True, True)
    await eventually(lambda: not earlier.exists())
    assert (records(live), live.faults()) == ([live.path.read_text()], [])


async def test_a_disk_that_hangs_does_not_stop_the_patch(live, monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(lit, "LONGEST_WAIT", 0.01)
    monkeypatch.setattr(StateFolder, "save_lit", lambda *arguments: released.wait())
    try:
        await live.start(chain(max_current_ma=500))
        assert "does not answer" in live.faults()[0]
    finally:
        released.set()
    await eventually(lambda: not live.faults())
