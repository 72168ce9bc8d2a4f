"""Manages the open outputs, and changes them when the patch changes.

A change has two steps: `prepare`, and then either `commit` or `abort`.

`prepare` opens each new output beside the old ones, and sends nothing. If a device cannot be open
twice, its old output is first suspended: it is closed, and its LEDs stay as they are. Such outputs
are handled last, so that a failure elsewhere does not interrupt them.

`commit` switches the pipeline to the new patch at once. The removed outputs then darken the LEDs
that no other output takes over. The new outputs start after that, when their supplies have current
free.

`abort` closes the new outputs, and restarts the suspended ones.

Two things differ at start-up, when nothing is known of the LEDs. `recover` darkens those that an
earlier process may have left lit and that the first patch does not reach. And in the first patch
with chains, each supply stays dark until all of its chains have latched a dark frame.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from ..base.errors import Fault, FaultError
from ..config.problems import Problem, Refused
from ..patch.plan import Plan, TransferPlan
from ..pipeline.pipeline import Pipeline
from ..pipeline.renderer import Renderer
from ..pipeline.transfer import Transfer
from .lit import full_frame, uncovered_transfers
from .runtime import Runtime
from .writer import CLOSED, ENDED, Goal, Writer

# The wait for current has a limit, because a moving picture may keep a supply short for ever.
_LONGEST_WAIT_FOR_CURRENT = 0.25
_LONGEST_WAIT_FOR_A_FRAME = 0.5


@dataclass
class _Changeover:
    """A change of patch that is in progress."""

    plan: Plan
    renderers: Sequence[Renderer]
    writers: list[Writer] = field(default_factory=list)
    added: list[Writer] = field(default_factory=list)
    # Old writers that were closed to free their devices. After an abort, `check` restarts them.
    suspended: list[Writer] = field(default_factory=list)


class OutputManager:
    """Owns the writers, and gives each one its goal."""

    def __init__(self, pipeline: Pipeline, runtime: Runtime) -> None:
        self._pipeline, self._runtime = pipeline, runtime
        self.writers: list[Writer] = []
        # Writers of earlier patches that have not ended: they may hang, or still be darkening.
        self._leaving: list[Writer] = []
        self._change: _Changeover | None = None
        # Writers whose pins another process holds.
        self._locked_out: dict[Writer, Fault] = {}
        self._has_run_chains = False

    async def recover(self, recorded: Sequence[Plan], starting: Plan) -> None:
        """Take over from a process that may have left the `recorded` patches lit.

        Call it before the first `prepare`. All of their LEDs count as fully lit until they get a
        frame. Those that `starting` does not reach are darkened here. An output that fails is
        retried in the background, like one that a reload has removed.
        """
        strips = self._pipeline.strips
        with strips.lock:
            for plan in recorded:
                for chain in plan.chains:
                    strip = strips.for_data_line(chain.data_line, chain.name)
                    strip.assume_lit(full_frame(chain, plan, starting))
        for transfer in uncovered_transfers(recorded, starting):
            await self._darken(transfer)

    async def prepare(
        self, plan: Plan, renderers: Sequence[Renderer], *, keep_going: bool = False
    ) -> list[Problem]:
        """Open the new patch's outputs without sending, or raise `Refused`.

        Always follow it with `commit` or `abort`, even if it raises.

        Return the problems of unsafe outputs, or with `keep_going` of any output that will not
        open. Those outputs are retried after the commit.
        """
        self._change = change = _Changeover(plan, renderers)
        reusable = {_reuse_key(writer.transfer.plan): writer for writer in self.writers}
        for wanted in plan.transfers:
            if (writer := reusable.get(_reuse_key(wanted))) is None:
                transfer = Transfer(wanted, self._pipeline.strips)
                writer = Writer(transfer, self._runtime.start, self._on_writer_change)
                change.added.append(writer)
            change.writers.append(writer)
        self._lock_pins(change.added)
        existing = [*self.writers, *self._leaving]
        blockers = {
            new: [old for old in existing if _cannot_both_open(old, new)] for new in change.added
        }
        for has_blockers in (False, True):
            batch = [w for w in change.added if bool(blockers[w]) == has_blockers]
            batch = [writer for writer in batch if writer not in self._locked_out]
            hung = await self._suspend(change, [old for new in batch for old in blockers[new]])
            blocked = {new: old for new in batch for old in blockers[new] if old in hung}
            # At start-up there is no running patch for a refusal to protect.
            if blocked and (self._has_run_chains or not keep_going):
                new, old = next(iter(blocked.items()))
                raise Refused([_problem(plan, new, _hang_fault(old))])
            batch = [writer for writer in batch if writer not in blocked]
            await self._drive_to(batch, Goal.READY)
            faults = {w: f for w in change.added if (f := self._locked_out.get(w, w.fault))}
            problems = [_problem(plan, writer, fault) for writer, fault in faults.items()]
            # A danger found after a patch once loaded stops only its own output, not the patch.
            fatal = len(faults) == len(change.writers) or not all(f.unsafe for f in faults.values())
            if problems and fatal and not keep_going:
                raise Refused(problems)
        return problems

    async def abort(self) -> None:
        """Undo `prepare`. Do nothing if no change is in progress."""
        if (change := self._change) is None:
            return
        await self._drive_to(change.added, Goal.QUIT)
        self._leaving += change.added
        self._change = None
        self.check(self._runtime.now())

    async def commit(self) -> None:
        """Switch to the prepared patch."""
        change, pipeline = self._change, self._pipeline
        assert change is not None
        self._leaving += [writer for writer in self.writers if writer not in change.writers]
        self.writers = change.writers
        sizes = {chain.data_line: chain.strand.size for chain in change.plan.chains}
        leaving = [writer for writer in self._leaving if writer.goal is not Goal.QUIT]
        for writer in leaving:
            writer.set_kept_sizes(
                [sizes.get(chain.data_line, 0) for chain in writer.transfer.plan.chains]
            )
            must_wait = self._is_blocked(writer) and writer.has_leds_to_darken()
            if writer not in change.suspended and not must_wait:
                writer.set_goal(Goal.DARKEN)
        for writer, plan in zip(self.writers, change.plan.transfers, strict=True):
            writer.transfer.replan(plan)
        transfers = [writer.transfer for writer in self.writers]
        if transfers and not self._has_run_chains:
            self._has_run_chains = True
            self._blank_supplies_first(transfers)
        pipeline.configure(change.plan, change.renderers, transfers, self._runtime.now())
        # The empty change resets the pipeline's timer.
        self._runtime.call_soon(lambda: None)
        await self._hand_over(change, leaving)
        self._change = None
        self.check(self._runtime.now())

    async def close(self) -> list[str]:
        """Darken every LED and end every writer. Return the chains that may still be lit."""
        writers = [*self.writers, *(w for w in self._leaving if w.goal is not Goal.QUIT)]
        for writer in writers:
            writer.set_kept_sizes([0] * len(writer.transfer.strips))
        await self._drive_to([w for w in writers if not self._is_blocked(w)], Goal.DARKEN)
        await self._drive_to(writers, Goal.QUIT)
        self.writers, self._leaving = [], []
        self._runtime.lock_pins(set())
        return self.left_lit()

    def check(self, now: float) -> None:
        """Detect hung calls, retry locked pins and restart suspended writers.

        Call it about once a second.
        """
        self._leaving = [writer for writer in self._leaving if writer.state != ENDED]
        all_writers = self._all_writers()
        for writer in all_writers:
            writer.check(now)
            writer.transfer.measure_rate(now)
        self._give_up_failed_blanks()
        if self._change is None:
            self._locked_out = {w: f for w, f in self._locked_out.items() if w in all_writers}
            self._lock_pins(list(self._locked_out))
            for writer in all_writers:
                if writer.goal is Goal.SUSPEND and not self._is_blocked(writer):
                    writer.set_goal(Goal.SEND if writer in self.writers else Goal.DARKEN)
        strips = {strip for writer in all_writers for strip in writer.transfer.strips}
        self._pipeline.strips.forget_dark(strips, now)

    def is_progressing(self, now: float) -> bool:
        """Return False only if every output is stalled.

        A restart darkens every chain, so one stalled output among good ones does not justify it.
        """
        return not self.writers or not all(writer.is_stalled(now) for writer in self.writers)

    def writer_of(self, transfer: Transfer) -> Writer:
        return next(writer for writer in self.writers if writer.transfer is transfer)

    def fault_of(self, writer: Writer) -> Fault | None:
        if self._change is None and self._is_blocked(writer):
            return self._locked_out.get(writer) or _hang_fault(writer)
        return writer.fault

    def is_sending(self) -> bool:
        """Return whether every output has sent a frame and has no fault."""
        return all(writer.transfer.frames and not writer.fault for writer in self.writers)

    def left_lit(self) -> list[str]:
        """Return the chains with LEDs that may be lit, and that no frame of this patch reaches."""
        sizes = {
            strip: chain.strand.size
            for writer in self.writers
            for strip, chain in zip(
                writer.transfer.strips, writer.transfer.plan.chains, strict=True
            )
        }
        strips = self._pipeline.strips
        with strips.lock:
            lit = [strip for strip in strips if strip.may_be_lit(past=sizes.get(strip, 0))]
        return [strip.name for strip in lit if strip.is_uncertain or self._change is None]

    def may_be_lit(self, data_line: str, size: int) -> bool:
        """Return whether any LED in the first `size` bytes of a data line may be lit."""
        return self._pipeline.strips.may_be_lit(data_line, size)

    def assumed_lit(self) -> list[str]:
        """Return the chains that count as fully lit on a supply, because their outputs fail."""
        return [
            chain.name
            for writer in self.writers
            if self.fault_of(writer)
            for strip, chain in zip(
                writer.transfer.strips, writer.transfer.plan.chains, strict=True
            )
            if strip.is_assumed_lit and (chain.settings.supply or strip.showing.rating.supplies)
        ]

    async def _darken(self, plan: TransferPlan) -> None:
        """Send one dark frame on an output of an earlier process, and then close it."""
        if not any(self.may_be_lit(chain.data_line, chain.strand.size) for chain in plan.chains):
            return
        transfer = Transfer(plan, self._pipeline.strips)
        writer = Writer(transfer, self._runtime.start, self._on_writer_change)
        writer.set_kept_sizes([0] * len(plan.chains))
        # An earlier output on the same line is still here only if it has failed.
        failed = [w for w in self._leaving if _shares_a_line(w, writer) and w.goal is Goal.DARKEN]
        await self._drive_to(failed, Goal.SUSPEND)
        self._leaving.append(writer)
        self._lock_pins([writer])
        if not self._is_blocked(writer):
            await self._drive_to([writer], Goal.DARKEN)
        # Only one of them may go on trying, and the earlier one reaches more LEDs.
        earlier = [w for w in self._leaving[:-1] if w.goal is not Goal.QUIT and w.state != ENDED]
        if any(_shares_a_line(w, writer) for w in earlier):
            await self._drive_to([writer], Goal.QUIT)
        self.check(self._runtime.now())

    def _blank_supplies_first(self, transfers: Iterable[Transfer]) -> None:
        with self._pipeline.strips.lock:
            for transfer in transfers:
                for strip, chain in zip(transfer.strips, transfer.plan.chains, strict=True):
                    if chain.settings.supply:
                        strip.await_blank()

    def _give_up_failed_blanks(self) -> None:
        """Stop the supplies from waiting for outputs that have failed, hang or are locked out."""
        failed = [w for w in self.writers if w.failures or w.hung or self._is_blocked(w)]
        with self._pipeline.strips.lock:
            for writer in failed:
                for strip in writer.transfer.strips:
                    strip.give_up_blank()

    def _all_writers(self) -> list[Writer]:
        added = self._change.added if self._change else []
        return list(dict.fromkeys([*self.writers, *self._leaving, *added]))

    def _is_blocked(self, writer: Writer) -> bool:
        """Return whether another process, or a removed output, keeps this writer from opening."""
        if writer in self._locked_out:
            return True
        others = (other for other in self._leaving if other is not writer)
        return writer.goal is Goal.SUSPEND and any(
            _cannot_both_open(other, writer) and other.state not in (CLOSED, ENDED)
            for other in others
        )

    def _lock_pins(self, writers: list[Writer]) -> None:
        """Lock these writers' pins. A writer whose pins another process holds is locked out."""
        others = (w for w in self._all_writers() if w not in writers and w not in self._locked_out)
        held = _pins(others)
        self._runtime.lock_pins(held)
        for writer in writers:
            wanted = held | _pins([writer])
            try:
                self._runtime.lock_pins(wanted)
            except FaultError as error:
                self._locked_out[writer] = error.fault
                self._runtime.lock_pins(held)
            else:
                held = wanted
                self._locked_out.pop(writer, None)

    async def _suspend(self, change: _Changeover, blockers: list[Writer]) -> list[Writer]:
        """Close the old outputs whose devices new ones need. Return those that hang instead."""
        blockers = list(dict.fromkeys(blockers))
        change.suspended += [old for old in blockers if old.goal is not Goal.QUIT]
        await self._drive_to(change.suspended, Goal.SUSPEND)
        await self._wait_until(blockers, lambda: all(old.is_settled() for old in blockers))
        return [old for old in blockers if old.state not in (CLOSED, ENDED)]

    async def _hand_over(self, change: _Changeover, leaving: list[Writer]) -> None:
        """Darken and end the removed outputs, then start the new ones."""
        # A suspended output needs its device back for long enough to send one last frame.
        lit = [w for w in change.suspended if w.has_leds_to_darken() and w not in self._locked_out]
        in_the_way = [
            new for new in change.added if any(_cannot_both_open(old, new) for old in lit)
        ]
        await self._drive_to(in_the_way, Goal.SUSPEND)
        can_reopen = [
            old
            for old in lit
            if not any(_cannot_both_open(old, new) and new.state != CLOSED for new in change.added)
        ]
        await self._drive_to(can_reopen, Goal.DARKEN)
        await self._wait_until(leaving, lambda: all(writer.is_settled() for writer in leaving))
        replaced = [old for old in leaving if any(_shares_a_line(old, new) for new in change.added)]
        await self._drive_to(replaced, Goal.QUIT)
        if not change.added:
            return
        pipeline, now = self._pipeline, self._runtime.now
        pipeline.repaint([writer.transfer for writer in change.added], now())
        self._runtime.call_soon(lambda: None)
        deadline = now() + _LONGEST_WAIT_FOR_CURRENT
        await self._wait_until(
            [], lambda: now() > deadline or not any(s.is_short for s in pipeline.supplies)
        )
        starting = [writer for writer in change.added if not self._is_blocked(writer)]
        for writer in starting:
            writer.set_goal(Goal.SEND)
        self._give_up_failed_blanks()
        deadline = now() + _LONGEST_WAIT_FOR_A_FRAME
        await self._wait_until(
            [], lambda: now() > deadline or all(w.is_settled() for w in starting)
        )
        await self._wait_until(
            [], lambda: now() > deadline or not any(s.is_blanking for s in pipeline.supplies)
        )

    async def _drive_to(self, writers: Iterable[Writer], goal: Goal) -> None:
        """Give the writers a goal, and wait until each has reached it, failed or hung."""
        targets = list(writers)
        for writer in targets:
            writer.set_goal(goal)
        await self._wait_until(targets, lambda: all(writer.is_settled() for writer in targets))

    async def _wait_until(self, watched: list[Writer], condition: Callable[[], bool]) -> None:
        """Wait for `condition`, checking the watched writers for hung calls meanwhile."""
        while not condition():
            await self._runtime.pause()
            for writer in watched:
                writer.check(self._runtime.now())

    def _on_writer_change(self, writer: Writer) -> None:
        self._runtime.call_soon(lambda: self._refresh_strips(writer))

    def _refresh_strips(self, writer: Writer) -> None:
        """Have every writer that shares this one's strips send them a frame.

        It follows a fault, a recovery, or the late return of an abandoned write.
        """
        if writer.goal is Goal.READY:
            return
        self._give_up_failed_blanks()
        sharing = [other for other in self._all_writers() if _shares_a_strip(other, writer)]
        uncertain = [w.transfer for w in sharing if any(s.is_uncertain for s in w.transfer.strips)]
        self._pipeline.repaint(uncertain, self._runtime.now())
        for other in sharing:
            other.transfer.wake()


def _reuse_key(plan: TransferPlan) -> object:
    """Return a key that is equal for two plans if one open output can serve both."""
    lines = tuple(chain.data_line for chain in plan.chains)
    return plan.output.strands, plan.output.board, lines, tuple(plan.output.hazards)


def _shares_a_strip(one: Writer, other: Writer) -> bool:
    return not set(one.transfer.strips).isdisjoint(other.transfer.strips)


def _shares_a_line(one: Writer, other: Writer) -> bool:
    """Return whether the two have a pin, bus or strip in common, so may not send together."""
    claimed = one.transfer.plan.claims & other.transfer.plan.claims
    return bool(claimed) or _shares_a_strip(one, other)


def _cannot_both_open(one: Writer, other: Writer) -> bool:
    """Return whether the two may not even be open at the same time."""
    return (one.output.exclusive or other.output.exclusive) and _shares_a_line(one, other)


def _pins(writers: Iterable[Writer]) -> set[str]:
    """Return the pins and buses that must stay locked for these writers.

    A writer that is quitting counts only if it hangs: one that was only tried may never have had
    its pins.
    """
    wired = (w for w in writers if w.output.waveform and (w.goal is not Goal.QUIT or w.hung))
    return set[str]().union(*(writer.transfer.plan.claims for writer in wired))


def _hang_fault(writer: Writer) -> Fault:
    problem = f"{writer.output.title} hangs, and cannot be reopened while it does"
    return Fault(problem, "restart pixelbridge")


def _problem(plan: Plan, writer: Writer, fault: Fault) -> Problem:
    chain = writer.transfer.plan.chains[0]
    named = Fault(f"chain {chain.name}: {fault.problem}", fault.fix)
    return plan.problem(("chains", chain.index, "output"), named)
