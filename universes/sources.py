"""Who is sending: a sender is one program on one host, and a stream is one of its universes."""

from collections import Counter
from typing import NamedTuple

from .assembly import Assembler, Part
from .sync import Gate
from .terms import NEVER, Protocol, Quirk


class SourceKind(NamedTuple):
    """Any kind of source may merge. Those that come from a socket are named for its protocol."""

    name: str
    title: str
    # Seconds of silence after which a source of this kind is lost.
    timeout: float
    # It plays only while no other source does, and leaves as soon as one comes.
    stands_in: bool = False

    @property
    def repeat(self) -> float:
        """A working source sends at least twice within its timeout."""
        return 0.48 * self.timeout


SACN = SourceKind(Protocol.SACN.value, Protocol.SACN.title_name, 2.5)
ARTNET = SourceKind(Protocol.ARTNET.value, Protocol.ARTNET.title_name, 10.0)
DDP = SourceKind(Protocol.DDP.value, Protocol.DDP.title_name, 2.5)

# Sources that start within this of each other's last packet may be parts of one burst.
_TOGETHER = 0.05


class Source(NamedTuple):
    """xLights and FPP use one CID on every machine, so the address is part of the identity."""

    kind: SourceKind
    address: str
    cid: bytes = b""


class Sender:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.streams: dict[tuple[int, int], Stream] = {}
        self.assemblers: dict[tuple[int, ...], Assembler[Stream]] = {}
        self.gates: dict[int, Gate[Stream]] = {}
        # The source that it last proved to be a second route of, and when.
        self.route_match: tuple[Source, float] | None = None
        # How its last whole frame was submitted, and to which streams. A like one needs no checks.
        self.submitted: tuple[tuple[object, ...], list[Stream]] = (), []

    def close_frames(self) -> None:
        for assembler in self.assemblers.values():
            assembler.close()


class Stream(Part):
    """How one universe's packets arrive. What its levels count for is the merge's business."""

    __slots__ = (
        "_rate_sample",
        "assembler",
        "counts_through_zero",
        "doubted_at",
        "first_seen",
        "gate",
        "name",
        "number",
        "packets",
        "physical",
        "quirks",
        "rate",
        "repeated",
        "sender",
        "sync_address",
    )
    assembler: Assembler["Stream"]

    def __init__(self, sender: Sender, number: int, physical: int, now: float) -> None:
        super().__init__(0, now)
        self.sender, self.number, self.physical = sender, number, physical
        self.name = ""
        self.first_seen = now
        self.quirks: Counter[Quirk] = Counter()
        # When a packet last seemed late; and a sequence number, with how often it has come again.
        self.doubted_at, self.repeated = -NEVER, (-1, 0)
        self.counts_through_zero = False
        self.sync_address = 0
        self.gate: Gate[Stream] | None = None
        self.packets = 0
        self.rate = 0.0
        self._rate_sample = (now, 1)

    @property
    def kind(self) -> SourceKind:
        return self.sender.source.kind

    @property
    def sync_state(self) -> str:
        return self.gate.state(self) if self.gate else "free"

    def deliver(self, levels: bytes, now: float) -> None:
        """Add a packet's levels to the frame that is being held or assembled."""
        self.seen_before, self.last_seen, self.latest = self.last_seen, now, levels
        self.packets += 1
        gate = self.gate
        if gate is None or not gate.hold(self, levels, now):
            self.assembler.add(self, levels, now)

    def outlives(self, other: "Stream") -> bool:
        """Whether this was still working once the other had surely stopped."""
        silent_from = other.last_seen
        return (
            self.last_seen > silent_from + other.kind.repeat
            or self.first_seen > silent_from + _TOGETHER
        )

    def use_gate(self, gate: Gate["Stream"] | None) -> None:
        """Change gates. What the old one held is older than the packet that caused the change."""
        if self.gate is not None:
            self.gate.held.pop(self, None)
        self.gate = gate

    def leave_gate(self, now: float) -> None:
        """Stop waiting for sync. Levels that were held become part of an unsynchronised frame."""
        held = self.gate.held.get(self) if self.gate else None
        self.use_gate(None)
        if held is not None:
            self.assembler.add(self, held, now)

    def measure_rate(self, now: float) -> None:
        since, packets = self._rate_sample
        if now - since >= 0.9:
            self.rate = max(0, self.packets - packets) / (now - since)
            self._rate_sample = (now, self.packets)
