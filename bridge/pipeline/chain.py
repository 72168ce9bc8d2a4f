"""Turns what a chain's stack shows into frames, and limits their current."""

from universes.receiver import Receiver
from universes.terms import NEVER

from ..leds import quantise
from ..leds.mixer import Bytes, Levels
from ..patch.plan import ChainPlan
from .frame import EMPTY_FRAME, CurrentRating, Frame
from .loss import LIVE
from .renderer import Renderer
from .stack import CONSOLE, PaintContext, Stack, StackInputs
from .transfer import Transfer

_MIN_DITHER_INTERVAL = 1 / 400


class Chain:
    """One chain of the running patch, which turns input levels into frames for its transfer."""

    def __init__(
        self,
        plan: ChainPlan,
        renderer: Renderer,
        transfer: Transfer,
        receiver: Receiver,
        inputs: StackInputs,
        listening_since: float,
    ) -> None:
        self.plan, self.renderer, self.transfer = plan, renderer, transfer
        self.lane = transfer.plan.chains.index(plan)
        self.strip = transfer.strips[self.lane]
        self.universes = [receiver.universes[number] for number in plan.universes]
        self.stack = Stack(plan, renderer, self.universes, inputs, listening_since)
        self.loss = self.stack.loss
        self._width = len(plan.chip.order)
        self.size = plan.strand.size
        self.idle_ma = plan.idle_ma
        self._rating = CurrentRating.of(plan)
        self.dark = Frame(bytes(self.size), self._rating)
        settings = plan.settings
        self._dither = quantise.Dither(plan.leds, self._width) if settings.dither else None
        self.supply = settings.supply
        self._tables = None if self._dither else renderer.tables
        # The part of each source's levels that the tables read.
        origin, span = (self._tables.origin, self._tables.span) if self._tables else (0, 0)
        self._console_levels = inputs.console_levels[origin:][:span]
        self._sequence_levels = inputs.sequence_levels[origin:][:span]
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
        # What the LEDs show until this chain has its first frame.
        self._inherited_wire = b""

    def continue_from(self, old: "Chain") -> None:
        """Carry on from the chain that had these LEDs in the previous patch."""
        self.stack.continue_from(old.stack, old.frame.wire)
        self._inherited_wire = old.frame.wire

    def is_due(self, now: float, endings: int) -> bool:
        """Return whether the chain must be painted again without new data.

        A wake-up that was set for a loss of data is postponed if data has arrived since.
        """
        if self.wake_at == self._live_until <= now:
            fraction, until = self.loss.live_fraction(now, now, endings)
            if fraction is LIVE and not self.loss.is_lost:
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
        stack, byte_sum = self.stack, None
        layer = stack.update(context, self.frame.wire or self._inherited_wire)
        prepared, self._prepared = self._prepared, None
        self._live_until = stack.wake_at if layer is CONSOLE and stack.is_plain else NEVER
        if not (stack.is_plain or self._dither) and (pixels := stack.look_pixels(context)):
            self.wake_at = stack.wake_at
            wire = self.renderer.fill_rounded(pixels)
        elif not (stack.is_plain and self._tables):
            levels = stack.levels(context)
            self.wake_at = stack.wake_at
            wire = self._quantise(levels, context.now)
        else:
            self.wake_at = stack.wake_at
            if layer is not CONSOLE:
                wire = self._tables.render(self._sequence_levels, context.master)
            elif prepared and prepared[0] == (self._console_levels.tobytes(), context.master):
                _, wire, byte_sum = prepared
            else:
                wire = self._tables.render(self._console_levels, context.master)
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
