"""Logs to a terminal or to journald, with one escaped line per message and a limited rate."""

import logging
import os
import sys
import threading
import time
from collections import Counter, deque
from contextlib import suppress
from queue import Full, Queue

from .errors import printable
from .ratelimit import RateLimit

_SYSLOG_LEVELS = {logging.CRITICAL: 2, logging.ERROR: 3, logging.WARNING: 4}
_BACKLOG = 1000
_MOST_RECENT, _LONGEST_RECENT = 200, 500

_recent = deque[str](maxlen=_MOST_RECENT)


class Handler(logging.Handler):
    """A log handler that writes from its own thread.

    A stalled journal or a full pipe therefore cannot stall the frames.
    """

    def __init__(self) -> None:
        super().__init__()
        self._journal = "JOURNAL_STREAM" in os.environ
        self._limit = RateLimit(per_second=0.2, burst=20, keys=1024)
        self._suppressed = Counter[tuple[str, int]]()
        self._lines: Queue[str] = Queue(_BACKLOG)
        threading.Thread(target=self._write, name="log", daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        call_site = (record.pathname, record.lineno)
        if not self._limit.allows(call_site, time.monotonic()):
            self._suppressed[call_site] += 1
            return
        message = record.getMessage()[:2000]
        if count := self._suppressed.pop(call_site, 0):
            message += f" ({count} more like this were not logged)"
        lines = [message]
        if record.exc_info:
            lines += logging.Formatter().formatException(record.exc_info).splitlines()
        lead = f"{time.strftime('%Y-%m-%d %H:%M:%S')} {record.levelname.lower()}: "
        _recent.extend([lead + printable(line)[:_LONGEST_RECENT] for line in lines])
        if self._journal:
            prefix = f"<{_SYSLOG_LEVELS.get(record.levelno, 6)}>"
        else:
            prefix = f"{time.strftime('%H:%M:%S')} {record.levelname.lower()}: "
        with suppress(Full):
            self._lines.put_nowait("".join(f"{prefix}{printable(line)}\n" for line in lines))

    def flush(self) -> None:
        """Wait up to half a second for the queued lines to be written."""
        deadline = time.monotonic() + 0.5
        while self._lines.unfinished_tasks and time.monotonic() < deadline:
            time.sleep(0.005)

    def _write(self) -> None:
        while True:
            line = self._lines.get()
            with suppress(OSError):
                os.write(sys.stderr.fileno(), line.encode(errors="replace"))
            self._lines.task_done()


def recent_lines() -> str:
    """Return the last lines that this process has logged."""
    return "".join(f"{line}\n" for line in _recent.copy())


def configure(level: int = logging.INFO) -> None:
    logging.basicConfig(level=logging.WARNING, handlers=[Handler()], force=True)
    logging.getLogger("bridge").setLevel(level)
