"""The patched universes and their streams: admission, commits and timeouts.

Levels change only when a whole frame is committed, so a caller may read them at any time.
"""

from collections.abc import Collection, Mapping
from functools import lru_cache
from ipaddress import IPv4Network, IPv6Network, ip_address
from typing import Any

import numpy as np

from .assembly import Assembler
from .ledger import Event, Ledger, Stray
from .merge import Terms, Universe
from .sequence import Arrival
from .settings import Layout, Rules
from .sources import SACN, Sender, Source, Stream
from .sync import Gate
from .terms import NEVER, SLOTS, Drop, Protocol, Quirk, Rejected

MAX_SYNC_ONLY_SENDERS = 64
MAX_GATES_A_SENDER = 64
# Timeouts run this late, so that the universes of one burst all change in the same frame.
SWEEP_SLACK = 0.02
_QUICK_SYNCS = 2


class Observer:
    """Whatever keeps facts drawn from the table hears here when they go out of date."""

    def stream_left(self, stream: Stream) -> None: ...

    def strays_stopped(self) -> None: ...

    def configured(self) -> None: ...


class Changes:
    """One reader's list of the universes that have had a commit since it last looked."""

    def __init__(self) -> None:
        self.numbers: set[int] = set()

    def take(self) -> set[int]:
        numbers, self.numbers = self.numbers, set()
        return numbers


class Table:
    def __init__(self, layout: Layout, rules: Rules) -> None:
        self.ledger = Ledger()
        self.universes: dict[int, Universe] = {}
        self.senders: dict[Source, Sender] = {}
        self.waiting: set[Assembler[Any]] = set()
        self.filling: set[Gate[Any]] = set()
        self.sweep_at = NEVER
        # Counts the times that a stream has left, or a universe has been blanked.
        self.endings = 0
        self._readers: list[Changes] = []
        self._observers: list[Observer] = []
        self.configure(layout, rules)

    def observe(self, observer: Observer) -> None:
        self._observers.append(observer)

    def watch(self) -> Changes:
        self._readers.append(Changes())
        return self._readers[-1]

    def configure(self, layout: Layout, rules: Rules) -> None:
        """Take a new layout. Universes that stay keep their levels and sources."""
        for number in self.universes.keys() - set(layout.universes):
            for stream in list(self.universes[number].streams):
                self.remove(stream)
            del self.universes[number]
        self.layout, self.rules = layout, rules
        memory = memoryview(bytearray(layout.dark + 1))
        self.levels = np.frombuffer(memory, np.uint8)
        for index, number in enumerate(layout.universes):
            universe = self.universes.setdefault(number, Universe(number))
            place = memory[index * SLOTS : (index + 1) * SLOTS]
            place[:] = universe.levels
            universe.levels = place
        self._groups = {number: group for group in layout.groups for number in group}
        self.ledger.patch_changed()
        for sender in self.senders.values():
            for group in sender.assemblers.keys() - set(layout.groups):
                sender.assemblers.pop(group).close()
            for stream in sender.streams.values():
                self._attach(stream)
        for reader in self._readers:
            reader.numbers &= self.universes.keys()
        for observer in self._observers:
            observer.configured()

    def allows(self, protocol: Protocol, address: str, now: float) -> bool:
        if self.rules.allow and not _is_listed(address, self.rules.allow):
            why = Rejected(Drop.NOT_ALLOWED, "it is not in inputs.allow; add it there")
            self.ledger.refuse(protocol, address, why, now)
            return False
        return True

    def find(self, source: Source, number: int, physical: int = 0) -> Stream | None:
        sender = self.senders.get(source)
        return sender.streams.get((number, physical)) if sender else None

    def make_way(self, universe: Universe, now: float) -> None:
        """Call for a newcomer. A stand-in goes, and so do the old looks of a lost universe."""
        for stream in [stream for stream in universe.streams if stream.kind.stands_in]:
            # A fader on the master's own universe is not a console.
            if universe.number in self.layout.lost_after:
                self.withdraw(stream.sender.source)
            else:
                self.remove(stream)
        if now - universe.last_heard >= self.layout.lost_after.get(universe.number, NEVER):
            for stream in [stream for stream in universe.streams if stream.packets]:
                self.remove(stream)
            universe.forget_the_fading()

    def admit(
        self, source: Source, universe: Universe, now: float, physical: int = 0, wait: float = NEVER
    ) -> Stream | None:
        """Start a stream. A full universe refuses the newcomer, and never evicts."""
        if len(universe.streams) >= self.rules.max_sources:
            self.crowd_out(source, universe, Drop.SOURCE_LIMIT, now)
            return None
        sender, number = self.senders.setdefault(source, Sender(source)), universe.number
        stream = sender.streams[number, physical] = Stream(sender, number, physical, now)
        self._attach(stream)
        universe.join(stream, now + wait)
        self.sweep_by(now + min(1, source.kind.timeout, wait))
        return stream

    def crowd_out(self, source: Source, universe: Universe, reason: Drop, now: float) -> None:
        if (name := source.kind.name) in list(Protocol):
            why = Rejected(reason, f"universe {universe.number} is full; stop another source")
            self.ledger.refuse(Protocol(name), source.address, why, now, universe)
        else:
            self.ledger.drop(name, reason, universe)

    def announce(self, stream: Stream) -> None:
        """Call before its first levels. A sender's 512 universes are one piece of news."""
        if not any(other.packets for other in stream.sender.streams.values()):
            self.ledger.events.append(Event("started", stream.sender.source, stream.name))

    def accepts(self, stream: Stream, order: Arrival) -> bool:
        """Count a packet that is out of the usual order."""
        if order is Arrival.FRESH:
            return True
        kind = stream.kind.name
        if order is not Arrival.STALE:
            quirk = Quirk.COPY if order is Arrival.COPY else Quirk.SEQUENCE
            self.ledger.tolerate(kind, quirk, stream)
        # Only E1.31 calls a copy out of sequence.
        if order is Arrival.STALE or (order is Arrival.COPY and stream.kind is SACN):
            self.ledger.drop(kind, Drop.SEQUENCE, self.universes[stream.number])
        return order is Arrival.FORGIVEN

    def note_stray(self, protocol: Protocol, number: int, address: str, now: float) -> Stray:
        self.sweep_by(now + 1)
        return self.ledger.stray(protocol, number, address, now)

    def sync_sender(self, source: Source) -> Sender | None:
        """The sender of a sync packet, which may have sent no data yet."""
        if source not in self.senders:
            if sum(not sender.streams for sender in self.senders.values()) >= MAX_SYNC_ONLY_SENDERS:
                self.ledger.drop(source.kind.name, Drop.SOURCE_LIMIT)
                return None
            self.senders[source] = Sender(source)
        return self.senders[source]

    def gate(self, sender: Sender, sync_address: int) -> Gate[Stream] | None:
        if sync_address not in sender.gates and len(sender.gates) < MAX_GATES_A_SENDER:
            sender.gates[sync_address] = Gate(self.commit, self.filling)
        return sender.gates.get(sync_address)

    def synchronise(self, sender: Sender, gate: Gate[Stream], now: float, until: float) -> None:
        gate.judge(now, _QUICK_SYNCS)
        if gate.is_early:
            stream = next(iter(sender.streams.values()), None)
            self.ledger.tolerate(sender.source.kind.name, Quirk.EARLY_SYNC, stream)
        elif not gate.holding and any(stream.gate is gate for stream in sender.streams.values()):
            sender.close_frames()
            self.ledger.events.append(Event("is in sync", sender.source))
        gate.release(until)
        self.sweep_by(until)

    def submit(
        self,
        source: Source,
        frame: Mapping[int, bytes],
        priority: int,
        now: float,
        spared: Collection[int] = (),
    ) -> None:
        """Merge a whole frame from any source, as levels by universe.

        `spared` slots (universe * 512 + channel - 1) are left to other sources.
        """
        sender, manner = self.senders.get(source), (priority, spared, self.endings, *frame)
        if sender and sender.submitted[0] == manner:
            for each in sender.submitted[1]:
                each.last_seen = now
                each.packets += 1
            self.commit(dict(zip(sender.submitted[1], frame.values(), strict=True)))
            return
        plain, streams = Terms(priority), {}
        for number, levels in frame.items():
            if (universe := self.universes.get(number)) is None:
                continue
            if (stream := self.find(source, number)) is None:
                if not source.kind.stands_in:
                    self.make_way(universe, now)
                elif not self._clear(universe):
                    continue
                if (stream := self.admit(source, universe, now)) is None:
                    continue
                self.announce(stream)
            own = spared and tuple(slot % SLOTS for slot in spared if slot // SLOTS == number)
            universe.set_terms(stream, Terms(priority, spared=tuple(own)) if own else plain)
            stream.last_seen = now
            stream.packets += 1
            streams[stream] = levels
        if sender:
            sender.submitted = manner if len(streams) == len(frame) else (), list(streams)
        self.commit(streams)

    def withdraw(self, source: Source) -> None:
        """Take a source out at once. Its levels stay until others replace them, or `blank`."""
        if sender := self.senders.get(source):
            for stream in list(sender.streams.values()):
                self.remove(stream)
            self._tidy(sender)

    def blank(self, numbers: Collection[int], now: float) -> None:
        """Darken those of these universes that nobody drives, and count them lost."""
        for number in numbers:
            if (universe := self.universes.get(number)) and not universe.winners:
                self.endings += 1
                universe.blank(now)
                self._tell(number)

    def _clear(self, universe: Universe) -> bool:
        """For a stand-in, whose caller has judged the others gone. A fader on the master stays."""
        if universe.streams and universe.number not in self.layout.lost_after:
            return False
        for stream in list(universe.streams):
            self.remove(stream)
        universe.forget_the_fading()
        return True

    def commit(self, frame: dict[Stream, bytes]) -> None:
        """The one way in for levels."""
        changed = Universe.take_frame(self.universes, frame)
        for reader in self._readers:
            reader.numbers.update(changed)

    def merge_again(self, universe: Universe) -> None:
        if universe.merge_again():
            self._tell(universe.number)

    def _tell(self, number: int) -> None:
        for reader in self._readers:
            reader.numbers.add(number)

    def remove(self, stream: Stream, *, fades: bool = False, ended_at: float | None = None) -> None:
        self.endings += 1
        stream.assembler.close()
        stream.use_gate(None)
        del stream.sender.streams[stream.number, stream.physical]
        self.universes[stream.number].leave(stream, fades=fades, ended_at=ended_at)
        # If its sync goes on, it comes back as a sender of sync alone, within that limit.
        if not stream.sender.streams:
            stream.sender.gates.clear()
        for observer in self._observers:
            observer.stream_left(stream)

    def terminate(self, stream: Stream, now: float) -> None:
        universe = self.universes[stream.number]
        self.remove(stream, ended_at=now)
        self.merge_again(universe)
        if not universe.streams:
            self._tell(universe.number)
        if not stream.sender.streams:
            self.ledger.events.append(Event("ended its stream", stream.sender.source, stream.name))
            self._tidy(stream.sender)

    def sweep_by(self, deadline: float) -> None:
        self.sweep_at = min(self.sweep_at, deadline + SWEEP_SLACK)

    def sweep(self, now: float) -> None:
        self.sweep_at = NEVER
        if self.ledger.forget_strays(now):
            for observer in self._observers:
                observer.strays_stopped()
        bereft: set[Universe] = set()
        for sender in list(self.senders.values()):
            self._sweep_gates(sender, now)
            self._sweep_streams(sender, bereft, now)
            self._tidy(sender)
        for universe in bereft:
            self.merge_again(universe)
        if self.ledger.strays:
            self.sweep_by(now + 1)

    def _sweep_gates(self, sender: Sender, now: float) -> None:
        for gate in sender.gates.values():
            if gate.deadline <= now:
                was_holding = gate.holding
                gate.time_out()
                if was_holding and any(stream.gate is gate for stream in sender.streams.values()):
                    self.ledger.events.append(Event("lost sync", sender.source))
            self.sweep_by(gate.deadline)

    def _sweep_streams(self, sender: Sender, bereft: set[Universe], now: float) -> None:
        timeout = sender.source.kind.timeout
        soonest = NEVER
        for stream in list(sender.streams.values()):
            if stream.last_seen + timeout <= now:
                if stream.gate and not stream.freezes and stream in stream.gate.held:
                    self.commit({stream: stream.gate.held[stream]})
                self.remove(stream, fades=True)
                bereft.add(self.universes[stream.number])
                if stream.packets and not any(each.packets for each in sender.streams.values()):
                    self.ledger.events.append(Event("timed out", sender.source, stream.name))
                continue
            universe = self.universes[stream.number]
            if universe.lapse(stream, now):
                self.merge_again(universe)
            stream.measure_rate(now)
            soonest = min(soonest, stream.last_seen + timeout, universe.next_lapse(stream, now))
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
        group, assemblers = self._groups[stream.number], stream.sender.assemblers
        if group not in assemblers:
            assemblers[group] = Assembler(len(group), self.commit, self.waiting)
        stream.assembler = assemblers[group]
        stream.bit = 1 << group.index(stream.number)


@lru_cache(maxsize=1024)
def _is_listed(address: str, networks: tuple[IPv4Network | IPv6Network, ...]) -> bool:
    parsed = ip_address(address.partition("%")[0])
    return any(parsed in network for network in networks)
