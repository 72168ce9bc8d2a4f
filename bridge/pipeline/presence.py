"""How much of a chain follows its sources, and how much shows its loss look."""

from collections.abc import Sequence

import numpy as np

from universes.merge import Universe
from universes.terms import NEVER

from ..leds.mixer import Levels
from ..patch.plan import ChainPlan

FADE_STEP = 1 / 40
LIVE = 1.0


class Presence:
    def __init__(self, plan: ChainPlan, universes: Sequence[Universe], since: float) -> None:
        self._plan, self._universes, self._on_loss = plan, universes, plan.settings.on_loss
        self.listening_since = since
        self.shows_loss = False
        self._ask_after, self._live_until, self._endings = -NEVER, NEVER, 0

    @property
    def heard(self) -> bool:
        return any(universe.last_heard > -NEVER for universe in self._universes)

    def loss_at(self) -> float:
        """When the chain is, or will be, without data on all of its universes."""
        return max(self._silence(self._universes))

    def share(self, now: float, read_until: float, endings: int) -> tuple[Levels | float, float]:
        """`LIVE`, or down to 0 once lost, for all bytes or each; and when to ask again."""
        # Only a source's leaving can bring a loss nearer, so a live answer holds for a while.
        if now < self._ask_after and endings == self._endings:
            return LIVE, self._live_until
        share, changes_at = self._work_out(now, read_until)
        self._ask_after = now + (changes_at - now) / 8 if share is LIVE else -NEVER
        self._endings, self._live_until = endings, changes_at
        return share, changes_at

    def _work_out(self, now: float, read_until: float) -> tuple[Levels | float, float]:
        if self._on_loss.action == "hold":
            return LIVE, NEVER
        if self._on_loss.scope == "chain":
            share, changes_at = self._share_of(self._universes, now, read_until)
            self.shows_loss = share < 1
            return share, changes_at
        each = (self._share_of([universe], now, read_until) for universe in self._universes)
        shares, changes = zip(*each, strict=True)
        self.shows_loss = max(shares) < 1
        if min(shares) == 1:
            return LIVE, min(changes)
        of_leds = np.array(shares, np.float32)[self._plan.universes_of_leds].min(axis=0)
        return of_leds.repeat(len(self._plan.chip.order)), min(changes)

    def _share_of(
        self, universes: Sequence[Universe], now: float, read_until: float
    ) -> tuple[float, float]:
        loss, (timed_out, ended) = self._on_loss, self._silence(universes)
        if timed_out > read_until:
            return LIVE, timed_out
        lost_for = max(now - max(timed_out, ended), 1e-9)
        if loss.action == "fade" and lost_for < loss.fade_time:
            return 1 - lost_for / loss.fade_time, now + FADE_STEP
        return 0, NEVER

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
