"""Recognises one sender that is heard from several addresses, as over a cable and Wi-Fi.

Each address is a source of its own, so the merge would mix two of the sender's frames. To prevent
that, sources with the same protocol, CID and merge settings compare their last few frames:

- If both have sent the same levels with the same sequence number, they are routes from one sender.
  From then on, the one with the older number yields: it is left out of the merge.
- If they have sent different levels with the same number, they are two senders, and are merged.
- Frames are kept only while a universe has several sources, so at first there may be nothing to
  compare. A new source whose numbers are close to another's is a suspected route. It yields until
  the two have sent the same number, or for LONGEST_LAG at most.
"""

from collections import deque

from .sources import Stream
from .terms import NEVER

# The most that one route may lag behind another, in frames and in seconds.
MOST_LAG_FRAMES = 8
LONGEST_LAG = 1.0


class NetworkRoute:
    """One stream's recent frames, and how it relates to the other streams of its universe."""

    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        # Sequence numbers and levels, oldest first.
        self.frames: deque[tuple[int, bytes]] = deque(maxlen=MOST_LAG_FRAMES)
        # It is left out of any merge that includes one of these.
        self.yields_to: set[NetworkRoute] = set()
        self.suspected_until = NEVER
        self._suspected: set[NetworkRoute] = set()
        self._same_sender: set[NetworkRoute] = set()

    def record(self, levels: bytes) -> None:
        stream, number = self.stream, self.stream.sequence
        if levels != stream.latest:
            # The next frame's packet has already come, and the stream has that packet's number.
            number = (number - stream.step) & 255
        self.frames.append((number, levels))

    def suspect(self, other: "NetworkRoute") -> None:
        """Yield to an established route if this one's first frame may be from the same sender."""
        if not other.frames:
            return
        lead, now = self._lead_over(other), self.stream.last_seen
        too_late_for_a_copy = lead < 0 and now - other.stream.last_seen > LONGEST_LAG
        if abs(lead) <= MOST_LAG_FRAMES and not too_late_for_a_copy:
            self._suspected.add(other)
            self.yields_to.add(other)
            self.suspected_until = now + LONGEST_LAG

    def end_suspicion(self) -> None:
        """Stop yielding to the routes that have not proved to be the same sender."""
        self.yields_to -= self._suspected - self._same_sender
        self._suspected.clear()
        self.suspected_until = NEVER

    def compare(self, other: "NetworkRoute") -> None:
        """Decide which of two routes yields, if either, after this one has recorded a frame."""
        if not other.frames:
            return
        frame = self.frames[-1]
        if frame == other.frames[-1]:
            self._link(other, older=None)
        elif frame in other.frames:
            self._link(other, older=self)
        elif other.frames[-1] in self.frames:
            self._link(other, older=other)
        elif other not in self._same_sender and not (self._suspected or other._suspected):
            return
        elif any(number == frame[0] for number, _ in other.frames):
            self.unlink(other)
        elif other in self._same_sender or self._matched_on_another_universe(other):
            self._compare_numbers(other)

    def unlink(self, other: "NetworkRoute") -> None:
        """Treat two routes as separate senders."""
        for route, peer in ((self, other), (other, self)):
            route.yields_to.discard(peer)
            route._suspected.discard(peer)
            route._same_sender.discard(peer)

    def _compare_numbers(self, other: "NetworkRoute") -> None:
        """Order two routes from one sender that have no frame in common, as after packet loss."""
        lead = self._lead_over(other)
        if abs(lead) <= MOST_LAG_FRAMES:
            self._link(other, older=self if lead < 0 else other)
        elif other in self.yields_to:
            self.unlink(other)
        else:
            self._link(other, older=other)
            # The other has stopped. Its numbers will come round again with different levels.
            other.frames.clear()

    def _link(self, other: "NetworkRoute", older: "NetworkRoute | None") -> None:
        """Record that both routes are one sender, and make the older one yield."""
        self._same_sender.add(other)
        other._same_sender.add(self)
        if self in other._suspected:
            # A new route takes over only with a frame of its own, so that all of its universes
            # change together.
            other._note_match(self)
            return
        if other in self._suspected:
            self._suspected.remove(other)
            self._note_match(other)
        self.yields_to.discard(other)
        other.yields_to.discard(self)
        if older is not None:
            older.yields_to.add(other if older is self else self)

    def _note_match(self, other: "NetworkRoute") -> None:
        self.stream.sender.route_match = other.stream.sender.source, self.stream.last_seen

    def _matched_on_another_universe(self, other: "NetworkRoute") -> bool:
        """A route that joins in the middle of a frame is recognised sooner on some universes."""
        match = self.stream.sender.route_match
        if match is None or other not in self._suspected:
            return False
        source, matched_at = match
        is_recent = self.stream.last_seen - matched_at < LONGEST_LAG
        return is_recent and source == other.stream.sender.source

    def _lead_over(self, other: "NetworkRoute") -> int:
        """Return how many sequence numbers this route is ahead, from -128 to 127."""
        return (self.frames[-1][0] - other.frames[-1][0] + 128) % 256 - 128
