"""Decoded bursts against the known frame.

A long frame does not fit in one capture, so it is checked in pieces. A burst that follows a pause
must be the frame's start, and one that ends in a pause must be its end. One with neither must occur
somewhere in it, and counts as seen only if it occurs in just one place.

A driver may pad a frame with zeros, to a whole word or to the longest chain on its transfer.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

Bits = NDArray[np.uint8]

SHOWN_BYTES = 12


class Comparison:
    def __init__(self, frame: bytes, padded_sizes: Iterable[int]) -> None:
        self.frame = frame
        self._ends = sorted({8 * len(frame), *(8 * size for size in padded_sizes)})
        self._sent = np.unpackbits(np.frombuffer(frame.ljust(self._ends[-1] // 8, b"\0"), np.uint8))
        self._seen = np.zeros(len(self._sent), np.bool_)
        self.bursts = self.wrong = 0
        self.first_error = ""
        # The frame's first bytes, as they were read.
        self.opening = b""
        self.saw_end = False

    @property
    def bytes_seen(self) -> int:
        return int(self._seen[: 8 * len(self.frame)].reshape(-1, 8).all(axis=1).sum())

    def add(self, bits: Bits, opens: bool, closes: bool) -> None:
        self.bursts += 1
        self.saw_end |= closes
        shown = min(len(bits) // 8, SHOWN_BYTES, len(self.frame))
        if opens and shown > len(self.opening):
            self.opening = np.packbits(bits[: 8 * shown]).tobytes()
        if error := self._place(bits, opens, closes):
            self.wrong += 1
            self.first_error = self.first_error or error

    def _place(self, bits: Bits, opens: bool, closes: bool) -> str:
        count = len(bits)
        if count > self._ends[-1] or (opens and closes and count not in self._ends):
            return f"{count} bits came with no pause, and the frame has {self._ends[0]}"
        if opens:
            starts = [0]
        elif closes:
            starts = [end - count for end in self._ends if end >= count]
        else:
            sent, piece = self._sent.tobytes(), bits.tobytes()
            starts = sorted({sent.find(piece), sent.rfind(piece)} - {-1})
            if not starts:
                return f"a run of {count} bits matches no part of the frame"
        fitting = [at for at in starts if np.array_equal(self._sent[at : at + count], bits)]
        if len(fitting) == 1:
            self._seen[fitting[0] : fitting[0] + count] = True
        if fitting:
            return ""
        nearest = min(starts, key=lambda at: int((self._sent[at : at + count] != bits).sum()))
        return self._difference(bits, nearest)

    def _difference(self, bits: Bits, start: int) -> str:
        read = self._sent.copy()
        read[start : start + len(bits)] = bits
        ours, theirs = np.packbits(self._sent), np.packbits(read)
        at = int(np.argmax(ours != theirs))
        return f"byte {at + 1} was sent as {ours[at]:02x} and read as {theirs[at]:02x}"
