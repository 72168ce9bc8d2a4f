"""Starts the worker process when there is work, gives it one job at a time, and ends it when idle.

A job's parts have all arrived before it waits for its turn, so no client can keep the worker.
"""

import asyncio
import json
import os
import sys
from collections.abc import AsyncIterator
from contextlib import suppress
from pathlib import Path

from ..base.errors import ErrorCode, UsageError, UserError
from ..base.request_errors import Busy, Stopping
from ..config.problems import Problem, ProblemCode
from ..pi.host import Host
from .spool import Spool
from .store import SaveCheck
from .worker_protocol import ACCEPTED, LENGTH_BYTES, JobHeader, JobKind, message

IDLE_FOR, LONGEST_JOB = 120.0, 300.0
MOST_WAITING = 8
_LONGEST_ANSWER = 32 << 20


class JobRefused(UserError):
    """The worker could not use what it was given."""

    def __init__(self, answer: bytes) -> None:
        fields = json.loads(answer)
        super().__init__(fields["error"])
        self.code = ErrorCode(fields["code"])
        # The show's controllers, if the user has to choose one.
        self.controllers: list[str] = fields["controllers"]
        # Whether an upload from xLights only lacks its other document.
        self.needs_other_document: bool = fields["waits"]


class DraftWorker:
    """The bridge's end of the worker process."""

    def __init__(self, host: Host, patch_file: Path) -> None:
        self._host, self._patch_file = host, patch_file
        self._process: asyncio.subprocess.Process | None = None
        self._turn = asyncio.Lock()
        self._waiting = 0
        self._idle_timer: asyncio.TimerHandle | None = None
        self._is_closed = False

    async def run(self, kind: JobKind, on_disk: str, *parts: bytes | Spool) -> bytes:
        """Run a job, and return its answer as JSON that has not been parsed."""
        if self._waiting >= MOST_WAITING:
            raise Busy("the bridge is busy with other drafts; try again")
        self._waiting += 1
        try:
            async with self._turn:
                outcome, answer = await self._take_turn(kind, [on_disk.encode(), *parts])
        finally:
            self._waiting -= 1
        if outcome != ACCEPTED:
            raise JobRefused(answer)
        return answer

    async def check(self, text: str, on_disk: str, running: str = "") -> SaveCheck:
        """Find the problems that would keep `text` from being saved over `on_disk`."""
        return await self._check(JobKind.CHECK, text, on_disk, running)

    async def check_restore(self, text: str, on_disk: str, running: str) -> SaveCheck:
        """Do the same for a backup's patch, whose sequences are not stored yet."""
        return await self._check(JobKind.CHECK_RESTORE, text, on_disk, running)

    async def _check(self, kind: JobKind, text: str, on_disk: str, running: str) -> SaveCheck:
        answer = json.loads(await self.run(kind, on_disk, running.encode(), text.encode()))
        problems = [
            Problem(**fields | {"code": ProblemCode(fields["code"])})
            for fields in answer["problems"]
        ]
        return SaveCheck(problems, answer["needs_boot_changes"])

    async def close(self) -> None:
        self._is_closed = True
        if process := self._end_process():
            await process.wait()

    async def _take_turn(self, kind: JobKind, parts: list[bytes | Spool]) -> tuple[bytes, bytes]:
        if self._idle_timer:
            self._idle_timer.cancel()
        answer = None
        try:
            with suppress(ConnectionError, TimeoutError, EOFError):
                async with asyncio.timeout(LONGEST_JOB):
                    answer = await self._exchange(kind, parts)
        finally:
            if answer is None:
                # It may be half way through the request.
                self._end_process()
        if answer is None and self._is_closed:
            raise Stopping
        if answer is None and kind is JobKind.IMPORT:
            raise UsageError(
                "these files took too much memory or time to read here; import them with the "
                "command `pixelbridge import xlights SHOW_FOLDER`, which can use all the memory"
            )
        if answer is None:
            raise UsageError("that took too much memory or time to read; is it the right file?")
        self._idle_timer = asyncio.get_running_loop().call_later(IDLE_FOR, self._end_process)
        return answer

    async def _exchange(
        self, kind: JobKind, parts: list[bytes | Spool]
    ) -> tuple[bytes, bytes] | None:
        if self._process is None or self._process.returncode is not None:
            self._process = None if self._is_closed else await _start_process()
        if self._process is None or self._is_closed:
            return None
        requests, answers = self._process.stdin, self._process.stdout
        assert requests and answers
        async for content in self._messages(kind, parts):
            if requests.is_closing():
                return None
            requests.write(message(content))
            await requests.drain()
        outcome = await answers.readexactly(len(ACCEPTED))
        length = int.from_bytes(await answers.readexactly(LENGTH_BYTES))
        return (outcome, await answers.readexactly(length)) if length <= _LONGEST_ANSWER else None

    async def _messages(self, kind: JobKind, parts: list[bytes | Spool]) -> AsyncIterator[bytes]:
        state_dir = str(self._host.state_dir) if self._host.state_dir else None
        header = JobHeader(
            kind=kind,
            parts=len(parts),
            root=str(self._host.root),
            state_dir=state_dir,
            patch_file=str(self._patch_file),
        )
        yield json.dumps(header).encode()
        for part in parts:
            if isinstance(part, Spool):
                async for chunk in part.chunks():
                    if chunk:
                        yield chunk
            elif part:
                yield part
            yield b""

    def _end_process(self) -> asyncio.subprocess.Process | None:
        process, self._process = self._process, None
        if process and process.returncode is None:
            with suppress(ProcessLookupError):
                process.kill()
        return process


async def _start_process() -> asyncio.subprocess.Process:
    env = {key: value for key, value in os.environ.items() if key != "PIXELBRIDGE_TOKEN"}
    env |= {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(Path(__file__).parents[2])}
    # -P: import nothing from the working folder. It is the state folder, where uploads land.
    command = (sys.executable, "-P", "-m", f"{__package__}.worker_process")
    pipe = asyncio.subprocess.PIPE
    # It gets a session of its own, so that Ctrl-C reaches only the bridge.
    return await asyncio.create_subprocess_exec(
        *command, stdin=pipe, stdout=pipe, env=env, start_new_session=True
    )
