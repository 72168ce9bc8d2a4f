"""Logging that suits a terminal or journald: one safe line a message, at a bounded rate."""

import logging
import os
import sys
import threading
import time
from collections import Counter
from contextlib import suppress
from queue import Full, Queue

from .errors import printable
from .ratelimit import RateLimit

_SYSLOG_LEVELS = {logging.CRITICAL: 2, logging.ERROR: 3, logging.WARNING: 4}
_BACKLOG = 1000


class Handler(logging.Handler):
    """Writes from a thread, so that a stalled journal or a full pipe cannot stall the show."""

    def __init__(self) -> None:
        super().__init__()
        self._journal = "JOURNAL_STREAM" in os.environ
        self._limit = RateLimit(per_second=0.2, burst=20, keys=1024)
        self._held_back = Counter[tuple[str, int]]()
        self._lines: Queue[str] = Queue(_BACKLOG)
        threading.Thread(target=self._write, name="log", daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        site = (record.pathname, record.lineno)
        if not self._limit.allows(site, time.monotonic()):
            self._held_back[site] += 1
            return
        message = record.getMessage()[:2000]
        if count := self._held_back.pop(site, 0):
            message += f" ({count} more like this were not logged)"
        lines = [message]
        if record.exc_info:
            lines += logging.Formatter().formatException(record.exc_info).splitlines()
        if self._journal:
            prefix = f"<{_SYSLOG_LEVELS.get(record.levelno, 6)}>"
        else:
            prefix = f"{time.strftime('%H:%M:%S')} {record.levelname.lower()}: "
        with suppress(Full):
            self._lines.put_nowait("".join(f"{prefix}{printable(line)}\n" for line in lines))

    def flush(self) -> None:
        give_up = time.monotonic() + 0.5
        while self._lines.unfinished_tasks and time.monotonic() < give_up:
            time.sleep(0.005)

    def _write(self) -> None:
        while True:
            line = self._lines.get()
            with suppress(OSError):
                os.write(sys.stderr.fileno(), line.encode(errors="replace"))
            self._lines.task_done()


def configure(level: int = logging.INFO) -> None:
    logging.basicConfig(level=logging.WARNING, handlers=[Handler()], force=True)
    logging.getLogger("bridge").setLevel(level)
