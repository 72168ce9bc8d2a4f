"""The component for test patterns and Blackout."""

import logging
import time
from collections.abc import Callable, Iterable

from universes.terms import NEVER

from ...base.errors import quoted, suggest
from ...base.request_errors import BadRequest
from ...pipeline.patterns import DEFAULT_LEVEL, Override
from ...pipeline.pipeline import Pipeline
from ..commands import Done, ReleaseOverride, SetOverride
from ..component import Component, StatusPart, handles
from ..events import ChangeEvent, OverrideChanged
from ..status import OverrideFields

# A test that is forgotten must not hide the console for long. A blackout waits to be released.
TEST_SECONDS = 60.0

log = logging.getLogger(__name__)


class OverrideComponent(Component):
    """Starts and ends what overrides the console."""

    def __init__(self, pipeline: Pipeline, update_pipeline: Callable[[], None]) -> None:
        self._pipeline, self._update_pipeline = pipeline, update_pipeline

    def state(self) -> Iterable[ChangeEvent]:
        if override := self._pipeline.override:
            yield OverrideChanged(override.pattern, override.chain)
        else:
            yield OverrideChanged(None, None)

    def status(self, now: float) -> StatusPart:
        fields: OverrideFields = {"override": None}
        if override := self._pipeline.override:
            is_timed = override.until != NEVER
            fields["override"] = {
                "pattern": override.pattern,
                "chain": override.chain,
                "seconds_left": max(0, round(override.until - now)) if is_timed else None,
            }
        return StatusPart(fields)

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
        return self._apply(
            Override(command.pattern, now, now + seconds, command.chain, level, pixel), now
        )

    @handles(ReleaseOverride)
    async def _release(self, command: ReleaseOverride) -> Done:
        log.info("the override was released")
        return self._apply(None, time.monotonic())

    def _apply(self, override: Override | None, now: float) -> Done:
        self._pipeline.set_override(override, now)
        self._update_pipeline()
        return {"ok": True}
