"""A stage with zones and a schedule, whose sequences come from memory."""

from copy import deepcopy
from datetime import UTC, datetime
from functools import partial

from bridge.pipeline.patterns import Override
from bridge.pipeline.player import Cue, Feed
from bridge.pipeline.zone_state import ZoneState
from bridge.pipeline.zones import Zones
from tests.support.stage import Stage
from universes.terms import NEVER


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()


class SolidFeed(Feed):
    """One colour on every universe. The first frame comes late, as from a disk."""

    step, frames = 0.05, 40

    def __init__(self, universes, pixel, first):
        self._frame = dict.fromkeys(universes, (bytes(pixel) * 171)[:512])
        self._next, self._has_started = first, False

    def take(self, due):
        is_ready, self._has_started = self._has_started and due >= self._next, True
        if is_ready:
            self._next = due + 1
        return (due, self._frame) if is_ready else None

    def seek(self, due):
        self._next = due

    def close(self):
        pass


class Lights:
    """What the looks and sequences components do, on the stage's clock."""

    def __init__(self, plan, time_of_day=None, *, state=None, make_stage=Stage, level=1.0):
        """`time_of_day` is the time at the stage's zero, or None if the clock is not set."""
        self.epoch, self.played = time_of_day, []
        # The universes that a sequence covers, or None for all that chains read.
        self.sequence_universes = None

        def before_start(stage):
            self.stage, self.pipeline = stage, stage.pipeline
            stage.pipeline.level = level
            self.zones = Zones(stage.pipeline, self, state or ZoneState())
            stage.reload = partial(stage.reload, on_commit=configure)

        def configure():
            self.zones.configure(plan, self.time_of_day, self.stage.now)

        make_stage(plan, before_start=before_start)
        self.zones.sync_sequence()

    @property
    def time_of_day(self):
        return None if self.epoch is None else self.epoch + self.stage.now

    def restart(self, plan=None, make_stage=None):
        """Kill the process. The LEDs stay lit, and the zones' state is kept."""
        plan, state = plan or self.pipeline.plan, deepcopy(self.zones.state)
        options = {
            "state": state,
            "make_stage": make_stage or self.stage.restart,
            "level": self.pipeline.level,
        }
        return Lights(plan, self.epoch, **options)

    def reload(self, plan, on_commit=lambda: None):
        def configure():
            on_commit()
            self.zones.configure(plan, self.time_of_day, self.stage.now)

        assert self.stage.reload(plan, on_commit=configure) is None
        self.zones.sync_sequence()

    def wait(self, seconds):
        """Let time pass, and follow the schedule at its start and then once a second."""
        end = self.stage.now + seconds
        while self.stage.now < end:
            self.zones.follow_schedule(self.time_of_day, self.stage.now)
            self.stage.collect()
            self.stage.until(min(end, self.stage.now + 1))

    def set_clock(self, text):
        self.epoch = utc(text) - self.stage.now
        self.wait(0.1)

    def look(self, name, seconds=0):
        self.zones.apply_look(name, seconds, self.stage.now)
        self._settle()

    def zone(self, name, seconds=0, **changes):
        self.zones.set_zone(name, changes, seconds, self.stage.now)
        self._settle()

    def override(self, pattern, chain=None, seconds=NEVER):
        now = self.stage.now
        self.pipeline.set_override(pattern and Override(pattern, now, now + seconds, chain, 1), now)
        self._settle()

    def master(self, level):
        self.pipeline.set_level(level, self.stage.now)
        self._settle()

    def play(self, pixel=(0, 0, 200), **options):
        self.zones.note_play(self.stage.now, is_standalone=False)
        self._cue(Cue("by hand", self._opener(pixel), **options))
        self._settle()

    def play_scheduled(self, sequence):
        self.played.append(sequence and sequence.name)
        options = sequence and {"loop": sequence.loop, "start_fade_time": sequence.fade_time}
        self._cue(sequence and Cue(sequence.name, self._opener((0, 0, 200)), **options))

    def stop(self):
        self._cue(None)

    def stop_by_hand(self):
        self.stop()
        self.zones.note_stop(self.stage.now)

    def layers(self):
        return [chain.stack.layer for chain in self.pipeline.chains]

    def pixels(self):
        """Each chain's first LED."""
        return [
            tuple(chain.frame.wire[: len(chain.plan.chip.order)]) for chain in self.pipeline.chains
        ]

    def _opener(self, pixel):
        return lambda first: SolidFeed(
            self.sequence_universes or self.pipeline.plan.layout.lost_after, pixel, first
        )

    def _cue(self, cue):
        self.pipeline.player.play(cue, self.stage.now)

    def _settle(self):
        self.stage.collect()
        self.stage.wait(0.005)
