"""Measures how well one stream's packets get here. It has no I/O and no clock.

A skipped sequence number or a pause is only a suspicion, because good senders make both. About once
a second, `judge` decides what they were.

    Lost        Numbers were skipped, and did not come afterwards. They are not counted if:
                - most packets skipped some, or the sender's other universes had that many packets.
                  Then several universes share one counter.
                - a long skip lately ended with the same levels as before it. Then the sender counts
                  frames, and leaves out those of a still picture.
    Reordered   A packet came after a later one.
    Late        The whole sender went quiet, and then its packets caught up with their usual pace. A
                sender that slows down on a still picture never catches up.

The longest gap is the longest wait for a packet that lost or late packets caused.
"""

from .terms import NEVER

# A sender that is quiet for this long may have been held up.
PAUSE = 0.1
# A source is in trouble when this share of its recent packets, and this many, were of no use.
VISIBLE_SHARE, VISIBLE_PACKETS = 0.05, 5

_STILL_SKIP = 8
_STILL_MEMORY = 60.0
_SHORTEST_WINDOW = 0.5
# Recent counts shrink by this at each judgement, so they cover about five seconds.
_DECAY = 0.8


class LinkQuality:
    """One stream's counts since it began, and its suspicions since they were last judged."""

    def __init__(self, now: float) -> None:
        self.lost = self.late = self.reordered = 0
        self.longest_gap = 0.0
        self.recent_sent = self.recent_missed = 0.0
        self._skips = self._skipped = self._came_after = 0
        self._skip_gap = self._pause = 0.0
        self._skips_still_frames_at = -NEVER
        # The last packet that has been judged: when it came, and its count.
        self._judged_at, self._judged_packets = now, 1
        # Packets a second in the last window, or 0 if that had a pause of the sender's own.
        self._pace = 0.0

    def note_skip(self, numbers: int, gap: float, now: float, *, has_same_levels: bool) -> None:
        """Note a packet that came `gap` seconds after the last, with `numbers` between them."""
        if has_same_levels and numbers >= _STILL_SKIP:
            self._skips_still_frames_at = now
        self._skips += 1
        self._skipped += numbers
        self._skip_gap = max(self._skip_gap, gap)

    def note_reordered(self) -> None:
        self._came_after += 1

    def note_pause(self, seconds: float) -> None:
        self._pause = max(self._pause, seconds)

    def unjudged(self, packets: int) -> int:
        """Return how many of the stream's packets have come since the last judgement."""
        return packets - self._judged_packets

    def judge(self, packets: int, last_seen: float, of_other_universes: int) -> None:
        """Count what has happened up to the last packet.

        `of_other_universes` is how many packets the sender's other streams had meanwhile.
        """
        arrived, seconds = self.unjudged(packets), last_seen - self._judged_at
        if seconds < _SHORTEST_WINDOW:
            return
        is_counted = self._skips and self._are_skips_losses(arrived, last_seen, of_other_universes)
        skipped = self._skipped if is_counted else 0
        # With no skipped number to explain it, a packet that came afterwards is a copy.
        reordered = min(self._came_after, skipped)
        sent = arrived + skipped
        due_in_pause = self._pause * self._pace
        was_held_up = due_in_pause >= 3 and sent >= self._pace * seconds - due_in_pause / 2
        late = max(0, round(due_in_pause) - 1 - skipped) if was_held_up else 0
        self.lost += skipped - reordered
        self.reordered += reordered
        self.late += late
        gaps = self._skip_gap if skipped else 0.0, self._pause if was_held_up else 0.0
        self.longest_gap = max(self.longest_gap, *gaps)
        self.recent_sent = self.recent_sent * _DECAY + sent
        self.recent_missed = self.recent_missed * _DECAY + skipped + late
        self._pace = sent / seconds if was_held_up or not self._pause else 0.0
        self._judged_at, self._judged_packets = last_seen, packets
        self._skips = self._skipped = self._came_after = 0
        self._skip_gap = self._pause = 0.0

    def _are_skips_losses(self, arrived: int, now: float, of_other_universes: int) -> bool:
        went_to_others = abs(self._skipped - of_other_universes) <= of_other_universes / 4
        skips_still_frames = now - self._skips_still_frames_at < _STILL_MEMORY
        return self._skips <= 0.6 * arrived and not (went_to_others or skips_still_frames)
