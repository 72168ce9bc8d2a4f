"""Backups of a running bridge, restored onto another."""

import asyncio
import errno
import json
import shutil
import time
from pathlib import Path

import aiohttp
import pytest

from bridge.backup import packing, staging
from bridge.base import disk_space
from bridge.editing import store
from bridge.service.commands import ConfirmPatch
from bridge.web.access import lights_token
from tests.support import fseq
from tests.support.backups import archive, download, files_in, files_under, members, restore
from tests.support.browser import free_port
from tests.support.live import TOKEN, Live, eventually, record
from tests.support.patches import chain, on_loopback, patch_text
from tests.support.process import cli

SAMPLE = Path(__file__).parents[1] / "backup/format-1.tar"
MOVED = {"web": {"bind": "127.0.0.3", "port": 0}}


@pytest.fixture
async def spare(live, tmp_path):
    """A second bridge, with a sequence, a look and an allowed computer of its own."""
    (tmp_path / "spare/state/sequences").mkdir(parents=True)
    other = Live(tmp_path / "spare")
    fseq.write(other.state / "sequences/old.fseq", [bytes(6)])
    await other.start(chain(name="roof"), looks={"cold": {"roof": "blue"}})
    await other.request("POST", "api/look", TOKEN, json={"name": "cold"})
    await other.request("PUT", "api/xlights/allowed/10.0.0.9", TOKEN)
    yield other
    await other.close()


def everything(bridge):
    """All that a refused restore must leave alone. Like a save, it may keep one more version."""
    files = files_under(bridge.state, ("lit", "last-good.yaml", "history"))
    level = bridge.bridge.pipeline.level
    return bridge.path.read_text(), bridge.bridge.store.running.text, files, level, bridge.frame()


async def start_original(live, **keys):
    (live.state / "sequences").mkdir(parents=True)
    for name in ("show", "rare"):
        fseq.write(live.state / f"sequences/{name}.fseq", [bytes([255, 0, 0] * 2)] * 3)
    keys |= {"name": "Café", "standalone": {"play": "show"}}
    chains = chain(name="roof"), chain(name="bar", universe=2, pixels=9, max_current_ma=20)
    await live.start(*chains, **keys)
    await live.save(*chains, fade_time=0, **keys)
    await live.request("POST", "api/playback", TOKEN, json={})
    await live.request("PUT", "api/master", TOKEN, json={"level": 0.75})
    await live.request("PUT", "api/zones/bar", TOKEN, json={"colour": "green"})
    await live.request("PUT", "api/xlights/allowed/10.0.0.5", TOKEN)
    await eventually(lambda: any(live.frame()))


async def assert_is_the_original(bridge):
    status = bridge.bridge.status()
    assert (status["name"], status["master_level"], status["faults"]) == ("Café", 0.75, [])
    assert status["playback"]["name"].startswith("show")
    allowed = await bridge.request("GET", "api/xlights/allowed", TOKEN)
    assert allowed == (200, {"allowed": ["10.0.0.5"]})
    listing = (await bridge.request("GET", "api/sequences", TOKEN))[1]["sequences"]
    assert [each["name"] for each in listing] == ["rare.fseq", "show.fseq"]
    await eventually(lambda: [bool(byte) for byte in bridge.frame()] == [False, True, False])
    assert [bool(byte) for byte in bridge.frame(1)[:3]] == [True, False, False]
    assert bridge.bridge.pipeline.chains[1].frame.lit_ma <= 20


async def test_a_spare_becomes_the_original_and_stays_so(live, spare):
    far_off = time.strftime("%H:%M", time.localtime(time.time() + 12 * 3600))
    await start_original(live, schedule=[{"at": far_off, "sequence": "rare", "loop": False}])
    replaced = spare.path.read_bytes()
    status, answer = await restore(spare, await download(live))
    assert (status, answer["sequences"], answer["network"]) == (200, 2, None), answer
    await assert_is_the_original(spare)
    assert spare.path.read_bytes() == live.path.read_bytes()
    assert files_under(spare.state / "history") == files_under(live.state / "history") | {
        "3.yaml": replaced,
        "4.yaml": live.path.read_bytes(),
    }
    await spare.close()
    spare.write = lambda: None
    await spare.start()
    await assert_is_the_original(spare)


async def test_the_sample_of_format_1_is_still_restored(spare):
    """Never make the sample again: it stands for the backups that people have."""
    assert (await restore(spare, SAMPLE.read_bytes()))[0] == 200
    await assert_is_the_original(spare)


async def test_a_backup_holds_only_what_is_listed_and_no_token(live, served):
    (live.state / "secrets").mkdir(parents=True)
    (live.state / "secrets/mqtt").write_text("broker-word\n")
    (live.state / "sequences").mkdir()
    (live.state / "sequences/link.fseq").symlink_to("../secrets/mqtt")
    await live.start(chain())
    secrets = TOKEN, lights_token(TOKEN), "broker-word"
    patch = f"{live.path.read_text()}# {' '.join(secrets)}\n"
    await live.request("PUT", "api/patch", TOKEN, {"If-Match": "*"}, data=patch)
    await live.request("POST", "api/override", TOKEN, json={"pattern": "blackout"})
    backup = await download(live)
    assert files_in(backup).keys() == {*members(), "history/1.yaml", "history/2.yaml", "SHA256SUMS"}
    assert not any(secret.encode() in backup for secret in secrets)
    network = (await live.bridge.helper.ask("describe"))["network"]
    assert network and json.loads(files_in(backup)["backup.json"])["network"] == network
    assert (await restore(live, backup))[1]["network"] == network
    assert live.bridge.status()["blackout"] and (live.state / "secrets/mqtt").exists()
    for route in ("GET api/backup", "PUT api/backup", "GET api/support", "POST api/doctor"):
        assert (await live.request(*route.split(), lights_token(TOKEN)))[0] == 403


async def test_a_broken_file_or_helper_does_not_stop_a_backup(live, tmp_path):
    live.helper_socket = tmp_path / "absent"
    await live.start(chain())
    good = live.path.read_bytes()
    live.path.write_text("chains: [")
    assert files_in(await download(live))["patch.yaml"] == good


async def test_a_download_that_cannot_be_finished_breaks_off(spare, monkeypatch):
    def fail(file, size):
        raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(packing, "_chunks_of", fail)
    with pytest.raises(aiohttp.ClientError):
        await download(spare)


async def test_a_refused_restore_changes_nothing(spare, tmp_path, monkeypatch):
    def with_patch(*chains, **top):
        return archive(members(patch_text(*chains, **on_loopback(), **top)))

    def full_disk(*arguments, **options):
        raise OSError(errno.ENOSPC, "No space left on device")

    async def refusal(backup):
        status, answer = await restore(spare, backup)
        assert everything(spare) == before
        return status, [problem["code"] for problem in answer.get("problems", [])]

    before, good = everything(spare), archive(members() | {"sequences/new.fseq": b"PSEQ"})
    assert await refusal(good[:5000]) == (422, [])
    assert await refusal(archive(members("chains: ["))) == (422, ["syntax"])
    for outside in (
        with_patch(chain(output=record(tmp_path / "outside"))),
        with_patch(chain(output=record(spare.state / "secrets"))),
        with_patch(chain(), standalone={"play": str(tmp_path / "outside.fseq")}),
    ):
        assert await refusal(outside) == (422, ["forbidden_path"])
    with monkeypatch.context() as patched:
        patched.setattr(disk_space, "RESERVE", shutil.disk_usage(tmp_path).total)
        assert await refusal(good) == (507, [])
    monkeypatch.setattr(staging, "replace_file", full_disk)
    status, _ = await restore(spare, good)
    await eventually(lambda: everything(spare) == before)
    assert status == 507


async def test_a_start_finishes_a_restore_that_was_cut_short(spare, monkeypatch):
    def fail(self):
        raise OSError(errno.EIO, "Input/output error")

    with monkeypatch.context() as patched:
        patched.setattr(staging.RestoreStaging, "_move_into_place", fail)
        await restore(spare, SAMPLE.read_bytes())
    assert any("Restart the bridge" in fault for fault in spare.faults())
    await spare.close()
    spare.write = lambda: None
    await spare.start()
    await assert_is_the_original(spare)


async def test_a_restore_that_moves_the_page_waits_to_be_confirmed(spare, monkeypatch):
    patch = patch_text(chain(name="roof", pixels=2), **on_loopback() | MOVED)
    backup = archive(members(patch) | {"sequences/new.fseq": b"PSEQ"})
    before = everything(spare)
    with monkeypatch.context() as patched:
        patched.setattr(store, "CONFIRM_WITHIN", 0)
        await restore(spare, backup)
    await spare.bridge.store.poll()
    await eventually(lambda: everything(spare) == before)

    assert (await restore(spare, backup))[1]["confirm_within_s"] == 60
    assert spare.bridge.pipeline.level == 0.5
    assert (await restore(spare, archive(members())))[0] == 412
    assert (spare.state / "sequences/old.fseq").exists() and spare.path.read_text() != patch
    await spare.bridge.execute(ConfirmPatch())
    assert files_under(spare.state / "sequences") == {"new.fseq": b"PSEQ"}
    assert spare.path.read_text() == patch and not any(spare.frame())


async def test_a_restore_may_come_before_its_boot_changes(live, standin):
    live.root = standin("pi5").root
    await live.start(chain())
    patch = patch_text(chain(output={"driver": "pio", "gpio": 18}), **on_loopback())
    _, answer = await restore(live, archive(members(patch)))
    assert answer["needs_boot_changes"] and live.path.read_text() == patch


async def test_one_restore_runs_at_a_time(spare):
    backup, may_end = archive(members()), asyncio.Event()

    async def slowly():
        yield backup[:2000]
        await may_end.wait()
        yield backup[2000:]

    first = asyncio.create_task(spare.request("PUT", "api/backup", TOKEN, data=slowly()))
    await eventually((spare.state / ".restore").exists)
    assert (await restore(spare, backup))[0] == 503
    may_end.set()
    assert (await first)[0] == 200


async def test_the_commands_save_and_restore(spare, tmp_path, monkeypatch):
    async def run(*words):
        return await asyncio.to_thread(cli, *words, "--url", spare.server.url)

    monkeypatch.setenv("PIXELBRIDGE_TOKEN", TOKEN)
    file, wrong = tmp_path / "saved.tar", tmp_path / "wrong.tar"
    assert (await run("backup", file)).exit_code == 0
    assert "add --force" in (await run("backup", file)).stderr
    wrong.write_bytes(b"x" * (30 << 20))
    assert "not a pixelbridge backup" in (await run("restore", wrong)).stderr
    assert "with 1 sequences" in (await run("restore", file)).stdout
    port = free_port()
    moved = on_loopback() | {"web": {"bind": "127.0.0.1", "port": port}}
    file.write_bytes(archive(members(patch := patch_text(chain(), **moved))))
    assert f"now on port {port}" in (await run("restore", file)).stdout
    assert spare.path.read_text() == patch
