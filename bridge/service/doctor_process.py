"""Runs `doctor` in a process of its own, with the service's rights and no more."""

import asyncio
import json
import os
import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import cast

from ..base.errors import UserError
from .backup_commands import DoctorReport
from .status import Status

TIME_LIMIT = 60.0
_LONGEST_REPORT = 1 << 20
# -P: import nothing from the working folder. It is the state folder, where uploads land.
COMMAND = (sys.executable, "-P", "-m", "bridge.cli.doctor.for_service")


async def run_doctor(patch: Path, root: Path, status: Status) -> DoctorReport:
    """Return the findings, or raise a `UserError`. The process is ended if this is cancelled."""
    env = {key: value for key, value in os.environ.items() if key != "PIXELBRIDGE_TOKEN"}
    env |= {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(Path(__file__).parents[2])}
    pipe = asyncio.subprocess.PIPE
    try:
        process = await asyncio.create_subprocess_exec(
            *COMMAND, patch, root, stdin=pipe, stdout=pipe, env=env, start_new_session=True
        )
    except OSError as error:
        raise UserError(f"the check cannot start ({error.strerror}); restart the Pi") from None
    try:
        _give_way_to_frames(process.pid)
        async with asyncio.timeout(TIME_LIMIT):
            report = await _exchange(process, json.dumps(status).encode())
        return cast(DoctorReport, json.loads(report))
    except TimeoutError:
        raise UserError(f"the check did not end in {TIME_LIMIT:g} s; restart the Pi") from None
    except ValueError:
        raise UserError("the check ended with no result; try again, or restart the Pi") from None
    finally:
        if process.returncode is None:
            # The whole group, since it may be waiting for a tool that it started.
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        await process.wait()


def _give_way_to_frames(pid: int) -> None:
    """Give the process the lowest priority, and make it the first to go if memory runs out."""
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, pid, 19)
        Path(f"/proc/{pid}/oom_score_adj").write_text("1000")


async def _exchange(process: asyncio.subprocess.Process, request: bytes) -> bytes:
    assert process.stdin and process.stdout
    # uvloop raises RuntimeError if the process has ended already.
    with suppress(ConnectionError, RuntimeError):
        process.stdin.write(request)
        process.stdin.close()
    try:
        return await process.stdout.readexactly(_LONGEST_REPORT)
    except asyncio.IncompleteReadError as ended:
        await process.wait()
        return ended.partial
