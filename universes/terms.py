"""Names that every protocol shares."""

from enum import StrEnum

SLOTS = 512
NEVER = float("inf")


class Protocol(StrEnum):
    """A network protocol that carries levels. The values are the keys under `inputs`."""

    SACN = "sacn"
    ARTNET = "artnet"
    DDP = "ddp"

    @property
    def title_name(self) -> str:
        return {"sacn": "sACN", "artnet": "Art-Net", "ddp": "DDP"}[self.value]


class Drop(StrEnum):
    """Why a packet reached no pixel. The values appear in the status and in metric labels."""

    FOREIGN = "foreign"
    TRUNCATED = "truncated"
    MALFORMED = "malformed"
    UNSUPPORTED = "unsupported"
    START_CODE = "start_code"
    PREVIEW = "preview"
    SEQUENCE = "sequence"
    UNPATCHED = "unpatched"
    NOT_ALLOWED = "not_allowed"
    SOURCE_LIMIT = "source_limit"
    MERGE_CANCELLED = "merge_cancelled"


class Quirk(StrEnum):
    """A sender's fault that was tolerated. The values appear in the status and in metrics."""

    LENGTH = "length"
    HEADER = "header"
    SEQUENCE = "sequence"
    COPY = "copy"
    SHORT = "short"
    EARLY_SYNC = "early_sync"
    NO_SYNC = "no_sync"


def quirks_of(*, length: bool, header: bool) -> tuple[Quirk, ...]:
    quirks = (Quirk.LENGTH,) if length else ()
    return (*quirks, Quirk.HEADER) if header else quirks


class Rejected(Exception):
    """A packet was refused. `detail` tells the operator why, if it seems meant to carry levels."""

    def __init__(self, reason: Drop, detail: str = "") -> None:
        self.reason, self.detail = reason, detail


def decode_name(field: bytes) -> str:
    """Decode a NUL-terminated name, replacing any character that could control a terminal."""
    text = field.partition(b"\0")[0].decode("utf-8", "replace")
    return text if text.isprintable() else "".join(c if c.isprintable() else "?" for c in text)


def encode_name(name: str, size: int) -> bytes:
    """Encode a name in `size` bytes, cut at a whole character so that a NUL always follows."""
    cut = name.encode("utf-8", "replace")[: size - 1].decode("utf-8", "ignore")
    return cut.encode().ljust(size, b"\0")
