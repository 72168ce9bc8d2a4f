"""Compiles a chain into index arrays, so that a frame takes a few calls to the kernels."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from universes.settings import Layout
from universes.terms import NEVER

from .. import kernels
from ..kernels.twins import Array
from ..leds.mixer import Bytes, Levels, Mixer, emitter_colours
from ..patch.plan import ChainPlan, Plan, SegmentPlan, mixer_of
from .look import BLACK, LookFade, LookSetting, Shade

_DARK_CURVE = bytes(256 * 4)


class Renderer:
    """Turns input levels, looks and test colours into one chain's light, in wire order.

    Light is float32 from 0 to 255, and is not yet rounded.
    """

    def __init__(self, chain: ChainPlan, layout: Layout, shared: dict[bytes, bytes]) -> None:
        """Chains that are laid out alike use one copy of each array, from `shared`."""

        def share(array: bytes) -> bytes:
            return shared.setdefault(array, array)

        def index(values: NDArray[np.intp]) -> bytes:
            return share(values.astype(np.uint32).tobytes())

        self._chip = chip = chain.chip
        width = len(chip.order)
        # Segments with the same colour rules are mixed together.
        sections: dict[Mixer, list[SegmentPlan]] = {}
        for segment in chain.segments:
            sections.setdefault(mixer_of(chain, segment), []).append(segment)
        positions = {
            mixer: layout.positions(np.concatenate([segment.slots for segment in segments]))
            for mixer, segments in sections.items()
        }
        origin = min(int(each.min()) for each in positions.values())
        # The part of the input levels that the chain reads, and that `render` takes.
        self.span = slice(origin, max(int(each.max()) for each in positions.values()) + 1)
        # For each wire byte: its place among the mixed pixels, and among the mixers' emitters. A
        # skipped LED's places are past the end, and so are dark.
        mixed_size = width * sum(map(len, positions.values()))
        gather = np.full((chain.leds, width), mixed_size, np.intp)
        emitters = np.full((chain.leds, width), width * len(sections), np.intp)
        self._emitter_in_slot = np.tile(np.arange(width, dtype=np.uint8), (chain.leds, 1))
        self._brightness = np.zeros((chain.leds, 1), np.float32)
        self.lit = np.zeros(chain.leds, np.bool_)
        mixed = 0
        for number, (mixer, segments) in enumerate(sections.items()):
            for segment in segments:
                order = np.array([chip.emitters.index(letter) for letter in segment.order])
                gather[segment.leds] = mixed + segment.sources[:, None] * width + order
                emitters[segment.leds] = number * width + order
                self._emitter_in_slot[segment.leds] = order
                self._brightness[segment.leds] = segment.settings.brightness
                self.lit[segment.leds] = True
                mixed += len(segment.slots) * width
            mixer.prepare()
        self._emitters = index(emitters)
        self._sections: list[tuple[Mixer, bytes]] = []
        if all(mixer.has_curves for mixer in sections):
            # Each wire byte is one channel's level, looked up in its emitter's curve.
            channels = [np.broadcast_to(each, (len(each), width)) for each in positions.values()]
            self._index = index(np.append(np.concatenate(channels) - origin, 0)[gather])
            self._curves = share(b"".join([*(mixer.curves for mixer in sections), _DARK_CURVE]))
        else:
            self._sections = [(mixer, index(each - origin)) for mixer, each in positions.items()]
            self._index = index(gather)
        # The curves through the last master, as bytes.
        self._master, self._wire_curves = -1.0, b""
        self._rgb = Mixer(chip)
        self._rgb.prepare()
        self.mixers = list(sections)
        # Rounding lights a byte from a half. Dithering would make that flicker, so it needs a one.
        self._lowest_step = 1.0 if chain.settings.dither else 0.501
        loss, start = chain.settings.on_loss, chain.settings.on_start
        loss_colour = None if loss.action == "blackout" else loss.colour
        self.loss_look = self.look(LookSetting.of(loss_colour) if loss_colour else BLACK)
        self.start_look = None if start is None else self.look(LookSetting.of(start))

    def render(self, levels: Array) -> bytes:
        """Return the light for the input levels of the chain's `span`."""
        if not self._sections:
            return kernels.look_up(levels, self._index, self._emitters, self._curves)
        mixed = [mixer.mix_from(levels, positions) for mixer, positions in self._sections]
        return kernels.gather(b"".join(mixed), self._index)

    def render_wire(self, levels: Array, master: float) -> tuple[bytes, int]:
        """Return the light of `render`, dimmed and rounded, and the sum of its bytes."""
        if self._sections:
            return kernels.round_levels(self.render(levels), master)
        if master != self._master:
            self._master, self._wire_curves = master, _rounded(self._curves, master)
        return kernels.look_up_bytes(levels, self._index, self._emitters, self._wire_curves)

    def look(
        self,
        setting: LookSetting,
        start: Sequence[Shade] = (),
        began: float = -NEVER,
        seconds: float = 0.0,
        dimmer: float = 1.0,
    ) -> LookFade:
        """Return a look for this chain, which may fade in from the `start` shades."""
        return LookFade(self.mixers, setting, self._lowest_step, start, began, seconds, dimmer)

    def fill(self, pixels: bytes) -> bytes:
        """Return the light that shows one pixel on all the LEDs of each mixer."""
        return kernels.gather(pixels, self._emitters)

    def fill_wire(self, pixels: bytes) -> tuple[bytes, int]:
        """Return the light of `fill`, rounded, and the sum of its bytes."""
        return _filled_wire(pixels, self._emitters)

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


@lru_cache(maxsize=16)
def _rounded(curves: bytes, master: float) -> bytes:
    """Round curves once for all the chains that share them."""
    return kernels.round_levels(curves, master)[0]


@lru_cache(maxsize=4)
def _filled_wire(pixels: bytes, emitters: bytes) -> tuple[bytes, int]:
    """Fill and round once for all the like chains of a zone."""
    return kernels.round_levels(kernels.gather(pixels, emitters), 1.0)


def compile_renderers(plan: Plan) -> list[Renderer]:
    # An index is four times the size of its frame. Sharing equal ones saves CPU cache.
    shared: dict[bytes, bytes] = {}
    return [Renderer(chain, plan.layout, shared) for chain in plan.chains]
