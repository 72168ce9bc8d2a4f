"""Starts the worker when there is work, gives it one job at a time, and ends it when idle."""

import asyncio
import json
import os
import sys
from collections.abc import AsyncIterable
from contextlib import suppress
from pathlib import Path

from ..base.errors import UsageError, UserError
from ..patch.sheet import Json
from ..pi.host import Host

IDLE_FOR, LONGEST_JOB = 120.0, 300.0
MOST_WAITING = 8
_LONGEST_ANSWER = 32 << 20

Uploads = AsyncIterable[AsyncIterable[bytes]]


class Busy(UserError):
    pass


class DraftWorker:
    def __init__(self, host: Host) -> None:
        self._place = {"root": str(host.root), "state_dir": host.state_dir and str(host.state_dir)}
        self._worker: asyncio.subprocess.Process | None = None
        self._turn, self._waiting = asyncio.Lock(), 0
        self._idle: asyncio.TimerHandle | None = None

    async def ask(self, request: Json, uploads: Uploads | None = None) -> bytes:
        """The worker's answer, as JSON that need not be read here."""
        if self._waiting >= MOST_WAITING:
            raise Busy("the bridge is busy with other drafts; try again")
        self._waiting += 1
        try:
            async with self._turn:
                return await self._take_turn(request, uploads)
        finally:
            self._waiting -= 1

    async def close(self) -> None:
        if worker := self._dismiss():
            await worker.wait()

    async def _take_turn(self, request: Json, uploads: Uploads | None) -> bytes:
        if self._idle:
            self._idle.cancel()
        answer = b""
        try:
            with suppress(ConnectionError, TimeoutError, EOFError, asyncio.LimitOverrunError):
                async with asyncio.timeout(LONGEST_JOB):
                    answer = await self._exchange(request, uploads)
        finally:
            if not answer:
                # It may be half way through a request.
                self._dismiss()
        if not answer:
            raise UsageError("that took too much memory or time to read; is it the right file?")
        self._idle = asyncio.get_running_loop().call_later(IDLE_FOR, self._dismiss)
        return answer

    async def _exchange(self, request: Json, uploads: Uploads | None) -> bytes:
        if self._worker is None or self._worker.returncode is not None:
            self._worker = await _start()
        pipe, answers = self._worker.stdin, self._worker.stdout
        assert pipe and answers

        async def send(message: bytes) -> None:
            if pipe.is_closing():
                raise BrokenPipeError
            pipe.write(len(message).to_bytes(4) + message)
            await pipe.drain()

        await send(json.dumps(request | self._place).encode())
        if uploads:
            async for chunks in uploads:
                chunk = b""
                async for chunk in chunks:
                    await send(chunk)
                if chunk:
                    await send(b"")
        await send(b"")
        return await answers.readuntil()

    def _dismiss(self) -> asyncio.subprocess.Process | None:
        worker, self._worker = self._worker, None
        if worker and worker.returncode is None:
            with suppress(ProcessLookupError):
                worker.kill()
        return worker


async def _start() -> asyncio.subprocess.Process:
    env = {key: value for key, value in os.environ.items() if key != "PIXELBRIDGE_TOKEN"}
    # -P: the working folder is the state folder, where uploads land.
    env |= {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(Path(__file__).parents[2])}
    command = (sys.executable, "-P", "-m", f"{__package__}.worker_process")
    pipe = asyncio.subprocess.PIPE
    # A session of its own, so that Ctrl-C reaches only the bridge.
    return await asyncio.create_subprocess_exec(
        *command, stdin=pipe, stdout=pipe, env=env, limit=_LONGEST_ANSWER, start_new_session=True
    )
