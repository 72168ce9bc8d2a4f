"""Makes a writer's calls from a thread, for a device that can block."""

import threading
from contextlib import suppress
from queue import Empty, SimpleQueue
from time import monotonic

from ..outputs.base import Output
from ..pi.host import Host
from .writer import Call, Writer

_LONGEST_WAIT = 3600.0


class ThreadRunner(threading.Thread):
    def __init__(self, writer: Writer, shift: int, device: Output, host: Host) -> None:
        super().__init__(name=f"output {device.title}", daemon=True)
        self._writer, self._shift, self._device, self._host = writer, shift, device, host
        self._bell: SimpleQueue[None] = SimpleQueue()
        self.start()

    def wake(self) -> None:
        if self._bell.empty():
            self._bell.put(None)

    def run(self) -> None:
        writer = self._writer
        while (step := writer.next_call(self._shift, monotonic())) is not None:
            if isinstance(step, Call):
                writer.finish(step, step.make(self._device, self._host), monotonic())
            else:
                with suppress(Empty):
                    self._bell.get(timeout=min(max(0.0, step - monotonic()), _LONGEST_WAIT))
        # A shift that was abandoned still has its device open.
        with suppress(OSError):
            self._device.close()
