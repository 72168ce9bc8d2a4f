"""The real pipeline and outputs on a clock that tests move. Threads and devices are played."""

import types

from bridge.base.errors import FaultError
from bridge.config.problems import Refused
from bridge.pipeline.pipeline import Pipeline
from bridge.pipeline.renderer import compile_renderers
from bridge.scheduler.lit import LitLedger
from bridge.scheduler.loop_runner import LoopRunner, RunnerTimer
from bridge.scheduler.manager import OutputManager
from bridge.scheduler.runtime import Runtime
from bridge.scheduler.writer import Call
from tests.support import packets
from tests.support.clock import Clocked
from tests.support.devices import Bench, Device, line_of
from universes.terms import NEVER


class PlayedThread:
    """Runs when the stage gives it a turn. An SPI write blocks for its wire time, and one
    to a display until its scan begins."""

    def __init__(self, writer, generation, device):
        self._writer, self._generation, self.device = writer, generation, device
        self._blocks = writer.output.strands[0].settings.driver == "spi"
        self.at, self.ended = -NEVER, False
        self.call = self._outcome = None

    def wake(self):
        if self.call is None and not self.ended:
            self.at = -NEVER

    @property
    def is_stuck(self):
        return self.call is not None and self._outcome is None

    @property
    def deadline(self):
        return -NEVER if self.is_stuck and self.device.trouble != "hang" else self.at

    def turn(self, now):
        if self.call is None:
            step = self._writer.next_call(self._generation, now)
            if not isinstance(step, Call):
                self.at, self.ended = NEVER if step is None else step, step is None
                if self.ended:
                    self.device.close()
                return
            self.call, self.device.late = step, False
        if self._outcome is None:
            if self.device.trouble == "hang":
                self.at, self.device.late = NEVER, True
                return
            self._outcome = self.call.make(self.device, None)
            if isinstance(self._outcome, AssertionError):
                raise self._outcome
            self.at = now + self._writer.output.period * (self._blocks and bool(self.call.frames))
            if isinstance(self._outcome, float):
                self.at = max(self.at, self._outcome, self.call.may_rest_until)
        if self.at <= now:
            call, outcome, self.call, self._outcome = self.call, self._outcome, None, None
            self._writer.finish(call, outcome, now)


class ClockedRuntime(Runtime):
    def __init__(self, stage):
        self._stage = stage
        self.threads, self.changes, self.pins = [], [], set()
        self.alarm = NEVER
        self.runner_timer = RunnerTimer(self.now, self._set_alarm)

    def _set_alarm(self, at, now):
        self.alarm = min(self.alarm, at)

    def now(self):
        return self._stage.now

    @types.coroutine
    def pause(self):
        yield

    def start(self, writer, generation):
        device = Device(self._stage.bench, writer.transfer.plan, self.now)
        if not writer.output.blocks:
            return LoopRunner(writer, generation, device, None, self.runner_timer).wake
        self.threads.append(PlayedThread(writer, generation, device))
        return self.threads[-1].wake

    def call_soon(self, change):
        self.changes.append(change)

    def lock_pins(self, claims):
        if claims & self._stage.bench.held_pins:
            raise FaultError("another pixelbridge has the pin", "stop it")
        self.pins = claims


class Stage(Clocked):
    """One process of the bridge. `restart` gives the next, on the same LEDs.

    `recorded` holds the plans that an earlier process may have left lit. `before_start` is called
    with the stage before its first patch, for example to set `watch`.
    """

    def __init__(
        self,
        plan,
        *,
        keep_going=False,
        trouble=(),
        bench=None,
        now=0.0,
        recorded=(),
        before_start=None,
    ):
        super().__init__()
        self.now, self.bench = now, bench or Bench()
        self.pipeline, self.runtime = Pipeline(), ClockedRuntime(self)
        self.bench.trouble.update(trouble)
        self.receiver, self.outputs = (
            self.pipeline.receiver,
            OutputManager(self.pipeline, self.runtime),
        )
        self._tick_at = now + 1
        self._ledger, self._records, self._is_changing = LitLedger(), {}, False
        # Called whenever anything may have changed.
        self.watch = lambda: None
        if before_start:
            before_start(self)
        for earlier in recorded:
            self._record(earlier)
        self._run(self.outputs.recover(recorded, plan))
        assert self.reload(plan, keep_going=keep_going) is None
        self.until(max(self.now, now + 0.2))

    @property
    def recorded(self):
        """The plans that the state folder would hold as records of what may be lit."""
        return [plan for name, plan in self._records.items() if name in self._ledger]

    def restart(self, plan=None, *, after=0.1, **options):
        """Kill this process, unless it was closed, and return the next. It takes `Stage`'s options.

        The LEDs keep their frames, and the outputs their troubles.
        """
        self.bench.open_devices.clear()
        for leds in self.bench.leds.values():
            leds.latch(self.now + after)
        options = {"keep_going": True, "recorded": self.recorded} | options
        return Stage(plan or self.pipeline.plan, bench=self.bench, now=self.now + after, **options)

    def _record(self, plan):
        self._records = {name: old for name, old in self._records.items() if name in self._ledger}
        name = str(id(plan))
        self._records[name] = plan
        self._ledger.add(name, plan)
        return name

    def reload(self, plan, *, keep_going=False, abort=False, meanwhile=None, on_commit=None):
        """Returns the refusal, if there is one."""

        async def change():
            is_new = plan not in self.recorded
            name, self._is_changing = self._record(plan), True
            try:
                await self.outputs.prepare(plan, compile_renderers(plan), keep_going=keep_going)
                if not abort:
                    self.pipeline.advance(self.now)
                    if on_commit:
                        on_commit()
                    self._ledger.running = name
                    await self.outputs.commit()
            except Refused as refusal:
                return refusal
            finally:
                await self.outputs.abort()
                self._is_changing = False
                if is_new and self._ledger.running != name:
                    self._ledger.drop([name])

        return self._run(change(), meanwhile)

    def close(self):
        """Returns the chains that the manager says may be lit."""
        self._is_changing = True
        lit = self._run(self.outputs.close())
        self._ledger.drop(self._ledger.obsolete_at_stop(self.outputs))
        return lit

    def _run(self, job, meanwhile=None):
        for _ in range(20_000):
            try:
                job.send(None)
            except StopIteration as done:
                self.collect()
                return done.value
            if meanwhile:
                meanwhile()
            self.wait(0.002)
        raise AssertionError("it never ends")

    def deadline(self):
        runtime = self.runtime
        latches = (leds.latches_at for leds in self.bench.leds.values())
        return min(
            -NEVER if runtime.changes else self.pipeline.deadline,
            runtime.alarm,
            self._tick_at,
            *(thread.deadline for thread in runtime.threads),
            *latches,
        )

    def advance(self):
        if self.pipeline.deadline <= self.now:
            self.pipeline.advance(self.now)
        if self.runtime.alarm <= self.now:
            self.runtime.alarm = NEVER
            self.runtime.runner_timer.run_due()
        if self._tick_at <= self.now:
            self._tick_at += 1
            self.outputs.check(self.now)
            if not self._is_changing:
                self._ledger.drop(self._ledger.obsolete(self.outputs))
        self.collect()

    def collect(self):
        runtime = self.runtime
        self.pipeline.update(self.now)
        while runtime.changes:
            runtime.changes.pop(0)()
        for leds in self.bench.leds.values():
            leds.latch(self.now)
        self.watch()
        for thread in list(runtime.threads):
            while thread.deadline <= self.now:
                thread.turn(self.now)
                self.watch()
        runtime.threads = [thread for thread in runtime.threads if not thread.ended]

    def leds(self, index=0):
        return self.bench.leds[line_of(self.pipeline.plan.chains[index])]

    def frames(self, index=0, since=0.0):
        return [(at, frame) for at, frame in self.leds(index).sent if at >= since]

    def shown(self, index=0):
        return self.frames(index)[-1][1]

    def play(self, levels, size=510, first=1):
        """Send one frame of channels, and return what the first chain then shows."""
        for universe, slots in packets.split(bytes(levels), size, first):
            self.sacn(universe, slots)
        self.wait(0.1)
        return self.shown()
