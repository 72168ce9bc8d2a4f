"""The component that reports how well the processor keeps up with the frames."""

import logging
from collections import deque
from statistics import median_low

from ... import kernels
from ...base.ratelimit import RateLimit
from ...pi.processor import ProcessorTime, processor_time
from ...pipeline.pipeline import Pipeline
from ..component import Component, StatusPart
from ..status import LoadFields

# Headroom is the median of this many samples, so that one reload does not count.
_SAMPLES, _LEAST_SAMPLE_TIME = 5, 0.9
# Waits come in long pieces, so they lose frames well before the headroom has gone.
_LOW_HEADROOM, _MUCH_WAITING = 0.15, 0.3
# This many missed scans within this many seconds get a hint.
_MANY_MISSED, _MISSED_WITHIN = 10, 60.0
_FIX = "Send fewer frames a second, or use a faster board."

log = logging.getLogger(__name__)


class LoadComponent(Component):
    """Measures the headroom, counts missed scans, and says if the C kernels are not in use."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._strips = pipeline.strips
        self._last_sample: tuple[float, ProcessorTime] | None = None
        self._free_shares: deque[float] = deque(maxlen=_SAMPLES)
        self._waiting_shares: deque[float] = deque(maxlen=_SAMPLES)
        self._missed = 0
        self._missed_at: deque[float] = deque(maxlen=_MANY_MISSED)
        self._log_limit = RateLimit(per_second=1 / 600, burst=1)
        self._is_overload_logged = False
        if kernels.FALLBACK:
            log.warning("%s", kernels.FALLBACK)

    def tick(self, now: float) -> None:
        if self._last_sample is None or now >= self._last_sample[0] + _LEAST_SAMPLE_TIME:
            self._take_sample(now)
        missed = self._strips.missed_scans
        self._missed_at += [now] * min(missed - self._missed, _MANY_MISSED)
        self._missed = missed
        if (hint := self._overload_hint(now)) and self._log_limit.allows(0, now):
            log.warning("%s", hint)
            self._is_overload_logged = True
        elif self._is_overload_logged and not hint:
            log.info("the processor keeps up again")
            self._is_overload_logged = False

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

    def _take_sample(self, now: float) -> None:
        times = processor_time()
        if self._last_sample:
            since, before = self._last_sample
            used, waited = times.used - before.used, times.waited - before.waited
            self._free_shares.append(max(0.0, 1 - (used + waited) / (now - since)))
            self._waiting_shares.append(waited / (now - since))
        self._last_sample = now, times

    def _headroom(self) -> float | None:
        return round(median_low(self._free_shares), 2) if self._free_shares else None

    def _overload_hint(self, now: float) -> str | None:
        has_samples = len(self._free_shares) == _SAMPLES
        if has_samples and median_low(self._waiting_shares) > _MUCH_WAITING:
            return "Other programs keep the bridge waiting, so frames may be dropped. Stop them."
        if has_samples and median_low(self._free_shares) < _LOW_HEADROOM:
            return f"The processor can hardly keep up, so frames may be late or dropped. {_FIX}"
        if len(self._missed_at) == _MANY_MISSED and now < self._missed_at[0] + _MISSED_WITHIN:
            return f"The dpi chains have often missed scans in the last minute. {_FIX}"
        return None
