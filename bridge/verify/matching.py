"""Compares decoded bursts with the known frame.

A long frame does not fit in one capture, so it is checked in pieces. A burst that follows a pause
must be the frame's start, and one that ends in a pause must be its end. A burst with no pause on
either side must occur somewhere in the frame, and counts as seen only if it occurs in just one
place.

A driver may pad a frame with zeros, to a whole word or to the longest chain on its transfer.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

Bits = NDArray[np.uint8]

SHOWN_BYTES = 12


class Comparison:
    """A record of which bits of the frame have been seen, and of the bursts that were wrong."""

    def __init__(self, frame: bytes, padded_sizes: Iterable[int]) -> None:
        self.frame = frame
        self._ends = sorted({8 * len(frame), *(8 * size for size in padded_sizes)})
        self._sent = np.unpackbits(np.frombuffer(frame.ljust(self._ends[-1] // 8, b"\0"), np.uint8))
        self._seen = np.zeros(len(self._sent), np.bool_)
        self.bursts = self.wrong = 0
        self.first_error = ""
        # The frame's first bytes, as they were read.
        self.first_bytes = b""
        self.saw_end = False

    @property
    def bytes_seen(self) -> int:
        return int(self._seen[: 8 * len(self.frame)].reshape(-1, 8).all(axis=1).sum())

    def add(self, bits: Bits, pause_before: bool, pause_after: bool) -> None:
        """Check one burst. The flags say whether a pause was seen before it and after it."""
        self.bursts += 1
        self.saw_end |= pause_after
        shown = min(len(bits) // 8, SHOWN_BYTES, len(self.frame))
        if pause_before and shown > len(self.first_bytes):
            self.first_bytes = np.packbits(bits[: 8 * shown]).tobytes()
        if error := self._locate(bits, pause_before, pause_after):
            self.wrong += 1
            self.first_error = self.first_error or error

    def _locate(self, bits: Bits, pause_before: bool, pause_after: bool) -> str:
        """Find a burst in the frame and mark it as seen. Return an error message, or ""."""
        count = len(bits)
        if count > self._ends[-1] or (pause_before and pause_after and count not in self._ends):
            return f"{count} bits came with no pause, and the frame has {self._ends[0]}"
        if pause_before:
            starts = [0]
        elif pause_after:
            starts = [end - count for end in self._ends if end >= count]
        else:
            sent, piece = self._sent.tobytes(), bits.tobytes()
            starts = sorted({sent.find(piece), sent.rfind(piece)} - {-1})
            if not starts:
                return f"a run of {count} bits matches no part of the frame"
        matches = [at for at in starts if np.array_equal(self._sent[at : at + count], bits)]
        if len(matches) == 1:
            self._seen[matches[0] : matches[0] + count] = True
        if matches:
            return ""
        nearest = min(starts, key=lambda at: int((self._sent[at : at + count] != bits).sum()))
        return self._describe_difference(bits, nearest)

    def _describe_difference(self, bits: Bits, start: int) -> str:
        read = self._sent.copy()
        read[start : start + len(bits)] = bits
        sent_bytes, read_bytes = np.packbits(self._sent), np.packbits(read)
        at = int(np.argmax(sent_bytes != read_bytes))
        return f"byte {at + 1} was sent as {sent_bytes[at]:02x} and read as {read_bytes[at]:02x}"
