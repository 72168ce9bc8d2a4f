"""Describes who is sending.

A sender is one program on one host, and a stream is one of its universes.
"""

from collections import Counter
from typing import NamedTuple

from .link import VISIBLE_PACKETS, VISIBLE_SHARE, LinkQuality
from .recorded_part import RecordedPart
from .records import ASSEMBLER, PART, SYNC_BUFFER, Records
from .stored_assembler import StoredAssembler
from .sync import SyncBuffer
from .terms import NEVER, Protocol, Quirk


class SourceKind(NamedTuple):
    """A kind of source that can be merged. Network sources are named after their protocol."""

    name: str
    title: str
    # Seconds of silence after which a source of this kind is lost.
    timeout: float

    @property
    def repeat(self) -> float:
        """The longest gap between a working source's packets: it sends twice within its timeout."""
        return 0.48 * self.timeout


SACN = SourceKind(Protocol.SACN.value, Protocol.SACN.title_name, 2.5)
ARTNET = SourceKind(Protocol.ARTNET.value, Protocol.ARTNET.title_name, 10.0)
DDP = SourceKind(Protocol.DDP.value, Protocol.DDP.title_name, 2.5)

# Sources that start within this of each other's last packet may be parts of one burst.
_TOGETHER = 0.05


class Source(NamedTuple):
    """A sender's identity.

    It includes the address, because xLights and FPP use one CID on every machine.
    """

    kind: SourceKind
    address: str
    cid: bytes = b""


class Sender:
    """One source's streams, with the assemblers and sync buffers that they share."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.streams: dict[tuple[int, int], Stream] = {}
        self.assemblers: dict[tuple[int, ...], StoredAssembler[Stream]] = {}
        self.sync_buffers: dict[int, SyncBuffer[Stream]] = {}
        # The source that it last proved to be a second route of, and when.
        self.route_match: tuple[Source, float] | None = None

    def judge_link(self) -> None:
        """Bring its streams' link quality up to date. Call it about once a second."""
        arrived = {stream: stream.link.unjudged(stream.packets) for stream in self.streams.values()}
        total = sum(arrived.values())
        for stream, count in arrived.items():
            stream.link.judge(stream.packets, stream.last_seen, total - count)

    @property
    def visible_loss(self) -> float:
        """The share of its recent packets that were lost or late, or 0 if too few to be seen."""
        missed = sum(stream.link.recent_missed for stream in self.streams.values())
        sent = sum(stream.link.recent_sent for stream in self.streams.values())
        return missed / sent if missed >= max(VISIBLE_PACKETS, VISIBLE_SHARE * sent) else 0.0

    def close_frames(self) -> None:
        for assembler in self.assemblers.values():
            assembler.close()


class Stream(RecordedPart):
    """One sender's packets for one universe. The merge decides what effect its levels have."""

    __slots__ = (
        "_rate_sample",
        "assembler",
        "counts_through_zero",
        "first_seen",
        "link",
        "name",
        "number",
        "physical",
        "quirks",
        "rate",
        "repeated",
        "seemed_stale_at",
        "sender",
        "sync_address",
        "sync_buffer",
    )
    assembler: StoredAssembler["Stream"]

    def __init__(
        self, sender: Sender, number: int, physical: int, records: Records, now: float
    ) -> None:
        super().__init__(records, number, now)
        self.sender = sender
        self.number = number
        # Art-Net's Physical field: the sender's input port. It is 0 for other protocols.
        self.physical = physical
        self.name = ""
        self.first_seen = now
        self.quirks: Counter[Quirk] = Counter()
        # When a packet last seemed stale.
        self.seemed_stale_at = -NEVER
        # A sequence number, and how many times it has been repeated with different levels.
        self.repeated = (-1, 0)
        self.counts_through_zero = False
        self.sync_address = 0
        self.sync_buffer: SyncBuffer[Stream] | None = None
        self.link = LinkQuality(now)
        self.rate = 0.0
        self._rate_sample = (now, 1)

    @property
    def kind(self) -> SourceKind:
        return self.sender.source.kind

    @property
    def sync_state(self) -> str:
        return self.sync_buffer.state(self) if self.sync_buffer else "free"

    def deliver(self, levels: bytes, now: float) -> None:
        """Add a packet's levels to the frame that is being held or assembled."""
        self.assembler.read_stored()
        self.note_packet(levels, now)
        sync_buffer = self.sync_buffer
        if sync_buffer is None or not sync_buffer.hold(self, levels, now):
            self.assembler.add(self, levels, now)

    def note_step(self, step: int, levels: bytes | None, now: float) -> None:
        """Note how far a packet's number is from the last one's. Call it before `deliver`."""
        # A step of over half the numbers may as well be a step back, as after a restart.
        if 1 < step < 128 and self.counts_by_one:
            is_same = levels == self.latest
            self.link.note_skip(step - 1, now - self.last_seen, now, has_same_levels=is_same)

    def outlives(self, other: "Stream") -> bool:
        """Return whether this stream was still working after the other had certainly stopped."""
        silent_from = other.last_seen
        return (
            self.last_seen > silent_from + other.kind.repeat
            or self.first_seen > silent_from + _TOGETHER
        )

    def use_sync_buffer(self, sync_buffer: SyncBuffer["Stream"] | None) -> None:
        """Change sync buffers. Data held in the old one is out of date, and is discarded."""
        if self.sync_buffer is not None:
            self.sync_buffer.held.pop(self, None)
        self.sync_buffer = sync_buffer
        self.set_field(SYNC_BUFFER, id(sync_buffer) if sync_buffer else 0)

    def use_assembler(self, assembler: StoredAssembler["Stream"], part: int) -> None:
        self.assembler, self.bit = assembler, 1 << part
        self.set_field(ASSEMBLER, id(assembler))
        self.set_field(PART, part)

    def stop_holding(self, now: float) -> None:
        """Stop waiting for sync. Levels that were held become part of an unsynchronised frame."""
        held = self.sync_buffer.held.get(self) if self.sync_buffer else None
        self.use_sync_buffer(None)
        if held is not None:
            self.assembler.read_stored()
            self.assembler.add(self, held, now)

    def measure_rate(self, now: float) -> None:
        """Update `rate`, in packets a second, if about a second has passed."""
        since, packets = self._rate_sample
        if now - since >= 0.9:
            self.rate = max(0, self.packets - packets) / (now - since)
            self._rate_sample = (now, self.packets)
