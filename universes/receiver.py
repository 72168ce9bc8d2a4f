"""The package's entry point, which receives from every kind of source.

Give it packets with `receive`, or whole frames with `submit`, and call `advance` at `deadline`.
After any of them, each reader from `watch` names the universes with a new frame in `levels`.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from . import artnet, ddp
from .batch import Batch
from .inputs.artnet import ArtnetInput
from .inputs.ddp import DdpInput
from .inputs.sacn import SacnInput
from .kernels import PYTHON_KERNELS, ReceiveKernels
from .link import PAUSE
from .merge import Universe
from .settings import Layout, Rules
from .sources import DDP, Sender, Source, Stream
from .table import ChangedUniverses, UniverseTable
from .terms import Protocol, Quirk

Request = artnet.ControllerRequest | ddp.Query


class Receiver:
    """Turns sACN, Art-Net and DDP packets into merged levels for the patched universes."""

    def __init__(
        self, layout: Layout, rules: Rules, kernels: ReceiveKernels = PYTHON_KERNELS
    ) -> None:
        self._table = table = UniverseTable(layout, rules, kernels)
        self.sacn = SacnInput(table)
        self.artnet = ArtnetInput(table)
        self._ddp = DdpInput(table)
        self._inputs: dict[Protocol, Callable[[Batch, float], Sequence[Request]]] = {
            Protocol.SACN: self.sacn.receive,
            Protocol.ARTNET: self.artnet.receive,
            Protocol.DDP: self._ddp.receive,
        }
        # When each sender was last heard, by protocol and address. `judge_links` sets the keys.
        self._heard_at: dict[tuple[str, str], float] = {}
        self.diagnostics = table.diagnostics
        self.universes: Mapping[int, Universe] = table.universes
        self.configure = table.configure
        self.submit = table.submit
        self.forget = table.forget
        self.blank = table.blank
        self.senders: Mapping[Source, Sender] = table.senders

    @property
    def levels(self) -> NDArray[np.uint8]:
        """The patched universes, end to end. `configure` makes a new array."""
        return self._table.levels

    @property
    def endings(self) -> int:
        """How many times a stream has left or a universe has been blanked."""
        return self._table.endings

    @property
    def is_holding(self) -> bool:
        """Whether data is waiting for a sync packet or a push."""
        return bool(self._table.filling_sync_buffers)

    @property
    def deadline(self) -> float:
        """When `advance` must next be called."""
        deadline = min(self._table.sweep_at, self._ddp.deadline)
        for assembler in self._table.open_assemblers:
            deadline = min(deadline, assembler.deadline)
        for sync_buffer in self._table.filling_sync_buffers:
            deadline = min(deadline, sync_buffer.idle_at)
        return deadline

    def watch(self) -> ChangedUniverses:
        """Return a new reader's record of which universes have changed."""
        return self._table.watch()

    def receive(self, protocol: Protocol, batch: Batch, now: float) -> Sequence[Request]:
        """Apply packets, and return those that call for a reply."""
        if (heard_at := self._heard_at.get(key := (protocol, batch.address))) is not None:
            self._heard_at[key] = now
            if now - heard_at > PAUSE:
                self._note_pause(key, now - heard_at)
        return self._inputs[protocol](batch, now)

    def judge_links(self, now: float) -> None:
        """Bring every stream's link quality up to date. Call it about once a second."""
        keys = ((source.kind.name, source.address) for source in self.senders)
        self._heard_at = {key: self._heard_at.get(key, now) for key in keys}
        for sender in self.senders.values():
            sender.judge_link()

    def _note_pause(self, key: tuple[str, str], seconds: float) -> None:
        for source, sender in self.senders.items():
            if (source.kind.name, source.address) == key:
                for stream in sender.streams.values():
                    stream.link.note_pause(seconds)

    def advance(self, now: float) -> None:
        """Act on every timeout that is due."""
        table = self._table
        for assembler in [a for a in table.open_assemblers if a.deadline <= now]:
            assembler.time_out()
        for sync_buffer in [
            sync_buffer for sync_buffer in table.filling_sync_buffers if sync_buffer.idle_at <= now
        ]:
            for part in sync_buffer.release_if_black():
                stream = part if isinstance(part, Stream) else None
                self.diagnostics.tolerate(
                    (stream.kind if stream else DDP).name, Quirk.NO_SYNC, stream
                )
        # This goes first: showing held data can start streams, which the sweep must then time.
        self._ddp.show_unpushed(now)
        if table.sweep_at <= now:
            table.sweep(now)

    def sync_state(self, stream: Stream) -> str:
        """Return "synced", "frozen" or "free"."""
        if stream.kind is DDP and self._ddp.is_pushing(stream.sender.source.address):
            return "synced"
        return stream.sync_state
