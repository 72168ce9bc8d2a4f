"""One universe's sources, and the merge of their levels.

In each slot the highest priority wins, and ties take the highest level. A source that times out
stays in the merge, fading, until all the others are known to have outlived it: sources behind one
pulled cable time out one after another, and none of their looks should flash on the way.

One sender heard from two addresses is two sources. `routes` decides which of them is left out.

Most frames change nothing but levels, and skip the full merge. Everything else that it depends on
is private to this file, so only this file decides when the shortcut holds.
"""

from collections import Counter
from collections.abc import KeysView, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .routes import Route
from .sources import SourceKind, Stream
from .terms import NEVER, SLOTS, Drop

UNDRIVEN = -1


class Terms(NamedTuple):
    """How a stream takes part in the merge."""

    priority: int
    # Among streams with this set, each slot follows whichever changed it last.
    latest_wins: bool = False
    # Slots, from 0, that it leaves to others.
    spared: tuple[int, ...] = ()


class Standing(NamedTuple):
    priority: int
    per_address: bool
    winning: bool


class _Layer:
    """One stream's part in the merge."""

    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self.terms = Terms(0)
        # As long as the packet was. Empty is a packet with no slots, and None is no packet yet.
        self.levels: bytes | None = None
        self.slot_priorities: NDArray[np.int16] | None = None
        self.priorities_until = NEVER
        # A newcomer stays out of the merge until its per-address priorities have had time to come.
        self.waits_until = NEVER
        # The slots that it changed last, where the latest wins.
        self.claims: NDArray[np.bool_] | None = None
        self.route = Route(stream)

    @property
    def is_even(self) -> bool:
        """Whether it has one priority in every slot."""
        return self.slot_priorities is None and self.claims is None and not self.terms.spared

    def priorities(self) -> NDArray[np.int16]:
        row = np.full(SLOTS, self.terms.priority, np.int16)
        if self.slot_priorities is not None:
            row[:] = self.slot_priorities
        if self.claims is not None:
            row[~self.claims] = UNDRIVEN
        if self.terms.spared:
            row[list(self.terms.spared)] = UNDRIVEN
        return row


class Universe:
    def __init__(self, number: int) -> None:
        self.number = number
        self.levels = memoryview(bytearray(SLOTS))
        self.drops: Counter[Drop] = Counter()
        # When the last source said goodbye, which is a loss with no timeout.
        self.ended_at: float | None = None
        self._layers: dict[Stream, _Layer] = {}
        self._fading: list[_Layer] = []
        self._winners: list[_Layer] = []
        # True while the winners drive every slot, and nothing but their levels can change.
        self._steady = False
        # While steady, the winner if there is only one.
        self._sole: _Layer | None = None
        self._last_heard = -NEVER

    @property
    def streams(self) -> KeysView[Stream]:
        return self._layers.keys()

    @property
    def winners(self) -> list[Stream]:
        return [layer.stream for layer in self._winners]

    @property
    def last_heard(self) -> float:
        heard = self._last_heard
        for stream in self._layers:
            if stream.last_seen > heard and stream.packets:
                heard = stream.last_seen
        return heard

    def streams_of(self, kind: SourceKind) -> list[Stream]:
        return [stream for stream in self._layers if stream.kind is kind]

    def standing(self, stream: Stream) -> Standing:
        layer = self._layers[stream]
        per_address = layer.slot_priorities is not None
        return Standing(layer.terms.priority, per_address, layer in self._winners)

    def drivers(self, slot: int) -> list[Stream]:
        """The streams that give a slot its level. A packet that ends sooner gives it none."""
        ranks = [
            layer.terms.priority if layer.is_even else int(layer.priorities()[slot])
            for layer in self._winners
        ]
        top = max([0, *ranks])
        return [
            layer.stream
            for layer, rank in zip(self._winners, ranks, strict=True)
            if rank == top and slot < len(layer.levels or b"")
        ]

    def drives_all(self, slots: NDArray[np.intp], last: int) -> bool:
        """Whether some source gives each of these slots a level. `last` is the highest."""
        if any(layer.is_even and len(layer.levels or b"") > last for layer in self._winners):
            return True
        return bool(self._driven()[slots].all())

    def _driven(self) -> NDArray[np.bool_]:
        mask = np.zeros(SLOTS, np.bool_)
        for layer in self._winners:
            size = len(layer.levels or b"")
            mask[:size] |= layer.is_even or layer.priorities()[:size] > UNDRIVEN
        return mask

    @property
    def longest_packet(self) -> int:
        return max((len(layer.levels or b"") for layer in self._winners), default=0)

    def join(self, stream: Stream, waits_until: float = NEVER) -> None:
        """A source that has only just timed out carries on from where it was, with no wait."""
        for other in self._layers.values():
            if other.levels is not None and other.stream.sequence >= 0 and len(self._layers) == 1:
                other.route.frames.clear()
                other.route.record(other.levels)
        layer = self._layers[stream] = _Layer(stream)
        layer.waits_until = waits_until
        if old := self._former_self(stream):
            layer.slot_priorities = old.slot_priorities
            layer.priorities_until, layer.waits_until = old.priorities_until, NEVER
        self._steady = False
        self.ended_at = None

    def leave(self, stream: Stream, *, fades: bool = False, ended_at: float | None = None) -> None:
        """Follow a leave that `fades` with `merge_again`."""
        self._last_heard = self.last_heard
        layer = self._layers.pop(stream)
        self._steady = False
        yields = any(other.route in layer.route.yields_to for other in self._layers.values())
        stays = fades and layer.levels is not None and layer.waits_until == NEVER and not yields
        for other in self._layers.values():
            # An older route must not mix with the newer frame that stays in the merge.
            if not (stays and layer.route in other.route.yields_to):
                layer.route.unlink(other.route)
        if stays:
            self._fading.append(layer)
        if not (self._layers or fades):
            self._fading, self._winners, self.ended_at = [], [], ended_at

    def blank(self, now: float) -> None:
        """Drop levels that no source stands behind."""
        self.levels[:] = bytes(SLOTS)
        if not self._layers:
            self.ended_at = now

    def forget_the_fading(self) -> None:
        self._fading, self._steady = [], False

    def _former_self(self, stream: Stream) -> _Layer | None:
        identity = stream.sender.source, stream.physical
        same = (f for f in self._fading if (f.stream.sender.source, f.stream.physical) == identity)
        return next(same, None)

    def set_terms(self, stream: Stream, terms: Terms) -> None:
        """They count from the next frame."""
        layer = self._layers[stream]
        if terms != layer.terms:
            layer.terms, self._steady = terms, False
            if not terms.latest_wins:
                layer.claims = None

    def set_slot_priorities(
        self, stream: Stream, priorities: NDArray[np.int16], until: float
    ) -> None:
        layer = self._layers[stream]
        layer.slot_priorities, layer.priorities_until, layer.waits_until = priorities, until, NEVER
        self._steady = False

    def lapse(self, stream: Stream, now: float) -> bool:
        """End a stream's wait, or its per-address priorities, if their time is up."""
        layer = self._layers[stream]
        waited = layer.waits_until <= now
        # A source that has gone quiet altogether keeps its priorities until it is lost.
        expired = layer.priorities_until <= stream.last_seen
        if waited:
            layer.waits_until, self._steady = NEVER, False
        if expired:
            layer.priorities_until, layer.slot_priorities, self._steady = NEVER, None, False
        if cleared := layer.route.suspected_until <= now:
            layer.route.end_suspicion()
            self._steady = False
        return waited or expired or cleared

    def next_lapse(self, stream: Stream, now: float) -> float:
        layer = self._layers[stream]
        return min(layer.waits_until, layer.route.suspected_until, max(layer.priorities_until, now))

    @staticmethod
    def take_frame(universes: Mapping[int, "Universe"], frame: Mapping[Stream, bytes]) -> list[int]:
        """Merge streams' new levels. Returns the universes that they count in."""
        changed = []
        for stream, levels in frame.items():
            universe = universes[number := stream.number]
            if universe._steady and (sole := universe._sole) and sole.stream is stream:
                sole.levels = levels
                universe.levels[:] = levels.ljust(SLOTS, b"\0")
            elif not universe._take(stream, levels):
                continue
            changed.append(number)
        return changed

    def _take(self, stream: Stream, levels: bytes) -> bool:
        """False if it lost the merge and the winners are the same."""
        layer = self._layers[stream]
        if stream.sequence >= 0 and len(self._layers) > 1:
            self._compare_routes(layer, levels)
        if self._steady:
            layer.levels = levels
            if wins := layer in self._winners:
                self._take_highest()
            return wins
        # Only levels bring a source back: its priorities alone may go on for ever.
        if self._fading and (old := self._former_self(stream)):
            self._fading.remove(old)
            layer.levels = old.levels
        if layer.terms.latest_wins:
            self._claim(layer, levels)
        layer.levels = levels
        before = self._winners
        return self._merge() and (layer in self._winners or before != self._winners)

    def merge_again(self) -> bool:
        """Merge in full with no new levels. True if the result is another."""
        before = bytes(self.levels), self._winners
        self._merge()
        if not self._layers:
            self._fading, self._winners = [], []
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
            if source.cid == cid and source.kind is kind and other.terms == layer.terms:
                if layer.levels is None:
                    route.suspect(other.route)
                route.compare(other.route)
            elif yielded:
                route.unlink(other.route)
            if yielded or other.route in route.yields_to or route in other.route.yields_to:
                self._steady = False

    def _claim(self, layer: _Layer, levels: bytes) -> None:
        """Latest takes precedence: give a layer the slots that it has just changed."""
        changed = np.ones(SLOTS, np.bool_)
        if layer.levels is not None:
            changed = _array(levels) != _array(layer.levels)
        for other in self._layers.values():
            if other is not layer and other.terms.latest_wins and other.levels is not None:
                other.claims = ~changed if other.claims is None else other.claims & ~changed
                layer.claims = ~other.claims

    def _merge(self) -> bool:
        self._steady = False
        layers = self._contenders()
        if not layers:
            return False
        if all(layer.is_even for layer in layers):
            top = max(layer.terms.priority for layer in layers)
            self._winners = [layer for layer in layers if layer.terms.priority == top]
            self._steady = len(layers) == len(self._layers) and not self._fading
            self._sole = self._winners[0] if len(self._winners) == 1 else None
            self._take_highest()
        else:
            self._merge_slots(layers)
        return True

    def _drop_the_outlived(self) -> None:
        """Sources that fell silent together leave together."""
        fading = sorted(self._fading, key=lambda layer: layer.stream.last_seen)
        live = [stream for stream in self._layers if stream.packets]
        for count in range(len(fading), 0, -1):
            rest = live + [layer.stream for layer in fading[count:]]
            if rest and all(each.outlives(old.stream) for each in rest for old in fading[:count]):
                self._fading = fading[count:]
                return

    def _contenders(self) -> list[_Layer]:
        if self._fading:
            self._drop_the_outlived()
        heard = [layer for layer in self._layers.values() if layer.levels is not None]
        ready = [layer for layer in heard if layer.waits_until == NEVER] + self._fading
        if not ready:
            for layer in heard:
                layer.waits_until = NEVER
            ready = heard
        routes = {layer.route for layer in ready}
        ready = [layer for layer in ready if routes.isdisjoint(layer.route.yields_to)] or ready
        claiming = [layer for layer in ready if layer.claims is not None]
        if len(claiming) == 1:
            claiming[0].claims = None
        return ready

    def _take_highest(self) -> None:
        first, *rest = self._winners
        levels = _array(first.levels)
        for layer in rest:
            levels = np.maximum(levels, _array(layer.levels))
        self.levels[:] = levels.data

    def _merge_slots(self, layers: list[_Layer]) -> None:
        priorities = np.array([layer.priorities() for layer in layers])
        wins = priorities == np.maximum(priorities.max(axis=0), 0)
        levels = np.array([_array(layer.levels) for layer in layers])
        self.levels[:] = (levels * wins).max(axis=0).data
        self._winners = [each for each, won in zip(layers, wins.any(axis=1), strict=True) if won]


def _array(levels: bytes | None) -> NDArray[np.uint8]:
    return np.frombuffer((levels or b"").ljust(SLOTS, b"\0"), np.uint8)
