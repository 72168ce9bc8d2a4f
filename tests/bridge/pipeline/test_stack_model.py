"""Consoles, tests, Blackout, looks, sequences, the schedule, masters, reloads and kills, mixed.

Each layer lights its own colour: a test is white, a console red, a sequence blue, a look green and
the start look yellow. The model works out the top layer from its own record of what was asked.
At every instant, Blackout lights nothing that is not under test, and no limit is passed.
"""

from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from tests.support.anything import case_of
from tests.support.patches import chain, plan
from tests.support.zones import Lights, utc
from universes.terms import NEVER

NAMES = ("a", "b", "c")
TIMEOUTS = {"a": 2, "b": 2, "c": 4}
SUPPLY_MA, CHAIN_MA, STEP_MA, HOUR = 1500, 700, 13 / 255, 3600
COLOURS = {"test": "RGB", "console": "R", "sequence": "B", "look": "G", "on_start": "RG"}
# By the hour: what each entry shows, and on which chains.
SCHEDULE = {6: ("look", "abc"), 12: ("sequence", "abc"), 18: ("look", "ab")}
# How long a frame may take to reach the LEDs, and a sequence to start or leave.
LATCH, SETTLE = 0.03, 0.4

names = st.sampled_from(NAMES)
sizes = st.fixed_dictionaries({name: st.sampled_from([30, 80]) for name in NAMES})
fades = st.sampled_from([0, 0, 1, 5])


def plan_of(pixels, takeover, first_universe):
    chains = [
        chain(
            name=name,
            order="RGB",
            pixels=pixels[name],
            universe=first_universe + index,
            supply="psu",
            max_current_ma=CHAIN_MA if name == "a" else None,
            on_start="#ffff00" if name == "b" else None,
            on_loss={"action": "blackout", "timeout": TIMEOUTS[name]},
        )
        for index, name in enumerate(NAMES)
    ]
    return plan(
        *chains,
        supplies={"psu": {"max_current_ma": SUPPLY_MA}},
        takeover=takeover,
        timezone="UTC",
        looks={chains: dict.fromkeys(chains, "green") for chains in ("abc", "ab")},
        schedule=[
            {"at": f"{hour:02}:00", kind: chains, "fade_time": 1}
            for hour, (kind, chains) in SCHEDULE.items()
        ],
    )


class WhatShows(RuleBasedStateMachine):
    @initialize(pixels=sizes, takeover=st.sampled_from(["all", "chain"]))
    def start(self, pixels, takeover):
        self.takeover, self.first_universe = takeover, 1
        self.lights = Lights(plan_of(pixels, takeover, 1))
        self.test, self.blackouts = None, set()
        self.has_look, self.off_sequence, self.sequence = set(), set(), None
        self.hour, self.dark_from = 0, NEVER
        self.after_start()

    @property
    def now(self):
        return self.lights.stage.now

    def after_start(self):
        # When each chain last had a packet, and whether it has had one since the start.
        self.heard, self.ever_heard = dict.fromkeys(NAMES, -NEVER), set()
        self.changed_at = self.now
        # What was done by hand since the start, to which a clock that is set late gives way.
        self.set_by_hand, self.has_played_or_stopped = set(), False
        self.lights.stage.watch = self.judge_the_leds

    def changed(self):
        self.changed_at = self.now
        self.lights.wait(0.05)

    @rule(chains=st.sets(names, min_size=1), seconds=st.sampled_from([0.03, 0.3]))
    def console(self, chains, seconds):
        def send():
            for name in sorted(chains):
                self.lights.stage.sacn(self.first_universe + NAMES.index(name), [255, 0, 0] * 170)
                self.heard[name] = self.now

        self.lights.stage.stream(seconds, send)
        self.ever_heard |= chains
        self.lights.wait(0.1)
        self.changed()

    @rule(seconds=st.sampled_from([0.5, 1.5, 3, 6]))
    def wait(self, seconds):
        self.lights.wait(seconds)

    @rule(name=st.none() | names, seconds=st.sampled_from([0.7, 5.2]))
    def start_a_test(self, name, seconds):
        # The test that this one replaces takes a moment to leave the LEDs.
        self.test, self.dark_from = (name, self.now + seconds), self.now + LATCH
        self.lights.override("white", name, seconds)
        self.changed()

    @rule(name=st.none() | names)
    def blackout(self, name):
        self.blackouts.add(name)
        self.dark_from = self.now + LATCH
        if self.test and (None in (name, self.test[0]) or name == self.test[0]):
            self.test = None
        self.lights.override("blackout", name)
        self.changed()

    @rule()
    def release(self):
        self.test, self.blackouts = None, set()
        self.lights.override(None)
        self.changed()

    @rule(name=names, level=st.sampled_from([0.01, 0.5, 1]), fade=fades)
    def set_a_zone(self, name, level, fade):
        self.lights.zone(name, fade, colour=(0, 255, 0), level=level)
        self.give_a_look(name)
        self.set_by_hand.add(name)
        self.changed()

    @rule(chains=st.sampled_from(["abc", "ab"]), fade=fades)
    def choose_a_look(self, chains, fade):
        self.lights.look(chains, fade)
        self.give_a_look(chains)
        self.set_by_hand.update(chains)
        self.changed()

    def give_a_look(self, chains):
        self.has_look.update(chains)
        self.off_sequence.update(chains)
        if self.off_sequence == set(NAMES):
            self.sequence = None

    @rule(is_play=st.booleans())
    def play_or_stop(self, is_play):
        self.has_played_or_stopped = True
        if is_play:
            self.lights.play(fade_time=1)
            self.sequence, self.off_sequence = "by hand", set()
        else:
            self.lights.stop_by_hand()
            self.sequence = None
        self.changed()

    @rule(hours=st.sampled_from([1, 6, 12]))
    def step_the_clock(self, hours):
        """The clock is not set until the first step, which takes it to the second day or later."""
        before = self.hour or None
        self.hour = (self.hour or 24) + hours
        kept = self.set_by_hand if before is None else set()
        self.lights.epoch = utc("2026-03-01 00:30") + self.hour * HOUR - self.now
        for hour in range(self.hour - 23 if before is None else before + 1, self.hour + 1):
            kind, chains = SCHEDULE.get(hour % 24, (None, ""))
            if before is None and self.has_played_or_stopped:
                kept = set()
                self.has_look.update(chains if kind == "look" else "")
            elif kind == "look":
                self.give_a_look(chains)
            elif kind == "sequence":
                self.sequence, self.off_sequence = "scheduled", set()
        self.give_a_look(kept)
        self.changed()

    @rule(level=st.sampled_from([0, 0.5, 1, 1]))
    def move_the_master(self, level):
        self.lights.master(level)
        self.changed()

    @rule(pixels=sizes, moves=st.booleans())
    def reload(self, pixels, moves):
        if moves:
            self.first_universe += 10
            self.heard = dict.fromkeys(NAMES, -NEVER)
        self.lights.reload(plan_of(pixels, self.takeover, self.first_universe))
        self.changed()

    @rule(pixels=sizes)
    def kill(self, pixels):
        old = self.lights
        old.stage.watch = lambda: None

        def make_stage(plan, before_start, **options):
            def restore(stage):
                before_start(stage)
                stage.pipeline.overrides.blackouts = old.pipeline.overrides.blackouts
                stage.watch = lambda: self.judge_the_current(stage)

            return old.stage.restart(plan, before_start=restore, **options)

        self.lights = old.restart(plan_of(pixels, self.takeover, self.first_universe), make_stage)
        self.test = None
        self.sequence = self.sequence if self.sequence == "scheduled" else None
        self.after_start()

    def is_under_test(self, name, slack=0.0):
        return bool(self.test) and self.test[0] in (None, name) and self.now < self.test[1] + slack

    def top_layer(self, name):
        lost_at = {each: self.heard[each] + TIMEOUTS[each] for each in NAMES}
        if self.is_under_test(name):
            return "test"
        if self.blackouts & {None, name}:
            return "blackout"
        if self.now < lost_at[name]:
            return "console"
        is_waiting = self.takeover == "all" and self.now < max(lost_at.values())
        if self.sequence and name not in self.off_sequence and not is_waiting:
            return "sequence"
        if name in self.has_look:
            return "look"
        return "on_start" if name == "b" and name not in self.ever_heard else "on_loss"

    @invariant()
    def the_top_layer_is_what_shows(self):
        moments = [self.changed_at, *(self.heard[each] + TIMEOUTS[each] for each in NAMES)]
        moments += [self.test[1]] if self.test else []
        if any(-0.01 < self.now - moment < SETTLE for moment in moments):
            # A console, a test and Blackout cut in at once. The rest may need a moment.
            cut_in = {n for n in NAMES if self.top_layer(n) in ("test", "blackout", "console")}
            if not any(abs(self.now - moment) < 0.01 for moment in moments[1:]):
                self.check(cut_in, colours=False)
            self.lights.wait(SETTLE)
            self.the_top_layer_is_what_shows()
        else:
            self.check(NAMES, colours=True)

    def check(self, wanted, *, colours):
        pipeline = self.lights.pipeline
        for each in pipeline.chains:
            if (name := each.plan.name) not in wanted:
                continue
            layer = self.top_layer(name)
            assert each.stack.layer == layer, name
            wire = self.lights.stage.bench.leds[name].latched
            lit = "".join(colour for slot, colour in enumerate("RGB") if any(wire[slot::3]))
            if colours and layer != "test" and not pipeline.level:
                assert lit == "", f"{name} is lit with the master at 0"
            elif colours and not each.stack.seconds_of_fade_left(self.now - LATCH):
                # The limit may round a look at its lowest step down to nothing.
                assert lit == COLOURS.get(layer, "") or (each.limited and not lit), name

    def judge_the_leds(self):
        stage = self.lights.stage
        self.judge_the_current(stage)
        for name in NAMES:
            is_dark = self.blackouts & {None, name} and not self.is_under_test(name, LATCH)
            if is_dark and self.now > self.dark_from:
                assert not any(stage.bench.leds[name].latched), f"{name} is lit in a Blackout"

    def judge_the_current(self, stage):
        lit_ma = {name: sum(stage.bench.leds[name].latched) * STEP_MA for name in NAMES}
        # The fewest LEDs that any patch has are counted as idle.
        assert lit_ma["a"] + 30 <= CHAIN_MA + 1e-3
        assert sum(lit_ma.values()) + 90 <= SUPPLY_MA + 1e-3


TestWhatShows = case_of(WhatShows, examples=60, steps=30)
