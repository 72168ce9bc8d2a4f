"""Gives the fields of a stream's record the form of ordinary attributes."""

from . import records as field
from .assembly import FramePart
from .records import COPY, NONE, RECORD_FIELDS, Records


class RecordedPart(FramePart):
    """A part of a frame whose packets the kernels can note, with no Python object touched."""

    __slots__ = ("_at", "_latest", "_latest_packet", "_records", "as_copy", "row", "skips_merge")
    # The levels of one packet, and its count. The record has any that came later.
    _latest: bytes
    _latest_packet: int

    def __init__(self, records: Records, number: int, now: float) -> None:
        self._records, self.row = records, records.take_row()
        self._at = self.row * RECORD_FIELDS
        # What names this record to `merge_records`.
        self.as_copy = COPY.pack(self.row, 0, 0)
        super().__init__(0, now)
        self.set_field(field.NUMBER, number)
        self.merged = None
        self.end_steady_merge()

    def set_field(self, name: int, value: int) -> None:
        self._records.integers[self._at + name] = value

    def give_back_row(self) -> None:
        """Free its row for another stream. It keeps its last values, for those who still ask."""
        self._records, self._at = self._records.give_back(self.row), 0

    @property
    def last_seen(self) -> float:
        return self._records.floats[self._at + field.LAST_SEEN]

    @last_seen.setter
    def last_seen(self, at: float) -> None:
        self._records.floats[self._at + field.LAST_SEEN] = at

    @property
    def seen_before(self) -> float:
        return self._records.floats[self._at + field.SEEN_BEFORE]

    @seen_before.setter
    def seen_before(self, at: float) -> None:
        self._records.floats[self._at + field.SEEN_BEFORE] = at

    @property
    def sequence(self) -> int:
        return self._records.integers[self._at + field.SEQUENCE]

    @sequence.setter
    def sequence(self, number: int) -> None:
        self._records.integers[self._at + field.SEQUENCE] = number

    @property
    def packets(self) -> int:
        return self._records.integers[self._at + field.PACKETS]

    @property
    def latest(self) -> bytes:
        """The last packet's levels."""
        integers = self._records.integers
        if self._latest_packet != (packets := integers[self._at + field.PACKETS]):
            size = integers[self._at + field.SIZE]
            self._latest, self._latest_packet = self._read(field.LATEST_AT, size), packets
        return self._latest

    @latest.setter
    def latest(self, levels: bytes) -> None:
        integers = self._records.integers
        integers[self._at + field.SIZE] = len(levels)
        self._latest, self._latest_packet = levels, integers[self._at + field.PACKETS]

    @property
    def merged_size(self) -> int:
        """The length of `merged`, or NONE."""
        return self._records.integers[self._at + field.MERGED_SIZE]

    @property
    def merged(self) -> bytes | None:
        """The levels of its last whole frame, or None if it has had none."""
        size = self.merged_size
        return None if size == NONE else self._read(field.MERGED_AT, size)

    @merged.setter
    def merged(self, levels: bytes | None) -> None:
        records, start = self._records, 8 * self._at + field.MERGED_AT
        records.integers[self._at + field.MERGED_SIZE] = NONE if levels is None else len(levels)
        if levels:
            records.memory[start : start + len(levels)] = levels

    def note_packet(self, data: bytes, now: float) -> None:
        floats, integers, at = self._records.floats, self._records.integers, self._at
        floats[at + field.SEEN_BEFORE] = floats[at + field.LAST_SEEN]
        floats[at + field.LAST_SEEN] = now
        integers[at + field.SIZE] = len(data)
        integers[at + field.PACKETS] = self._latest_packet = integers[at + field.PACKETS] + 1
        self._latest = data

    def count(self, sequence: int, step: int) -> None:
        super().count(sequence, step)
        self._records.integers[self._at + field.STEP] = step

    def set_header(self, header: bytes, rows: dict[bytes, int]) -> None:
        """Store its header, which `rows` also has."""
        self._write(field.HEADER_AT, header)
        self.set_field(field.HEADERS, id(rows))

    def set_as_winner(self, mask: bytes | None, next_winner: "RecordedPart | None") -> None:
        """Store the slots that it wins, where None is all of them, and link it to the next."""
        self.set_field(field.NEXT_WINNER, next_winner.row if next_winner else NONE)
        self.set_field(field.HAS_MASK, mask is not None)
        self._write(field.MASK_AT, mask or b"")

    def begin_steady_merge(self, target: int, first_winner: "RecordedPart | None") -> None:
        """Let the kernels merge its frames. A stream that wins no slot gives no `first_winner`."""
        self.skips_merge = True
        self.set_field(field.TARGET, target)
        self.set_field(field.FIRST_WINNER, first_winner.row if first_winner else NONE)

    def end_steady_merge(self) -> None:
        self.skips_merge = False
        self.set_field(field.TARGET, NONE)

    def _read(self, place: int, size: int) -> bytes:
        start = 8 * self._at + place
        return self._records.memory[start : start + size].tobytes()

    def _write(self, place: int, data: bytes) -> None:
        start = 8 * self._at + place
        self._records.memory[start : start + len(data)] = data
