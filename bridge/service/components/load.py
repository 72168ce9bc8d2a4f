"""The component that reports how well the processor keeps up with the frames."""

import logging
from collections import deque
from collections.abc import Callable
from statistics import median_low

from ... import kernels
from ...base.ratelimit import RateLimit
from ...pi.processor import busy_seconds
from ...pipeline.pipeline import Pipeline
from ..component import Component, StatusPart
from ..status import LoadFields

# Headroom is the median of this many samples, so that one reload does not count.
_SAMPLES, _LEAST_SAMPLE_TIME = 5, 0.9
_LOW_HEADROOM = 0.15
# This many missed scans within this many seconds get a hint.
_MANY_MISSED, _MISSED_WITHIN = 10, 60.0
_FIX = "Send fewer frames a second, turn off dither, stop other programs, or use a faster board."

log = logging.getLogger(__name__)


class LoadComponent(Component):
    """Measures the headroom, counts missed scans, and says if the C kernels are not in use."""

    def __init__(self, pipeline: Pipeline, read_busy: Callable[[], float] = busy_seconds) -> None:
        self._strips, self._read_busy = pipeline.strips, read_busy
        self._last_sample: tuple[float, float] | None = None
        self._free_shares: deque[float] = deque(maxlen=_SAMPLES)
        self._missed = 0
        self._missed_at: deque[float] = deque(maxlen=_MANY_MISSED)
        self._log_limit = RateLimit(per_second=1 / 600, burst=1)
        if kernels.FALLBACK:
            log.warning("%s", kernels.FALLBACK)

    def tick(self, now: float) -> None:
        if self._last_sample is None or now >= self._last_sample[0] + _LEAST_SAMPLE_TIME:
            busy = self._read_busy()
            if self._last_sample:
                since, busy_before = self._last_sample
                self._free_shares.append(max(0.0, 1 - (busy - busy_before) / (now - since)))
            self._last_sample = now, busy
        missed = self._strips.missed_scans
        self._missed_at += [now] * min(missed - self._missed, _MANY_MISSED)
        self._missed = missed
        if (hint := self._overload_hint(now)) and self._log_limit.allows(0, now):
            log.warning("%s", hint)

    def status(self, now: float) -> StatusPart:
        fields: LoadFields = {
            "load": {
                "headroom": self._headroom(),
                "missed_scans": self._strips.missed_scans,
                "kernels": "python" if kernels.FALLBACK else "c",
            }
        }
        hints = [self._overload_hint(now)]
        if fallback := kernels.FALLBACK:
            problem = fallback.problem
            hints.append(f"{problem[0].upper()}{problem[1:]}. Fix: {fallback.fix}.")
        return StatusPart(fields, hints=[hint for hint in hints if hint])

    def _headroom(self) -> float | None:
        return round(median_low(self._free_shares), 2) if self._free_shares else None

    def _overload_hint(self, now: float) -> str | None:
        if len(self._free_shares) == _SAMPLES and median_low(self._free_shares) < _LOW_HEADROOM:
            return f"The processor can hardly keep up, so frames may be late or dropped. {_FIX}"
        if len(self._missed_at) == _MANY_MISSED and now < self._missed_at[0] + _MISSED_WITHIN:
            return f"The dpi chains have often missed scans in the last minute. {_FIX}"
        return None
