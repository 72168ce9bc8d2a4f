"""The set of outputs, and the change to a new patch's: prepare, then commit or abort.

`prepare` opens each new output beside the old ones, and sends nothing. Only where a device cannot
be open twice is the old output shut first, last of all, with its LEDs left as they are.

`commit` switches the show at once. Outputs that have gone then darken the LEDs that nobody takes
over, and only after that, once the supplies have made room, do the new ones start.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from ..base.errors import Fault, FaultError
from ..config.problems import Problem, Refused
from ..patch.plan import Plan, TransferPlan
from ..pipeline.pipeline import Pipeline
from ..pipeline.renderer import Renderer
from ..pipeline.transfer import Transfer
from .runtime import Runtime
from .writer import CLOSED, ENDED, Goal, Writer

# A moving picture may keep a supply short of current for ever.
_LONGEST_WAIT_FOR_CURRENT = 0.25
_LONGEST_WAIT_FOR_A_FRAME = 0.5


@dataclass
class _Changeover:
    plan: Plan
    renderers: Sequence[Renderer]
    writers: list[Writer] = field(default_factory=list)
    fresh: list[Writer] = field(default_factory=list)
    # Shut to make way. After an abort, `check` starts them again.
    parked: list[Writer] = field(default_factory=list)


class OutputManager:
    def __init__(self, pipeline: Pipeline, runtime: Runtime) -> None:
        self._pipeline, self._runtime = pipeline, runtime
        self.writers: list[Writer] = []
        # Of earlier patches, until they have ended: one may hang, or still be trying to darken.
        self._leaving: list[Writer] = []
        self._change: _Changeover | None = None
        self._locked_out: dict[Writer, Fault] = {}

    async def prepare(
        self, plan: Plan, renderers: Sequence[Renderer], *, keep_going: bool = False
    ) -> list[Problem]:
        """Follow it with `commit` or `abort`, even if it raises `Refused`.

        Outputs that are unsafe, or with `keep_going` any that will not open, are returned, and
        retried after the commit.
        """
        self._change = change = _Changeover(plan, renderers)
        spare = {_identity(writer.transfer.plan): writer for writer in self.writers}
        for wanted in plan.transfers:
            if (writer := spare.get(_identity(wanted))) is None:
                transfer = Transfer(wanted, self._pipeline.strips)
                change.fresh.append(writer := Writer(transfer, self._runtime.start, self._news))
            change.writers.append(writer)
        self._take_pins(change.fresh)
        old = [*self.writers, *self._leaving]
        blocked = {w: [each for each in old if _excludes(each, w)] for w in change.fresh}
        for late in (False, True):
            batch = [w for w in change.fresh if bool(blocked[w]) == late]
            batch = [writer for writer in batch if writer not in self._locked_out]
            await self._park(change, {each: w for w in batch for each in blocked[w]})
            await self._bring(batch, Goal.READY)
            faults = {w: f for w in change.fresh if (f := self._locked_out.get(w, w.fault))}
            problems = [_problem(plan, writer, fault) for writer, fault in faults.items()]
            # A patch that once loaded is never refused for a danger found since: only that output.
            fatal = len(faults) == len(change.writers) or not all(f.unsafe for f in faults.values())
            if problems and fatal and not keep_going:
                raise Refused(problems)
        return problems

    async def abort(self) -> None:
        if (change := self._change) is None:
            return
        await self._bring(change.fresh, Goal.QUIT)
        self._leaving += change.fresh
        self._change = None
        self.check(self._runtime.now())

    async def commit(self) -> None:
        change, pipeline = self._change, self._pipeline
        assert change is not None
        self._leaving += [writer for writer in self.writers if writer not in change.writers]
        self.writers = change.writers
        sizes = {chain.data_line: chain.strand.size for chain in change.plan.chains}
        leaving = [writer for writer in self._leaving if writer.goal is not Goal.QUIT]
        for writer in leaving:
            writer.keep([sizes.get(chain.data_line, 0) for chain in writer.transfer.plan.chains])
            if writer not in change.parked:
                writer.aim(Goal.DARKEN)
        for writer, plan in zip(self.writers, change.plan.transfers, strict=True):
            writer.transfer.replan(plan)
        transfers = [writer.transfer for writer in self.writers]
        pipeline.configure(change.plan, change.renderers, transfers, self._runtime.now())
        self._runtime.soon(lambda: None)
        await self._hand_over(change, leaving)
        self._change = None
        self.check(self._runtime.now())

    async def close(self) -> list[str]:
        """Darken every LED and end. Returns the chains that may still be lit."""
        writers = [*self.writers, *(w for w in self._leaving if w.goal is not Goal.QUIT)]
        for writer in writers:
            writer.keep([0] * len(writer.transfer.strips))
        await self._bring([w for w in writers if not self._is_blocked(w)], Goal.DARKEN)
        await self._bring(writers, Goal.QUIT)
        self.writers, self._leaving = [], []
        self._runtime.hold(set())
        return self.left_lit()

    def check(self, now: float) -> None:
        """Call about once a second."""
        self._leaving = [writer for writer in self._leaving if writer.state != ENDED]
        everyone = self._everyone()
        for writer in everyone:
            writer.check(now)
            writer.transfer.measure_rate(now)
        if self._change is None:
            self._locked_out = {w: f for w, f in self._locked_out.items() if w in everyone}
            self._take_pins(list(self._locked_out))
            for writer in everyone:
                if writer.goal is Goal.SHUT and not self._is_blocked(writer):
                    writer.aim(Goal.SEND if writer in self.writers else Goal.DARKEN)
        strips = {strip for writer in everyone for strip in writer.transfer.strips}
        self._pipeline.strips.forget_dark(strips, now)

    def is_progressing(self, now: float) -> bool:
        """A restart darkens every chain, so one stuck output among good ones does not count."""
        return not self.writers or not all(writer.is_stalled(now) for writer in self.writers)

    def writer_of(self, transfer: Transfer) -> Writer:
        return next(writer for writer in self.writers if writer.transfer is transfer)

    def fault_of(self, writer: Writer) -> Fault | None:
        if self._change is None and self._is_blocked(writer):
            return self._locked_out.get(writer) or _hangs(writer)
        return writer.fault

    def is_sending(self) -> bool:
        return all(writer.transfer.frames and not writer.fault for writer in self.writers)

    def left_lit(self) -> list[str]:
        """The chains with LEDs that may be lit, and that no frame of this patch reaches."""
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
        return [strip.name for strip in lit if strip.in_doubt or self._change is None]

    def _everyone(self) -> list[Writer]:
        fresh = self._change.fresh if self._change else []
        return list(dict.fromkeys([*self.writers, *self._leaving, *fresh]))

    def _is_blocked(self, writer: Writer) -> bool:
        """Whether it is shut, and another process or an output that has gone has its device."""
        if writer in self._locked_out:
            return True
        others = (each for each in self._leaving if each is not writer)
        return writer.goal is Goal.SHUT and any(
            _excludes(each, writer) and each.state not in (CLOSED, ENDED) for each in others
        )

    def _take_pins(self, writers: list[Writer]) -> None:
        """Those whose pins another process has are locked out, and stay shut."""
        others = (w for w in self._everyone() if w not in writers and w not in self._locked_out)
        self._runtime.hold(held := _pins(others))
        for writer in writers:
            try:
                self._runtime.hold(wanted := held | _pins([writer]))
            except FaultError as error:
                self._locked_out[writer] = error.fault
                self._runtime.hold(held)
            else:
                held = wanted
                self._locked_out.pop(writer, None)

    async def _park(self, change: _Changeover, heirs: dict[Writer, Writer]) -> None:
        """Shut old outputs that stand in new ones' way."""
        change.parked += [each for each in heirs if each.goal is not Goal.QUIT]
        await self._bring(change.parked, Goal.SHUT)
        await self._until(list(heirs), lambda: all(each.has_arrived() for each in heirs))
        for old, heir in heirs.items():
            if old.state not in (CLOSED, ENDED):
                raise Refused([_problem(change.plan, heir, _hangs(old))])

    async def _hand_over(self, change: _Changeover, leaving: list[Writer]) -> None:
        # A parked output needs its device back for as long as one last frame takes.
        lit = [writer for writer in change.parked if writer.has_leds_to_darken()]
        await self._bring([w for w in change.fresh if any(_excludes(e, w) for e in lit)], Goal.SHUT)
        await self._bring(
            [
                w
                for w in lit
                if not any(_excludes(w, e) and e.state != CLOSED for e in change.fresh)
            ],
            Goal.DARKEN,
        )
        await self._until(leaving, lambda: all(writer.has_arrived() for writer in leaving))
        replaced = [w for w in leaving if any(_shares_a_line(w, each) for each in change.fresh)]
        await self._bring(replaced, Goal.QUIT)
        if not change.fresh:
            return
        pipeline, now = self._pipeline, self._runtime.now
        pipeline.repaint([writer.transfer for writer in change.fresh], now())
        self._runtime.soon(lambda: None)
        give_up = now() + _LONGEST_WAIT_FOR_CURRENT
        await self._until(
            [], lambda: now() > give_up or not any(s.is_short for s in pipeline.supplies)
        )
        starting = [writer for writer in change.fresh if not self._is_blocked(writer)]
        for writer in starting:
            writer.aim(Goal.SEND)
        give_up = now() + _LONGEST_WAIT_FOR_A_FRAME
        await self._until([], lambda: now() > give_up or all(w.has_arrived() for w in starting))

    async def _bring(self, writers: Iterable[Writer], goal: Goal) -> None:
        """Aim them all, and wait until each has arrived, failed or hung."""
        aimed = list(writers)
        for writer in aimed:
            writer.aim(goal)
        await self._until(aimed, lambda: all(writer.has_arrived() for writer in aimed))

    async def _until(self, watched: list[Writer], condition: Callable[[], bool]) -> None:
        while not condition():
            await self._runtime.pause()
            for writer in watched:
                writer.check(self._runtime.now())

    def _news(self, writer: Writer) -> None:
        self._runtime.soon(lambda: self._look_again(writer))

    def _look_again(self, writer: Writer) -> None:
        """A fault, a recovery or a late write: whoever has those LEDs now sends them a frame."""
        if writer.goal is Goal.READY:
            return
        sharing = [each for each in self._everyone() if _shares_a_strip(each, writer)]
        in_doubt = [w.transfer for w in sharing if any(s.in_doubt for s in w.transfer.strips)]
        self._pipeline.repaint(in_doubt, self._runtime.now())
        for each in sharing:
            each.transfer.wake()


def _identity(plan: TransferPlan) -> object:
    """Equal where an open output can serve both plans."""
    lines = tuple(chain.data_line for chain in plan.chains)
    return plan.output.strands, plan.output.board, lines, tuple(plan.output.hazards)


def _shares_a_strip(one: Writer, other: Writer) -> bool:
    return not set(one.transfer.strips).isdisjoint(other.transfer.strips)


def _shares_a_line(one: Writer, other: Writer) -> bool:
    """Whether the two may not send at the same time."""
    claimed = one.transfer.plan.claims & other.transfer.plan.claims
    return bool(claimed) or _shares_a_strip(one, other)


def _excludes(one: Writer, other: Writer) -> bool:
    """Whether the two may not even be open at the same time."""
    return (one.output.exclusive or other.output.exclusive) and _shares_a_line(one, other)


def _pins(writers: Iterable[Writer]) -> set[str]:
    """An output that was only tried may never have had its pins."""
    wired = (w for w in writers if w.output.waveform and (w.goal is not Goal.QUIT or w.hung))
    return set[str]().union(*(writer.transfer.plan.claims for writer in wired))


def _hangs(writer: Writer) -> Fault:
    problem = f"{writer.output.title} hangs, and cannot be reopened while it does"
    return Fault(problem, "restart pixelbridge")


def _problem(plan: Plan, writer: Writer, fault: Fault) -> Problem:
    chain = writer.transfer.plan.chains[0]
    named = Fault(f"chain {chain.name}: {fault.problem}", fault.fix)
    return plan.problem(("chains", chain.index, "output"), named)
