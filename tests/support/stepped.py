"""The real patch store and outputs, on an event loop that a test moves one step at a time."""

import asyncio
from contextlib import asynccontextmanager

from bridge.config.problems import PatchError
from bridge.editing.store import PreparedPatch, SaveCheck
from bridge.patch.load import plan_from_text
from bridge.pipeline.renderer import compile_renderers


class SteppedLoop(asyncio.SelectorEventLoop):
    """Work for threads waits in `jobs` until the test picks it, so any order can be tried."""

    def __init__(self, clock):
        super().__init__()
        self.time, self.jobs = clock, []
        # A kill leaves tasks unfinished, which is no error.
        self.set_exception_handler(lambda loop, context: None)

    def run_in_executor(self, executor, function, *arguments):
        self.jobs.append((future := self.create_future(), function, arguments))
        return future

    def step(self, choice=0):
        """Finish one waiting job, if there is one, and let every task that is ready run once."""
        if self.jobs:
            future, function, arguments = self.jobs.pop(choice % len(self.jobs))
            try:
                future.set_result(function(*arguments))
            except Exception as error:
                future.set_exception(error)
        self.call_soon(self.stop)
        self.run_forever()

    def kill(self):
        """Stop as SIGKILL does: no waiting job is ever done, so no clean-up reaches the disk."""
        self.jobs = []
        for _ in range(1000):
            if not (tasks := asyncio.all_tasks(self)):
                break
            for task in tasks:
                task.cancel()
            self.call_soon(self.stop)
            self.run_forever()
            self.jobs = []
        self.close()


class StageRunner:
    """Runs the store's patches on a stage, as the service runs them on real outputs."""

    def __init__(self, stage, on_commit=lambda patch: None, on_end=lambda: None):
        self._stage, self._on_commit, self._on_end = stage, on_commit, on_end

    @property
    def plan(self):
        return self._stage.pipeline.plan

    def is_sending(self):
        return self._stage.outputs.is_sending()

    @asynccontextmanager
    async def prepare(self, patch, *, keep_going=False, outputs_may_fail=False):
        stage = self._stage

        async def commit():
            stage.pipeline.advance(stage.now)
            self._on_commit(patch)
            await stage.outputs.commit()

        plan = await asyncio.to_thread(patch.plan)
        try:
            lenient = keep_going or outputs_may_fail
            await stage.outputs.prepare(plan, compile_renderers(plan), keep_going=lenient)
            yield PreparedPatch(plan, commit)
        finally:
            await stage.outputs.abort()
            self._on_end()


async def check(text, on_disk, running):
    """Finds the problems that the worker process would, and takes a step as it would."""
    try:
        await asyncio.to_thread(plan_from_text, text)
    except PatchError as error:
        return SaveCheck(error.problems, needs_boot_changes=False)
    return SaveCheck([], needs_boot_changes=False)
