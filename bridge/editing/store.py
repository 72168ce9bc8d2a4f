"""The one owner of the patch: its file, its versions, the last good copy, and trials.

Everything that changes one of them holds the store's lock from start to finish, so no change can
come between the steps of another.

    start    Run the file. If it is bad, run the last good copy, or else only the page.
    reload   Read the file and run it. If it is refused, the running patch goes on.
    save     Prepare the new patch, write it beside the file, run it, and then rename it into place.
    trial    A save that moves the page is run but not renamed, because its author may be locked
             out. `confirm` proves that the page can be reached, and finishes the save. A reload
             ends the trial, and so does `poll` when its time is up.
             A save may have a companion, such as a restore, which replaces other files at the
             moment of the rename, or is abandoned if its trial ends without one.
    variant  Run a patch that is made from the running one, as the guided check does. Nothing else
             changes, and any other change ends it.
    poll     Notice edits on the disk, and keep the running patch as the last good one once all of
             its outputs are sending.

A person with a shell can edit the file at any moment, and takes no lock. So a save names the
version that it began from, and checks the file against that again before each write.
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from pathlib import Path
from typing import NamedTuple, Protocol

from ..base.errors import Fault, UsageError
from ..base.request_errors import Conflict, NotFound, Stopping, StorageError
from ..base.state import StateFolder
from ..config.problems import PatchError, Problem, ProblemCode, Refused
from ..config.text import MAX_BYTES
from ..patch.load import PatchText
from ..patch.page_only import PageOnlyPatch
from ..patch.plan import Plan
from .agreement import FileState, Origin, PatchFileStatus, RestartPatch
from .history import History, KeptVersion
from .last_good import LastGoodCopy
from .patch_file import PatchFile, PatchHasChanged, PatchVersion

CONFIRM_WITHIN = 60.0
# A save that accepts any version is checked again if another save gets in before it.
_MOST_CHECKS = 10

log = logging.getLogger(__name__)


class PreparedPatch(NamedTuple):
    """A patch whose ports and outputs are open, and which has changed no frame yet."""

    plan: Plan
    commit: Callable[[], Awaitable[None]]


class PatchRunner(Protocol):
    """What the store needs of the service that runs the patch."""

    @property
    def plan(self) -> Plan:
        """The running patch's plan."""

    def prepare(
        self, patch: PatchText, *, keep_going: bool = False, outputs_may_fail: bool = False
    ) -> AbstractAsyncContextManager[PreparedPatch]:
        """Do everything that can fail, or raise `Refused`. Leaving without a commit aborts."""

    def is_sending(self) -> bool:
        """Whether every output of the running patch is sending frames."""


class SaveCheck(NamedTuple):
    """What was found in a patch from the network, before the bridge itself has read it."""

    problems: list[Problem]
    needs_boot_changes: bool


# Takes the new text, the text of the file that it would replace, and the running patch's text.
Checker = Callable[[str, str, str], Awaitable[SaveCheck]]


class SaveCompanion(Protocol):
    """Other files that must change if, and only if, the patch file does."""

    def before_run(self) -> None:
        """Get ready for the new patch's first frame."""

    async def write(self, replaced: bytes, rename_patch: Callable[[], None]) -> None:
        """Call `rename_patch` from a thread, and change the other files. An error changes none."""

    async def abandon(self) -> None:
        """Undo `before_run`, because the trial has ended and the patch was not saved."""


class _Trial(NamedTuple):
    base: PatchVersion
    deadline: float
    companion: SaveCompanion | None


class _TriedText(NamedTuple):
    """A text of the file that the store has tried to run, and whether it is a valid patch."""

    text: str
    is_valid: bool


class PatchStore:
    """Starts, reloads and saves the patch. Do not cancel its calls: outputs would be left open."""

    def __init__(
        self,
        path: Path,
        state: StateFolder | None,
        runner: PatchRunner,
        check: Checker,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._file = PatchFile(path)
        self._history = History(state.history) if state else None
        self._last_good = LastGoodCopy(state)
        self._runner, self._check, self._clock = runner, check, clock
        self._lock = asyncio.Lock()
        self.running = PatchText("")
        self.origin: Origin = "none"
        # Why the file was refused when it was last tried.
        self.refusal: Refused | None = None
        self.reloads_applied = self.reloads_refused = 0
        self._trial: _Trial | None = None
        # The file as it was last seen, or None if it could not be read.
        self._on_disk: PatchText | None = None
        self._tried: _TriedText | None = None
        # The running patch is in the file, and becomes the last good one once it works.
        self._awaits_keeping = False
        self._starts_on_fallback = False
        self._is_changing = self._is_closed = False
        # Called with "saved" or "reloaded", in the task that asked for that.
        self.on_change: Callable[[str], None] = lambda what: None

    @property
    def path(self) -> Path:
        return self._file.path

    @property
    def plan(self) -> Plan:
        """The running patch's plan."""
        return self._runner.plan

    @property
    def seconds_to_confirm(self) -> int | None:
        return max(0, round(self._trial.deadline - self._clock())) if self._trial else None

    @property
    def fault(self) -> Fault | None:
        """Why the last good copy could not be written."""
        return self._last_good.fault

    def file_status(self) -> PatchFileStatus:
        last_good = self._last_good.patch
        return {
            "state": self._file_state(),
            "digest": self._on_disk.digest if self._on_disk else None,
            "last_good_digest": last_good.digest if last_good else None,
            "restart_runs": self._restart_patch(),
        }

    async def read(self) -> PatchVersion:
        return await asyncio.to_thread(self._file.read)

    async def versions(self) -> list[KeptVersion]:
        try:
            return await asyncio.to_thread(self._history.versions) if self._history else []
        except OSError as error:
            raise StorageError(f"the versions cannot be read ({error.strerror})") from None

    async def read_version(self, number: int) -> PatchVersion:
        if self._history:
            with suppress(OSError):
                return await asyncio.to_thread(self._history.read, number)
        raise NotFound("That version is not kept.")

    async def start(self, *, keep_going: bool = False, patch: PatchText | None = None) -> None:
        """Run the file, or `patch` if the caller has read the file already.

        With `keep_going`, whatever will not open is retried while the rest runs, and a bad file is
        replaced by the last good copy, or by the page alone.
        """
        async with self._change():
            self._starts_on_fallback = keep_going
            # A command with no state folder may run beside a service that is saving.
            if self._history:
                await asyncio.to_thread(self._file.remove_staged)
            await self._start(keep_going, patch)

    async def reload(self) -> Refused | None:
        """Run the file as it is now. Returns the refusal if the old patch had to stay."""
        async with self._change():
            await self._reload()
            return self.refusal

    async def save(
        self,
        text: str,
        etags: list[str],
        *,
        before_reboot: bool = False,
        checker: Checker | None = None,
        companion: SaveCompanion | None = None,
    ) -> None:
        """Run a new patch and write it to the file, or start a trial if it moves the page.

        The file must still be one of the versions in `etags`. With `before_reboot`, outputs may
        fail to open, as long as the boot files have yet to be changed for them. `checker`
        replaces the usual check.
        """
        if len(text.encode()) > MAX_BYTES:
            too_large = "it is over 1 MiB; split the patch"
            raise PatchError("patch", [Problem(0, "", too_large, code=ProblemCode.OVER_LIMIT)])
        for _ in range(_MOST_CHECKS):
            base = await self.read()
            if not base.matches(etags):
                raise PatchHasChanged
            self._refuse_during_trial()
            # The check may wait behind a long import, so it is made without the lock.
            check = await (checker or self._check)(text, base.text, self.running.text)
            if check.problems:
                raise PatchError("patch", check.problems)
            async with self._change():
                self._refuse_during_trial()
                if await self.read() == base:
                    patch = PatchText(text, str(self._file.path))
                    outputs_may_fail = before_reboot and check.needs_boot_changes
                    await self._save(patch, base, outputs_may_fail, companion)
                    return
        raise PatchHasChanged

    async def confirm(self) -> None:
        """Write the patch that is on trial to the file."""
        async with self._change():
            if self._trial is None:
                raise UsageError("no change is waiting to be confirmed")
            base, _, companion = self._trial
            await self._write_running(await self._stage(self.running, base), base, companion)

    async def run_variant(
        self, vary: Callable[[PatchText], PatchText], *, keep_going: bool = False
    ) -> None:
        """Run what `vary` makes of the running patch, which stays the running one."""
        async with self._change():
            patch = vary(self.running)
            async with self._runner.prepare(patch, keep_going=keep_going) as prepared:
                await prepared.commit()

    async def poll(self) -> None:
        """Do the store's housekeeping. Call it about once a second."""
        async with self._lock:
            if self._is_closed:
                return
            self._keep_if_working()
            await self._look_at_file()
        if self._trial_has_expired():
            with suppress(Stopping):
                await self._revert_to_saved()

    def close(self) -> None:
        """Refuse every change that has not begun."""
        self._is_closed = True

    async def wait_until_idle(self, seconds: float) -> None:
        """Let a change that has begun reach the disk, for at most this long."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds), self._lock:
                await self._last_good.flush()

    @asynccontextmanager
    async def _change(self) -> AsyncIterator[None]:
        """Hold the lock for one change, and then bring the last good copy up to date."""
        async with self._lock:
            if self._is_closed:
                raise Stopping
            self._is_changing = True
            try:
                yield
            finally:
                self._keep_if_working()
                await self._last_good.flush()
                self._is_changing = False

    async def _start(self, keep_going: bool, patch: PatchText | None = None) -> None:
        last_good = await self._last_good.load()
        try:
            await self._run_file(keep_going, patch)
            self.refusal = None
        except PatchError as error:
            if not keep_going:
                raise
            self.refusal = error.with_traceback(None)
            await self._run_fallback(last_good)
            instead = "the last good patch" if self.origin == "last_good" else "no patch"
            for line in str(error).splitlines():
                log.error("running %s, because of this: %s", instead, line)

    async def _run_fallback(self, last_good: PatchText | None) -> None:
        if last_good:
            try:
                await self._run(last_good, "last_good", keep_going=True)
                return
            except PatchError:
                self._last_good.patch = None
        broken = self._on_disk or PatchText("")
        await self._run(PageOnlyPatch(broken.text, broken.file), "none", keep_going=True)

    async def _revert_to_saved(self) -> None:
        """End a trial: run the saved patch again, retrying any output that will not open."""
        async with self._change():
            # It may have been confirmed while this call waited for the lock.
            if self._trial_has_expired():
                log.warning("the change was not confirmed, so it is undone")
                # An output that hangs can refuse even this. The next poll tries again.
                with suppress(Refused):
                    await self._start(keep_going=True)

    async def _reload(self) -> None:
        try:
            # With no patch running, a refusal would protect nothing.
            await self._run_file(keep_going=self.origin == "none")
        except Stopping:
            raise
        except Refused as error:
            self._count_reload(error)
            for line in str(error).splitlines():
                log.error("reload refused, the old patch goes on: %s", line)
        except Exception as error:
            message = f"the patch could not be applied: {error!r}; restart pixelbridge"
            self._count_reload(Refused([Problem(0, "", message, code=ProblemCode.INTERNAL)]))
            log.exception("reload failed")
        else:
            self._count_reload(None)
            log.info("reloaded %s", self._file.path)
            self.on_change("reloaded")

    def _count_reload(self, refusal: Refused | None) -> None:
        # A traceback would keep the refused plan in memory.
        self.refusal = refusal and refusal.with_traceback(None)
        if refusal:
            self.reloads_refused += 1
        else:
            self.reloads_applied += 1

    async def _run_file(self, keep_going: bool, patch: PatchText | None = None) -> None:
        try:
            self._on_disk = patch = patch or await asyncio.to_thread(self._file.load)
        except PatchError:
            self._on_disk = None
            raise
        self._tried = _TriedText(patch.text, is_valid=True)
        try:
            await self._run(patch, "file", keep_going=keep_going)
        except PatchError:
            self._tried = _TriedText(patch.text, is_valid=False)
            raise
        self._awaits_keeping = True

    async def _run(self, patch: PatchText, origin: Origin, *, keep_going: bool) -> None:
        async with self._runner.prepare(patch, keep_going=keep_going) as prepared:
            await self._commit(prepared, patch, origin)

    async def _commit(self, prepared: PreparedPatch, patch: PatchText, origin: Origin) -> None:
        await prepared.commit()
        self.running, self.origin = patch, origin
        ended, self._trial, self._awaits_keeping = self._trial, None, False
        if ended and ended.companion:
            await ended.companion.abandon()

    async def _save(
        self,
        patch: PatchText,
        base: PatchVersion,
        outputs_may_fail: bool,
        companion: SaveCompanion | None,
    ) -> None:
        previous, previous_origin = self.running, self.origin
        staged = None
        try:
            async with self._runner.prepare(patch, outputs_may_fail=outputs_may_fail) as prepared:
                needs_trial = _moves_the_page(self._runner.plan, prepared.plan)
                staged = await self._stage(patch, base)
                if companion:
                    companion.before_run()
                await self._commit(prepared, patch, "file")
            self._count_reload(None)
            if needs_trial:
                self._trial = _Trial(base, self._clock() + CONFIRM_WITHIN, companion)
                log.warning("the page has moved; confirm that within %.0f s", CONFIRM_WITHIN)
                return
            try:
                await self._write_running(staged, base, companion)
            except (Conflict, StorageError):
                await self._undo_failed_save(previous, previous_origin)
                raise
        finally:
            if staged:
                with suppress(OSError):
                    await asyncio.to_thread(staged.unlink, missing_ok=True)

    async def _undo_failed_save(self, previous: PatchText, origin: Origin) -> None:
        """Stop running a patch that never reached the file: run the file, or what ran before."""
        await self._reload()
        if self.refusal:
            with suppress(Refused):
                await self._run(previous, origin, keep_going=True)

    async def _stage(self, patch: PatchText, base: PatchVersion) -> Path:
        """Do all that needs room on the disk, while a failure still changes nothing."""

        def stage() -> Path:
            self._file.check_unchanged(base)
            if self._history:
                self._history.add(base.content)
            return self._file.stage(patch.text)

        try:
            return await asyncio.to_thread(stage)
        except OSError as error:
            raise StorageError(
                f"nothing was changed, since the patch cannot be saved ({error.strerror}); free "
                "some space, for example by deleting a sequence"
            ) from None

    async def _write_running(
        self, staged: Path, base: PatchVersion, companion: SaveCompanion | None
    ) -> None:
        """Rename the staged copy of the running patch into place."""
        patch = self.running

        def write() -> None:
            self._file.check_unchanged(base)
            self._file.replace(staged)
            # A companion brings its own versions.
            if self._history and not companion:
                # If this fails, the next save adds the version before it overwrites the file.
                with suppress(OSError):
                    self._history.add(patch.text.encode())

        try:
            await (companion.write(base.content, write) if companion else asyncio.to_thread(write))
        except OSError as error:
            raise StorageError(f"the patch could not be saved ({error.strerror})") from None
        self._on_disk, self._tried = patch, _TriedText(patch.text, is_valid=True)
        self._trial, self._awaits_keeping, self.refusal = None, True, None
        log.info("saved %s", self._file.path)
        self.on_change("saved")

    async def _look_at_file(self) -> None:
        def look() -> PatchText | None:
            with suppress(PatchError, OSError):
                return self._file.load() if self._file.can_be_read_again() else self._on_disk
            return None

        found = await asyncio.to_thread(look)
        # Keeping the old object keeps its digest, which is slow to make for a large patch.
        if found != self._on_disk:
            self._on_disk = found

    def _keep_if_working(self) -> None:
        # A runner that is stopping has no outputs left, which proves nothing.
        if self._awaits_keeping and not self._is_closed and self._runner.is_sending():
            self._awaits_keeping = False
            self._last_good.keep(self.running)

    def _refuse_during_trial(self) -> None:
        if self._trial:
            raise Conflict("another change is waiting to be confirmed")

    def _trial_has_expired(self) -> bool:
        return self._trial is not None and self._clock() >= self._trial.deadline

    def _file_state(self) -> FileState:
        if self._is_changing:
            return "changing"
        if self._trial:
            return "on_trial"
        if self._on_disk is None:
            return "unreadable"
        if self.origin != "none" and self._on_disk.text == self.running.text:
            return "running"
        was_tried = self._tried is not None and self._tried.text == self._on_disk.text
        return "refused" if was_tried else "edited"

    def _restart_patch(self) -> RestartPatch:
        if self._on_disk is not None:
            if self.origin != "none" and self._on_disk.text == self.running.text:
                return "file"
            if self._tried is None or self._tried.text != self._on_disk.text:
                return "file_if_valid"
            if self._tried.is_valid:
                return "file"
        return "last_good" if self._starts_on_fallback and self._last_good.patch else "none"


def _moves_the_page(old: Plan, new: Plan) -> bool:
    return not set(old.web_places) <= set(new.web_places)
