"""Telling a late packet or a copy from a sender that counts badly.

copy      the last packet's number and levels again. A sender that does not count repeats both
          in every still frame, so there only a repeat within a few milliseconds is one
stale     up to 19 behind; or for sACN, the last number with other levels
restart   not stale after all: 0 or 1 after a short pause, or any number after a long one
stuck     not stale either: the same number on changing levels, time after time
"""

from enum import Enum, auto

from .assembly import Part
from .sources import Stream

STALE_WINDOW = 20
COPY_WINDOW = 0.005
# No reordered packet is this late.
RESTART_PAUSE, LONG_PAUSE = 0.25, 1.0
_STUCK_AFTER = 3


class Arrival(Enum):
    FRESH = auto()
    # Fresh, though its number says otherwise.
    FORGIVEN = auto()
    COPY = auto()
    STALE = auto()


def is_behind(sequence: int, last: int) -> bool:
    return (last - sequence) & 255 < STALE_WINDOW


def is_copy(part: Part, data: bytes, now: float, within: float = COPY_WINDOW) -> bool:
    return now - part.last_seen < within and data == part.latest


def sacn_order(stream: Stream, sequence: int, levels: bytes | None, now: float) -> Arrival:
    """`levels` is None for a packet that carries something else."""
    if not is_behind(sequence, stream.sequence):
        return Arrival.FRESH
    if _has_restarted(stream, sequence, now):
        return Arrival.FORGIVEN
    if sequence != stream.sequence:
        return Arrival.STALE
    counts = stream.step > 0
    if levels == stream.latest:
        return Arrival.COPY if counts or is_copy(stream, stream.latest, now) else Arrival.FORGIVEN
    number, times = stream.repeated
    stream.repeated = sequence, (times := times + 1 if number == sequence else 1)
    stuck = times >= _STUCK_AFTER or (not counts and (sequence == 0 or times > 1))
    return Arrival.FORGIVEN if stuck else Arrival.STALE


def artnet_order(stream: Stream, sequence: int, levels: bytes, now: float) -> Arrival:
    """Art-Net has no rule, so only what is plainly stale goes."""
    if sequence == max(stream.sequence, 0):
        within = RESTART_PAUSE if stream.step else COPY_WINDOW
        return Arrival.COPY if is_copy(stream, levels, now, within) else Arrival.FRESH
    if stream.sequence < 0:
        return Arrival.FRESH
    # One counter shared by many universes makes large steps that only look backward.
    if not is_behind(sequence, stream.sequence) or stream.step >= STALE_WINDOW:
        return Arrival.FRESH
    # 0 means "not counting", except from a sender that has just counted through it.
    if sequence == 0 and not stream.counts_through_zero:
        return Arrival.FRESH
    return Arrival.FORGIVEN if _has_restarted(stream, sequence, now) else Arrival.STALE


def _has_restarted(stream: Stream, sequence: int, now: float) -> bool:
    pause = now - stream.last_seen
    unheard, stream.doubted_at = min(pause, now - stream.doubted_at), now
    return unheard > LONG_PAUSE or (sequence <= 1 and pause > RESTART_PAUSE)
