"""The component for the guided check, which is a test in the stack and saves nothing.

The check ends when its client stops asking for it to go on, when anything else replaces its test,
and when the patch changes. While it looks past a chain's patched end, a longer copy of the running
patch runs. The real one is put back afterwards.
"""

import asyncio
import logging
import secrets
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

from ...base.errors import UsageError, UserError, amps, printable, quoted, suggest
from ...base.request_errors import Conflict, NotFound
from ...config.problems import Refused
from ...editing.store import PatchStore
from ...patch.lengthened import LengthenedPatch, lengthened
from ...patch.load import PatchText
from ...patch.plan import ChainPlan
from ...pipeline.guided_check import GuidedCheck
from ...pipeline.patterns import Override
from ...pipeline.pipeline import Pipeline
from ...scheduler.manager import OutputManager
from ..commands import AnswerCheck, CheckState, Done, EndCheck, RenewCheck, StartCheck
from ..component import Component, PatchChange, StatusPart, handles
from ..events import ChangeEvent, CheckChanged
from ..status import CheckFields

# The check ends this many seconds after its client was last heard.
LEASE = 20.0
MOST_PIXELS = 8192
# With less than this above the dark LEDs' current, a blinking pixel may not be seen.
_LEAST_SPARE_MA = 30

log = logging.getLogger(__name__)


class CheckComponent(Component):
    """Runs one guided check at a time."""

    def __init__(
        self,
        pipeline: Pipeline,
        outputs: OutputManager,
        store: PatchStore,
        update_pipeline: Callable[[], None],
    ) -> None:
        self._pipeline, self._outputs, self._store = pipeline, outputs, store
        self._update_pipeline = update_pipeline
        self._check: GuidedCheck | None = None
        self._id = ""
        self._test: Override | None = None
        self._turn = asyncio.Lock()
        self._is_lengthened = self._next_is_lengthened = False
        self._tidying: asyncio.Task[None] | None = None

    async def prepare(self, change: PatchChange) -> None:
        self._next_is_lengthened = isinstance(change.patch, LengthenedPatch)

    async def commit(self) -> None:
        self._is_lengthened = self._next_is_lengthened
        if not self._is_lengthened and self._check and self._check.question:
            self._check.fail("Someone changed the set-up, so the check has ended. Start it again.")
            self._end_test()

    def tick(self, now: float) -> None:
        if self._turn.locked():
            return
        self._notice_end(now)
        if self._is_lengthened and self._test is None:
            self._tidying = asyncio.create_task(self._tidy_up())

    def state(self) -> Iterable[ChangeEvent]:
        yield CheckChanged(self._chain_name)

    def status(self, now: float) -> StatusPart:
        fields: CheckFields = {"checking": self._chain_name}
        return StatusPart(fields)

    @handles(StartCheck)
    async def _start(self, command: StartCheck) -> CheckState:
        async with self._turn:
            self._notice_end(time.monotonic())
            if name := self._chain_name:
                raise Conflict(f"{quoted(name)} is being checked; wait, or release that test")
            await self._restore_patch()
            chain = self._chain_named(command.chain)
            self._refuse_too_little_current(chain)
            log.info("the guided check begins on %s", printable(quoted(chain.name)))
            self._check, self._id = GuidedCheck(chain, MOST_PIXELS), secrets.token_hex(8)
            return await self._ask(self._check)

    @handles(AnswerCheck)
    async def _answer(self, command: AnswerCheck) -> CheckState:
        async with self._turn:
            check = self._find(command.id)
            # An answer that is sent twice counts once.
            if check.question and command.step == check.step:
                check.answer(command.answer)
                return await self._ask(check)
            return self._describe(check)

    @handles(RenewCheck)
    async def _renew(self, command: RenewCheck) -> CheckState:
        async with self._turn:
            check = self._find(command.id)
            if self._test:
                self._show(replace(self._test, until=time.monotonic() + LEASE))
            return self._describe(check)

    @handles(EndCheck)
    async def _end(self, command: EndCheck) -> Done:
        async with self._turn:
            if command.id == self._id:
                self._check = None
                self._end_test()
                await self._restore_patch()
        return {"ok": True}

    @property
    def _chain_name(self) -> str | None:
        return self._check.name if self._check and self._test else None

    def _find(self, check_id: str) -> GuidedCheck:
        if self._check is None or check_id != self._id:
            raise NotFound("that check has ended; start it again")
        self._notice_end(time.monotonic())
        return self._check

    def _chain_named(self, name: str) -> ChainPlan:
        chains = {chain.name: chain for chain in self._pipeline.plan.chains}
        if name not in chains:
            fix = suggest(name, chains) if chains else "no patch is running"
            raise NotFound(f"no chain {quoted(name)} is running; {fix}")
        return chains[name]

    async def _ask(self, check: GuidedCheck) -> CheckState:
        """Show the next question's pattern, or end the test if there is none."""
        await self._reach_pixel(check)
        self._notice_end(time.monotonic())
        if question := check.question:
            now = time.monotonic()
            self._show(
                Override(question.pattern, now, now + LEASE, check.name, pixel=question.pixel)
            )
        else:
            self._end_test()
            await self._restore_patch()
        return self._describe(check)

    async def _reach_pixel(self, check: GuidedCheck) -> None:
        """Make the chain as long as the pixel that is to blink, or choose one that it can reach."""
        while check.stage == "length":
            chain = self._chain_named(check.name)
            missing = check.pixel - check.patched_pixels - chain.extra_leds
            if missing <= 0:
                return
            try:
                longer = partial(lengthened, chain=chain.index, leds=chain.leds + missing)
                await self._store.run_variant(partial(self._unless_ended, check, longer))
            except Refused:
                check.cannot_reach_pixel()

    @staticmethod
    def _unless_ended(
        check: GuidedCheck, vary: Callable[[PatchText], PatchText], patch: PatchText
    ) -> PatchText:
        """Someone may have changed the patch while the check waited for the store."""
        return vary(patch) if check.question else patch

    def _notice_end(self, now: float) -> None:
        """End a check whose output has failed, or whose test has run out or been replaced."""
        if not (self._check and self._check.question):
            return
        name = self._check.name
        transfer = next(each.transfer for each in self._pipeline.chains if each.plan.name == name)
        if fault := self._outputs.fault_of(self._outputs.writer_of(transfer)):
            self._check.fail(f"Nothing can be sent to {quoted(name)}: {fault}")
        elif self._test and self._test.until <= now:
            self._check.fail(f"The check ended, because the page was away for {LEASE:g} s.")
        elif self._test and self._pipeline.overrides.test is not self._test:
            self._check.fail("A Blackout, another test or a release has ended the check.")
        else:
            return
        self._end_test()

    def _refuse_too_little_current(self, chain: ChainPlan) -> None:
        plan, supply = self._pipeline.plan, chain.settings.supply
        limits = [("its current limit", chain.settings.max_current_ma, chain.idle_ma)]
        if supply:
            idle_ma = sum(each.idle_ma for each in plan.chains if each.settings.supply == supply)
            limit = plan.patch.supplies[supply].max_current_ma
            limits.append((f"the supply {quoted(supply)}", limit, idle_ma))
        for what, most_ma, dark_ma in limits:
            if most_ma is not None and most_ma - dark_ma < _LEAST_SPARE_MA:
                raise UsageError(
                    f"dark LEDs use up the {amps(most_ma)} of {what}, so nothing would light; "
                    "raise it first"
                )

    def _show(self, test: Override) -> None:
        self._pipeline.overrides.test = self._test = test
        self._pipeline.follow_overrides(time.monotonic())
        self._update_pipeline()

    def _end_test(self) -> None:
        test, self._test = self._test, None
        if test and self._pipeline.overrides.test is test:
            self._pipeline.overrides.test = None
            self._pipeline.follow_overrides(time.monotonic())
            self._update_pipeline()

    async def _tidy_up(self) -> None:
        async with self._turn:
            if self._test is None:
                await self._restore_patch()

    async def _restore_patch(self) -> None:
        """Run the real patch again. If that fails, the extra LEDs stay dark, and it is retried."""
        if self._is_lengthened:
            try:
                await self._store.run_variant(lambda patch: patch, keep_going=True)
            except UserError as error:
                log.debug("the chain is still lengthened: %s", error)

    def _describe(self, check: GuidedCheck) -> CheckState:
        question = check.question
        answers = question.answers if question else {}
        return {
            "id": self._id,
            "chain": check.name,
            "stage": check.stage,
            "step": check.step,
            "question": question.text if question else None,
            "answers": [{"value": value, "text": text} for value, text in answers.items()],
            "order": check.order if check.stage == "done" else None,
            "pixels": check.pixel if check.stage == "done" else None,
            "failure": check.failure,
        }
