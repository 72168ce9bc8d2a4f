"""The patched universes and their streams: admission, commits and timeouts.

Levels change only when a whole frame is committed, so a caller may read them at any time.
"""

from functools import lru_cache
from ipaddress import IPv4Network, IPv6Network, ip_address
from typing import Any

import numpy as np

from .assembly import Assembler
from .ledger import MAX_STRAYS, Event, Ledger, Stray
from .merge import Universe
from .settings import Layout, Rules
from .sources import SOURCE_TIMEOUT, Header, Sender, Source, Stream
from .sync import Gate
from .terms import NEVER, SLOTS, Drop, Protocol

MAX_SYNC_ONLY_SENDERS = 64
MAX_GATES_A_SENDER = 64
# Timeouts run this late, so that the universes of one burst all change in the same frame.
SWEEP_SLACK = 0.02


class Table:
    def __init__(self, layout: Layout, rules: Rules) -> None:
        self.ledger = Ledger()
        self.universes: dict[int, Universe] = {}
        self.senders: dict[Source, Sender] = {}
        # Headers that have passed every check, so that a repeat needs none.
        self.known: dict[Header, Stream] = {}
        # Likewise for unpatched universes, which a broadcasting console sends by the hundred.
        self.ignored: dict[Header, Stray] = {}
        self.changed: set[int] = set()
        self.waiting: set[Assembler[Any]] = set()
        self.sweep_at = NEVER
        self.configure(layout, rules)

    def configure(self, layout: Layout, rules: Rules) -> None:
        """Take a new layout. Universes that stay keep their levels and sources."""
        self.layout, self.rules = layout, rules
        for number in self.universes.keys() - set(layout.universes):
            for stream in list(self.universes[number].streams):
                self.remove(stream)
            del self.universes[number]
        memory = memoryview(bytearray(layout.dark + 1))
        self.levels = np.frombuffer(memory, np.uint8)
        for index, number in enumerate(layout.universes):
            universe = self.universes.setdefault(number, Universe(number))
            place = memory[index * SLOTS : (index + 1) * SLOTS]
            place[:] = universe.levels
            universe.levels = place
        for group in layout.groups:
            for number in group:
                self.universes[number].group = group
        self.known.clear()
        self.ignored.clear()
        self.ledger.strays.clear()
        for sender in self.senders.values():
            for group in sender.assemblers.keys() - set(layout.groups):
                sender.assemblers.pop(group).close()
            for stream in sender.streams.values():
                self._attach(stream)
        self.changed &= self.universes.keys()

    def allows(self, protocol: Protocol, address: str) -> bool:
        if self.rules.allow and not _is_listed(address, self.rules.allow):
            self.ledger.drop(protocol, Drop.NOT_ALLOWED)
            return False
        return True

    def find(self, source: Source, universe: Universe, physical: int = 0) -> Stream | None:
        sender = self.senders.get(source)
        return sender.streams.get((universe.number, physical)) if sender else None

    def admit(
        self, source: Source, universe: Universe, now: float, physical: int = 0
    ) -> Stream | None:
        """Start a stream. A full universe refuses the newcomer, and never evicts."""
        if len(universe.streams) >= self.rules.max_sources:
            self.ledger.drop(source.protocol, Drop.SOURCE_LIMIT, universe)
            return None
        sender = self.senders.setdefault(source, Sender(source))
        stream = sender.streams[universe.number, physical] = Stream(sender, universe, physical, now)
        self._attach(stream)
        universe.join(stream)
        self.sweep_by(now + 1)
        return stream

    def announce(self, stream: Stream) -> None:
        """Report a sender's first stream only: 512 universes are one piece of news."""
        if len(stream.sender.streams) == 1:
            self.ledger.events.append(Event("started", stream.sender.source, stream.name))

    def remember(self, stream: Stream, header: Header, end: int) -> None:
        self.forget_header(stream)
        stream.header, stream.end = header, end
        self.known[header] = stream

    def ignore(self, protocol: Protocol, number: int, header: Header, now: float) -> None:
        stray = self.ledger.stray(protocol, number, now)
        if len(self.ignored) < MAX_STRAYS:
            self.ignored[header] = stray
        self.sweep_by(now + 1)

    def forget_header(self, stream: Stream) -> None:
        if stream.header is not None:
            self.known.pop(stream.header, None)
            stream.header = None

    def sync_sender(self, source: Source) -> Sender | None:
        """The sender of a sync packet, which may have sent no data yet."""
        if source not in self.senders:
            if sum(not sender.streams for sender in self.senders.values()) >= MAX_SYNC_ONLY_SENDERS:
                self.ledger.drop(source.protocol, Drop.SOURCE_LIMIT)
                return None
            self.senders[source] = Sender(source)
        return self.senders[source]

    def gate(self, sender: Sender, sync_address: int) -> Gate[Stream] | None:
        if sync_address not in sender.gates and len(sender.gates) < MAX_GATES_A_SENDER:
            sender.gates[sync_address] = Gate(self.commit)
        return sender.gates.get(sync_address)

    def synchronise(self, sender: Sender, gate: Gate[Stream], until: float) -> None:
        if not gate.holding and any(stream.gate is gate for stream in sender.streams.values()):
            sender.close_frames()
            self.ledger.events.append(Event("is in sync", sender.source))
        gate.release(until)
        self.sweep_by(until)

    def commit(self, frame: dict[Stream, bytes]) -> None:
        changed = self.changed
        for stream, levels in frame.items():
            if len(levels) < SLOTS:
                levels = levels.ljust(SLOTS, b"\0")
            universe = stream.universe
            if universe.steady:
                stream.levels = levels
                if stream not in universe.winners:
                    continue
                if len(universe.winners) == 1:
                    universe.levels[:] = levels
                else:
                    universe.take_highest()
            else:
                if self.rules.artnet_ltp and stream.protocol is Protocol.ARTNET:
                    universe.claim(stream, levels)
                stream.levels = levels
                if not universe.merge(stream):
                    continue
            changed.add(universe.number)

    def merge_again(self, universe: Universe) -> None:
        universe.steady = False
        before = bytes(universe.levels)
        universe.merge()
        if universe.levels != before:
            self.changed.add(universe.number)

    def remove(self, stream: Stream, *, timed_out_at: float | None = None) -> None:
        stream.assembler.close()
        stream.use_gate(None)
        self.forget_header(stream)
        del stream.sender.streams[stream.universe.number, stream.physical]
        stream.universe.leave(stream, timed_out_at=timed_out_at)
        # If its sync goes on, it comes back as a sender of sync alone, within that limit.
        if not stream.sender.streams:
            stream.sender.gates.clear()

    def terminate(self, stream: Stream, now: float) -> None:
        self.remove(stream)
        self.merge_again(stream.universe)
        if not stream.universe.streams:
            stream.universe.ended_at = now
            self.changed.add(stream.universe.number)
        if not stream.sender.streams:
            self.ledger.events.append(Event("ended its stream", stream.sender.source, stream.name))
            self._tidy(stream.sender)

    def sweep_by(self, deadline: float) -> None:
        self.sweep_at = min(self.sweep_at, deadline + SWEEP_SLACK)

    def sweep(self, now: float) -> None:
        self.sweep_at = NEVER
        if self.ledger.forget_strays(now):
            self.ignored.clear()
        for sender in list(self.senders.values()):
            self._sweep_gates(sender, now)
            self._sweep_streams(sender, now)
            self._tidy(sender)
        if self.ledger.strays:
            self.sweep_by(now + 1)

    def _sweep_gates(self, sender: Sender, now: float) -> None:
        for gate in sender.gates.values():
            if gate.deadline <= now:
                gate.time_out()
                if any(stream.gate is gate for stream in sender.streams.values()):
                    self.ledger.events.append(Event("lost sync", sender.source))
            self.sweep_by(gate.deadline)

    def _sweep_streams(self, sender: Sender, now: float) -> None:
        timeout = SOURCE_TIMEOUT[sender.source.protocol]
        soonest = NEVER
        for stream in list(sender.streams.values()):
            if stream.last_seen + timeout <= now:
                if stream.gate and not stream.freezes and stream in stream.gate.held:
                    self.commit({stream: stream.gate.held[stream]})
                self.remove(stream, timed_out_at=now)
                if not sender.streams:
                    self.ledger.events.append(Event("timed out", sender.source, stream.name))
                continue
            if stream.waits_until <= now:
                stream.waits_until = NEVER
                self.merge_again(stream.universe)
            # A source that has gone quiet altogether keeps its priorities until it is lost.
            if stream.priorities_until <= stream.last_seen:
                stream.priorities_until, stream.slot_priorities = NEVER, None
                self.merge_again(stream.universe)
            stream.measure_rate(now)
            soonest = min(soonest, stream.last_seen + timeout, stream.waits_until)
            if stream.priorities_until < NEVER:
                soonest = min(soonest, max(stream.priorities_until, now) + SWEEP_SLACK)
        self.sweep_by(soonest)

    def _tidy(self, sender: Sender) -> None:
        if sender.gates:
            used = {stream.gate for stream in sender.streams.values()}
            sender.gates = {a: g for a, g in sender.gates.items() if g.holding or g in used}
        if not sender.streams:
            sender.assemblers.clear()
            if not sender.gates:
                del self.senders[sender.source]

    def _attach(self, stream: Stream) -> None:
        group, assemblers = stream.universe.group, stream.sender.assemblers
        if group not in assemblers:
            assemblers[group] = Assembler(len(group), self.commit, self.waiting)
        stream.assembler = assemblers[group]
        stream.bit = 1 << group.index(stream.universe.number)


@lru_cache(maxsize=1024)
def _is_listed(address: str, networks: tuple[IPv4Network | IPv6Network, ...]) -> bool:
    parsed = ip_address(address.partition("%")[0])
    return any(parsed in network for network in networks)
