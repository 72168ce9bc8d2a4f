"""The process that parses drafts and uploads, so that they cannot delay a frame or fill memory.

It runs at the lowest priority, with a limit on its memory. It ends when its input does, or when it
reaches that limit.
"""

import json
import os
import re
import resource
import sys
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..base.errors import ErrorCode, UserError
from ..pi.host import Host
from .jobs import run_job
from .worker_protocol import (
    ACCEPTED,
    LENGTH_BYTES,
    LONGEST_ERROR,
    MOST_CONTROLLERS,
    REFUSED,
    JobHeader,
    JobKind,
    message,
)

# What it may take beyond its size at the start. A Zero 2 W has 512 MB in all.
MEMORY = 128 << 20


def _read_message() -> bytes:
    length = sys.stdin.buffer.read(LENGTH_BYTES)
    if len(length) < LENGTH_BYTES:
        sys.exit()
    return sys.stdin.buffer.read(int.from_bytes(length))


def _read_parts(count: int) -> Iterator[Iterator[bytes]]:
    for _ in range(count):
        chunks = iter(_read_message, b"")
        yield chunks
        _skip(chunks)


def _skip(items: Iterator[object]) -> None:
    deque(items, maxlen=0)


def _answer(header: JobHeader) -> Mapping[str, Any]:
    state_dir = Path(header["state_dir"]) if header["state_dir"] else None
    host = Host(Path(header["root"]), state_dir, header["patch_file"])
    parts = _read_parts(header["parts"])
    try:
        answer = run_job(JobKind(header["kind"]), parts, host)
    except UserError as error:
        answer = {"error": str(error), "code": error.code}
    _skip(parts)
    return answer


def _encode(answer: Mapping[str, Any]) -> bytes:
    if "error" not in answer:
        return ACCEPTED + message(json.dumps(answer).encode())
    refusal = {
        "error": answer["error"][:LONGEST_ERROR],
        "code": answer.get("code", ErrorCode.INVALID),
        "controllers": answer.get("controllers", [])[:MOST_CONTROLLERS],
        "waits": answer.get("waits", False),
    }
    return REFUSED + message(json.dumps(refusal).encode())


def limit_resources() -> None:
    """Give this process the lowest priority, and limit its memory."""
    os.nice(19 - os.nice(0))
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    [size_kb] = re.findall(r"VmSize:\s+(\d+)", Path("/proc/self/status").read_text())
    limit = int(size_kb) * 1024 + MEMORY
    resource.setrlimit(resource.RLIMIT_AS, (limit, limit))


def main() -> None:
    limit_resources()
    try:
        while True:
            sys.stdout.buffer.write(_encode(_answer(json.loads(_read_message()))))
            sys.stdout.buffer.flush()
    except MemoryError:
        os._exit(1)


if __name__ == "__main__":
    main()
