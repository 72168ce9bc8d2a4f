"""Merges the levels of one universe's sources.

In each slot the highest priority wins, and ties take the highest level (HTP). A source that times
out stays in the merge until all the others are known to have outlived it. The reason is that
sources behind one pulled cable time out one after another, and the last of them must not flash.

One sender heard from two addresses is two sources. `routes` decides which of them is left out.

Most frames change nothing but levels. The universe is then steady: it keeps the mask of the slots
that each source wins, and skips the full merge. The merge's other inputs are changed only through
this file, so only this file decides when that shortcut is safe.
"""

from collections import Counter
from collections.abc import KeysView
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .kernels import highest
from .routes import NetworkRoute
from .sources import SourceKind, Stream
from .terms import NEVER, SLOTS, Drop

UNDRIVEN = -1


class MergeSettings(NamedTuple):
    """How a stream takes part in the merge."""

    priority: int
    # Among streams with this set, each slot follows whichever changed it last.
    latest_wins: bool = False
    # The slots, counted from 0, that this stream leaves to other sources.
    spared: tuple[int, ...] = ()


class MergeStatus(NamedTuple):
    """A stream's priority and whether it is winning, for the status."""

    priority: int
    per_address: bool
    winning: bool


class _Layer:
    """One stream's levels and priorities in the merge."""

    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self.settings = MergeSettings(0)
        self.slot_priorities: NDArray[np.int16] | None = None
        self.priorities_until = NEVER
        # A new source stays out of the merge until then, to let its per-address priorities come.
        self.waits_until = NEVER
        # In an LTP merge, the slots that this stream changed last.
        self.ltp_slots: NDArray[np.bool_] | None = None
        self.route = NetworkRoute(stream)

    @property
    def levels(self) -> bytes | None:
        """One byte for each slot that the packet had, which may be none. None is no packet yet."""
        return self.stream.merged

    @property
    def has_one_priority(self) -> bool:
        """Whether the stream has the same priority in every slot."""
        return self.slot_priorities is None and self.ltp_slots is None and not self.settings.spared

    def priorities(self) -> NDArray[np.int16]:
        """Return the priority of each slot, or UNDRIVEN where the stream does not drive it."""
        row = np.full(SLOTS, self.settings.priority, np.int16)
        if self.slot_priorities is not None:
            row[:] = self.slot_priorities
        if self.ltp_slots is not None:
            row[~self.ltp_slots] = UNDRIVEN
        if self.settings.spared:
            row[list(self.settings.spared)] = UNDRIVEN
        return row


class Universe:
    """One patched universe: its streams, and their merged `levels`."""

    def __init__(self, number: int) -> None:
        self.number = number
        self.levels = memoryview(bytearray(SLOTS))
        self.drops: Counter[Drop] = Counter()
        # When the last source terminated its stream, which counts as a loss at once.
        self.ended_at: float | None = None
        self._layers: dict[Stream, _Layer] = {}
        # Sources that have timed out, but are still in the merge.
        self._timed_out: list[_Layer] = []
        self._winners: list[_Layer] = []
        # Whether it has any winner. Every frame of a fade reads this, so it is not a property.
        self.is_driven = False
        # The slots that each winner wins, while nothing but levels can change. None is all slots.
        self._steady: dict[_Layer, bytes | None] | None = None
        # Where `levels` starts among those of all the universes.
        self._start = 0
        self._last_heard = -NEVER

    @property
    def streams(self) -> KeysView[Stream]:
        return self._layers.keys()

    @property
    def winners(self) -> list[Stream]:
        return [layer.stream for layer in self._winners]

    @property
    def last_heard(self) -> float:
        """When any source, present or past, last sent levels."""
        heard = self._last_heard
        for stream in self._layers:
            if (last_seen := stream.last_seen) > heard and stream.packets:
                heard = last_seen
        return heard

    def streams_of(self, kind: SourceKind) -> list[Stream]:
        return [stream for stream in self._layers if stream.kind is kind]

    def merge_status(self, stream: Stream) -> MergeStatus:
        """Return how a stream is doing in the merge."""
        layer = self._layers[stream]
        per_address = layer.slot_priorities is not None
        return MergeStatus(layer.settings.priority, per_address, layer in self._winners)

    def sources_of_slot(self, slot: int) -> list[Stream]:
        """Return the streams that give a slot its level. A shorter packet gives it none."""
        priorities = [
            layer.settings.priority if layer.has_one_priority else int(layer.priorities()[slot])
            for layer in self._winners
        ]
        top = max([0, *priorities])
        return [
            layer.stream
            for layer, priority in zip(self._winners, priorities, strict=True)
            if priority == top and slot < len(layer.levels or b"")
        ]

    def drives_all(self, slots: NDArray[np.intp], last: int) -> bool:
        """Return whether each of these slots has a source. `last` is the highest of them."""
        if any(
            layer.has_one_priority and len(layer.levels or b"") > last for layer in self._winners
        ):
            return True
        return bool(self._driven()[slots].all())

    def is_plainly_live(self, since: float, last_slot: int) -> bool:
        """Return whether its only winner has no sync, and has sent all these slots since then.

        This is the usual state, and is much quicker to ask than each thing that may be wrong.
        """
        if len(self._winners) != 1 or self.ended_at is not None:
            return False
        layer = self._winners[0]
        stream = layer.stream
        is_whole = layer.has_one_priority and stream.merged_size > last_slot
        return is_whole and stream.sync_buffer is None and stream.last_seen > since

    def _driven(self) -> NDArray[np.bool_]:
        """Return a mask of the slots to which some source gives a level."""
        mask = np.zeros(SLOTS, np.bool_)
        for layer in self._winners:
            size = len(layer.levels or b"")
            mask[:size] |= layer.has_one_priority or layer.priorities()[:size] > UNDRIVEN
        return mask

    @property
    def longest_packet(self) -> int:
        return max((len(layer.levels or b"") for layer in self._winners), default=0)

    def move_to(self, memory: memoryview, start: int) -> None:
        """Keep `levels` in other memory from now on."""
        memory[start : start + SLOTS] = self.levels
        self.levels, self._start = memory[start : start + SLOTS], start
        self._end_steady_merge()

    def join(self, stream: Stream, waits_until: float = NEVER) -> None:
        """Add a stream, which stays out of the merge until `waits_until`.

        A source that has only just timed out carries on from where it was, with no wait.
        """
        for other in self._layers.values():
            keeps_no_frames = len(self._layers) == 1 or other.stream.skips_merge
            if other.levels is not None and other.stream.sequence >= 0 and keeps_no_frames:
                other.route.frames.clear()
                other.route.record(other.levels)
        layer = self._layers[stream] = _Layer(stream)
        layer.waits_until = waits_until
        if old := self._timed_out_layer(stream):
            layer.slot_priorities = old.slot_priorities
            layer.priorities_until, layer.waits_until = old.priorities_until, NEVER
        self._end_steady_merge()
        self.ended_at = None

    def leave(
        self, stream: Stream, *, timed_out: bool = False, ended_at: float | None = None
    ) -> None:
        """Remove a stream.

        If it `timed_out`, its levels stay in the merge until the other sources have outlived it,
        and the caller must then call `merge_again`.
        """
        self._last_heard = self.last_heard
        self._end_steady_merge()
        layer = self._layers.pop(stream)
        yields = any(other.route in layer.route.yields_to for other in self._layers.values())
        stays = timed_out and layer.levels is not None and layer.waits_until == NEVER and not yields
        for other in self._layers.values():
            # An older route must not mix with the newer frame that stays in the merge.
            if not (stays and layer.route in other.route.yields_to):
                layer.route.unlink(other.route)
        if stays:
            self._timed_out.append(layer)
        if not (self._layers or timed_out):
            self._timed_out, self._winners, self.is_driven = [], [], False
            self.ended_at = ended_at

    def blank(self, now: float) -> None:
        """Set every level to zero. If no stream is left, the universe counts as lost from `now`."""
        self.levels[:] = bytes(SLOTS)
        if not self._layers:
            self.ended_at = now

    def drop_timed_out(self) -> None:
        self._timed_out = []
        self._end_steady_merge()

    def _timed_out_layer(self, stream: Stream) -> _Layer | None:
        """Return the timed-out layer of the same source, if it is still in the merge."""
        identity = stream.sender.source, stream.physical
        for layer in self._timed_out:
            if (layer.stream.sender.source, layer.stream.physical) == identity:
                return layer
        return None

    def set_merge_settings(self, stream: Stream, settings: MergeSettings) -> None:
        """Change a stream's merge settings, with effect from its next frame."""
        layer = self._layers[stream]
        if settings != layer.settings:
            layer.settings = settings
            self._end_steady_merge()
            if not settings.latest_wins:
                layer.ltp_slots = None

    def set_slot_priorities(
        self, stream: Stream, priorities: NDArray[np.int16], until: float
    ) -> bool:
        """Store a stream's per-address priorities, which also ends its wait to join the merge.

        Return False if they cannot have changed the result.
        """
        layer = self._layers[stream]
        old, layer.slot_priorities = layer.slot_priorities, priorities
        layer.priorities_until, layer.waits_until = until, NEVER
        if old is None or not np.array_equal(old, priorities):
            self._end_steady_merge()
        return self._steady is None

    def expire_timers(self, stream: Stream, now: float) -> bool:
        """End a stream's waits and per-address priorities if due. Return True if any ended."""
        layer = self._layers[stream]
        waited = layer.waits_until <= now
        # A source that has gone quiet altogether keeps its priorities until it is lost.
        expired = layer.priorities_until <= stream.last_seen
        cleared = layer.route.suspected_until <= now
        if waited:
            layer.waits_until = NEVER
        if expired:
            layer.priorities_until, layer.slot_priorities = NEVER, None
        if cleared:
            layer.route.end_suspicion()
        if waited or expired or cleared:
            self._end_steady_merge()
        return waited or expired or cleared

    def next_timer(self, stream: Stream, now: float) -> float:
        """Return when `expire_timers` should next be called for a stream."""
        layer = self._layers[stream]
        return min(layer.waits_until, layer.route.suspected_until, max(layer.priorities_until, now))

    def merge_levels(self, stream: Stream, levels: bytes) -> bool:
        """Merge one stream's new levels. Return False if it lost and the winners are unchanged."""
        layer = self._layers[stream]
        if len(self._layers) > 1 and stream.sequence >= 0:
            self._compare_routes(layer, levels)
        if self._steady is not None:
            stream.merged = levels
            wins = layer in self._winners
            if wins:
                self._merge_winners(self._steady)
            return wins
        # Only levels bring a source back: its priorities alone may go on for ever.
        if self._timed_out and (old := self._timed_out_layer(stream)):
            self._timed_out.remove(old)
            stream.merged = old.levels
        if layer.settings.latest_wins:
            self._claim_changed_slots(layer, levels)
        stream.merged = levels
        before = self._winners
        return self._merge() and (layer in self._winners or before != self._winners)

    def merge_again(self) -> bool:
        """Run the full merge with no new levels. Return True if the result changed."""
        before = bytes(self.levels), self._winners
        self._merge()
        if not self._layers:
            self._timed_out, self._winners, self.is_driven = [], [], False
            return bytes(self.levels) != before[0]
        return (bytes(self.levels), self._winners) != before

    def _compare_routes(self, layer: _Layer, levels: bytes) -> None:
        """Compare a new frame with those of each source that may be the same sender."""
        route, (kind, _, cid) = layer.route, layer.stream.sender.source
        route.record(levels)
        for other in self._layers.values():
            if other is layer:
                continue
            yielded = other.route in route.yields_to or route in other.route.yields_to
            source = other.stream.sender.source
            if source.cid == cid and source.kind is kind and other.settings == layer.settings:
                if layer.levels is None:
                    route.suspect(other.route)
                route.compare(other.route)
            elif yielded:
                route.unlink(other.route)
            if yielded or other.route in route.yields_to or route in other.route.yields_to:
                self._end_steady_merge()

    def _claim_changed_slots(self, layer: _Layer, levels: bytes) -> None:
        """Give a layer the slots that it has just changed, since latest takes precedence (LTP)."""
        changed = np.ones(SLOTS, np.bool_)
        if layer.levels is not None:
            changed = _array(levels) != _array(layer.levels)
        for other in self._layers.values():
            if other is not layer and other.settings.latest_wins and other.levels is not None:
                other.ltp_slots = (
                    ~changed if other.ltp_slots is None else other.ltp_slots & ~changed
                )
                layer.ltp_slots = ~other.ltp_slots

    def _merge(self) -> bool:
        """Run the full merge. Return False if no source has levels."""
        self._end_steady_merge()
        layers = self._eligible_layers()
        if not layers:
            return False
        won = _slots_won(layers)
        self._winners, self.is_driven = list(won), bool(won)
        self._merge_winners(won)
        has_ltp = any(layer.ltp_slots is not None for layer in layers)
        if len(layers) == len(self._layers) and not (self._timed_out or has_ltp):
            self._begin_steady_merge(won)
        return True

    def _merge_winners(self, won: dict[_Layer, bytes | None]) -> None:
        self.levels[:] = highest((layer.levels or b"", mask) for layer, mask in won.items())

    def _begin_steady_merge(self, won: dict[_Layer, bytes | None]) -> None:
        """Let streams skip `merge_levels`, unless their frames must be compared as routes."""
        self._steady, first = won, None
        for layer, mask in won.items():
            layer.stream.set_as_winner(mask, first)
            first = layer.stream
        senders = Counter(_sender_of(stream) for stream in self._layers)
        for stream, layer in self._layers.items():
            if senders[_sender_of(stream)] == 1 or won == {layer: None}:
                stream.begin_steady_merge(self._start, first if layer in won else None)

    def _end_steady_merge(self) -> None:
        if self._steady is not None:
            self._steady = None
            for stream in self._layers:
                stream.end_steady_merge()

    def _drop_outlived(self) -> None:
        """Remove timed-out sources that all others have outlived.

        Sources that fell silent together leave together.
        """
        oldest_first = sorted(self._timed_out, key=lambda layer: layer.stream.last_seen)
        live = [stream for stream in self._layers if stream.packets]
        for count in range(len(oldest_first), 0, -1):
            remaining = live + [layer.stream for layer in oldest_first[count:]]
            if remaining and all(
                stream.outlives(old.stream) for stream in remaining for old in oldest_first[:count]
            ):
                self._timed_out = oldest_first[count:]
                return

    def _eligible_layers(self) -> list[_Layer]:
        """Return the layers that take part in the merge. A source with no rivals does not wait."""
        if self._timed_out:
            self._drop_outlived()
        heard = [layer for layer in self._layers.values() if layer.levels is not None]
        ready = [layer for layer in heard if layer.waits_until == NEVER] + self._timed_out
        if not ready:
            for layer in heard:
                layer.waits_until = NEVER
            ready = heard
        routes = {layer.route for layer in ready}
        ready = [layer for layer in ready if routes.isdisjoint(layer.route.yields_to)] or ready
        claiming = [layer for layer in ready if layer.ltp_slots is not None]
        if len(claiming) == 1:
            claiming[0].ltp_slots = None
        return ready


def _slots_won(layers: list[_Layer]) -> dict[_Layer, bytes | None]:
    """Return each layer that wins any slot, with 255 for each that it wins, or None for all."""
    if all(layer.has_one_priority for layer in layers):
        top = max(layer.settings.priority for layer in layers)
        return {layer: None for layer in layers if layer.settings.priority == top}
    priorities = np.array([layer.priorities() for layer in layers])
    masks = (priorities == np.maximum(priorities.max(axis=0), 0)) * np.uint8(255)
    return {layer: mask.tobytes() for layer, mask in zip(layers, masks, strict=True) if mask.any()}


def _sender_of(stream: Stream) -> tuple[SourceKind, bytes]:
    """Return what two routes from one sender have in common."""
    return stream.kind, stream.sender.source.cid


def _array(levels: bytes | None) -> NDArray[np.uint8]:
    return np.frombuffer((levels or b"").ljust(SLOTS, b"\0"), np.uint8)
