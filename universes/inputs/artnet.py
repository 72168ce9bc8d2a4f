"""Art-Net reception: ArtDmx from up to two sources a universe, and ArtSync."""

import struct
from collections.abc import Sequence

from .. import artnet
from ..batch import Batch
from ..headers import Header, HeaderCache
from ..merge import MergeSettings, Universe
from ..sequence import artnet_order
from ..sources import ARTNET, Source, Stream
from ..table import TableObserver, UniverseTable
from ..terms import Drop, Protocol, Quirk, Rejected

SYNC_TIMEOUT = 4.0
MAX_MERGED = 2
_SEQUENCE_AT = 12
# This splits an ArtDmx packet's header around its sequence number.
_HEADER = struct.Struct("12sB5s")


class ArtnetInput(TableObserver):
    """Applies Art-Net packets to the universe table."""

    def __init__(self, table: UniverseTable) -> None:
        self._table = table
        self.headers = HeaderCache(table, Protocol.ARTNET, _SEQUENCE_AT, artnet.SLOTS_AT)
        # Universes whose merge was cancelled: None until the next source sends, then that one.
        self._exclusive: dict[int, Stream | None] = {}
        table.observe(self)

    def stream_left(self, stream: Stream) -> None:
        number = stream.number
        if self._exclusive.get(number) is stream or not self._table.universes[number].streams:
            self._exclusive.pop(number, None)

    def receive(self, batch: Batch, now: float) -> Sequence[artnet.ControllerRequest]:
        """Apply packets, and return those that call for a reply."""
        requests: list[artnet.ControllerRequest] = []
        index, count = 0, len(batch.lengths)
        while index < count and (index := self.headers.deliver_known(batch, index, now)) < count:
            index = self._receive_singly(batch, index, now, requests)
        return requests

    def _receive_singly(
        self,
        batch: Batch,
        start: int,
        now: float,
        requests: list[artnet.ControllerRequest],
    ) -> int:
        """Apply packets until one is from a sender that counts by one. Return the next index."""
        buffer, stride, lengths, address, _ = batch
        headers = self.headers
        for index in range(start, len(lengths)):
            before, sequence, after = _HEADER.unpack_from(buffer, at := index * stride)
            entry = headers.known.get(header := (address, before + after))
            if entry and lengths[index] >= entry[1]:
                stream, end = entry
                self._deliver(stream, sequence, bytes(buffer[at + artnet.SLOTS_AT : at + end]), now)
                if stream.step == 1:
                    return index + 1
            elif lengths[index] >= artnet.SLOTS_AT and (traffic := headers.ignored.get(header)):
                self._table.diagnostics.count_unpatched(traffic, now)
            elif request := self._decode(batch.packet(index), header, now):
                requests.append(request)
        return len(lengths)

    def _decode(self, packet: bytes, header: Header, now: float) -> artnet.ControllerRequest | None:
        """Decode and apply a packet whose header is not cached. Return it if it needs a reply."""
        table, address = self._table, header[0]
        if not table.allows(Protocol.ARTNET, address, now):
            return None
        try:
            message = artnet.decode(packet)
        except Rejected as rejection:
            table.diagnostics.refuse(Protocol.ARTNET, address, rejection, now)
            return None
        if isinstance(message, artnet.ArtSync):
            self._sync(address, now)
        elif not isinstance(message, artnet.ArtDmx):
            return message
        elif not (
            universe := table.universes.get(message.port_address + table.rules.artnet_offset)
        ):
            self.headers.ignore(message.port_address, header, now)
        elif stream := self._find_or_admit(universe, message.physical, address, now):
            for quirk in message.quirks:
                table.diagnostics.tolerate(Protocol.ARTNET, quirk, stream)
            self._deliver(stream, message.sequence, message.slots, now)
            if message.quirks:
                self.headers.forget(stream)
            else:
                self.headers.remember(stream, header, artnet.SLOTS_AT + len(message.slots))
        return None

    def cancel_merge(self, number: int) -> None:
        """Give a merging universe to whichever source sends next, until that one is lost."""
        streams = self._table.universes[number].streams_of(ARTNET)
        if len(streams) > 1:
            self._exclusive[number] = None
            for stream in streams:
                self.headers.forget(stream)

    def _find_or_admit(
        self, universe: Universe, physical: int, address: str, now: float
    ) -> Stream | None:
        """Find or start a packet's stream. Return None if the source is refused."""
        table, number = self._table, universe.number
        source = Source(ARTNET, address)
        stream = table.find(source, number, physical) or self._admit(
            source, universe, physical, now
        )
        if stream is None:
            return None
        universe.set_merge_settings(
            stream, MergeSettings(table.rules.artnet_priority, table.rules.artnet_ltp)
        )
        if not table.rules.artnet_sync:
            stream.use_sync_buffer(None)
        if self._exclusive.get(number, stream) is None:
            self._exclusive[number] = stream
            for other in universe.streams_of(ARTNET):
                if other is not stream:
                    table.remove(other)
        return stream

    def _admit(
        self, source: Source, universe: Universe, physical: int, now: float
    ) -> Stream | None:
        table = self._table
        table.prepare_for_source(universe, now)
        others = universe.streams_of(ARTNET)
        exclusive = self._exclusive.get(universe.number)
        if exclusive or len(others) >= MAX_MERGED:
            reason = Drop.MERGE_CANCELLED if exclusive else Drop.SOURCE_LIMIT
            table.refuse_source(source, universe, reason, now)
            return None
        stream = table.admit(source, universe, now, physical)
        if stream is not None:
            for other in others:
                other.stop_holding(now)
            if not others:
                stream.use_sync_buffer(stream.sender.sync_buffers.get(0))
            table.record_start(stream)
        return stream

    def _deliver(self, stream: Stream, sequence: int, levels: bytes, now: float) -> None:
        """Deliver a packet's levels, unless it is stale or a copy."""
        if short := len(levels) < len(latest := stream.latest):
            # Art-Net senders may stop at the last channel that has changed.
            levels += latest[len(levels) :]
        if sequence - stream.sequence == 1 == stream.step and sequence:
            stream.sequence = sequence
        elif not self._check_sequence(stream, sequence, levels, now):
            return
        if short:
            self._table.diagnostics.tolerate(Protocol.ARTNET, Quirk.SHORT, stream)
        stream.deliver(levels, now)

    def _check_sequence(self, stream: Stream, sequence: int, levels: bytes, now: float) -> bool:
        """Check and record an unusual sequence number. Return False to drop the packet."""
        if not self._table.accepts(stream, artnet_order(stream, sequence, levels, now)):
            return False
        step = (sequence - stream.sequence) & 255
        if sequence == 0 or stream.sequence < 0:
            # 0 means "not counting", except to xLights, which counts through it.
            stream.counts_through_zero = stream.sequence == 255
            if stream.counts_through_zero:
                stream.count(0, 1)
            else:
                stream.count(sequence or -1, 0)
        else:
            # Most senders go from 255 to 1.
            leaves_out_zero = sequence < stream.sequence and not stream.counts_through_zero
            stream.note_step(step - leaves_out_zero, levels, now)
            stream.count(sequence, 1 if (stream.sequence, sequence) == (255, 1) else step)
        return True

    def _sync(self, address: str, now: float) -> None:
        table = self._table
        sender = table.sync_sender(Source(ARTNET, address)) if table.rules.artnet_sync else None
        sync_buffer = table.sync_buffer(sender, 0) if sender else None
        if sender is None or sync_buffer is None:
            return
        if sync_buffer.held:
            # Universes that are merging are not held, but they belong to the same frame.
            sender.close_frames()
        for stream in sender.streams.values():
            if (
                stream.sync_buffer is None
                and len(table.universes[stream.number].streams_of(ARTNET)) == 1
            ):
                stream.assembler.close()
                stream.use_sync_buffer(sync_buffer)
        table.synchronise(sender, sync_buffer, now, now + SYNC_TIMEOUT)
