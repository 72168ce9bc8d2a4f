"""One running chain: the console's picture, the loss look or an override, within its current."""

from typing import Protocol

import numpy as np

from universes.receiver import Receiver
from universes.terms import NEVER

from ..colour import quantise
from ..colour.mixer import Levels
from ..patch.plan import ChainPlan
from .pacer import Pacer
from .patterns import Override
from .renderer import Renderer

_FADE_STEP = 1 / 40
_FASTEST_DITHER = 1 / 400


class Line(Protocol):
    pacer: Pacer

    def kick(self) -> None:
        """A frame is waiting."""


class Chain:
    def __init__(
        self,
        plan: ChainPlan,
        renderer: Renderer,
        line: Line,
        lane: int,
        table: Receiver,
        born: float,
    ) -> None:
        self.plan, self.renderer, self.line, self.lane = plan, renderer, line, lane
        self._table = table
        self._universes = [table.universes[number] for number in plan.universes]
        self._born = born
        self._width = len(plan.chip.order)
        settings = plan.settings
        self._on_loss = settings.on_loss
        self._dither = quantise.Dither(plan.leds, self._width) if settings.dither else None
        self.limit_ma = (settings.max_current_ma or NEVER) - plan.idle_ma
        self._metered = bool(settings.max_current_ma or settings.supply)
        # Set where a frame can be a plain copy, while nothing overrides or dims it.
        plain = not (self._metered or self._dither) and self._on_loss.action == "hold"
        self.direct = renderer.direct if plain else None
        self.source = table.levels[renderer.origin :]
        self.wake_at = NEVER
        self.limited = False
        # Currents here are above idle.
        self.demand_ma = 0.0
        self.allowed_ma = NEVER
        self._levels: Levels = np.zeros(0, np.float32)
        self._wire = b""

    @property
    def frame(self) -> bytes:
        return self.line.pacer.latest[self.lane]

    @property
    def heard(self) -> bool:
        return any(universe.last_heard > -NEVER for universe in self._universes)

    def loss_at(self) -> float:
        """When the chain is, or will be, without data on all of its universes."""
        timeout = self._on_loss.timeout
        at = max(
            universe.last_heard + timeout if universe.ended_at is None else universe.ended_at
            for universe in self._universes
        )
        return at if at > -NEVER else self._born + timeout

    def draw_ma(self, frame: bytes) -> float:
        return int(np.frombuffer(frame, np.uint8).sum()) * self.plan.ma_per_step

    def compose(self, master: float, override: Override | None, now: float) -> None:
        """Work out the frame that the chain would show with no current limit."""
        if override is not None and override.chain in (None, self.plan.name):
            self._levels, self.wake_at = override.draw(self.renderer, self._width, now)
        else:
            self._levels, self.wake_at = self._look(master, now)
        if self._dither is None:
            self._wire = quantise.nearest(self._levels).tobytes()
        else:
            self._wire = self._dither.round(self._levels).tobytes()
            if self._dither.moving:
                step = max(self.line.pacer.interval, _FASTEST_DITHER)
                self.wake_at = min(self.wake_at, now + step)
        if self._metered:
            self.demand_ma = self.draw_ma(self._wire)

    def send(self, allowed_ma: float) -> None:
        self.allowed_ma = allowed_ma
        self.limited = self.demand_ma > allowed_ma
        wire = self._wire
        if self.limited:
            steps = allowed_ma / self.plan.ma_per_step
            wire = quantise.fit(self._levels, self._width, steps).tobytes()
        self.line.pacer.offer(self.lane, wire)

    def _look(self, master: float, now: float) -> tuple[Levels, float]:
        loss = self._on_loss
        changes = NEVER if loss.action == "hold" else self.loss_at()
        if changes <= now:
            if loss.action == "fade" and now < changes + loss.fade_time:
                share = np.float32(1 - (now - changes) / loss.fade_time)
                return self._live(master) * share + self._fallback() * (1 - share), now + _FADE_STEP
            return self._fallback(), NEVER
        return self._live(master), changes

    def _live(self, master: float) -> Levels:
        levels = self.renderer.render(self._table.levels)
        return levels if master == 1 else levels * np.float32(master)

    def _fallback(self) -> Levels:
        colour = self._on_loss.action != "blackout" and self._on_loss.colour
        return self.renderer.paint(np.full((self.plan.leds, 3), colour or 0, np.uint8))
