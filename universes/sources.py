"""Who is sending: a sender is one program on one host, and a stream is one of its universes."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .assembly import Assembler, Part
from .sync import Gate
from .terms import NEVER, Protocol

if TYPE_CHECKING:
    from .merge import Universe

SOURCE_TIMEOUT = {Protocol.SACN: 2.5, Protocol.ARTNET: 10.0, Protocol.DDP: 2.5}
UNDRIVEN = -1

# The sender's address, and the header bytes before and after the sequence number.
Header = tuple[str, bytes, bytes]


class Source(NamedTuple):
    """xLights and FPP use one CID on every machine, so the address is part of the identity."""

    protocol: Protocol
    address: str
    cid: bytes = b""


class Sender:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.streams: dict[tuple[int, int], Stream] = {}
        self.assemblers: dict[tuple[int, ...], Assembler[Stream]] = {}
        self.gates: dict[int, Gate[Stream]] = {}

    def close_frames(self) -> None:
        for assembler in self.assemblers.values():
            assembler.close()


class Stream(Part):
    __slots__ = (
        "assembler",
        "claims",
        "end",
        "gate",
        "header",
        "levels",
        "lost_at",
        "name",
        "packets",
        "physical",
        "priorities_until",
        "priority",
        "rate",
        "rate_sample",
        "sender",
        "slot_priorities",
        "sync_address",
        "universe",
        "waits_until",
    )
    assembler: Assembler["Stream"]

    def __init__(self, sender: Sender, universe: "Universe", physical: int, now: float) -> None:
        super().__init__(0, now)
        self.sender = sender
        self.universe = universe
        self.physical = physical
        self.name = ""
        self.priority = 0
        self.levels: bytes | None = None
        self.slot_priorities: NDArray[np.int16] | None = None
        self.priorities_until = NEVER
        # A newcomer stays out of the merge until its per-address priorities have had time to come.
        self.waits_until = NEVER
        # The slots that this stream changed last, in an Art-Net LTP merge.
        self.claims: NDArray[np.bool_] | None = None
        self.sync_address = 0
        self.gate: Gate[Stream] | None = None
        self.header: Header | None = None
        self.end = 0
        self.lost_at = NEVER
        self.packets = 0
        self.rate = 0.0
        self.rate_sample = (now, 1)

    @property
    def protocol(self) -> Protocol:
        return self.sender.source.protocol

    @property
    def sync_state(self) -> str:
        return self.gate.state(self) if self.gate else "free"

    def deliver(self, levels: bytes, now: float) -> None:
        gate = self.gate
        if gate is None or not gate.hold(self, levels):
            self.assembler.add(self, levels, now)
        self.last_seen = now
        self.packets += 1

    def use_gate(self, gate: Gate["Stream"] | None) -> None:
        """Change gates. What the old one held is older than the packet that caused the change."""
        if self.gate is not None:
            self.gate.held.pop(self, None)
        self.gate = gate

    def measure_rate(self, now: float) -> None:
        since, packets = self.rate_sample
        if now - since >= 0.9:
            self.rate = max(0, self.packets - packets) / (now - since)
            self.rate_sample = (now, self.packets)
