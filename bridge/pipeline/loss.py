"""Decides how much of a chain follows its sources, and how much shows its loss look."""

from collections.abc import Sequence

import numpy as np

from universes.merge import Universe
from universes.terms import NEVER

from ..leds.mixer import Levels
from ..patch.plan import ChainPlan

LIVE = 1.0
_FADE_STEP = 1 / 40


class LossTracker:
    """Watches one chain's universes for a loss of data, and applies its `on_loss` settings."""

    def __init__(self, plan: ChainPlan, universes: Sequence[Universe], since: float) -> None:
        self._plan, self._universes, self._on_loss = plan, universes, plan.settings.on_loss
        self.listening_since = since
        self.shows_loss = False
        # Whether no console is driving the chain, as of the last call to `live_fraction`.
        self.is_lost = True

    @property
    def heard(self) -> bool:
        """Whether any of the chain's universes has ever had data."""
        return any(universe.last_heard > -NEVER for universe in self._universes)

    def loss_at(self) -> float:
        """Return the time when the chain lost, or will lose, data on all of its universes."""
        return max(self._silence_times(self._universes, self.listening_since))

    def live_fraction(self, now: float, read_until: float) -> tuple[Levels | float, float]:
        """Return the weight of the live levels against the loss look, and when to ask again.

        The weight is `LIVE` while data arrives, and falls to 0 after a loss. It is either one
        number for the whole chain, or an array with one for each byte.
        """
        fraction, changes_at = self._work_out(now, read_until)
        timed_out, _ = self._silence_times(self._universes, -NEVER)
        self.is_lost = timed_out <= read_until
        return fraction, changes_at if self.is_lost else min(changes_at, timed_out)

    def by_byte(self, fractions: Sequence[float]) -> Levels:
        """Spread one fraction for each universe over the bytes of the LEDs that read it."""
        of_leds: Levels = np.array(fractions, np.float32)[self._plan.universes_of_leds].min(axis=0)
        return of_leds.repeat(len(self._plan.chip.order))

    def _work_out(self, now: float, read_until: float) -> tuple[Levels | float, float]:
        if self._on_loss.action == "hold":
            return LIVE, NEVER
        if self._on_loss.scope == "chain":
            fraction, changes_at = self._fraction_of(self._universes, now, read_until)
            self.shows_loss = fraction < 1
            return fraction, changes_at
        by_universe = (
            self._fraction_of([universe], now, read_until) for universe in self._universes
        )
        fractions, change_times = zip(*by_universe, strict=True)
        self.shows_loss = max(fractions) < 1
        if min(fractions) == 1:
            return LIVE, min(change_times)
        return self.by_byte(fractions), min(change_times)

    def _fraction_of(
        self, universes: Sequence[Universe], now: float, read_until: float
    ) -> tuple[float, float]:
        loss, (timed_out, ended) = (
            self._on_loss,
            self._silence_times(universes, self.listening_since),
        )
        if timed_out > read_until:
            return LIVE, timed_out
        lost_for = max(now - max(timed_out, ended), 1e-9)
        if loss.action == "fade" and lost_for < loss.fade_time:
            return 1 - lost_for / loss.fade_time, now + _FADE_STEP
        return 0, NEVER

    def _silence_times(self, universes: Sequence[Universe], since: float) -> tuple[float, float]:
        """Return when the last universe times out, and when the last source ended its stream."""
        heard = ended = unended_heard = -NEVER
        for universe in universes:
            last = universe.last_heard
            heard = max(heard, last)
            if universe.ended_at is None:
                unended_heard = max(unended_heard, last)
            else:
                ended = max(ended, universe.ended_at)
        # A newly patched universe gets a whole timeout in which to be heard.
        if max(heard, ended) < since:
            unended_heard = since
        return unended_heard + self._on_loss.timeout, ended
