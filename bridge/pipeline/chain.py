"""Paints one chain from its sources, a look or an override, and limits its current."""

from dataclasses import dataclass

import numpy as np

from universes.receiver import Receiver
from universes.terms import NEVER

from ..leds import quantise
from ..leds.mixer import Bytes, Levels
from ..patch.plan import ChainPlan
from .frame import EMPTY_FRAME, CurrentRating, Frame
from .loss import FADE_STEP, LIVE, LossTracker
from .patterns import Override
from .renderer import Renderer
from .transfer import Transfer

_MIN_DITHER_INTERVAL = 1 / 400


@dataclass(slots=True)
class PaintContext:
    """The time and the settings that all chains share while they are painted."""

    now: float
    # Every packet that arrived before this time has been read. Silence after it may only mean that
    # this process is behind.
    read_until: float
    # The console's master times the operator's level. It dims the sources' levels.
    master: float
    # The operator's level alone, which dims looks.
    level: float
    override: Override | None
    # How many sources have left, as counted by the receiver.
    endings: int


class Chain:
    """One chain of the running patch, which turns input levels into frames for its transfer."""

    def __init__(
        self,
        plan: ChainPlan,
        renderer: Renderer,
        transfer: Transfer,
        receiver: Receiver,
        listening_since: float,
    ) -> None:
        self.plan, self.renderer, self.transfer = plan, renderer, transfer
        self.lane = transfer.plan.chains.index(plan)
        self.strip = transfer.strips[self.lane]
        self.universes = [receiver.universes[number] for number in plan.universes]
        self.loss = LossTracker(plan, self.universes, listening_since)
        # Until its first data, a chain shows its start look.
        self.awaits_data = not self.loss.heard
        # A running cross-fade: the levels it starts from, its start time and its length.
        self._fade: tuple[Levels, float, float] | None = None
        self._input_levels = receiver.levels
        self._width = len(plan.chip.order)
        self.size = plan.strand.size
        self.idle_ma = plan.idle_ma
        self._rating = CurrentRating.of(plan)
        self.dark = Frame(bytes(self.size), self._rating)
        settings = plan.settings
        self._dither = quantise.Dither(plan.leds, self._width) if settings.dither else None
        self.supply = settings.supply
        self._tables = None if self._dither else renderer.tables
        tables = self._tables
        self._chain_levels = (
            receiver.levels[tables.origin :][: tables.span] if tables else self._input_levels
        )
        # The result of `prepare`: the levels and master it assumed, the wire bytes, and their sum.
        self._prepared: tuple[tuple[bytes, float], bytearray, int] | None = None
        self.wake_at = self._live_until = NEVER
        self.limited = False
        # These two currents are above idle.
        self._limit_ma = (settings.max_current_ma or NEVER) - self.idle_ma
        self.wanted_ma = 0.0
        # The painted frame before current limiting, and the sum of its bytes.
        self._wire, self._byte_sum = bytearray(), 0
        self._undithered: Levels | None = None
        self.frame = EMPTY_FRAME

    def fade_in(self, now: float, seconds: float) -> None:
        """Cross-fade from the current frame. `seconds=0` cancels a fade."""
        start_levels = np.frombuffer(self.frame.wire, np.uint8).astype(np.float32)
        self._fade = (start_levels, now, seconds) if seconds else None

    def is_due(self, now: float, endings: int) -> bool:
        """Return whether the chain must be painted again without new data.

        A wake-up that was set for a loss of data is postponed if data has arrived since.
        """
        if self.wake_at == self._live_until <= now:
            fraction, until = self.loss.live_fraction(now, now, endings)
            if fraction is LIVE:
                self.wake_at = self._live_until = until
        return self.wake_at <= now

    def prepare(self, levels: Bytes, master: float) -> None:
        """Render a predicted frame early. `paint` uses it only if the prediction was right."""
        if tables := self._tables:
            chain_levels = levels[tables.origin :][: tables.span]
            wire = tables.render(chain_levels, master)
            self._prepared = (chain_levels.tobytes(), master), wire, quantise.sum_bytes(wire)

    def paint(self, context: PaintContext) -> None:
        """Work out the next frame and stage it. If the chain has a supply, the supply stages it."""
        override, byte_sum = context.override, None
        if self.awaits_data:
            self.awaits_data = not any(universe.winners for universe in self.universes)
        if override is not None and override.chain in (None, self.plan.name):
            levels, self.wake_at = override.draw(self.renderer, self._width, context.now)
            wire = self._quantise(levels, context.now)
        elif self.awaits_data and (start_look := self.renderer.start_look) is not None:
            self.wake_at = NEVER
            wire = self._quantise(_dimmed(start_look, context.level), context.now)
        else:
            fraction, self.wake_at = self.loss.live_fraction(
                context.now, context.read_until, context.endings
            )
            self._live_until = self.wake_at if fraction is LIVE else NEVER
            prepared, self._prepared = self._prepared, None
            if fraction is not LIVE or self._fade or not self._tables:
                wire = self._quantise(self._blended_levels(fraction, context), context.now)
            elif prepared and prepared[0] == (self._chain_levels.tobytes(), context.master):
                _, wire, byte_sum = prepared
            else:
                wire = self._tables.render(self._chain_levels, context.master)
        if self._limit_ma == NEVER and not self.supply:
            self.stage(Frame(bytes(wire), self._rating))
            return
        self._wire = wire
        self._byte_sum = quantise.sum_bytes(wire) if byte_sum is None else byte_sum
        self.wanted_ma = self._byte_sum * self._rating.step_ma
        if self._limit_ma < NEVER:
            with self.transfer.lock:
                headroom_ma = self._limit_ma - self.strip.tail_ma(self.size)
            self.wanted_ma = max(0.0, min(self.wanted_ma, headroom_ma))
        if not self.supply:
            self.stage(self.limited_to(self.wanted_ma))

    def limited_to(self, allowed_ma: float) -> Frame:
        """Return the painted frame, dimmed if it would draw more than `allowed_ma` above idle."""
        rating, wire, byte_sum = self._rating, self._wire, self._byte_sum
        self.limited = byte_sum * rating.step_ma > allowed_ma
        if not self.limited:
            return Frame(bytes(wire), rating, byte_sum)
        if self._undithered is not None:
            wire = bytearray(quantise.nearest(self._undithered).data)
            if (byte_sum := quantise.sum_bytes(wire)) * rating.step_ma <= allowed_ma:
                return Frame(bytes(wire), rating, byte_sum)
        fitted, max_sum = quantise.fit(wire, byte_sum, self._width, allowed_ma / rating.step_ma)
        return Frame(fitted, rating, max_sum)

    def stage(self, frame: Frame) -> None:
        """Give a frame to the transfer, to be sent after its next commit."""
        self.frame = frame
        self.transfer.stage(self.lane, frame)

    def _quantise(self, levels: Levels, now: float) -> bytearray:
        """Round levels to bytes. While dithering changes them, also schedule another frame."""
        if self._dither is None:
            return bytearray(quantise.nearest(levels).data)
        wire, self._undithered = self._dither.round(levels), levels
        if self._dither.moving:
            self.wake_at = min(
                self.wake_at, now + max(self.transfer.interval, _MIN_DITHER_INTERVAL)
            )
        return bytearray(wire.data)

    def _blended_levels(self, fraction: Levels | float, context: PaintContext) -> Levels:
        """Blend the live levels with the loss look by `fraction`, then apply any cross-fade."""
        if fraction is LIVE:
            levels = self._live_levels(context)
        else:
            levels = _dimmed(self.renderer.loss_look, context.level)
            if isinstance(fraction, np.ndarray) or fraction:
                levels = _blend(self._live_levels(context), levels, fraction)
        if self._fade is not None:
            start_levels, began, seconds = self._fade
            if context.now < began + seconds:
                self.wake_at = min(self.wake_at, context.now + FADE_STEP, began + seconds)
                return _blend(levels, start_levels, (context.now - began) / seconds)
            self._fade = None
        return levels

    def _live_levels(self, context: PaintContext) -> Levels:
        return _dimmed(self.renderer.render(self._input_levels), context.master)


def _dimmed(levels: Levels, level: float) -> Levels:
    return levels if level == 1 else levels * np.float32(level)


def _blend(first: Levels, second: Levels, first_fraction: Levels | float) -> Levels:
    weight = np.asarray(first_fraction, np.float32)
    blended: Levels = first * weight + second * (1 - weight)
    return blended
