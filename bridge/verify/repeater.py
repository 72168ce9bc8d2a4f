"""Sends one frame over and over, at an output's top rate, and always ends with a dark one."""

import math
import threading
import time
from collections.abc import Sequence
from typing import Self

from ..base.errors import FaultError, UserError
from ..base.fixes import RUN_DOCTOR
from ..outputs.base import Output
from ..pi.host import Host

# How long a call may overrun before the device counts as hung, in seconds.
HUNG_AFTER = 5.0


class Repeater:
    """A context manager that sends the frames until it exits.

    One thread makes every call to the output, as the output's interface requires.
    """

    def __init__(self, output: Output, frames: Sequence[bytes], host: Host) -> None:
        self._output, self._frames, self._host = output.unopened_copy(), frames, host
        self._timeout = HUNG_AFTER + 3 * output.period
        self._stop = threading.Event()
        # A daemon, so that a hung device cannot keep the process alive.
        self._thread = threading.Thread(target=self._run, name="verify", daemon=True)
        self._error: Exception | None = None
        self._free_at = self._progress_at = 0.0
        self._maybe_lit = False
        self.writes = 0
        # The shortest time from a frame's start to the return of its write.
        self.quickest_write = math.inf

    def __enter__(self) -> Self:
        self._progress_at = time.monotonic()
        self._thread.start()
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._stop.set()
        self._thread.join(self._timeout)
        if self._maybe_lit:
            cause = error or self._failure() or f"{self._output.title} hangs"
            raise UserError(
                f"{cause}\nthe last, dark frame could not be sent. "
                "Fix: if the LEDs are plugged in, switch their power off"
            )
        if error is None and (failure := self._failure()):
            raise failure

    def check(self) -> None:
        """Raise the error that has stopped the frames, if there is one."""
        if failure := self._failure():
            raise failure

    def _failure(self) -> Exception | None:
        title = self._output.title
        if isinstance(self._error, OSError):
            return FaultError(f"{title} failed ({self._error.strerror})", RUN_DOCTOR)
        if self._thread.is_alive() and time.monotonic() > self._progress_at + self._timeout:
            return FaultError(f"{title} hangs", "see what 'dmesg' says, and reboot")
        return self._error

    def _run(self) -> None:
        for stage in (self._repeat, self._darken, self._output.close):
            try:
                stage()
            except Exception as error:
                self._error = self._error or error

    def _repeat(self) -> None:
        self._output.open(self._host)
        while not self._stop.is_set():
            # Even a write that fails may have sent part of its frame.
            self._maybe_lit = True
            self._send(self._frames)
            self.writes += 1

    def _darken(self) -> None:
        if self._maybe_lit:
            self._send([bytes(len(frame)) for frame in self._frames])
            # Closing a device can cut off the frame that it is still sending.
            self._wait_for_wire()
            self._maybe_lit = False

    def _send(self, frames: Sequence[bytes]) -> None:
        self._wait_for_wire()
        try:
            started = self._output.write(frames)
        except Exception:
            self._free_at = time.monotonic() + self._output.period
            raise
        self._free_at, self._progress_at = started + self._output.period, time.monotonic()
        self.quickest_write = min(self.quickest_write, self._progress_at - started)

    def _wait_for_wire(self) -> None:
        time.sleep(max(0.0, self._free_at - time.monotonic()))
