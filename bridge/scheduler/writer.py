"""What moves frames from a pacer to an output."""

import time
from abc import ABC, abstractmethod
from collections.abc import Sequence

from ..patch.plan import TransferPlan
from ..show.pacer import Pacer

HUNG_AFTER = 2.0


class Writer(ABC):
    """Nothing is sent between `open` and `start`, so the first frame can be the right one."""

    def __init__(self, line: TransferPlan) -> None:
        self.line = line
        self.pacer = Pacer([c.strand.size for c in line.chains], line.output.period, line.interval)
        self.fault: str | None = None
        self.failures = 0
        self.fps = 0.0
        self._sample = (time.monotonic(), 0)

    @abstractmethod
    async def open(self) -> None:
        """Raises UserError if the device will not open. `start` may still follow, and retries."""

    @abstractmethod
    def start(self) -> None: ...

    @abstractmethod
    def kick(self) -> None: ...

    @abstractmethod
    async def stop(self, last: Sequence[bytes] | None = None) -> None:
        """Send `last` if given, wait out the wire, and release the device."""

    @abstractmethod
    def is_stalled(self, now: float) -> bool: ...

    def check(self, now: float) -> None:
        """Called about once a second."""
        since, frames = self._sample
        if now - since > 0.5:
            self.fps = (self.pacer.frames - frames) / (now - since)
            self._sample = (now, self.pacer.frames)
