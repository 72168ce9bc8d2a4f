"""Runs a writer on its own thread, for a device whose calls can block."""

import threading
from contextlib import suppress
from time import monotonic

from ..outputs.base import Output
from ..pi.host import Host
from .writer import Call, Writer

_LONGEST_WAIT = 3600.0


class ThreadRunner(threading.Thread):
    """A thread that makes one writer's device calls until the writer ends or abandons it."""

    def __init__(self, writer: Writer, generation: int, device: Output, host: Host) -> None:
        super().__init__(name=f"output {device.title}", daemon=True)
        self._writer, self._generation, self._device, self._host = writer, generation, device, host
        # It is unlocked while a wake-up is pending. This costs less than an Event or a queue.
        self._asleep = threading.Lock()
        self.start()

    def wake(self) -> None:
        # Only the event loop calls this, so nothing else can unlock it in between.
        if self._asleep.locked():
            self._asleep.release()

    def run(self) -> None:
        writer = self._writer
        while (step := writer.next_call(self._generation, monotonic())) is not None:
            if isinstance(step, Call):
                writer.finish(step, step.make(self._device, self._host), monotonic())
            else:
                self._asleep.acquire(timeout=min(max(0.0, step - monotonic()), _LONGEST_WAIT))
        # An abandoned runner still has its device open.
        with suppress(OSError):
            self._device.close()
