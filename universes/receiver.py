"""The three protocols behind one object.

Feed packets to `sacn`, `artnet` and `ddp`, and call `advance` at `deadline`. After either,
`take_changed` names the universes that have a new frame in `table.levels`.
"""

from .inputs.artnet import ArtnetInput
from .inputs.ddp import DdpInput
from .inputs.sacn import SacnInput
from .settings import Layout, Rules
from .sources import Stream
from .table import Table
from .terms import Protocol


class Receiver:
    def __init__(self, layout: Layout, rules: Rules) -> None:
        self.table = Table(layout, rules)
        self.sacn = SacnInput(self.table)
        self.artnet = ArtnetInput(self.table)
        self.ddp = DdpInput(self.table)

    def configure(self, layout: Layout, rules: Rules) -> None:
        self.table.configure(layout, rules)
        self.ddp.remap()

    @property
    def deadline(self) -> float:
        deadline = self.table.sweep_at
        for assembler in self.table.waiting:
            deadline = min(deadline, assembler.deadline)
        return deadline

    def advance(self, now: float) -> None:
        for assembler in [a for a in self.table.waiting if a.deadline <= now]:
            assembler.time_out()
        if self.table.sweep_at <= now:
            # First, because showing held data can start streams that the table must then time.
            self.ddp.show_unpushed(now)
            self.table.sweep(now)
            self.table.sweep_by(self.ddp.deadline)

    def take_changed(self) -> set[int]:
        changed, self.table.changed = self.table.changed, set()
        return changed

    def sync_state(self, stream: Stream) -> str:
        if stream.protocol is Protocol.DDP and self.ddp.is_pushing(stream.sender.source.address):
            return "synced"
        return stream.sync_state
