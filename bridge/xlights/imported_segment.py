"""A segment as xLights gives it."""

from dataclasses import dataclass

from .addresses import ADDRESS_KEYS, Keys

ZIGZAG_KEYS = ("zigzag", "zigzag_whole_runs")
# The keys that an import writes, in their order.
IMPORTED_KEYS = (
    *("name", "pixels", *ADDRESS_KEYS),
    *("input", "order", "skip", "group", "reverse", *ZIGZAG_KEYS, "brightness", "gamma", "balance"),
)


@dataclass
class ImportedSegment:
    """A segment's keys and channels. Its field names are stored in patches: see `last_import`."""

    keys: Keys
    # Its absolute start channel, and the number of channels that it reads.
    start: int
    channels: int
    # The model's start and end null pixels.
    nulls: tuple[int, int] = (0, 0)
    # True if its colour order may be only xLights' default, and not the user's choice.
    plain: bool = False
    # None if the segment is one string of xLights. Of the segments that `byte_runs` makes from some
    # strings, the first has those strings here, and the others have an empty list.
    strings: "list[ImportedSegment] | None" = None

    @property
    def name(self) -> str:
        return str(self.keys["name"])

    @property
    def is_byte_run(self) -> bool:
        return self.strings is not None


def strings_of(segments: list[ImportedSegment]) -> list[ImportedSegment]:
    """Return the strings that xLights has for these segments."""
    return [
        string
        for segment in segments
        for string in ([segment] if segment.strings is None else segment.strings)
    ]
