"""Uses sequence numbers to tell late packets and copies from a sender that counts badly.

- A copy has the last packet's number and levels. A sender that does not count repeats both in every
  still frame, so from such a sender only a repeat within a few milliseconds is a copy.
- A stale packet is up to 19 numbers behind. In sACN, so is the last number with different levels.
- A restart only looks stale. It is number 0 or 1 after a short pause, or any after a long one.
- A stuck counter also only looks stale. It gives the same number to changing levels, many times.
"""

from enum import Enum, auto

from .assembly import FramePart
from .sources import Stream

STALE_WINDOW = 20
COPY_WINDOW = 0.005
# No reordered packet is this late.
RESTART_PAUSE, LONG_PAUSE = 0.25, 1.0
_STUCK_AFTER = 3


class Arrival(Enum):
    """What a packet's sequence number says about it."""

    FRESH = auto()
    # The packet is used, although its number looks stale.
    TOLERATED = auto()
    COPY = auto()
    STALE = auto()


def is_behind(sequence: int, last: int) -> bool:
    """Return whether a number is the same as `last`, or up to 19 before it."""
    return (last - sequence) & 255 < STALE_WINDOW


def is_copy(part: FramePart, data: bytes, now: float, within: float = COPY_WINDOW) -> bool:
    return now - part.last_seen < within and data == part.latest


def sacn_order(stream: Stream, sequence: int, levels: bytes | None, now: float) -> Arrival:
    """Classify an sACN packet. `levels` is None for a packet that carries something else."""
    if not is_behind(sequence, stream.sequence):
        return Arrival.FRESH
    if _has_restarted(stream, sequence, now):
        return Arrival.TOLERATED
    if sequence != stream.sequence:
        return Arrival.STALE
    counts = stream.step > 0
    if levels == stream.latest:
        return Arrival.COPY if counts or is_copy(stream, stream.latest, now) else Arrival.TOLERATED
    number, times = stream.repeated
    times = times + 1 if number == sequence else 1
    stream.repeated = sequence, times
    stuck = times >= _STUCK_AFTER or (not counts and (sequence == 0 or times > 1))
    return Arrival.TOLERATED if stuck else Arrival.STALE


def artnet_order(stream: Stream, sequence: int, levels: bytes, now: float) -> Arrival:
    """Classify an ArtDmx packet. Art-Net sets no rule, so only a clearly late one is stale."""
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
    return Arrival.TOLERATED if _has_restarted(stream, sequence, now) else Arrival.STALE


def _has_restarted(stream: Stream, sequence: int, now: float) -> bool:
    pause = now - stream.last_seen
    # Packets that were dropped as stale also show that the sender has not paused.
    silence = min(pause, now - stream.seemed_stale_at)
    stream.seemed_stale_at = now
    return silence > LONG_PAUSE or (sequence <= 1 and pause > RESTART_PAUSE)
