"""Art-Net reception: ArtDmx from up to two sources a universe, and ArtSync."""

import struct
from collections.abc import Sequence
from functools import lru_cache

from .. import artnet
from ..batch import Batch
from ..merge import Universe
from ..sources import Header, Source, Stream
from ..table import Table
from ..terms import SLOTS, Drop, Protocol, Rejected

SYNC_TIMEOUT = 4.0
MAX_MERGED = 2
STALE_WINDOW = 20
STALE_WITHIN = 1.0

Request = artnet.ArtPoll | artnet.ArtAddress


@lru_cache
def _cutter(stride: int) -> struct.Struct:
    """Cuts an ArtDmx packet at its sequence number and its slots."""
    return struct.Struct(f"12sB5s512s{stride - artnet.SLOTS_AT - SLOTS}x")


class ArtnetInput:
    def __init__(self, table: Table) -> None:
        self._table = table

    def receive(self, batch: Batch, now: float) -> Sequence[Request]:
        """Apply packets, and return those that call for a reply."""
        table, requests = self._table, []
        fields = _cutter(batch.stride).iter_unpack(batch.buffer)
        for index, length in enumerate(batch.lengths):
            before, sequence, after, slots = next(fields)
            stream = table.known.get(header := (batch.address, before, after))
            if stream is not None and length >= stream.end:
                self._levels(stream, sequence, slots[: stream.end - artnet.SLOTS_AT], now)
            elif length >= artnet.SLOTS_AT and (stray := table.ignored.get(header)):
                table.ledger.stray_again(stray, now)
            elif request := self._decode(batch.packet(index), header, now):
                requests.append(request)
        return requests

    def _decode(self, packet: bytes, header: Header, now: float) -> Request | None:
        table, address = self._table, header[0]
        if not table.allows(Protocol.ARTNET, address):
            return None
        try:
            message = artnet.decode(packet)
        except Rejected as rejection:
            table.ledger.drop(Protocol.ARTNET, rejection.reason)
            return None
        if isinstance(message, artnet.ArtSync):
            self._sync(address, now)
        elif not isinstance(message, artnet.ArtDmx):
            return message
        elif not (
            universe := table.universes.get(message.port_address + table.rules.artnet_offset)
        ):
            table.ignore(Protocol.ARTNET, message.port_address, header, now)
        elif stream := self._stream(universe, message.physical, address, now):
            table.remember(stream, header, artnet.SLOTS_AT + len(message.slots))
            self._levels(stream, message.sequence, message.slots, now)
        return None

    def cancel_merge(self, number: int) -> None:
        """Give a merging universe to whichever source sends next, until that one is lost."""
        universe = self._table.universes[number]
        streams = universe.streams_of(Protocol.ARTNET)
        if len(streams) > 1:
            universe.cancel_merge = True
            for stream in streams:
                self._table.forget_header(stream)

    def _stream(self, universe: Universe, physical: int, address: str, now: float) -> Stream | None:
        table = self._table
        source = Source(Protocol.ARTNET, address)
        stream = table.find(source, universe, physical) or self._admit(
            source, universe, physical, now
        )
        if stream is None:
            return None
        stream.priority, universe.steady = table.rules.artnet_priority, False
        if not table.rules.artnet_ltp:
            stream.claims = None
        if universe.cancel_merge:
            universe.cancel_merge, universe.exclusive = False, stream
            for other in universe.streams_of(Protocol.ARTNET):
                if other is not stream:
                    table.remove(other)
        return stream

    def _admit(
        self, source: Source, universe: Universe, physical: int, now: float
    ) -> Stream | None:
        table = self._table
        others = universe.streams_of(Protocol.ARTNET)
        if universe.exclusive is not None or len(others) >= MAX_MERGED:
            reason = Drop.MERGE_CANCELLED if universe.exclusive else Drop.SOURCE_LIMIT
            table.ledger.drop(Protocol.ARTNET, reason, universe)
            return None
        stream = table.admit(source, universe, now, physical)
        if stream is not None:
            for other in others:
                other.use_gate(None)
            if not others:
                stream.use_gate(stream.sender.gates.get(0))
            table.announce(stream)
        return stream

    def _levels(self, stream: Stream, sequence: int, levels: bytes, now: float) -> None:
        step = (sequence - stream.sequence) & 255
        if sequence == 0 or stream.sequence < 0:
            # 0 means "not counting", except to xLights, which counts through it.
            stream.count(0 if stream.sequence == 255 else sequence or -1, int(step == 1))
        elif step == 1 == stream.step:
            stream.sequence = sequence
        elif (
            step > 256 - STALE_WINDOW
            # One counter shared by many universes makes large steps that only look backward.
            and stream.step < STALE_WINDOW
            and now - stream.last_seen < STALE_WITHIN
        ):
            self._table.ledger.drop(Protocol.ARTNET, Drop.SEQUENCE, stream.universe)
            return
        else:
            stream.count(sequence, 1 if (stream.sequence, sequence) == (255, 1) else step)
        stream.deliver(levels, now)

    def _sync(self, address: str, now: float) -> None:
        table = self._table
        sender = table.sync_sender(Source(Protocol.ARTNET, address))
        gate = table.gate(sender, 0) if sender else None
        if sender is None or gate is None:
            return
        for stream in sender.streams.values():
            if stream.gate is None and len(stream.universe.streams_of(Protocol.ARTNET)) == 1:
                stream.assembler.close()
                stream.use_gate(gate)
        table.synchronise(sender, gate, now + SYNC_TIMEOUT)
