"""Token buckets, in a table of bounded size."""

from collections.abc import Hashable


class RateLimit:
    def __init__(self, per_second: float, burst: int, keys: int = 256) -> None:
        self._per_second, self._burst, self._keys = per_second, burst, keys
        self._buckets: dict[Hashable, tuple[float, float]] = {}

    def allows(self, key: Hashable, now: float) -> bool:
        tokens, then = self._buckets.pop(key, (self._burst, now))
        tokens = min(self._burst, tokens + (now - then) * self._per_second)
        allowed = tokens >= 1
        if len(self._buckets) >= self._keys:
            del self._buckets[next(iter(self._buckets))]
        self._buckets[key] = (tokens - allowed, now)
        return allowed
