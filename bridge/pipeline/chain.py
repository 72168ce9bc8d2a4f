"""One running chain: the console's picture, a look or an override, within its current."""

from dataclasses import dataclass

import numpy as np

from universes.receiver import Receiver
from universes.terms import NEVER

from ..leds import quantise
from ..leds.mixer import Bytes, Levels
from ..patch.plan import ChainPlan
from .frame import NOTHING, Frame, Rating
from .patterns import Override
from .presence import FADE_STEP, LIVE, Presence
from .renderer import Renderer
from .transfer import Transfer

_FASTEST_DITHER = 1 / 400


@dataclass(slots=True)
class Moment:
    """What every chain is painted from, beside its levels."""

    now: float
    # Every packet that came before this has been read. Silence after it may be this process's own.
    read_until: float
    # What dims the sources' levels; and the part of that which dims looks too.
    master: float
    level: float
    override: Override | None
    # The receiver's count of sources that have left.
    endings: int


class Chain:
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
        self.presence = Presence(plan, self.universes, listening_since)
        self.awaits_data = not self.presence.heard
        # The levels that it is fading in from, since when, and for how long.
        self._fade: tuple[Levels, float, float] | None = None
        self._source = receiver.levels
        self._width = len(plan.chip.order)
        self.size, self.idle_ma = plan.strand.size, plan.idle_ma
        self._rating = Rating.of(plan)
        self.dark = Frame(bytes(self.size), self._rating)
        settings = plan.settings
        self._dither = quantise.Dither(plan.leds, self._width) if settings.dither else None
        self.supply = settings.supply
        self._tables = None if self._dither else renderer.tables
        tables = self._tables
        self._own_levels = (
            receiver.levels[tables.origin :][: tables.span] if tables else self._source
        )
        self._prepared: tuple[tuple[bytes, float], bytearray, int] | None = None
        self.wake_at = self._live_until = NEVER
        self.limited = False
        # These two currents are above idle.
        self._limit_ma = (settings.max_current_ma or NEVER) - self.idle_ma
        self.wanted_ma = 0.0
        # What it would show with no limit, and the sum of those bytes.
        self._wire, self._steps = bytearray(), 0
        self._undithered: Levels | None = None
        self.frame = NOTHING

    def fade_in(self, now: float, seconds: float) -> None:
        """From the frame that it shows now. No seconds ends a fade."""
        before = np.frombuffer(self.frame.wire, np.uint8).astype(np.float32)
        self._fade = (before, now, seconds) if seconds else None

    def is_due(self, now: float, endings: int) -> bool:
        """A loss that data has since put off needs no frame."""
        if self.wake_at == self._live_until <= now:
            share, until = self.presence.share(now, now, endings)
            if share is LIVE:
                self.wake_at = self._live_until = until
        return self.wake_at <= now

    def prepare(self, levels: Bytes, master: float) -> None:
        """Do the costly part of a frame early. It is used only if these levels come true."""
        if tables := self._tables:
            own = levels[tables.origin :][: tables.span]
            wire = tables.render(own, master)
            self._prepared = (own.tobytes(), master), wire, quantise.add_up(wire)

    def paint(self, moment: Moment) -> None:
        """Work out the next frame. It is staged at once, unless a supply must allow it first."""
        override, steps = moment.override, None
        if self.awaits_data:
            self.awaits_data = not any(universe.winners for universe in self.universes)
        if override is not None and override.chain in (None, self.plan.name):
            levels, self.wake_at = override.draw(self.renderer, self._width, moment.now)
            wire = self._round(levels, moment.now)
        elif self.awaits_data and (start := self.renderer.start_look) is not None:
            self.wake_at = NEVER
            wire = self._round(_dimmed(start, moment.level), moment.now)
        else:
            share, self.wake_at = self.presence.share(moment.now, moment.read_until, moment.endings)
            self._live_until = self.wake_at if share is LIVE else NEVER
            ready, self._prepared = self._prepared, None
            if share is not LIVE or self._fade or not self._tables:
                wire = self._round(self._look(share, moment), moment.now)
            elif ready and ready[0] == (self._own_levels.tobytes(), moment.master):
                _, wire, steps = ready
            else:
                wire = self._tables.render(self._own_levels, moment.master)
        if self._limit_ma == NEVER and not self.supply:
            self.stage(Frame(bytes(wire), self._rating))
            return
        self._wire, self._steps = wire, quantise.add_up(wire) if steps is None else steps
        self.wanted_ma = self._steps * self._rating.step_ma
        if self._limit_ma < NEVER:
            with self.transfer.lock:
                room = self._limit_ma - self.strip.tail_ma(self.size)
            self.wanted_ma = max(0.0, min(self.wanted_ma, room))
        if not self.supply:
            self.stage(self.within(self.wanted_ma))

    def within(self, allowed_ma: float) -> Frame:
        """The painted frame, dimmed if it would draw more than this above idle."""
        rating, wire, steps = self._rating, self._wire, self._steps
        self.limited = steps * rating.step_ma > allowed_ma
        if not self.limited:
            return Frame(bytes(wire), rating, steps)
        if self._undithered is not None:
            wire = bytearray(quantise.nearest(self._undithered).data)
            if (steps := quantise.add_up(wire)) * rating.step_ma <= allowed_ma:
                return Frame(bytes(wire), rating, steps)
        fitted, most = quantise.fit(wire, steps, self._width, allowed_ma / rating.step_ma)
        return Frame(fitted, rating, most)

    def stage(self, frame: Frame) -> None:
        self.frame = frame
        self.transfer.stage(self.lane, frame)

    def _round(self, levels: Levels, now: float) -> bytearray:
        if self._dither is None:
            return bytearray(quantise.nearest(levels).data)
        wire, self._undithered = self._dither.round(levels), levels
        if self._dither.moving:
            self.wake_at = min(self.wake_at, now + max(self.transfer.interval, _FASTEST_DITHER))
        return bytearray(wire.data)

    def _look(self, share: Levels | float, moment: Moment) -> Levels:
        if share is LIVE:
            levels = self._live(moment)
        else:
            levels = _dimmed(self.renderer.loss_look, moment.level)
            if isinstance(share, np.ndarray) or share:
                levels = _blend(self._live(moment), levels, share)
        if self._fade is not None:
            before, began, seconds = self._fade
            if moment.now < began + seconds:
                self.wake_at = min(self.wake_at, moment.now + FADE_STEP, began + seconds)
                return _blend(levels, before, (moment.now - began) / seconds)
            self._fade = None
        return levels

    def _live(self, moment: Moment) -> Levels:
        return _dimmed(self.renderer.render(self._source), moment.master)


def _dimmed(levels: Levels, level: float) -> Levels:
    return levels if level == 1 else levels * np.float32(level)


def _blend(one: Levels, other: Levels, share: Levels | float) -> Levels:
    weight = np.asarray(share, np.float32)
    blended: Levels = one * weight + other * (1 - weight)
    return blended
