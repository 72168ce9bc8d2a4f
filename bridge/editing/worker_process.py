"""The process that reads drafts and uploads, so that neither can delay a frame or take the memory.

Each message on its input is four bytes of length and then that many. A request is one message of
JSON, then each upload as messages ended by an empty one, then one more empty message. The answer is
a line of JSON. It ends when its input does, or after running out of memory.
"""

import json
import os
import re
import resource
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path

from ..base.errors import UserError
from ..patch.sheet import Json
from ..pi.host import Host
from .drafts import edited, judged
from .importing import imported
from .uploading import port_settings, uploaded

# Beyond what it has at the start. A Zero 2 W has 512 MB in all.
MEMORY = 128 << 20


def _message() -> bytes:
    if len(head := sys.stdin.buffer.read(4)) < 4:
        sys.exit()
    return sys.stdin.buffer.read(int.from_bytes(head))


def _uploads() -> Iterator[Iterator[bytes]]:
    for first in iter(_message, b""):
        rest = iter(_message, b"")
        yield chain([first], rest)
        deque(rest, maxlen=0)


def _answer(request: Json, uploads: Iterator[Iterator[bytes]]) -> Json:
    host = Host(Path(request["root"]), request["state_dir"] and Path(request["state_dir"]))
    try:
        if request["job"] == "import":
            return imported(request, uploads, host)
        if request["job"] == "upload":
            return uploaded(request, host)
        if request["job"] == "ports":
            return port_settings(request, host)
        return {**judged(edited(request["text"], request["edits"]), request["on_disk"], host)}
    except UserError as error:
        return {"error": str(error)}
    finally:
        deque(uploads, maxlen=0)


def main() -> None:
    os.nice(19 - os.nice(0))
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    [size] = re.findall(r"VmSize:\s+(\d+)", Path("/proc/self/status").read_text())
    resource.setrlimit(resource.RLIMIT_AS, (int(size) * 1024 + MEMORY,) * 2)
    try:
        while True:
            print(json.dumps(_answer(json.loads(_message()), _uploads())), flush=True)
    except MemoryError:
        os._exit(1)


if __name__ == "__main__":
    main()
