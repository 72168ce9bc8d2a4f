"""Limits how often something may happen."""

from collections.abc import Hashable


class RateLimit:
    """A token bucket for each key. Beyond `keys` buckets, the least recently used is dropped."""

    def __init__(self, per_second: float, burst: int, keys: int = 256) -> None:
        self._per_second, self._burst, self._max_keys = per_second, burst, keys
        self._buckets: dict[Hashable, tuple[float, float]] = {}

    def allows(self, key: Hashable, now: float) -> bool:
        """Take one token from the key's bucket, and return whether there was one."""
        tokens, updated_at = self._buckets.pop(key, (self._burst, now))
        tokens = min(self._burst, tokens + (now - updated_at) * self._per_second)
        allowed = tokens >= 1
        if len(self._buckets) >= self._max_keys:
            del self._buckets[next(iter(self._buckets))]
        self._buckets[key] = (tokens - allowed, now)
        return allowed
