"""Saves, reloads, trials, edits on the disk and kills, among all that `Anything` does.

Several of the store's calls are in progress at once, and their steps are taken in any order. After
each step, the file and the running patch must agree, or the status must say how they differ. What
the status says of a restart is checked against the disk, and against a real restart at each kill.
The LEDs stay lit through a kill, and the current limits are judged across it.
"""

import errno
import hashlib
import shutil
import tempfile
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from random import Random
from unittest import mock

from hypothesis import strategies as st
from hypothesis.stateful import initialize, rule

from bridge.base.errors import UserError
from bridge.base.state import StateFolder
from bridge.editing.patch_file import PatchVersion
from bridge.editing.store import CONFIRM_WITHIN, PatchStore
from bridge.patch.load import idle_plan
from bridge.patch.page_only import PageOnlyPatch
from bridge.service.component import PatchChange
from bridge.service.components.lit import LitComponent
from tests.support.anything import Anything, case_of, patches, text_of
from tests.support.stage import Stage
from tests.support.stepped import StageRunner, SteppedLoop, check

NO_CHAINS = {"chains": {}, "name": "psu", "limit": 1500, "master": None}
ports = st.sampled_from([8080, 8080, 8080, 8081])
# How many steps to take before the next rule. A save needs about thirty.
step_counts = st.sampled_from([0, 2, 5, 8, 11, 14, 17, 20, 25, 30, 40, 200])


def digest(text):
    return None if text is None else hashlib.sha256(text.encode()).hexdigest()[:16]


def read(path):
    return path.read_text() if path.exists() else None


class RecordingRunner(StageRunner):
    """Also keeps the records of what may be lit, as the service does."""

    def __init__(self, stage, state, on_commit, on_end):
        super().__init__(stage, on_commit, on_end)
        self.lit = LitComponent(state, stage.outputs, lambda patch: patch.plan())

    @asynccontextmanager
    async def prepare(self, patch, **options):
        try:
            await self.lit.prepare(PatchChange(patch, patch.plan(), [], False, False, False))
            async with super().prepare(patch, **options) as prepared:

                async def commit():
                    await self.lit.commit()
                    await prepared.commit()

                yield prepared._replace(commit=commit)
        finally:
            await self.lit.abort()


class WithStore(Anything):
    # Here, every change of patch goes through the store.
    reload_anything = reload_one_chain = settle = None

    @initialize(patch=patches, seed=st.integers(0, 999))
    def start(self, patch, seed):
        self.random, self.folder = Random(seed), Path(tempfile.mkdtemp())
        self.path, self.state = self.folder / "patch.yaml", StateFolder(self.folder / "state")
        # Each valid text, with the patch that it was made from; and every text that was written.
        self.valid, self.texts = {}, {None}
        self.worked, self.held, self.disk_is_full = {None}, set(), False
        self.disk_was_full = False
        self.path.write_text(self.text(patch, 8080))
        self.begin(Stage(idle_plan()), NO_CHAINS)
        self.boot()

    def text(self, patch, port):
        text = "chains: [" if patch is None else text_of(patch, web={"port": port})
        text += f"\n# {len(self.texts)}\n"
        self.texts.add(text)
        if patch:
            self.valid[text] = patch
        return text

    def boot(self):
        stage = self.stage
        self.loop, self.calls = SteppedLoop(lambda: stage.now), {}
        self.runner = RecordingRunner(stage, self.state, self.on_commit, self.on_end)
        self.store = PatchStore(self.path, self.state, self.runner, check, lambda: stage.now)
        self.running = None
        # Edits on the disk: how many there were, how many a poll has seen, and how many had
        # been made when the file was last run or replaced.
        self.edits, self.edits_seen, self.edits_run = 1, 0, 0
        self.has_started = False
        self.call(self.store.start(keep_going=True))
        self.finish()
        self.has_started, self.edits_seen = True, 1
        assert self.running == self.restart_would_run()

    def on_commit(self, patch):
        self.running = None if isinstance(patch, PageOnlyPatch) else patch.text
        self.committed(self.valid.get(self.running, NO_CHAINS))

    def on_end(self):
        self.changing = False

    def call(self, work, on_success=lambda: None):
        self.calls[self.loop.create_task(work)] = on_success

    def collect_finished_calls(self):
        for call in [call for call in self.calls if call.done()]:
            on_success = self.calls.pop(call)
            with suppress(UserError):
                call.result()
                on_success()

    def take_steps(self, count):
        for step in range(count):
            before = read(self.path)
            with mock.patch("os.fsync", self.fsync):
                self.loop.step(self.random.randrange(10))
            # A call that takes this many steps is waiting for an output that hangs.
            self.stage.wait(0.002 if step < 100 else 0.05)
            self.collect_finished_calls()
            self.check_files(before)
            if self.has_started:
                self.check_status()
            if not (self.calls or self.loop.jobs):
                return

    def finish(self):
        self.take_steps(5000)
        assert not self.calls, "a call never ends"

    def fsync(self, descriptor):
        # A power cut here must find a whole file.
        assert read(self.path) in self.texts
        if self.disk_is_full and not Path(f"/proc/self/fd/{descriptor}").is_dir():
            raise OSError(errno.ENOSPC, "No space left on device")

    def restart_would_run(self):
        texts = (read(self.path), read(self.state.last_good))
        return next((text for text in texts if text in self.valid), None)

    def check_files(self, before):
        now = read(self.path)
        if now != before:
            assert now == self.running, "the file was replaced by a patch that is not running"
            kept = [file.read_text() for file in self.state.history.glob("*.yaml")]
            assert before is None or before in kept, "a save lost the version that it replaced"
        if now is not None and now == self.running:
            self.edits_run = self.edits
        if self.runner.is_sending():
            self.worked.add(self.running)
        assert read(self.state.last_good) in self.worked & (self.in_file() | {None})

    def in_file(self):
        """Every text that the file has held."""
        self.held.add(read(self.path))
        return self.held

    def check_status(self):
        status, in_file = self.store.file_status(), read(self.path)
        if status["state"] == "changing":
            assert self.calls
            return
        assert self.running == (None if self.store.origin == "none" else self.store.running.text)
        assert (status["state"] == "on_trial") == (self.store.seconds_to_confirm is not None)
        if self.edits_run == self.edits and status["state"] != "on_trial":
            assert in_file == self.running, "they differ, though nobody has edited the file"
        if self.edits_seen < self.edits:
            return
        assert status["digest"] == digest(in_file)
        if status["state"] != "on_trial":
            assert (status["state"] == "running") == (in_file == self.running is not None)
            assert (status["state"] == "unreadable") == (in_file is None)
        if self.loop.jobs or self.calls:
            return
        last_good = read(self.state.last_good)
        assert status["last_good_digest"] == digest(last_good)
        claims = {
            "file": in_file,
            "file_if_valid": in_file if in_file in self.valid else last_good,
            "last_good": last_good,
            "none": None,
        }
        assert claims[status["restart_runs"]] == self.restart_would_run()

    @rule(
        patch=st.none() | patches | patches,
        port=ports,
        any_version=st.booleans(),
        steps=step_counts,
    )
    def save(self, patch, port, any_version, steps):
        text, base = self.text(patch, port), PatchVersion((read(self.path) or "").encode())

        def saved():
            assert self.running == text or self.calls
            is_on_trial = self.store.seconds_to_confirm is not None
            assert text in self.in_file() or is_on_trial, "a save was lost"

        self.call(self.store.save(text, ["*" if any_version else base.etag]), saved)
        self.take_steps(steps)

    @rule(count=st.integers(1, 3), steps=step_counts)
    def reload_the_file(self, count, steps):
        for _ in range(count):
            self.call(self.store.reload())
            self.take_steps(steps // 5)

    @rule(steps=step_counts)
    def confirm(self, steps):
        self.call(self.store.confirm())
        self.take_steps(steps)

    @rule(steps=step_counts)
    def poll(self, steps):
        edits = self.edits

        def seen():
            self.edits_seen = max(self.edits_seen, edits)

        self.loop.call_soon(self.runner.lit.tick, self.stage.now)
        self.call(self.store.poll(), seen)
        self.take_steps(steps)

    @rule(patch=st.none() | patches, port=ports, delete=st.sampled_from([False] * 4 + [True]))
    def edit_on_the_disk(self, patch, port, delete):
        if delete:
            self.path.unlink(missing_ok=True)
        else:
            self.path.write_text(self.text(patch, port))
        self.edits += 1
        self.in_file()

    @rule(is_full=st.sampled_from([False, False, True]))
    def fill_the_disk(self, is_full):
        self.disk_is_full = is_full
        self.disk_was_full |= is_full

    @rule()
    def let_a_trial_run_out(self):
        self.finish()
        if self.store.seconds_to_confirm is not None:
            self.stage.bench.trouble.clear()
            self.stage.wait(CONFIRM_WITHIN)
            self.poll(0)
            self.finish()
            assert self.store.seconds_to_confirm is None
            assert self.running == self.restart_would_run()

    @rule()
    def kill(self):
        self.stage.watch = lambda: None
        is_unrecorded = self.running and not self.state.lit_record(digest(self.running)).exists()
        assert (
            not is_unrecorded or self.runner.lit.status(self.stage.now).faults or self.no_limits()
        )
        self.loop.kill()
        self.stage = self.stage.restart(idle_plan(), recorded=())
        if self.disk_was_full:
            # Nothing is promised of a patch that could not be recorded, so cut the LEDs' power.
            for leds in self.stage.bench.leds.values():
                leds.latched = b""
        self.disk_was_full = self.disk_is_full
        self.stage.watch, self.changing = self.judge, True
        self.boot()

    def no_limits(self):
        chains = self.patch["chains"].values()
        return all(keys["supply"] is None and not keys["max_current_ma"] for keys in chains)

    def teardown(self):
        if hasattr(self, "loop"):
            self.poll(0)
            self.finish()
            self.loop.kill()
            shutil.rmtree(self.folder)
        super().teardown()


TestWithStore = case_of(WithStore, examples=40, steps=40)
