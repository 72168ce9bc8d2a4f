"""The component that listens for sACN, Art-Net and DDP."""

from collections.abc import Iterable, Iterator

from universes.merge import Universe
from universes.sources import Stream
from universes.terms import Protocol

from ...base.request_errors import NotFound
from ...network.reader import InputReader
from ...pipeline.pipeline import Pipeline
from ..commands import GetLevels, MergedLevels
from ..component import Component, PatchChange, StatusPart, handles
from ..events import AddressesChanged, ChangeEvent
from ..network_changes import NetworkChanges
from ..status import InputFields, InputStatus, SourceStatus, UniverseStatus

_OVERRUN_HINT = (
    "Packets came faster than they were read. Send this Pi fewer universes, or stop other programs."
)


class InputsComponent(Component):
    """Keeps the input ports as the patch asks, and reports the sources."""

    def __init__(
        self, pipeline: Pipeline, reader: InputReader, network_changes: NetworkChanges
    ) -> None:
        self._pipeline, self._receiver = pipeline, pipeline.receiver
        self._reader, self._listener = reader, reader.listener
        self._network_changes = network_changes

    async def prepare(self, change: PatchChange) -> None:
        plan = change.plan
        faults = self._listener.prepare(plan.patch.inputs, plan.layout.universes)
        # Otherwise the listener logs them itself, and retries.
        if not change.keep_going:
            change.refusals += [
                plan.problem(("inputs", protocol.value, "port"), fault)
                for protocol, fault in faults.items()
            ]

    async def commit(self) -> None:
        self._reader.catch_up()
        self._listener.commit()

    def after_commit(self) -> None:
        self._reader.join_sync_groups()

    async def abort(self) -> None:
        self._listener.abort()

    def tick(self, now: float) -> None:
        self._reader.responder.report_changes(now)
        self._receiver.judge_links(now)
        self._network_changes.check(now)

    async def close(self) -> None:
        self._reader.close()

    def state(self) -> Iterable[ChangeEvent]:
        addresses = (
            address
            for interface in self._listener.interfaces
            for address in interface.addresses
            if interface.up and not address.startswith("127.")
        )
        yield AddressesChanged(tuple(addresses))

    def status(self, now: float) -> StatusPart:
        plan = self._pipeline.plan
        universes = (self._receiver.universes[number] for number in plan.layout.universes)
        fields: InputFields = {
            "inputs": self._inputs(),
            "universes": [self._universe(universe, now) for universe in universes],
            "master": self._pipeline.master.level if plan.patch.master else None,
        }
        hints = [str(takeover) for takeover in self._network_changes.takeovers]
        hints += [_OVERRUN_HINT] if self._network_changes.is_overrun(now) else []
        return StatusPart(fields, self._listener.problems, hints)

    @handles(GetLevels)
    async def _get_levels(self, command: GetLevels) -> MergedLevels:
        if command.number not in self._receiver.universes:
            raise NotFound(f"Universe {command.number} is not patched.")
        return {
            "universe": command.number,
            "levels": self._pipeline.levels_of(command.number).tolist(),
        }

    def _inputs(self) -> dict[str, InputStatus]:
        diagnostics = self._receiver.diagnostics
        ports, kernel_drops = self._listener.port_numbers(), self._listener.kernel_drops()
        return {
            protocol.value: {
                "port": ports.get(protocol),
                "packets": self._reader.packets[protocol],
                "kernel_drops": kernel_drops[protocol],
                "drops": {
                    reason.value: count
                    for (kind, reason), count in diagnostics.drops.items()
                    if kind == protocol
                },
                "tolerated": {
                    quirk.value: count
                    for (kind, quirk), count in diagnostics.tolerated.items()
                    if kind == protocol
                },
            }
            for protocol in Protocol
        }

    def _universe(self, universe: Universe, now: float) -> UniverseStatus:
        return {
            "universe": universe.number,
            "sources": [
                *(self._source(stream, universe, now) for stream in universe.streams),
                *self._sequence_as_source(universe),
            ],
            "drops": {reason.value: count for reason, count in universe.drops.items()},
        }

    def _sequence_as_source(self, universe: Universe) -> Iterator[SourceStatus]:
        player = self._pipeline.player
        if player.cue and player.is_playing and universe.number in player.universes:
            yield {
                "name": "",
                "address": player.cue.name,
                "protocol": "sequence",
                "cid": None,
                "priority": 0,
                "per_address_priority": False,
                "rate": round(player.rate, 1),
                "packets": player.number - player.skipped + 1,
                "silent_s": 0.0,
                "winning": not universe.winners,
                "tolerated": {},
                "sync": "free",
                "link": {"lost": 0, "late": 0, "reordered": 0, "longest_gap_s": 0.0},
            }

    def _source(self, stream: Stream, universe: Universe, now: float) -> SourceStatus:
        source, standing = stream.sender.source, universe.merge_status(stream)
        stream.measure_rate(now)
        return {
            "name": stream.name,
            "address": source.address,
            "protocol": source.kind.name,
            "cid": source.cid.hex() or None,
            "priority": standing.priority,
            "per_address_priority": standing.per_address,
            "rate": round(stream.rate, 1),
            "packets": stream.packets,
            "silent_s": round(now - stream.last_seen, 1),
            "winning": standing.winning,
            "tolerated": {quirk.value: count for quirk, count in stream.quirks.items()},
            "sync": self._receiver.sync_state(stream),
            "link": {
                "lost": stream.link.lost,
                "late": stream.link.late,
                "reordered": stream.link.reordered,
                "longest_gap_s": round(stream.link.longest_gap, 3),
            },
        }
