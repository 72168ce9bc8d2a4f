"""The component that exports fixtures, in a process of its own."""

import asyncio
import json
import os
import sys
from collections.abc import AsyncGenerator
from contextlib import suppress
from pathlib import Path

from ...base.errors import UsageError, UserError
from ...editing.store import PatchStore
from ..backup_commands import Download, download_name
from ..component import Component, handles
from ..export_commands import ExportGdtf, ExportMvr, ExportQxf

TIME_LIMIT = 300.0
# -P: import nothing from the working folder. It is the state folder, where uploads land.
COMMAND = (sys.executable, "-P", "-m", "bridge.export.process")
_CHUNK = 64 << 10
_FAILED = (
    "the export ran out of memory or time on the Pi; download the patch, and run "
    "`pixelbridge export` on another computer"
)


class ExportComponent(Component):
    """Passes on the running patch's fixtures in small pieces, so the service never holds a file."""

    def __init__(self, store: PatchStore) -> None:
        self._store = store
        # The Pi has memory for only one such process.
        self._turn = asyncio.Lock()
        self._process: asyncio.subprocess.Process | None = None

    async def close(self) -> None:
        await self._end_process()

    @handles(ExportMvr)
    async def _export_mvr(self, command: ExportMvr) -> Download:
        return await self._export("mvr")

    @handles(ExportGdtf)
    async def _export_gdtf(self, command: ExportGdtf) -> Download:
        return await self._export("gdtf")

    @handles(ExportQxf)
    async def _export_qxf(self, command: ExportQxf) -> Download:
        return await self._export("qxf")

    async def _export(self, file_format: str) -> Download:
        if not self._store.plan.chains:
            raise UsageError("no patch is running; add a chain in Set-up, and save it")
        chunks = self._chunks(file_format)
        # Wait for the file here, while a failure can still be answered as an error.
        await anext(chunks)
        return Download(download_name(self._store.plan.name, f"fixtures.{file_format}"), chunks)

    async def _chunks(self, file_format: str) -> AsyncGenerator[bytes, None]:
        """Yield an empty chunk once the file is made, and then the file."""
        async with self._turn:
            try:
                async with asyncio.timeout(TIME_LIMIT):
                    output = await self._start_process(file_format)
                    length = int(await output.readline())
                yield b""
                for start in range(0, length, _CHUNK):
                    yield await output.readexactly(min(_CHUNK, length - start))
            except (TimeoutError, ValueError, EOFError):
                raise UserError(_FAILED) from None
            finally:
                await self._end_process()

    async def _start_process(self, file_format: str) -> asyncio.StreamReader:
        plan, text = self._store.plan, self._store.running.text
        env = {key: value for key, value in os.environ.items() if key != "PIXELBRIDGE_TOKEN"}
        env |= {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(Path(__file__).parents[3])}
        command = (*COMMAND, file_format, plan.board.name if plan.board else "")
        pipe = asyncio.subprocess.PIPE
        try:
            self._process = process = await asyncio.create_subprocess_exec(
                *command, stdin=pipe, stdout=pipe, env=env, start_new_session=True
            )
        except OSError as error:
            raise UserError(f"the export cannot start ({error.strerror}); restart the Pi") from None
        assert process.stdin and process.stdout
        # uvloop raises RuntimeError if the process has ended already.
        with suppress(ConnectionError, RuntimeError):
            process.stdin.write(json.dumps([plan.name, text]).encode())
            process.stdin.close()
        return process.stdout

    async def _end_process(self) -> None:
        process, self._process = self._process, None
        if process and process.returncode is None:
            with suppress(ProcessLookupError):
                process.kill()
            await process.wait()
