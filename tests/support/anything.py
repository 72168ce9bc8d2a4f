"""Packets, silence, reloads, overrides, the master and failing outputs, in any order.

What the LEDs have latched is judged from the patch's own figures, at every instant. A short reset
gap is caught by the LEDs themselves, in `devices.py`.
"""

import os
from functools import lru_cache

from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from bridge.patch.load import plan_from_text
from bridge.pipeline.patterns import Override
from tests.support.patches import chain, patch_text
from tests.support.stage import Stage
from universes.terms import NEVER

OUTPUTS = {
    18: {"driver": "ws281x", "gpio": 18},
    13: {"driver": "ws281x", "gpio": 13},
    "/dev/spidev0.0": {"driver": "spi"},
    5: {"driver": "dpi", "gpio": 5},
    6: {"driver": "dpi", "gpio": 6},
    "/tape": {"driver": "virtual", "record": "/tape"},
    "plain": {"driver": "virtual"},
}
PIXEL_UNIVERSES, MASTER, NEVER_SENT = range(1, 7), 9, 20
# How long working outputs may take to get under a limit that a reload has lowered.
GRACE = 0.3

chain_keys = st.fixed_dictionaries(
    {
        "pixels": st.sampled_from([20, 90, 200]),
        "universe": st.sampled_from([1, 3, 5, 5, NEVER_SENT]),
        "supply": st.sampled_from([0, 0, 0, 1, None]),
        "max_current_ma": st.sampled_from([None, None, 500, 1500]),
        "on_loss": st.sampled_from(
            [None, {"colour": "white", "timeout": 1}, {"action": "fade", "timeout": 1}]
        ),
    }
)
lines = st.sampled_from(list(OUTPUTS))
patches = st.fixed_dictionaries(
    {
        "chains": st.dictionaries(lines, chain_keys, min_size=2),
        "name": st.sampled_from(["psu", "renamed"]),
        "limit": st.sampled_from([1500, 3000]),
        "master": st.sampled_from([None, MASTER, NEVER_SENT + 5]),
    }
)
looks = st.lists(st.sampled_from([0, 10, 255, 255]), min_size=6, max_size=6)


def supply_of(patch, line):
    return {0: patch["name"], 1: "aux", None: None}[patch["chains"][line]["supply"]]


def text_of(patch, **top):
    chains = [
        chain(name=str(line), output=OUTPUTS[line], order="RGB", **keys | {"supply": supply})
        for line, keys in patch["chains"].items()
        for supply in [supply_of(patch, line)]
    ]
    supplies = {name: {"max_current_ma": patch["limit"]} for name in (patch["name"], "aux")}
    master = {"universe": patch["master"]} if patch["master"] else None
    return patch_text(*chains, board="pi3", supplies=supplies, master=master, **top)


def plan_of(patch):
    return plan_from_text(text_of(patch))


@lru_cache(maxsize=4096)
def lit_ma(frame):
    return sum(frame) * 13 / 255


class Anything(RuleBasedStateMachine):
    @initialize(patch=patches)
    def start(self, patch):
        self.begin(Stage(plan_of(patch)), patch)

    def begin(self, stage, patch):
        self.stage = stage
        self.patch, self.supply, self.judged = {"chains": {}}, {}, 0
        self.colour, self.look, self.master = 0, [255] * 6, 255
        self.unsettled = dict.fromkeys(OUTPUTS, 0.0)
        self.excused = {}
        self.frozen = None
        self.changing = False
        self.committed(patch)
        self.changing = False
        stage.watch = self.judge

    def send(self, stage, order=PIXEL_UNIVERSES):
        """A frame lights one colour only, which no dimming can hide."""
        for universe in order:
            pixel = [self.look[universe - 1] * (slot == self.colour) for slot in range(3)]
            stage.sacn(universe, pixel * 170)
            stage.wait(0.0001)
        stage.sacn(MASTER, [self.master])

    def next_frame(self, order=PIXEL_UNIVERSES):
        self.colour = (self.colour + 1) % 3
        self.send(self.stage, order)

    @rule(
        frames=st.lists(st.tuples(looks, st.sampled_from([0.002, 0.01, 0.025])), max_size=6),
        order=st.permutations(PIXEL_UNIVERSES),
    )
    def packets(self, frames, order):
        for self.look, gap in frames:
            self.next_frame(order)
            self.stage.wait(gap)

    @rule(seconds=st.sampled_from([0.001, 0.05, 0.4, 1.5, 3.5]))
    def silence(self, seconds):
        self.stage.wait(seconds)

    @rule(level=st.sampled_from([0, 100, 255]))
    def move_the_master(self, level):
        self.master = level
        self.next_frame()

    @rule(pattern=st.sampled_from([None, "white", "blackout", "locate"]), line=st.none() | lines)
    def override(self, pattern, line):
        name, now = str(line) if line in self.patch["chains"] else None, self.stage.now
        self.stage.pipeline.set_override(pattern and Override(pattern, now, now + 2, name, 1), now)
        self.stage.collect()

    @rule(line=lines, trouble=st.sampled_from([None, None, "absent", "fail", "late", "hang"]))
    def spoil_an_output(self, line, trouble):
        if line != "plain":
            self.stage.bench.trouble[line] = trouble
            self.stage.collect()

    @rule(patch=patches, busy=st.booleans(), abort=st.sampled_from([False, False, True]))
    def reload_anything(self, patch, busy, abort):
        self.reload(patch, busy, abort)

    @rule(line=lines, keys=st.none() | chain_keys, busy=st.booleans())
    def reload_one_chain(self, line, keys, busy):
        chains = {k: v for k, v in (self.patch["chains"] | {line: keys}).items() if v}
        if chains:
            self.reload(self.patch | {"chains": chains}, busy, abort=False)

    def reload(self, patch, busy, abort):
        stage, before = self.stage, self.stage.pipeline.plan
        last = [stage.now]

        def meanwhile():
            if busy and stage.now > last[0] + 0.02:
                last[0] = stage.now
                self.send(stage) if self.frozen else self.next_frame()

        options = {"meanwhile": meanwhile, "on_commit": lambda: self.committed(patch)}
        refused = stage.reload(plan_of(patch), abort=abort, **options)
        self.changing = False
        assert (stage.pipeline.plan is before) == bool(refused or abort)

    @rule(patch=patches, absent=lines)
    def settle(self, patch, absent):
        stage = self.stage
        stage.bench.trouble.clear()
        fresh = Stage(plan_of(self.patch))
        for each, seconds in ((stage, 10), (fresh, 3)):
            each.stream(seconds, lambda each=each: self.send(each), fps=2)
        ours, theirs = self.picture(stage), self.picture(fresh)
        if any(self.leftover(line) for line in OUTPUTS):
            assert stage.outputs.left_lit(), "LEDs are left lit, and nothing says so"
        if not stage.outputs.left_lit():
            assert ours == theirs
        assert not any(stage.outputs.fault_of(writer) for writer in stage.outputs.writers)
        # From here, a reload that is refused or aborted may change nothing.
        self.frozen = ours
        if absent not in self.patch["chains"] and absent != "plain":
            stage.bench.trouble[absent] = "absent"
        self.send(stage)
        self.reload(patch, busy=True, abort=True)
        stage.stream(1, lambda: self.send(stage), fps=4)
        self.frozen = None

    def teardown(self):
        if stage := getattr(self, "stage", None):
            stage.watch = lambda: None
            named = stage.close()
            lit = {str(line) for line, leds in stage.bench.leds.items() if any(leds.latched)}
            assert lit <= set(named)

    def picture(self, stage):
        return {line: stage.bench.leds[line].latched.rstrip(b"\0") for line in OUTPUTS}

    def leftover(self, line):
        size = 3 * self.patch["chains"].get(line, {"pixels": 0})["pixels"]
        return lit_ma(self.stage.bench.leds[line].latched[size:])

    def stuck_frames(self, line):
        return [
            frame.wire
            for thread in self.stage.runtime.threads
            if thread.is_stuck
            for own, frame in zip(thread.device.lines, thread.call.frames, strict=False)
            if own == line
        ]

    def limits(self):
        """Each limit, with the lines that it covers."""
        chains = self.patch["chains"]
        for line, keys in chains.items():
            yield line, keys["max_current_ma"] or NEVER, [line]
        for name in {supply_of(self.patch, line) for line in chains} - {None}:
            yield name, self.patch["limit"], [k for k, v in self.supply.items() if v == name]

    def idle_ma(self, covered):
        return sum(self.patch["chains"].get(line, {"pixels": 0})["pixels"] for line in covered)

    def committed(self, patch):
        """A new limit cannot undo what is already on the LEDs, or on its way to them."""
        old, new = (
            {supply_of(each, line) for line in each["chains"]} for each in (self.patch, patch)
        )
        if patch["name"] in new - old and self.patch.get("name") in old - new:
            self.supply = {
                line: patch["name"] if name == self.patch["name"] else name
                for line, name in self.supply.items()
            }
        self.patch, self.changing = patch, True
        self.supply |= {line: supply_of(patch, line) for line in patch["chains"]}
        most = {}
        for line in OUTPUTS:
            leds = self.stage.bench.leds[line]
            frames, states = [b"", *leds.coming, *self.stuck_frames(line)], {leds.latched}
            for _ in frames:
                states |= {frame + state[len(frame) :] for frame in frames for state in states}
            most[line] = max(map(lit_ma, states))
        self.excused = {
            name: self.idle_ma(covered) + sum(most[line] for line in covered)
            for name, _, covered in self.limits()
        }

    def has_caught_up(self, line):
        stage, leds = self.stage, self.stage.bench.leds[line]
        troubled = stage.bench.trouble.get(line) or self.stuck_frames(line) or self.leftover(line)
        # The chains of one transfer fail together.
        for pair in ((13, 18), (5, 6)):
            troubled = troubled or (line in pair and any(map(stage.bench.trouble.get, pair)))
        if self.changing or troubled:
            self.unsettled[line] = stage.now
        if line not in self.patch["chains"]:
            return stage.now > self.unsettled[line] + GRACE
        latched = leds.sent and not leds.coming
        return latched and leds.sent[-1][0] > self.unsettled[line] + GRACE

    def judge(self):
        bench = self.stage.bench
        caught_up = {line for line in OUTPUTS if self.has_caught_up(line)}
        for name, limit, covered in self.limits():
            if caught_up.issuperset(covered):
                self.excused.pop(name, None)
            drawn = self.idle_ma(covered) + sum(lit_ma(bench.leds[k].latched) for k in covered)
            assert drawn <= max(limit, self.excused.get(name, 0)) + 1e-3, f"{name} is overdrawn"
        for write in bench.writes[self.judged :]:
            lanes = [{slot for slot in range(3) if any(frame[slot::3])} for frame in write.frames]
            # White is an override or a loss look.
            assert len(set().union(*(lit for lit in lanes if len(lit) < 3))) <= 1, "two frames"
        self.judged = len(bench.writes)
        if self.frozen is not None:
            assert self.picture(self.stage) == self.frozen, "a refused reload changed a frame"


def case_of(machine, examples, steps):
    """A pytest case that runs a state machine. Set EXAMPLES for a longer run."""
    machine.TestCase.settings = settings(
        max_examples=int(os.environ.get("EXAMPLES", examples)),
        stateful_step_count=steps,
        # Shrinking a failure would take minutes.
        phases=[Phase.generate],
    )
    return machine.TestCase
