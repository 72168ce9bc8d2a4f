"""The JSON that describes playback, recording and the stored sequences."""

from typing import Literal, NotRequired

# Before Python 3.12, pydantic cannot make a schema from typing's own TypedDict.
from typing_extensions import TypedDict


class PlaybackStatus(TypedDict):
    """The sequence that is playing, or that is waiting for the console to stop."""

    name: str
    state: Literal["playing", "waiting"]
    loop: bool
    standalone: bool
    position_s: float
    frames_skipped: int
    is_from_fpp_player: bool


class RemoteStatus(TypedDict):
    """The FPP player that was last heard, its song, and those of its songs that are not stored."""

    player: str | None
    silent_s: float | None
    song: str | None
    missing: list[str]


class RecordingStatus(TypedDict):
    """The recording that is being made. If it never `has_levels`, it is not kept."""

    name: str
    seconds: float
    has_levels: bool


class SequencesStatus(TypedDict):
    """The master level, and what is being played and recorded."""

    master_level: float
    playback: PlaybackStatus | None
    recording: RecordingStatus | None


class ChainsCovered(TypedDict):
    """The chains for which a sequence has all, some and none of the channels."""

    whole: list[str]
    part: list[str]
    none: list[str]


class SequenceEntry(TypedDict):
    """A stored sequence. A file that cannot be read has only `name` and `error`."""

    name: str
    bytes: NotRequired[int]
    frames: NotRequired[int]
    step_ms: NotRequired[int]
    seconds: NotRequired[float]
    channels: NotRequired[int]
    # The universes that a recording was made from. None for any other sequence.
    universes: NotRequired[list[int] | None]
    error: str | None
    # What the running patch uses it for. Only a running bridge says.
    plays_at_start: NotRequired[bool]
    is_scheduled: NotRequired[bool]
    covers: NotRequired[ChainsCovered]
    covers_in_words: NotRequired[str]


class SequenceListing(TypedDict):
    """The stored sequences, and the space that is left for more."""

    sequences: list[SequenceEntry]
    free_bytes: int
