"""Estimates where an FPP player is in a song, from the times that it sends. It has no clock itself.

Each packet implies an origin: the local time at which the song was at 0. The network only ever
makes a packet late, so the earliest of the recent origins is the best, and is the target. While
there are only a few, even that one is probably late, and an allowance is taken off.

The position that is shown eases towards the target, by running a little fast or slow. It jumps only
in these cases:

- The target has moved by more than `_SEEK`, which is a seek.
- The song was joined under a second ago, and the target has moved by more than `_JOIN_ERROR`.

A packet that seems very late may be a seek backwards, or only held up. It is believed once a second
packet, which came separately, agrees with it.
"""

from collections import deque
from typing import NamedTuple

_SEEK = 0.5
_JOIN_TIME, _JOIN_ERROR = 1.0, 0.1
# Older origins are forgotten, so that the target follows a player whose clock is slow.
_MEMORY = 4.0
_MOST_SAMPLES = 32
# How late a lone packet is taken to be. The earliest of several is that many times less late.
_USUAL_DELAY = 0.01
# An error is eased out in this time, unless that would change the speed by more than the share.
_EASE_TIME, _MOST_SPEED_CHANGE = 0.25, 0.5
# Packets that were held up together arrive closer than this, and their origins differ by more.
_SEPARATE, _AGREEMENT = 0.08, 0.2
# A song that has been started waits this long for its first time.
_WAIT_FOR_A_TIME = 0.25


class _Sample(NamedTuple):
    """One packet's arrival, and the origin that it implies."""

    at: float
    origin: float


class SongClock:
    """The position in one song, in seconds. It runs on through any silence."""

    def __init__(self) -> None:
        self._samples: deque[_Sample] = deque(maxlen=_MOST_SAMPLES)
        self._doubted: _Sample | None = None
        self._origin: float | None = None
        self._joined_at = 0.0
        # How far ahead of the target the position was when easing began, and for how long it eases.
        self._lead, self._ease_began, self._ease_time = 0.0, 0.0, _EASE_TIME

    @property
    def has_started(self) -> bool:
        return self._origin is not None

    def position(self, now: float) -> float | None:
        """Return the position, or None before the song has begun."""
        if self._origin is None:
            return None
        position = now - self._origin + self._lead_at(now)
        return position if position > -1e-6 else None

    def time_of(self, position: float) -> float:
        """Return when a later position will be reached, if no packet changes that."""
        assert self._origin is not None
        if position + self._origin >= self._ease_began + self._ease_time:
            return position + self._origin
        at_start = self._ease_began - self._origin + self._lead
        return self._ease_began + (position - at_start) / (1 - self._lead / self._ease_time)

    def start(self, now: float) -> None:
        """Begin at 0 shortly, unless the player gives a time first."""
        if self._origin is None:
            self._origin = now + _WAIT_FOR_A_TIME

    def hear(self, seconds: float, now: float) -> None:
        """Take the player's position."""
        sample = _Sample(now, now - seconds)
        if self._origin is None or not self._samples or sample.origin < self._origin - _SEEK:
            self._join([sample])
        elif sample.origin > self._origin + _SEEK:
            self._doubt(sample)
        else:
            self._ease(sample, self._origin)

    def _ease(self, sample: _Sample, old_target: float) -> None:
        now, self._doubted = sample.at, None
        self._samples.append(sample)
        while self._samples[0].at < now - _MEMORY:
            self._samples.popleft()
        target = self._best_origin()
        lead = target - old_target + self._lead_at(now)
        jumps = now < self._joined_at + _JOIN_TIME and abs(lead) > _JOIN_ERROR
        self._origin, self._lead, self._ease_began = target, 0.0 if jumps else lead, now
        self._ease_time = max(_EASE_TIME, abs(self._lead) / _MOST_SPEED_CHANGE)

    def _best_origin(self) -> float:
        return min(each.origin for each in self._samples) - _USUAL_DELAY / len(self._samples)

    def _lead_at(self, now: float) -> float:
        return self._lead * max(0.0, 1 - (now - self._ease_began) / self._ease_time)

    def _doubt(self, sample: _Sample) -> None:
        """Keep a very late sample, or follow it if it agrees with the one before."""
        earlier = self._doubted
        if earlier is None or abs(sample.origin - earlier.origin) > _AGREEMENT:
            self._doubted = sample
        elif sample.at - earlier.at >= _SEPARATE:
            self._join([earlier, sample])

    def _join(self, samples: list[_Sample]) -> None:
        self._samples.clear()
        self._samples.extend(samples)
        self._origin = self._best_origin()
        self._joined_at, self._lead, self._doubted = samples[-1].at, 0.0, None
