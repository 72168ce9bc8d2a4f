"""Turns what a chain's stack shows into frames, and limits their current."""

from universes.receiver import Receiver
from universes.terms import NEVER

from .. import kernels
from ..kernels.twins import Array
from ..leds import quantise
from ..patch.plan import ChainPlan
from .frame import EMPTY_FRAME, CurrentRating, Frame
from .loss import LIVE
from .paint_context import PaintContext
from .renderer import Renderer
from .stack import CONSOLE, Stack, StackInputs
from .transfer import Transfer

_UNDIMMED = (1.0, 1.0)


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
        self._console_levels = inputs.console_levels[renderer.span].data
        self._sequence_levels = inputs.sequence_levels[renderer.span].data
        self.wake_at = self._live_until = NEVER
        self.limited = False
        # The level of its zones' dimmers: on a console or a sequence, and on a look.
        self.dimmers = _UNDIMMED
        # These two currents are above idle.
        self._limit_ma = (settings.max_current_ma or NEVER) - self.idle_ma
        self.wanted_ma = 0.0
        # The painted frame before current limiting, and the sum of its bytes.
        self._wire, self._byte_sum = b"", 0
        # The same with no dither, which is used when the limit is reached.
        self._undithered = b"", 0
        self.frame = EMPTY_FRAME
        # What the LEDs show until this chain has its first frame.
        self._inherited_wire = b""

    def continue_from(self, old: "Chain") -> None:
        """Carry on from the chain that had these LEDs in the previous patch."""
        self.stack.continue_from(old.stack, old.frame.wire)
        self._inherited_wire = old.frame.wire

    def is_due(self, now: float) -> bool:
        """Return whether the chain must be painted again without new data.

        A wake-up that was set for a loss of data is postponed if data has arrived since.
        """
        if self.wake_at == self._live_until <= now:
            fraction, until = self.loss.live_fraction(now, now)
            if fraction is LIVE and not self.loss.is_lost:
                self.wake_at = self._live_until = self.stack.wake_at = until
        return self.wake_at <= now

    def paint(self, context: PaintContext) -> None:
        """Work out the next frame and stage it. If the chain has a supply, the supply stages it."""
        stack = self.stack
        if self.dimmers != _UNDIMMED:
            context = context.dimmed(*self.dimmers)
        layer = stack.update(context, self.frame.wire or self._inherited_wire)
        levels = self._console_levels if layer is CONSOLE else self._sequence_levels
        if stack.is_plain and not self._dither:
            self._wire, self._byte_sum = self.renderer.render_wire(levels, context.master)
            self.wake_at = stack.wake_at
        elif stack.is_plain:
            self._round(self.renderer.render(levels), context.master, context.now)
        elif not self._dither and (pixels := stack.look_pixels(context)):
            self._wire, self._byte_sum = self.renderer.fill_wire(pixels)
            self.wake_at = stack.wake_at
        else:
            self._round(stack.levels(context), 1.0, context.now)
        self._live_until = stack.wake_at if stack.is_plain and layer is CONSOLE else NEVER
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
            return Frame(wire, rating, byte_sum)
        if self._dither:
            wire, byte_sum = self._undithered
            if byte_sum * rating.step_ma <= allowed_ma:
                return Frame(wire, rating, byte_sum)
        wire, byte_sum = quantise.fit(wire, byte_sum, self._width, allowed_ma / rating.step_ma)
        return Frame(wire, rating, byte_sum)

    def stage(self, frame: Frame) -> None:
        """Give a frame to the transfer, to be sent after its next commit."""
        self.frame = self.transfer.staged[self.lane] = frame

    def _round(self, light: Array, master: float, now: float) -> None:
        """Round or dither the painted frame. While dither changes it, schedule another frame."""
        self.wake_at = self.stack.wake_at
        self._wire, self._byte_sum = self._undithered = kernels.round_levels(light, master)
        if dither := self._dither:
            self._wire, self._byte_sum = dither.round(light, master)
            if dither.moving:
                interval = max(self.transfer.interval, 1 / quantise.MOST_DITHER_FPS)
                self.wake_at = min(self.wake_at, now + interval)
