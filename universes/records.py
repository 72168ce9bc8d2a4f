"""Keeps what every packet changes in a stream, side by side in one block of memory.

A frame then costs a walk through this block. Python's objects for the same streams are scattered,
and would have left the CPU's cache since the last frame.

A record is sixteen 8-byte fields, and then four byte arrays. The C kernels have the same layout.
"""

import struct
from heapq import heappop, heappush

from .terms import SLOTS

# The fields that are floats: when the last packet came, and the one before it.
LAST_SEEN, SEEN_BEFORE = 0, 1
# The rest are integers. The sizes count slots, and MERGED_SIZE is NONE before a first frame.
PACKETS, SEQUENCE, STEP, SIZE, MERGED_SIZE = range(2, 7)
# The `id` of the table that has its header, of its assembler and of its sync buffer; and its place
# among the assembler's parts.
HEADERS, ASSEMBLER, SYNC_BUFFER, PART = range(7, 11)
# Its universe. While it may skip the full merge, also where that universe's levels start, the first
# winner's row if this is a winner, the next winner's row, and whether it wins only some slots.
NUMBER, TARGET, FIRST_WINNER, NEXT_WINNER, HAS_MASK = range(11, 16)
NONE = -1

# In bytes: its header, its last packet's levels, those of its last whole frame, and its mask.
HEADER_AT, LATEST_AT, MERGED_AT, MASK_AT = 128, 256, 256 + SLOTS, 256 + 2 * SLOTS
RECORD_BYTES = MASK_AT + SLOTS
RECORD_FIELDS = RECORD_BYTES // 8

# Levels to be copied into a record: its row, where they start in their buffer, and their count.
COPY = struct.Struct("=3I")


class Records:
    """A table of records, which grows as rows are taken."""

    def __init__(self, contents: bytes | memoryview = b"") -> None:
        self._free: list[int] = []
        self._use(bytearray(contents))

    def take_row(self) -> int:
        """Return the first free row, zeroed. Streams that start in turn then lie in turn."""
        if not self._free:
            count = len(self.memory) // RECORD_BYTES
            self._free = list(range(count, count + 1 + count // 4))
            self._use(bytearray().join([self.memory, bytes(RECORD_BYTES * len(self._free))]))
        return heappop(self._free)

    def give_back(self, row: int) -> "Records":
        """Free a row, and return a table that has only a copy of it."""
        record = self.memory[row * RECORD_BYTES :][:RECORD_BYTES]
        copy = Records(record)
        record[:] = bytes(RECORD_BYTES)
        heappush(self._free, row)
        return copy

    def _use(self, memory: bytearray) -> None:
        self.memory = memoryview(memory)
        # A record's fields are at its row times RECORD_FIELDS, in both of these.
        self.integers = self.memory.cast("q")
        self.floats = self.memory.cast("d")
