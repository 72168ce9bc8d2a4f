"""The component that keeps the current limits across a crash and a restart.

It keeps the records in the state folder. The rules for them are in scheduler/lit.py.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from universes.terms import NEVER

from ...base.errors import Fault, listed
from ...base.state import StateFolder
from ...patch.lengthened import LengthenedPatch
from ...patch.load import PatchText
from ...patch.plan import Plan
from ...scheduler.lit import LitLedger
from ...scheduler.manager import OutputManager
from ..component import Component, PatchChange, StatusPart

# A change of patch, and a stop, wait this many seconds at most for the disk.
LONGEST_WAIT = 5.0
# The seconds between tries to write a record that could not be written.
RETRY_INTERVAL = 30.0

log = logging.getLogger(__name__)


class LitComponent(Component):
    """Records each patch that may light LEDs, and darkens what an earlier process left lit."""

    def __init__(
        self,
        state: StateFolder | None,
        outputs: OutputManager,
        plan_of: Callable[[PatchText], Plan],
    ) -> None:
        self._state, self._outputs, self._plan_of = state, outputs, plan_of
        self._ledger = LitLedger()
        self._has_recovered = False
        self._prepared: PatchChange | None = None
        # Whether the prepared patch had no record before.
        self._record_is_new = False
        self._running = PatchText("")
        self._has_limits = False
        self._damage: list[Fault] = []
        # Why the last write of a record failed.
        self._write_error = ""
        self._logged_fault: Fault | None = None
        self._retry_at = -NEVER
        self._disk_work: asyncio.Task[None] | None = None

    async def prepare(self, change: PatchChange) -> None:
        if (state := self._state) is None:
            return
        if not self._has_recovered:
            self._has_recovered = True
            await self._recover(state, change)
        digest = _digest_of(change)
        self._prepared, self._record_is_new = change, digest not in self._ledger
        self._ledger.add(digest, change.plan)
        if change.plan.chains:
            if self._record_is_new:
                self._ledger.unwritten.add(digest)
                self._write_error = "the disk does not answer"
            self._queue(partial(self._write, state, change.patch))
            await self._wait_for_disk()

    async def commit(self) -> None:
        if change := self._prepared:
            self._running, self._has_limits = change.patch, _has_limits(change.plan)
            self._ledger.running = _digest_of(change)
            self._record_is_new = False
            self._log_write_fault()

    async def abort(self) -> None:
        change, self._prepared = self._prepared, None
        if change and self._record_is_new:
            self._remove([_digest_of(change)])
        self._remove(self._ledger.obsolete(self._outputs))

    def tick(self, now: float) -> None:
        if self._state is None or self._prepared:
            return
        self._remove(self._ledger.obsolete(self._outputs))
        is_idle = self._disk_work is None or self._disk_work.done()
        if self._ledger.running in self._ledger.unwritten and is_idle and now >= self._retry_at:
            self._retry_at = now + RETRY_INTERVAL
            self._queue(partial(self._write, self._state, self._running))

    def status(self, now: float) -> StatusPart:
        faults = [str(fault) for fault in (self._write_fault(), *self._damage) if fault]
        hints = []
        if names := self._outputs.assumed_lit():
            hints.append(
                f"The LEDs of {listed(names)} may still be lit from before the restart, so they "
                "count as full white, and other chains on the same supply get only what is left. "
                "Fix the output. Or switch off the power of those LEDs, remove the chain from the "
                "patch, reload, and then restart pixelbridge."
            )
        return StatusPart(faults=faults, hints=hints)

    async def close(self) -> None:
        self._remove(self._ledger.obsolete_at_stop(self._outputs))
        await self._wait_for_disk()

    async def _recover(self, state: StateFolder, starting: PatchChange) -> None:
        """Read the records of the last process, and hand their plans to the outputs."""
        records, damaged = await asyncio.to_thread(self._read_records, state, starting)
        for path in damaged:
            fault = Fault(
                f"{path} is damaged, so LEDs that the patch no longer has may still be lit",
                "switch the LEDs' power off and on, then restart pixelbridge",
                fatal=False,
            )
            log.warning("%s", fault)
            self._damage.append(fault)
        for digest, plan in records.items():
            self._ledger.add(digest, plan)
        await self._outputs.recover([plan for plan in records.values() if plan], starting.plan)

    def _read_records(
        self, state: StateFolder, starting: PatchChange
    ) -> tuple[dict[str, Plan | None], list[Path]]:
        """Return each record's plan by its digest, and the damaged files. It runs in a thread."""
        try:
            digests = state.lit_digests()
        except OSError:
            return {}, [state.lit]
        records: dict[str, Plan | None] = dict.fromkeys(digests)
        damaged = []
        for digest in digests:
            path = state.lit_record(digest)
            patch = LengthenedPatch(state.read_lit(digest) or "", str(path))
            if digest == _digest_of(starting):
                records[digest] = starting.plan
            else:
                # Whatever can still be read of a damaged record is better than nothing, and no
                # error in one may keep the bridge from starting.
                with suppress(Exception):
                    records[digest] = self._plan_of(patch)
            if records[digest] is None or patch.digest != digest:
                damaged.append(path)
        return records, damaged

    async def _write(self, state: StateFolder, patch: PatchText) -> None:
        try:
            await asyncio.to_thread(state.save_lit, patch.digest, patch.text)
        except OSError as error:
            self._write_error = error.strerror or repr(error)
            if patch.digest in self._ledger:
                self._ledger.unwritten.add(patch.digest)
        else:
            self._ledger.unwritten.discard(patch.digest)

    def _remove(self, digests: list[str]) -> None:
        if digests and self._state:
            self._ledger.drop(digests)
            self._queue(partial(asyncio.to_thread, self._state.remove_lit, digests))

    def _queue(self, work: Callable[[], Awaitable[None]]) -> None:
        """Start disk work after all earlier work, so that a removal cannot undo a later write."""

        async def run(previous: asyncio.Task[None] | None) -> None:
            if previous:
                await asyncio.wait([previous])
            await work()

        self._disk_work = asyncio.create_task(run(self._disk_work))

    async def _wait_for_disk(self) -> None:
        if self._disk_work:
            await asyncio.wait([self._disk_work], timeout=LONGEST_WAIT)

    def _write_fault(self) -> Fault | None:
        """Return a fault if the running patch has current limits and no record."""
        if not (
            self._state and self._has_limits and self._ledger.running in self._ledger.unwritten
        ):
            return None
        return Fault(
            f"the patch runs, but it could not be recorded in {self._state.lit} "
            f"({self._write_error}), so its current limits may not hold after a crash",
            "free some space or make it writable",
            fatal=False,
        )

    def _log_write_fault(self) -> None:
        fault = self._write_fault()
        if fault and fault != self._logged_fault:
            log.warning("%s", fault)
        self._logged_fault = fault


def _digest_of(change: PatchChange) -> str:
    """Return the name of a patch's record, or "" for a patch with no chains, which needs none."""
    return change.patch.digest if change.plan.chains else ""


def _has_limits(plan: Plan) -> bool:
    return any(chain.settings.supply or chain.settings.max_current_ma for chain in plan.chains)
