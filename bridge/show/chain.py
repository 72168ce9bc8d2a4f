"""One running chain: the console's picture, the loss look or an override, within its current."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from universes.merge import Universe
from universes.receiver import Receiver
from universes.terms import NEVER

from ..colour import quantise
from ..colour.mixer import Levels
from ..patch.plan import ChainPlan
from .frame import NOTHING, Frame, Rating
from .patterns import Override
from .renderer import Renderer
from .transfer import Transfer

_FADE_STEP = 1 / 40
_FASTEST_DITHER = 1 / 400


@dataclass(slots=True)
class Moment:
    """What every chain is painted from, beside its levels."""

    now: float
    # Every packet that came before this has been read. Silence after it may be this process's own.
    read_until: float
    master: float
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
        self.listening_since = listening_since
        self.universes = [receiver.universes[number] for number in plan.universes]
        self._source = receiver.levels
        self._width = len(plan.chip.order)
        self.size, self.idle_ma = plan.strand.size, plan.idle_ma
        self._rating = Rating.of(plan)
        self.dark = Frame(bytes(self.size), self._rating)
        settings = plan.settings
        self._on_loss = settings.on_loss
        self._dither = quantise.Dither(plan.leds, self._width) if settings.dither else None
        self.on_supply = settings.supply is not None
        # Set where a frame can be a plain copy, while nothing overrides or dims it.
        metered = settings.max_current_ma or self.on_supply
        plain = not (metered or self._dither) and self._on_loss.action == "hold"
        self._direct = renderer.direct if plain else None
        self._from_origin = receiver.levels[renderer.origin :]
        self.wake_at = NEVER
        self.limited = self.shows_loss = False
        # These two currents are above idle.
        self._limit_ma = (settings.max_current_ma or NEVER) - self.idle_ma
        self.wanted_ma = 0.0
        self._levels: Levels = np.zeros(0, np.float32)
        self._unlimited = self.frame = NOTHING

    @property
    def heard(self) -> bool:
        return any(universe.last_heard > -NEVER for universe in self.universes)

    def loss_at(self) -> float:
        """When the chain is, or will be, without data on all of its universes."""
        return max(self._silence(self.universes))

    def paint(self, moment: Moment) -> None:
        """Work out the next frame. It is staged at once, unless a supply must allow it first."""
        override = moment.override
        if self._direct is not None and override is None and moment.master == 1:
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

    def _silence(self, universes: Sequence[Universe]) -> tuple[float, float]:
        """When the last universe times out, and when the last source said goodbye."""
        heard = ended = open_heard = -NEVER
        for universe in universes:
            last = universe.last_heard
            heard = max(heard, last)
            if universe.ended_at is None:
                open_heard = max(open_heard, last)
            else:
                ended = max(ended, universe.ended_at)
        # A universe that has only just been patched has had no chance to be heard.
        if heard < self.listening_since:
            open_heard = self.listening_since
        return open_heard + self._on_loss.timeout, ended

    def _look(self, moment: Moment) -> tuple[Levels, float]:
        if self._on_loss.action == "hold":
            return self._live(moment.master), NEVER
        if self._on_loss.scope == "universe":
            return self._look_by_universe(moment)
        share, changes_at = self._live_share(self.universes, moment)
        self.shows_loss = share < 1
        if share in (0, 1):
            return self._live(moment.master) if share else self._fallback(), changes_at
        return self._blend(np.float32(share), moment), changes_at

    def _look_by_universe(self, moment: Moment) -> tuple[Levels, float]:
        shares, changes = zip(*(self._live_share([u], moment) for u in self.universes), strict=True)
        self.shows_loss = max(shares) < 1
        if min(shares) == 1:
            return self._live(moment.master), min(changes)
        of_leds = np.array(shares, np.float32)[self.plan.universes_of_leds].min(axis=0)
        return self._blend(of_leds.repeat(self._width), moment), min(changes)

    def _live_share(self, universes: Sequence[Universe], moment: Moment) -> tuple[float, float]:
        """From 1 while they are live to 0 once lost; and when that next changes."""
        loss, (timed_out, ended) = self._on_loss, self._silence(universes)
        if timed_out > moment.read_until:
            return 1, timed_out
        lost_for = max(moment.now - max(timed_out, ended), 1e-9)
        if loss.action == "fade" and lost_for < loss.fade_time:
            return 1 - lost_for / loss.fade_time, moment.now + _FADE_STEP
        return 0, NEVER

    def _blend(self, share: Levels | np.float32, moment: Moment) -> Levels:
        return self._live(moment.master) * share + self._fallback() * (1 - share)

    def _live(self, master: float) -> Levels:
        levels = self.renderer.render(self._source)
        return levels if master == 1 else levels * np.float32(master)

    def _fallback(self) -> Levels:
        colour = self._on_loss.action != "blackout" and self._on_loss.colour
        return self.renderer.paint(np.full((self.plan.leds, 3), colour or 0, np.uint8))
