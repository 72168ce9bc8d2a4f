"""The component for test patterns and Blackout."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable
from dataclasses import replace

from universes.terms import NEVER

from ...base.errors import quoted, suggest
from ...base.request_errors import BadRequest
from ...base.state import StateFolder
from ...patch.renames import renamed_chains
from ...pi.host import Host
from ...pipeline.patterns import DEFAULT_LEVEL, Override
from ...pipeline.pipeline import Pipeline
from ..commands import Done, ReleaseOverride, SetOverride
from ..component import Component, PatchChange, StatusPart, handles
from ..events import BlackoutChanged, ChangeEvent, OverrideChanged
from ..kept_file import DamagedFile, KeptFile, KeptModel
from ..status import OverrideFields

# A test that is forgotten must not hide the console for long. A blackout waits to be released.
TEST_SECONDS = 60.0

log = logging.getLogger(__name__)


class KeptBlackout(KeptModel):
    """The format of `operator/blackout.json`. It counts only during the boot that it names."""

    boot_id: str
    # Each is a chain's name or null for all, and its end on the monotonic clock or null for never.
    blackouts: list[tuple[str | None, float | None]]


class OverrideComponent(Component):
    """Starts and ends tests and Blackouts, and keeps a Blackout across a restart of the service."""

    def __init__(self, pipeline: Pipeline, host: Host, update_pipeline: Callable[[], None]) -> None:
        self._pipeline, self._update_pipeline = pipeline, update_pipeline
        self._boot_id = host.read("/proc/sys/kernel/random/boot_id") or ""
        path = StateFolder(host.state_dir).operator / "blackout.json" if host.state_dir else None
        self._file = KeptFile(path, KeptBlackout, "the change to Blackout")
        self._retrying: asyncio.Task[None] | None = None
        self._renamed: dict[str, str] = {}
        self._restore(time.monotonic())

    async def prepare(self, change: PatchChange) -> None:
        self._renamed = renamed_chains(self._pipeline.plan, change.plan)

    async def commit(self) -> None:
        """Give a renamed chain the Blackout that it had under its old name."""
        overrides = self._pipeline.overrides
        dark = {new: old for new, old in self._renamed.items() if old in overrides.blackouts}
        for new, old in dark.items():
            overrides.start(replace(overrides.blackouts[old], chain=new))
        if dark:
            await self._keep_blackouts()

    def tick(self, now: float) -> None:
        if self._file.fault and (self._retrying is None or self._retrying.done()):
            self._retrying = asyncio.create_task(self._file.retry())

    def state(self) -> Iterable[ChangeEvent]:
        if override := self._pipeline.override:
            yield OverrideChanged(override.pattern, override.chain)
        else:
            yield OverrideChanged(None, None)
        yield BlackoutChanged(tuple(self._dark_chains()))

    def status(self, now: float) -> StatusPart:
        fields: OverrideFields = {"override": None, "blackout": None}
        if override := self._pipeline.override:
            fields["override"] = {
                "pattern": override.pattern,
                "chain": override.chain,
                "seconds_left": _seconds_left(override.until, now),
            }
        if blackouts := self._pipeline.blackouts:
            seconds_left = _seconds_left(max(each.until for each in blackouts), now)
            fields["blackout"] = {"chains": self._dark_chains(), "seconds_left": seconds_left}
        return StatusPart(fields, [self._file.fault] if self._file.fault else [])

    @handles(SetOverride)
    async def _set(self, command: SetOverride) -> Done:
        names = [chain.name for chain in self._pipeline.plan.chains]
        if command.chain is not None and command.chain not in names:
            fix = suggest(command.chain, names) if names else "no patch is running"
            raise BadRequest(f"unknown chain {quoted(command.chain)}; {fix}")
        now = time.monotonic()
        seconds = command.seconds or (NEVER if command.pattern == "blackout" else TEST_SECONDS)
        level, pixel = command.level or DEFAULT_LEVEL, round(command.pixel or 1)
        log.info("%s overrides the console on %s", command.pattern, command.chain or "all chains")
        override = Override(command.pattern, now, now + seconds, command.chain, level, pixel)
        self._pipeline.overrides.start(override)
        return await self._apply(now, changes_blackout=command.pattern == "blackout")

    @handles(ReleaseOverride)
    async def _release(self, command: ReleaseOverride) -> Done:
        log.info("the %s was released", command.only or "override")
        overrides = self._pipeline.overrides
        if command.only != "blackout":
            overrides.test = None
        if command.only != "test":
            overrides.blackouts.clear()
        return await self._apply(time.monotonic(), changes_blackout=command.only != "test")

    async def _apply(self, now: float, *, changes_blackout: bool) -> Done:
        self._pipeline.follow_overrides(now)
        self._update_pipeline()
        if changes_blackout:
            await self._keep_blackouts()
        return {"ok": True}

    async def _keep_blackouts(self) -> None:
        blackouts = [
            (each.chain, None if each.until == NEVER else each.until)
            for each in self._pipeline.overrides.blackouts.values()
        ]
        kept = KeptBlackout(boot_id=self._boot_id, blackouts=blackouts)
        await self._file.save(kept if blackouts else None)

    def _restore(self, now: float) -> None:
        try:
            kept = self._file.load("Blackout is on, in case it was on before. Release it.")
        except DamagedFile:
            kept = KeptBlackout(boot_id=self._boot_id, blackouts=[(None, None)])
        if kept and kept.boot_id == self._boot_id:
            for chain, until in kept.blackouts:
                self._pipeline.overrides.start(Override("blackout", now, until or NEVER, chain))
            self._pipeline.overrides.expire(now)

    def _dark_chains(self) -> list[str]:
        names = (chain.name for chain in self._pipeline.plan.chains)
        return list(filter(self._pipeline.overrides.is_blacked_out, names))


def _seconds_left(until: float, now: float) -> int | None:
    return None if until == NEVER else max(0, round(until - now))
