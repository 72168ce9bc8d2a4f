"""Counts everything that is on the network, with no patch and no merging."""

from collections import Counter
from dataclasses import dataclass

from . import artnet, ddp, e131
from .sequence import is_behind
from .sources import ARTNET, DDP, SACN, Source
from .terms import Drop, Protocol, Rejected

MAX_ROWS = 4096
MAX_ADVERTISED = 2048
FORGET_AFTER = 30.0


@dataclass(slots=True)
class Row:
    """What has been heard from one source on one universe. DDP has no universe."""

    source: Source
    universe: int | None
    last_seen: float
    sampled_at: float
    name: str = ""
    priority: int | None = None
    note: str = ""
    packets: int = 0
    errors: int = 0
    rate: float = 0.0
    sequence: int | None = None
    sampled_packets: int = 0


class Survey:
    """The table of sources and universes that `pixelbridge monitor` shows."""

    def __init__(self) -> None:
        self.drops: Counter[tuple[Protocol, Drop]] = Counter()
        self._rows: dict[tuple[Source, int | None], Row] = {}
        self._advertised: dict[int, float] = {}

    @property
    def advertised(self) -> set[int]:
        """Universes that sACN discovery packets have listed lately."""
        return set(self._advertised)

    def receive(self, protocol: Protocol, packet: bytes, address: str, now: float) -> None:
        try:
            if protocol is Protocol.SACN:
                self._sacn(e131.decode(packet), address, now)
            elif protocol is Protocol.ARTNET:
                if isinstance(dmx := artnet.decode(packet), artnet.ArtDmx):
                    row = self._row(Source(ARTNET, address), dmx.port_address, now)
                    if dmx.sequence not in (0, row.sequence) and _is_stale(dmx.sequence, row):
                        row.errors += 1
                    row.sequence = dmx.sequence or None
            elif isinstance(ddp.decode(packet), ddp.Write):
                self._row(Source(DDP, address), None, now)
        except Rejected as rejection:
            self.drops[protocol, rejection.reason] += 1

    def rows(self, now: float) -> list[Row]:
        """Return the live rows in order, with their rates brought up to date."""
        self._rows = {k: r for k, r in self._rows.items() if now - r.last_seen < FORGET_AFTER}
        self._advertised = {u: at for u, at in self._advertised.items() if now - at < FORGET_AFTER}
        for row in self._rows.values():
            if now - row.sampled_at >= 0.5:
                row.rate = (row.packets - row.sampled_packets) / (now - row.sampled_at)
                row.sampled_at, row.sampled_packets = now, row.packets
        return sorted(self._rows.values(), key=lambda row: (row.universe or 0, row.source))

    def _sacn(
        self, message: e131.Data | e131.Sync | e131.Discovery, address: str, now: float
    ) -> None:
        if isinstance(message, e131.Discovery):
            for universe in message.universes:
                if universe in self._advertised or len(self._advertised) < MAX_ADVERTISED:
                    self._advertised[universe] = now
        elif isinstance(message, e131.Data):
            row = self._row(Source(SACN, address, message.cid), message.universe, now)
            row.name, row.priority = message.name, message.priority
            if _is_stale(message.sequence, row):
                row.errors += 1
            row.sequence = message.sequence
            row.note = "ended" if message.terminated else "preview" if message.preview else ""

    def _row(self, source: Source, universe: int | None, now: float) -> Row:
        """Count a packet, and return its row."""
        row = self._rows.get((source, universe))
        if row is None:
            if len(self._rows) >= MAX_ROWS:
                raise Rejected(Drop.SOURCE_LIMIT)
            row = self._rows[source, universe] = Row(source, universe, now, now, sampled_packets=1)
        row.last_seen = now
        row.packets += 1
        return row


def _is_stale(sequence: int, row: Row) -> bool:
    return row.sequence is not None and is_behind(sequence, row.sequence)
