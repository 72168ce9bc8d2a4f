"""The patch store alone, with a runner that only notes what it is asked to run."""

import asyncio
import errno
import os
import threading
from contextlib import asynccontextmanager

import pytest

from bridge.base.errors import UsageError
from bridge.base.request_errors import Conflict, NotFound, Stopping, StorageError
from bridge.base.state import StateFolder
from bridge.config.problems import PatchError, Problem, Refused
from bridge.editing import last_good
from bridge.editing.agreement import agreement_hints
from bridge.editing.patch_file import PatchFile, PatchVersion
from bridge.editing.store import CONFIRM_WITHIN, PatchStore, PreparedPatch, SaveCheck
from bridge.patch.load import PatchText, idle_plan
from tests.support.live import eventually
from tests.support.patches import chain, patch_text
from tests.support.stepped import check

BROKEN = "chains: ["


def text(pixels, port=8080):
    return patch_text(chain(pixels=pixels), web={"port": port})


class Bridge:
    """A store, its files, its clock and its runner."""

    def __init__(self, folder):
        self.path, self.state = folder / "patch.yaml", StateFolder(folder / "state")
        self.path.write_text(text(1))
        self.now, self.check = 0.0, check
        self.boot()

    def boot(self):
        self.plan, self.sending, self.failure, self.options = idle_plan(), True, None, None
        self.on_commit = lambda: None
        self.store = PatchStore(
            self.path, self.state, self, lambda *texts: self.check(*texts), lambda: self.now
        )

    def is_sending(self):
        return self.sending

    @asynccontextmanager
    async def prepare(self, patch, *, keep_going=False, outputs_may_fail=False):
        async def commit():
            self.plan = plan
            self.on_commit()

        plan, self.options = patch.plan(), (keep_going, outputs_may_fail)
        if self.failure:
            raise self.failure
        yield PreparedPatch(plan, commit)

    @property
    def pixels(self):
        return sum(each.leds for each in self.plan.chains)

    @property
    def agreement(self):
        status = self.store.file_status()
        return status["state"], status["restart_runs"]

    def hints(self):
        store = self.store
        running = None if store.origin == "none" else store.running.digest
        shown = store.refusal is not None
        return " ".join(agreement_hints(store.file_status(), running, refusal_is_shown=shown))

    def files(self):
        return sorted(path.name for path in self.path.parent.iterdir() if path.is_file())


@pytest.fixture
async def bridge(tmp_path):
    bridge = Bridge(tmp_path)
    await bridge.store.start(keep_going=True)
    return bridge


def refusal():
    return Refused([Problem(0, "", "the output will not open; plug it in")])


async def test_a_save_runs_and_reaches_the_file_the_history_and_the_last_good_copy(bridge):
    await bridge.store.save(text(2), [PatchVersion(text(1).encode()).etag])
    assert (bridge.pixels, bridge.options, bridge.files()) == (2, (False, False), ["patch.yaml"])
    assert bridge.path.read_text() == bridge.state.last_good.read_text() == text(2)
    numbers = [each["number"] for each in await bridge.store.versions()]
    assert [(await bridge.store.read_version(n)).text for n in numbers] == [text(2), text(1)]
    assert (bridge.agreement, bridge.hints()) == (("running", "file"), "")
    assert (bridge.store.reloads_applied, bridge.store.reloads_refused) == (1, 0)
    with pytest.raises(NotFound):
        await bridge.store.read_version(3)


async def test_a_stale_broken_huge_or_refused_save_changes_nothing(bridge):
    async def forbid(text, on_disk, running):
        return SaveCheck([Problem(1, "", "it names a forbidden file; name another")], False)

    with pytest.raises(Conflict):
        await bridge.store.save(text(2), ['"stale"'])
    with pytest.raises(PatchError, match="over 1 MiB"):
        await bridge.store.save(text(2).ljust((1 << 20) + 1, "#"), ["*"])
    bridge.failure = refusal()
    with pytest.raises(Refused, match="will not open"):
        await bridge.store.save(text(2), ["*"])
    bridge.failure, bridge.check = None, forbid
    with pytest.raises(PatchError, match="forbidden"):
        await bridge.store.save(text(2), ["*"])
    assert (bridge.pixels, bridge.path.read_text(), bridge.store.refusal) == (1, text(1), None)


@pytest.mark.parametrize("asked", [False, True])
@pytest.mark.parametrize("needed", [False, True])
async def test_outputs_may_fail_only_if_asked_and_boot_changes_are_pending(bridge, asked, needed):
    async def checked(text, on_disk, running):
        return SaveCheck([], needed)

    bridge.check = checked
    await bridge.store.save(text(2), ["*"], **{"before_reboot": True} if asked else {})
    assert bridge.options == (False, asked and needed)


async def test_a_slow_check_holds_up_nothing_and_is_repeated_against_the_new_file(bridge):
    checked, may_answer = [], asyncio.Event()

    async def slow(new, on_disk, running):
        checked.append((new, on_disk))
        if new == text(2):
            await may_answer.wait()
        return SaveCheck([], False)

    bridge.check = slow
    save = asyncio.create_task(bridge.store.save(text(2), ["*"]))
    await eventually(lambda: checked)
    assert await bridge.store.reload() is None
    await bridge.store.save(text(3), ["*"])
    may_answer.set()
    await save
    assert (checked[-1], bridge.pixels) == ((text(2), text(3)), 2)


async def test_a_save_gives_up_on_a_file_that_never_stops_changing(bridge):
    async def meddle(new, on_disk, running):
        bridge.path.write_text(on_disk + "#")
        return SaveCheck([], False)

    bridge.check = meddle
    with pytest.raises(Conflict):
        await bridge.store.save(text(2), ["*"])


@pytest.mark.parametrize("when", ["before", "during its check"])
async def test_a_trial_holds_off_another_save(bridge, when):
    async def start_trial(new, on_disk, running):
        bridge.check = check
        await bridge.store.save(text(2, 81), ["*"])
        return SaveCheck([], False)

    bridge.check = start_trial
    if when == "before":
        await start_trial("", "", "")
        bridge.check = None
    with pytest.raises(Conflict, match="waiting to be confirmed"):
        await bridge.store.save(text(3), ["*"])


@pytest.mark.parametrize(("theirs", "pixels"), [(text(9), 9), (BROKEN, 1)])
async def test_a_save_that_an_edit_overtakes_does_not_go_on_running(bridge, theirs, pixels):
    bridge.on_commit = lambda: bridge.path.write_text(theirs)
    with pytest.raises(Conflict):
        await bridge.store.save(text(2), ["*"])
    assert (bridge.pixels, bridge.path.read_text()) == (pixels, theirs)
    assert (bridge.state.last_good.read_text(), bridge.files()) == (text(pixels), ["patch.yaml"])
    assert bridge.options[0] == (theirs == BROKEN)


@pytest.mark.parametrize("step", ["stage", "replace"])
async def test_a_save_that_cannot_be_written_does_not_go_on_running(bridge, monkeypatch, step):
    def fail(*_):
        raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(PatchFile, step, fail)
    with pytest.raises(StorageError, match="Input/output error"):
        await bridge.store.save(text(2), ["*"])
    assert (bridge.pixels, bridge.files(), bridge.agreement[0]) == (1, ["patch.yaml"], "running")


async def test_a_trial_is_written_only_when_confirmed(bridge):
    with pytest.raises(UsageError, match="no change is waiting"):
        await bridge.store.confirm()
    bridge.now = 5
    await bridge.store.save(text(2, 81), ["*"])
    bridge.now += CONFIRM_WITHIN - 10
    await bridge.store.poll()
    assert (bridge.store.seconds_to_confirm, bridge.agreement) == (10, ("on_trial", "file"))
    assert bridge.path.read_text() == bridge.state.last_good.read_text() == text(1)
    assert bridge.files() == ["patch.yaml"]
    await bridge.store.confirm()
    bridge.now += CONFIRM_WITHIN
    await bridge.store.poll()
    assert bridge.path.read_text() == bridge.state.last_good.read_text() == text(2, 81)
    assert (bridge.pixels, bridge.store.seconds_to_confirm) == (2, None)


async def test_a_trial_cannot_be_confirmed_over_an_edit(bridge):
    await bridge.store.save(text(2, 81), ["*"])
    bridge.path.write_text(text(9))
    with pytest.raises(Conflict):
        await bridge.store.confirm()
    assert (bridge.path.read_text(), bridge.agreement[0]) == (text(9), "on_trial")


async def test_a_trial_that_runs_out_is_undone_and_that_is_retried(bridge):
    await bridge.store.save(text(2, 81), ["*"])
    bridge.now, bridge.failure = CONFIRM_WITHIN, refusal()
    await bridge.store.poll()
    assert (bridge.pixels, bridge.store.seconds_to_confirm) == (2, 0)
    bridge.failure = None
    await bridge.store.poll()
    assert (bridge.pixels, bridge.options[0], bridge.agreement[0]) == (1, True, "running")


async def test_a_confirmation_that_waits_for_the_lock_beats_the_undo(bridge):
    await bridge.store.save(text(2, 81), ["*"])
    bridge.now, commits = CONFIRM_WITHIN, []
    bridge.on_commit = lambda: commits.append(bridge.pixels)
    await asyncio.gather(bridge.store.poll(), bridge.store.confirm())
    assert (bridge.path.read_text(), commits) == (text(2, 81), [])


async def test_the_status_follows_an_edit_through_refusals_to_its_reload(bridge):
    bridge.path.write_text(BROKEN)
    await bridge.store.poll()
    assert bridge.agreement == ("edited", "file_if_valid")
    assert "Reload to run it" in bridge.hints()
    assert "not valid YAML" in str(await bridge.store.reload())
    assert (bridge.agreement, bridge.hints()) == (("refused", "last_good"), "")
    bridge.path.write_text(text(2))
    bridge.failure = refusal()
    assert await bridge.store.reload() is bridge.failure
    assert (bridge.agreement, bridge.options[0]) == (("refused", "file"), False)
    assert "the refused patch file would run" in bridge.hints()
    bridge.failure = RuntimeError("a bug")
    assert (await bridge.store.reload()).problems[0].code == "internal"
    bridge.failure = None
    assert await bridge.store.reload() is None
    assert (bridge.pixels, bridge.agreement) == (2, ("running", "file"))
    assert (bridge.store.reloads_applied, bridge.store.reloads_refused) == (1, 3)


async def test_the_status_warns_when_a_restart_would_run_something_else(bridge):
    bridge.sending = False
    await bridge.store.save(text(2), ["*"])
    bridge.path.unlink()
    await bridge.store.poll()
    assert bridge.agreement == ("unreadable", "last_good")
    assert "missing or cannot be read" in bridge.hints()
    assert "an older patch would run" in bridge.hints()
    bridge.sending = True
    await bridge.store.poll()
    await bridge.store.reload()
    assert (bridge.hints(), bridge.state.last_good.read_text()) == ("", text(2))


async def test_without_keep_going_a_restart_has_no_fallback(bridge):
    bridge.boot()
    await bridge.store.start()
    bridge.path.write_text(BROKEN)
    await bridge.store.reload()
    assert (bridge.agreement[1], "no patch would run" in bridge.hints()) == ("none", True)
    bridge.boot()
    with pytest.raises(PatchError):
        await bridge.store.start()


@pytest.mark.parametrize(("copy", "origin"), [(text(3), "last_good"), (BROKEN, "none")])
async def test_a_bad_file_starts_the_last_good_copy_or_only_the_page(bridge, copy, origin):
    bridge.path.write_text(f"web: {{port: 81}}\n{BROKEN}")
    bridge.state.last_good.write_text(copy)
    bridge.boot()
    await bridge.store.start(keep_going=True)
    assert (bridge.store.origin, bridge.agreement) == (origin, ("refused", origin))
    assert (bridge.options[0], bridge.hints(), bool(bridge.store.refusal)) == (True, "", True)
    assert bridge.plan.web_places[0][1] == (81 if origin == "none" else 8080)
    bridge.path.write_text(text(2))
    assert await bridge.store.reload() is None
    assert bridge.options[0] == (origin == "none")


async def test_a_pipe_is_read_once(tmp_path):
    bridge = Bridge(tmp_path)
    bridge.path.unlink()
    os.mkfifo(bridge.path)
    await bridge.store.start(patch=PatchText(text(4)))
    await bridge.store.poll()
    assert (bridge.pixels, bridge.agreement[0]) == (4, "running")


async def test_a_state_folder_that_hangs_delays_changes_briefly_and_keeps_their_order(
    bridge, monkeypatch
):
    monkeypatch.setattr(last_good, "_LONGEST_WAIT", 0.01)
    may_write, keep = threading.Event(), StateFolder.save_last_good
    written = []

    def hang(state, patch):
        if patch == text(2):
            may_write.wait(15)
        written.append(patch)
        return keep(state, patch)

    monkeypatch.setattr(StateFolder, "save_last_good", hang)
    for pixels in (2, 3):
        bridge.path.write_text(text(pixels))
        assert await bridge.store.reload() is None
    assert written == []
    may_write.set()
    monkeypatch.setattr(last_good, "_LONGEST_WAIT", 15)
    await bridge.store.wait_until_idle(15)
    assert (written, bridge.state.last_good.read_text()) == ([text(2), text(3)], text(3))


async def test_a_closed_store_finishes_its_save_and_starts_nothing(bridge):
    bridge.on_commit = bridge.store.close
    save = asyncio.create_task(bridge.store.save(text(2), ["*"]))
    await eventually(lambda: bridge.pixels == 2)
    await bridge.store.wait_until_idle(15)
    assert (bridge.path.read_text(), bridge.state.last_good.read_text()) == (text(2), text(1))
    await save
    for call in (bridge.store.reload(), bridge.store.confirm(), bridge.store.save(text(3), ["*"])):
        with pytest.raises(Stopping):
            await call


async def test_a_save_that_a_kill_cut_short_is_removed_at_the_start(bridge):
    bridge.path.with_name(".patch.yaml.new").write_text("chains:")
    bridge.boot()
    await bridge.store.start()
    assert bridge.files() == ["patch.yaml"]


async def test_the_last_good_copy_is_written_once_for_each_patch(bridge):
    bridge.state.last_good.unlink()
    await bridge.store.poll()
    await bridge.store.wait_until_idle(15)
    assert not bridge.state.last_good.exists()


async def test_twenty_versions_are_kept_and_a_damaged_one_is_reported(bridge):
    for pixels in range(2, 24):
        await bridge.store.save(text(pixels), ["*"])
    assert [each["number"] for each in await bridge.store.versions()] == list(range(23, 3, -1))
    (bridge.state.history / "30.yaml").mkdir()
    with pytest.raises(StorageError, match="versions cannot be read"):
        await bridge.store.versions()


async def test_a_patch_becomes_the_last_good_one_when_its_outputs_start_to_work(bridge):
    bridge.sending = False
    await bridge.store.save(text(2), ["*"])
    assert bridge.state.last_good.read_text() == text(1)
    bridge.sending = True
    await bridge.store.poll()
    await bridge.store.wait_until_idle(15)
    assert bridge.state.last_good.read_text() == text(2)


async def test_a_copy_that_cannot_be_kept_is_a_fault_until_one_can(bridge):
    (blocker := bridge.state.path / ".last-good.yaml.new").mkdir()
    await bridge.store.save(text(2), ["*"])
    assert "no copy could be kept" in str(bridge.store.fault)
    blocker.rmdir()
    await bridge.store.reload()
    assert bridge.store.fault is None


async def test_a_first_save_makes_the_state_folder_and_keeps_no_empty_version(tmp_path):
    bridge = Bridge(tmp_path)
    bridge.path.unlink()
    await bridge.store.start(keep_going=True)
    for _ in range(2):
        await bridge.store.save(text(2), ["*"])
    assert [each["number"] for each in await bridge.store.versions()] == [1]


async def test_the_log_says_why_a_file_is_not_running(bridge, caplog):
    bridge.path.write_text(BROKEN)
    await bridge.store.reload()
    bridge.boot()
    await bridge.store.start(keep_going=True)
    assert caplog.text.count("not valid YAML") == 2
