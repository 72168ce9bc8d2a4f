"""Compiles a chain into index arrays, so that a frame takes a few whole-array operations."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from universes.settings import Layout
from universes.terms import NEVER

from ..leds.mixer import Bytes, Levels, Mixer, emitter_colours
from ..leds.quantise import nearest
from ..patch.plan import ChainPlan, Plan, SegmentPlan, mixer_of
from .look import BLACK, LookFade, LookSetting, Shade
from .tables import LookupTables


class Renderer:
    """Turns input levels, looks and test colours into one chain's levels, in wire order."""

    def __init__(self, chain: ChainPlan, layout: Layout) -> None:
        self._chip = chip = chain.chip
        width = len(chip.order)
        # Segments with the same colour rules are mixed together.
        sections: dict[Mixer, list[SegmentPlan]] = {}
        for segment in chain.segments:
            sections.setdefault(mixer_of(chain, segment), []).append(segment)
        self._sections: list[tuple[Mixer, NDArray[np.intp]]] = []
        # Skipped LEDs read the zero that follows the mixed levels.
        gather = np.full((chain.leds, width), -1, np.intp)
        self._emitter_in_slot = np.tile(np.arange(width, dtype=np.uint8), (chain.leds, 1))
        self._brightness = np.zeros((chain.leds, 1), np.float32)
        self.lit = np.zeros(chain.leds, np.bool_)
        mixed = 0
        for mixer, segments in sections.items():
            for segment in segments:
                order = np.array([chip.emitters.index(letter) for letter in segment.order])
                gather[segment.leds] = mixed + segment.sources[:, None] * width + order
                self._emitter_in_slot[segment.leds] = order
                self._brightness[segment.leds] = segment.settings.brightness
                self.lit[segment.leds] = True
                mixed += len(segment.slots) * width
            slots = np.concatenate([segment.slots for segment in segments])
            self._sections.append((mixer, layout.positions(slots)))
            mixer.prepare()
        self._gather = gather.ravel()
        self._zero = np.zeros(1, np.float32)
        self._rgb = Mixer(chip)
        self._rgb.prepare()
        self.tables: LookupTables | None = None
        # For each byte of the wire, its place in a row of one pixel for each mixer.
        emitters = np.arange(len(sections) * width).reshape(-1, width)
        of_mixed = emitters.repeat([len(positions) for _, positions in self._sections], axis=0)
        smallest_type = np.min_scalar_type(-emitters.size)
        self._fill_index = np.append(of_mixed, -1).astype(smallest_type)[self._gather]
        if all(mixer.input == chip.kind for mixer in sections):
            places = [positions.ravel() for _, positions in self._sections]
            rows = [n * width + np.arange(len(place)) % width for n, place in enumerate(places)]
            # Every table maps zero to zero, so a skipped LED can use any of them.
            self.tables = LookupTables(
                list(sections),
                np.concatenate([*places, [layout.dark]])[self._gather],
                np.concatenate([*rows, [0]])[self._gather],
            )
        self.mixers = list(sections)
        # Rounding lights a byte from a half. Dithering would make that flicker, so it needs a one.
        self._lowest_step = 1.0 if chain.settings.dither else 0.501
        loss, start = chain.settings.on_loss, chain.settings.on_start
        loss_colour = None if loss.action == "blackout" else loss.colour
        self.loss_look = self.look(LookSetting.of(loss_colour) if loss_colour else BLACK)
        self.start_look = None if start is None else self.look(LookSetting.of(start))

    def share_indexes(self, shared: dict[bytes, NDArray[np.intp]]) -> None:
        """Replace each index array with an equal one from `shared`, or add it there."""
        self._gather = shared.setdefault(self._gather.tobytes(), self._gather)
        if self.tables:
            self.tables.index = shared.setdefault(self.tables.index.tobytes(), self.tables.index)

    def render(self, levels: Bytes) -> Levels:
        """Return the wire levels for these input levels, not yet rounded."""
        mixed = [mixer.mix(levels.take(positions)).ravel() for mixer, positions in self._sections]
        return np.concatenate([*mixed, self._zero]).take(self._gather)

    def look(
        self,
        setting: LookSetting,
        start: Sequence[Shade] = (),
        began: float = -NEVER,
        seconds: float = 0.0,
    ) -> LookFade:
        """Return a look for this chain, which may fade in from the `start` shades."""
        return LookFade(self.mixers, setting, self._lowest_step, start, began, seconds)

    def fill(self, pixels: Sequence[Levels]) -> Levels:
        """Return the wire levels that show one pixel on all the LEDs of each mixer."""
        return np.concatenate([*pixels, self._zero]).take(self._fill_index)

    def fill_rounded(self, pixels: Sequence[Levels]) -> bytearray:
        """Return what `fill` does, as bytes. It is quicker than rounding every LED's levels."""
        return bytearray(nearest(np.concatenate([*pixels, self._zero])).take(self._fill_index).data)

    def paint(self, rgb: Bytes) -> Levels:
        """Return the wire levels for one RGB colour per LED, at each segment's brightness."""
        light = self._rgb.mix(rgb)
        return self.paint_slots(np.take_along_axis(light, self._emitter_in_slot, axis=1))

    def paint_slots(self, slots: Levels) -> Levels:
        """Apply each segment's brightness to levels that are already in wire order."""
        return (slots * self._brightness).ravel()

    def preview(self, wire: bytes) -> Bytes:
        """Return how a frame looks on a screen, as one sRGB colour per LED."""
        slots = np.frombuffer(wire, np.uint8).reshape(self._emitter_in_slot.shape)
        light = np.empty(slots.shape, np.float32)
        np.put_along_axis(light, self._emitter_in_slot, slots / np.float32(255), axis=1)
        rgb = light @ emitter_colours(self._chip, self._chip.kind)
        rgb /= np.maximum(rgb.max(axis=1, keepdims=True), 1)
        screen: Bytes = np.rint(255 * rgb ** (1 / 2.2)).astype(np.uint8)
        return screen


def compile_renderers(plan: Plan) -> list[Renderer]:
    renderers = []
    # An index is eight times the size of its frame. Sharing equal ones saves CPU cache.
    shared: dict[bytes, NDArray[np.intp]] = {}
    # Each shares before the next is built, so that the spare indexes never pile up.
    for chain in plan.chains:
        renderers.append(renderer := Renderer(chain, plan.layout))
        renderer.share_indexes(shared)
    return renderers
