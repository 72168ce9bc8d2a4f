"""Decides what one chain shows. It has no I/O and no clock.

The first of these layers that has something for the chain is the one that shows:

    Layer      Lasts                                       Dimmed by
    test       Its seconds, or until a Blackout            Nothing
    blackout   Until it is released
    console    Until the chain's `on_loss` timeout         Both masters
    control    The same, for a zone's control channels     Both masters
    sequence   Until it ends, or is stopped on this chain  Both masters
    look       Until it is changed                         The bridge's own master
    on_start   Until the first data from a console         The bridge's own master
    on_loss    Until another layer has something           The bridge's own master

`on_loss` also covers the console's last levels, while it holds them or fades them out. The current
limit comes after the stack, and applies to every layer.

A test, Blackout and a console cut in at once. A step down the stack cross-fades from the frame that
is on the LEDs. `_step_down_seconds` has the times.
"""

from collections.abc import Sequence
from enum import StrEnum
from itertools import compress
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from universes.merge import Universe
from universes.terms import NEVER

from ..leds.mixer import Bytes, Levels
from ..patch.plan import ChainPlan
from .cross_fade import CrossFade, KeptFrame, LightnessFade
from .look import BLACK, LookFade, LookSetting, next_fade_frame
from .loss import LIVE, LossTracker
from .paint_context import PaintContext
from .patterns import Override
from .renderer import Renderer

DEFAULT_FADE_TIME = 2.0


class Layer(StrEnum):
    """The layers, from the top. The values appear in the status."""

    TEST = "test"
    BLACKOUT = "blackout"
    CONSOLE = "console"
    CONTROL = "control"
    SEQUENCE = "sequence"
    LOOK = "look"
    ON_START = "on_start"
    ON_LOSS = "on_loss"


# Aliases, because every frame reads them and enum members are slow to look up.
TEST, BLACKOUT, CONSOLE, CONTROL, SEQUENCE, LOOK, ON_START, ON_LOSS = _FROM_THE_TOP = tuple(Layer)
_CUT_IN = (TEST, BLACKOUT, CONSOLE, CONTROL)
_is_driven = attrgetter("is_driven")


class StackInputs(NamedTuple):
    """What all the stacks of one patch read."""

    console_levels: Bytes
    sequence_levels: Bytes
    # The patch's `fade_time`, or None if it has none.
    fade_time: float | None


class Fixture(NamedTuple):
    """What a zone's control channels ask one chain to show."""

    setting: LookSetting
    level: float
    fade_time: float
    is_lost: bool


class Stack:
    """The layers of one chain. The pipeline sets what each has, and the chain calls `update`."""

    def __init__(
        self,
        plan: ChainPlan,
        renderer: Renderer,
        universes: Sequence[Universe],
        inputs: StackInputs,
        listening_since: float,
    ) -> None:
        self._plan, self._renderer, self._universes = plan, renderer, universes
        self._inputs = inputs
        self.loss = LossTracker(plan, universes, listening_since)
        self._test: Override | None = None
        self._blackout = False
        self.has_console = self.has_sequence = False
        self.look: LookFade | None = None
        self._fixture: Fixture | None = None
        self._fixture_look: LookFade | None = None
        # Whether the fixture was the last thing to show, apart from tests and Blackout.
        self._was_fixture_on_top = False
        self.layer, self.since = ON_LOSS, -NEVER
        # When `update` must be called again, if nothing else changes.
        self.wake_at = NEVER
        # True while the frame is just the console's or the sequence's levels, through the masters.
        self.is_plain = False
        # A live console is known to stay on top until this time, unless a source leaves.
        self._live_until = -NEVER
        # The cue's fade time, for a return from the console to the sequence.
        self.sequence_fade_time = 0.0
        self._awaits_data = not self.loss.heard
        self._live_fraction: Levels | float = LIVE
        self._sequence_fraction: Levels | float = LIVE
        # The sequence's universes, if it covers only some of the chain's.
        self._covered_part: list[Universe] = []
        self._fade: CrossFade | None = None
        self._fade_to_look: LightnessFade | None = None
        self._requested_fade: float | None = None
        # Shown in place of the sequence until it has been read again for a new patch.
        self._held: KeptFrame | None = None
        self._last_context: PaintContext | None = None
        # The levels of a look that is not fading, with the look and the master that they are for.
        self._rendered: tuple[LookFade, float, Levels] | None = None

    def continue_from(self, old: "Stack", wire: bytes) -> None:
        """Carry on from the stack that these LEDs had in the previous patch, and from its frame."""
        size = self._plan.strand.size
        self.layer, self.since, self.has_console = old.layer, old.since, old.has_console
        self._last_context, self.sequence_fade_time = old._last_context, old.sequence_fade_time
        # A running chain that is moved to silent universes must not return to its start look.
        self._awaits_data &= old._awaits_data
        if fade := old._fade:
            start = fade.start._replace(wire=_resized(fade.start.wire, size))
            self._fade = fade._replace(start=start)
        if old.layer is SEQUENCE:
            self.has_sequence, self._held = True, old._held or old._keep(wire)
            self._held = self._held._replace(wire=_resized(self._held.wire, size))
        if old._fixture_look and old._fixture_look.mixers == self._renderer.mixers:
            self._fixture, self._fixture_look = old._fixture, old._fixture_look
        self._was_fixture_on_top = old._was_fixture_on_top
        if old.look and old.look.mixers == self._renderer.mixers:
            self.look = old.look
        elif old.look and old.layer is LOOK and old._last_context and not old._fade:
            painted_at = old._last_context.now
            if seconds := old.look.seconds_left(painted_at):
                self._fade = CrossFade(self._keep(wire), painted_at, seconds)

    def await_sequence(self) -> None:
        """Show black, and not the look, until the next call of `set_sequence`."""
        self.has_sequence = True
        self._held = KeptFrame(bytes(self._plan.strand.size), True, 1.0)

    def set_overrides(self, test: Override | None, *, blackout: bool) -> None:
        self._test, self._blackout, self._live_until = test, blackout, -NEVER

    def set_sequence(self, covered: Sequence[bool]) -> None:
        """Say which of the chain's universes the sequence has levels for."""
        self._live_until = -NEVER
        self.has_sequence, self._held = any(covered), None
        self._sequence_fraction = LIVE
        self._covered_part = [] if all(covered) else list(compress(self._universes, covered))
        on_loss = self._plan.settings.on_loss
        if on_loss.scope == "universe" and on_loss.action != "hold" and not all(covered):
            self._sequence_fraction = self.loss.by_byte(covered)

    def set_fixture(self, fixture: Fixture | None, now: float) -> bool:
        """Say what the control channels ask for, and return whether that has changed."""
        old, self._fixture = self._fixture, fixture
        if fixture is None:
            self._fixture_look = None
        elif old is None or (old.setting, old.level) != (fixture.setting, fixture.level):
            shown, last = self._fixture_look, self._last_context
            start = (
                shown.shades(now, last.master) if shown and last and self.layer is CONTROL else ()
            )
            self._fixture_look = self._renderer.look(
                fixture.setting, start, now, fixture.fade_time, fixture.level
            )
            self._awaits_data = False
        return fixture != old

    @property
    def holds_fixture(self) -> bool:
        """Whether it shows the last levels of control channels that have been lost."""
        return self.layer is CONTROL and self._fixture is not None and self._fixture.is_lost

    def seconds_of_fade_left(self, now: float) -> float:
        cross_fade = self._fade.began + self._fade.seconds - now if self._fade else 0.0
        return max(0.0, cross_fade, self.look.seconds_left(now) if self.look else 0.0)

    def request_fade(self, seconds: float) -> None:
        """Cross-fade from the current frame at the next update. `seconds=0` cancels a fade."""
        self._requested_fade, self._live_until = seconds, -NEVER

    def set_look(self, setting: LookSetting, seconds: float, now: float, wire: bytes) -> None:
        """Fade to a look, from wherever the chain has got to. `wire` is its current frame."""
        renderer = self._renderer
        if self.layer in _CUT_IN:
            # The old look is covered, and must not be the first thing to show when it is uncovered.
            self.look = renderer.look(setting)
            return
        if self._fade or self.layer is SEQUENCE or (self.layer is ON_LOSS and any(wire)):
            # What shows is not a look, so the fade is from its frame.
            self.look = renderer.look(setting)
            if not self.has_sequence:
                self.request_fade(seconds)
            return
        start = self.look or (self._awaits_data and renderer.start_look) or renderer.look(BLACK)
        master = self._last_context.level if self._last_context else 1.0
        self.look = renderer.look(setting, start.shades(now, master), now, seconds)

    def update(self, context: PaintContext, wire: bytes) -> Layer:
        """Find the top layer, and start any fade to it. `wire` is the chain's current frame."""
        last = self._last_context
        if context.now < self._live_until and last and context.endings == last.endings:
            self._last_context = context
            return CONSOLE
        self._follow_consoles(context)
        if self._test:
            layer = TEST
        elif self._blackout:
            layer = BLACKOUT
        elif self.has_console and not self._is_beside_sequence():
            layer = CONSOLE
        elif self._shows_fixture():
            layer = CONTROL
        elif self.has_sequence:
            layer = SEQUENCE
        elif self.look:
            layer = LOOK
        else:
            layer = ON_START if self._awaits_data and self._renderer.start_look else ON_LOSS
        if layer is not TEST and layer is not BLACKOUT:
            self._was_fixture_on_top = layer is CONTROL
        if layer is not self.layer or self._requested_fade is not None or not self._last_context:
            self._change_to(layer, context.now, wire)
        self._last_context, self._live_until = context, -NEVER
        if layer is CONSOLE:
            self.is_plain = self._live_fraction is LIVE
            if self.is_plain and not self._covered_part:
                # Looking again half way to the timeout moves `wake_at` on before it is reached.
                self._live_until = (context.now + self.wake_at) / 2
        else:
            is_whole = self._sequence_fraction is LIVE
            self.is_plain = layer is SEQUENCE and is_whole and not (self._fade or self._held)
        return layer

    def look_pixels(self, context: PaintContext) -> bytes | None:
        """Return the look's pixels if they are the whole frame, as `levels` would have it."""
        if self.layer is CONTROL:
            return self._fixture_pixels(context)
        if self.layer is not LOOK or self._fade or self.look is None:
            return None
        self.wake_at = min(self.wake_at, self.look.next_frame(context.now))
        return self.look.pixels(context.now, context.level)

    def levels(self, context: PaintContext) -> Levels:
        """Return the wire's levels for the layer that `update` has just found."""
        levels, now = self._layer_levels(context), context.now
        if self._fade is None:
            return levels
        start, began, seconds = self._fade
        if now >= began + seconds:
            self._fade = self._fade_to_look = None
            return levels
        self.wake_at = min(self.wake_at, next_fade_frame(now, began, seconds))
        progress = (now - began) / seconds
        if self.layer is LOOK:
            self._fade_to_look = self._fade_to_look or LightnessFade(start)
            return self._fade_to_look.levels(levels, context, progress)
        return _blend(levels, start.levels(context), progress)

    def _follow_consoles(self, context: PaintContext) -> None:
        """Set `has_console`, the weight of its levels, and when either may next change."""
        has_data = self.has_console or any(map(_is_driven, self._universes))
        if not has_data and self.look and not self.has_sequence:
            # Under a look, no loss can show.
            self.wake_at = NEVER
            return
        self._live_fraction, self.wake_at = self.loss.live_fraction(context.now, context.read_until)
        self.has_console = has_data and not self.loss.is_lost
        if self.has_console:
            self._awaits_data = False

    def _shows_fixture(self) -> bool:
        """Return whether the fixture is live, or was showing and nothing else wants the chain."""
        if self._fixture is None or not self._fixture.is_lost:
            return self._fixture is not None
        has_lower_layer = self.has_sequence or self.look is not None
        holds = self._plan.settings.on_loss.action == "hold" and self._was_fixture_on_top
        return holds and not has_lower_layer

    def _fixture_pixels(self, context: PaintContext) -> bytes:
        assert self._fixture_look is not None
        self.wake_at = min(self.wake_at, self._fixture_look.next_frame(context.now))
        return self._fixture_look.pixels(context.now, context.master)

    def _is_beside_sequence(self) -> bool:
        """Return whether the console drives only universes that the sequence does not cover."""
        return bool(self._covered_part) and not any(map(_is_driven, self._covered_part))

    def _change_to(self, layer: Layer, now: float, wire: bytes) -> None:
        seconds, self._requested_fade = self._requested_fade, None
        if layer in _CUT_IN or not self._last_context:
            seconds = 0.0
        elif seconds is None:
            is_down = _FROM_THE_TOP.index(layer) > _FROM_THE_TOP.index(self.layer)
            seconds = self._step_down_seconds(layer) if is_down else 0.0
        self._fade = CrossFade(self._keep(wire), now, seconds) if seconds else None
        self._fade_to_look = None
        if layer is not self.layer or not self._last_context:
            self.layer, self.since = layer, now

    def _step_down_seconds(self, layer: Layer) -> float:
        on_loss, patch_time = self._plan.settings.on_loss, self._inputs.fade_time
        if self.layer is CONSOLE and layer is ON_LOSS:
            # Its action has its own timing.
            return 0.0
        if self.layer is CONTROL and layer is ON_LOSS:
            return on_loss.fade_time if on_loss.action == "fade" else 0.0
        if self.layer in (CONSOLE, CONTROL) and layer is SEQUENCE:
            return self.sequence_fade_time
        if self.layer in (CONSOLE, CONTROL) and on_loss.action == "fade":
            return on_loss.fade_time
        if patch_time is not None:
            return patch_time
        # The other steps are cuts in a released patch, and must stay so unless it asks.
        is_to_a_look = layer is LOOK or (layer is ON_START and self.layer is SEQUENCE)
        return DEFAULT_FADE_TIME if is_to_a_look else 0.0

    def _keep(self, wire: bytes) -> KeptFrame:
        """Note the current frame, with the masters that it was painted under."""
        context, size = self._last_context, self._plan.strand.size
        assert context is not None
        is_held = self.layer is ON_LOSS and self._live_fraction is LIVE
        both = is_held or self.layer in (CONSOLE, CONTROL, SEQUENCE)
        return KeptFrame(_resized(wire, size), both, context.master if both else context.level)

    def _layer_levels(self, context: PaintContext) -> Levels:
        layer, renderer = self.layer, self._renderer
        if layer is TEST:
            assert self._test is not None
            levels, changes_at = self._test.draw(renderer, len(self._plan.chip.order), context.now)
            self.wake_at = min(self.wake_at, changes_at)
            return levels
        if layer is BLACKOUT:
            return np.zeros(self._plan.strand.size, np.float32)
        if layer is CONTROL:
            return np.frombuffer(renderer.fill(self._fixture_pixels(context)), np.float32)
        if layer is SEQUENCE and self._held:
            return self._held.levels(context)
        if layer is SEQUENCE:
            fraction = self._sequence_fraction
            if fraction is not LIVE:
                fraction = np.maximum(fraction, self._live_fraction)
            return self._over_loss(self._inputs.sequence_levels, fraction, context)
        if layer in (LOOK, ON_START):
            look = self.look or renderer.start_look
            assert look is not None
            self.wake_at = min(self.wake_at, look.next_frame(context.now))
            return self._look_levels(look, context)
        return self._over_loss(self._inputs.console_levels, self._live_fraction, context)

    def _over_loss(self, source: Bytes, fraction: Levels | float, context: PaintContext) -> Levels:
        """Blend a source's levels, by `fraction`, with the loss look."""
        if isinstance(fraction, np.ndarray) or fraction:
            levels = np.frombuffer(self._renderer.render(source[self._renderer.span]), np.float32)
            if context.master != 1:
                levels = levels * np.float32(context.master)
            if fraction is LIVE:
                return levels
            return _blend(levels, self._look_levels(self._renderer.loss_look, context), fraction)
        return self._look_levels(self._renderer.loss_look, context)

    def _look_levels(self, look: LookFade, context: PaintContext) -> Levels:
        if self._rendered and self._rendered[:2] == (look, context.level):
            return self._rendered[2]
        light = self._renderer.fill(look.pixels(context.now, context.level))
        levels = np.frombuffer(light, np.float32)
        self._rendered = None if look.seconds_left(context.now) else (look, context.level, levels)
        return levels


def _resized(wire: bytes, size: int) -> bytes:
    return wire[:size].ljust(size, b"\0")


def _blend(first: Levels, second: Levels, first_fraction: Levels | float) -> Levels:
    weight = np.asarray(first_fraction, np.float32)
    blended: Levels = first * weight + second * (1 - weight)
    return blended
