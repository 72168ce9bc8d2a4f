"""One running chain: the console's picture, a look or an override, within its current."""

from dataclasses import dataclass

import numpy as np

from universes.receiver import Receiver
from universes.terms import NEVER

from ..colour import quantise
from ..colour.mixer import Levels
from ..patch.plan import ChainPlan
from .frame import NOTHING, Frame, Rating
from .patterns import Override
from .presence import FADE_STEP, Presence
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
        self.on_supply = settings.supply is not None
        # Set where a frame can be a plain copy, while nothing overrides or dims it.
        metered = settings.max_current_ma or self.on_supply
        plain = not (metered or self._dither) and settings.on_loss.action == "hold"
        self._direct = renderer.direct if plain else None
        self._from_origin = receiver.levels[renderer.origin :]
        self.wake_at = NEVER
        self.limited = False
        # These two currents are above idle.
        self._limit_ma = (settings.max_current_ma or NEVER) - self.idle_ma
        self.wanted_ma = 0.0
        self._levels: Levels = np.zeros(0, np.float32)
        self._unlimited = self.frame = NOTHING

    def fade_in(self, now: float, seconds: float) -> None:
        """From the frame that it shows now. No seconds ends a fade."""
        before = np.frombuffer(self.frame.wire, np.uint8).astype(np.float32)
        self._fade = (before, now, seconds) if seconds else None

    def paint(self, moment: Moment) -> None:
        """Work out the next frame. It is staged at once, unless a supply must allow it first."""
        override = moment.override
        if self.awaits_data:
            self.awaits_data = not any(universe.winners for universe in self.universes)
        plain = override is None and moment.master == 1 and not (self.awaits_data or self._fade)
        if plain and self._direct is not None:
            self.wake_at = NEVER
            self.frame = Frame(self._from_origin.take(self._direct).tobytes(), self._rating)
            self.transfer.stage(self.lane, self.frame)
            return
        if override is not None and override.chain in (None, self.plan.name):
            self._levels, self.wake_at = override.draw(self.renderer, self._width, moment.now)
        else:
            self._levels, self.wake_at = self._look(moment)
        self._unlimited = Frame(self._round(moment.now), self._rating)
        if self._limit_ma == NEVER and not self.on_supply:
            self.frame = self._unlimited
            self.transfer.stage(self.lane, self.frame)
            return
        with self.transfer.lock:
            room = self._limit_ma - self.strip.tail_ma(self.size)
        self.wanted_ma = max(0.0, min(self._unlimited.lit_ma, room))
        if not self.on_supply:
            self.stage(self.within(self.wanted_ma))

    def within(self, allowed_ma: float) -> Frame:
        """The painted frame, dimmed if it would draw more than this above idle."""
        self.limited = self._unlimited.lit_ma > allowed_ma
        if not self.limited:
            return self._unlimited
        wire = quantise.fit(self._levels, self._width, allowed_ma / self._rating.step_ma)
        return Frame(wire.tobytes(), self._rating)

    def stage(self, frame: Frame) -> None:
        self.frame = frame
        self.transfer.stage(self.lane, frame)

    def _round(self, now: float) -> bytes:
        if self._dither is None:
            return quantise.nearest(self._levels).tobytes()
        wire = self._dither.round(self._levels).tobytes()
        if self._dither.moving:
            self.wake_at = min(self.wake_at, now + max(self.transfer.interval, _FASTEST_DITHER))
        return wire

    def _look(self, moment: Moment) -> tuple[Levels, float]:
        start = self.renderer.start_look
        if self.awaits_data and start is not None:
            return _dimmed(start, moment.level), NEVER
        share, changes_at = self.presence.share(moment.now, moment.read_until)
        if isinstance(share, np.ndarray) or 0 < share < 1:
            lost = _dimmed(self.renderer.loss_look, moment.level)
            levels = _blend(self._live(moment), lost, share)
        else:
            levels = self._live(moment) if share else _dimmed(self.renderer.loss_look, moment.level)
        if self._fade is not None:
            before, began, seconds = self._fade
            if moment.now < began + seconds:
                levels = _blend(levels, before, (moment.now - began) / seconds)
                return levels, min(changes_at, moment.now + FADE_STEP, began + seconds)
            self._fade = None
        return levels, changes_at

    def _live(self, moment: Moment) -> Levels:
        return _dimmed(self.renderer.render(self._source), moment.master)


def _dimmed(levels: Levels, level: float) -> Levels:
    return levels if level == 1 else levels * np.float32(level)


def _blend(one: Levels, other: Levels, share: Levels | float) -> Levels:
    weight = np.asarray(share, np.float32)
    blended: Levels = one * weight + other * (1 - weight)
    return blended
