"""Makes segments for the strings that do not fill whole LEDs.

As on an FPP controller, a one-channel node is one byte on the wire. So several nodes, or several
models, share the bytes of one LED's chip, and the strings after them may start inside a chip.

Each such LED reads a few consecutive channels as one pixel. Its `order` puts them in the right
bytes, and its `balance` darkens the bytes that have no node. Like LEDs are joined into a segment.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

from ..leds.chips import Chip
from ..patch.addressing import led_sources
from .addresses import ADDRESS_KEYS, Keys, address
from .imported_segment import ImportedSegment
from .networks import Controller
from .notes import Notes


class _Byte(NamedTuple):
    """One byte on the wire: the absolute channel that sets it, and that channel's string."""

    channel: int
    string: ImportedSegment


@dataclass
class _Leds:
    """Consecutive LEDs that can be one segment."""

    first_led: int
    # The segment's colour keys, and its models' names as `name`.
    keys: Keys
    # The first channel of each input pixel, in wire order, and the channels that a pixel has.
    starts: list[int]
    width: int
    group: int = 1

    @property
    def pixels(self) -> int:
        return len(self.starts) * self.group

    def is_continued_by(self, after: "_Leds") -> bool:
        """Say whether `after`, which has one input pixel, can join the end of this segment."""
        steps = [self.starts[1] - self.starts[0]] if self.starts[1:] else [self.width, -self.width]
        return (
            after.first_led == self.first_led + self.pixels
            and (after.keys, after.group) == (self.keys, self.group)
            and after.starts[0] - self.starts[-1] in steps
        )


class ByteRun:
    """Neighbouring strings of a port that are laid out byte by byte."""

    def __init__(self, controller: Controller, chip: Chip, notes: Notes) -> None:
        self._controller, self._chip, self._notes = controller, chip, notes
        self._strings: list[ImportedSegment] = []
        # By place on the wire, from 0.
        self._bytes: dict[int, _Byte] = {}

    def add(self, string: ImportedSegment, first_byte: int) -> None:
        """Add a string, given as the segment that it would be if each node had an LED."""
        keys = {key: value for key, value in string.keys.items() if key not in ADDRESS_KEYS}
        emitters, offsets = self._chip.emitters, [0]
        if keys.get("input") != "dimmer":
            offsets = [emitters.index(letter) for letter in keys.setdefault("order", emitters)]
        string = replace(string, keys=keys, plain=False)
        self._strings.append(string)
        nodes = led_sources(
            keys["pixels"],
            keys.get("group", 1),
            keys.get("zigzag", 0),
            keys.get("reverse", False),
            zigzag_whole_runs=True,
        ).tolist()
        channels = (string.start + node * len(offsets) + at for node in nodes for at in offsets)
        for place, channel in enumerate(channels, first_byte):
            self._bytes[place] = _Byte(channel, string)

    def segments(self) -> Iterator[tuple[int, ImportedSegment]]:
        """Yield each segment, after the place of its first LED on the port."""
        parts = Counter[str]()
        for number, leds in enumerate(self._joined_leds()):
            name = leds.keys["name"]
            parts[name] += 1
            suffix = f" part {parts[name]}" if parts[name] > 1 else ""
            start, channels = min(leds.starts), len(leds.starts) * leds.width
            keys = leds.keys | {"name": name[: 100 - len(suffix)] + suffix, "pixels": leds.pixels}
            keys |= address(self._controller, start, channels)
            if leds.group > 1:
                keys["group"] = leds.group
            if leds.starts[0] > start:
                keys["reverse"] = True
            strings = [] if number else self._strings
            yield leds.first_led, ImportedSegment(keys, start, channels, strings=strings)

    def _joined_leds(self) -> list[_Leds]:
        size = len(self._chip.emitters)
        groups: list[_Leds] = []
        for led, places in groupby(self._bytes, lambda place: place // size):
            new = self._led(led, {place % size: self._bytes[place] for place in places})
            last = groups[-1] if groups else None
            if last and replace(last, first_led=last.first_led + last.group, group=1) == new:
                last.group += 1
            else:
                groups.append(new)
        joined: list[_Leds] = []
        for group in groups:
            if joined and joined[-1].is_continued_by(group):
                joined[-1].starts += group.starts
            else:
                joined.append(group)
        return joined

    def _led(self, led: int, wanted: dict[int, _Byte]) -> _Leds:
        """Return one LED that has as many as it can of the bytes wanted at each of its places."""
        size = len(self._chip.emitters)
        start, lit = self._best_pixel(wanted)
        keys: Keys = {}
        # For each lit place, the emitter that is sent there.
        emitters = {place: byte.channel - start for place, byte in lit.items()}
        first = next(iter(wanted.values()))
        same = {place: byte for place, byte in wanted.items() if byte.channel == first.channel}
        # On an RGBW chip, a dimmer lights only the white emitter.
        dimmed = dict(zip(same, [3] if size == 4 else range(size), strict=False))
        if len(dimmed) >= len(lit):
            start, emitters, keys = first.channel, dimmed, {"input": "dimmer"}
            lit = {place: same[place] for place in dimmed}
        for place in wanted.keys() - lit.keys():
            self._notes.model(
                wanted[place].string.name,
                f"has channels that stay dark, since one chip's {size} bytes must come from {size} "
                "consecutive channels; in xLights, give each model whole chips, and no groups",
            )
        unused = (emitter for emitter in range(size) if emitter not in emitters.values())
        order = [emitters[place] if place in emitters else next(unused) for place in range(size)]
        keys["order"] = "".join(self._chip.emitters[emitter] for emitter in order)
        keys["name"] = " + ".join(dict.fromkeys(byte.string.name for byte in lit.values()))
        keys |= self._level_keys({emitters[place]: byte.string for place, byte in lit.items()})
        return _Leds(led, keys, [start], 1 if "input" in keys else size)

    def _best_pixel(self, wanted: dict[int, _Byte]) -> tuple[int, dict[int, _Byte]]:
        """Return the start of the pixel that has most of these bytes' channels, and those bytes.

        The pixel stays within the strings' own channels if it can, since xLights may send no more.
        Else it starts early, since an upload does not say where a DDP controller's channels end.
        """
        size = len(self._chip.emitters)
        places = {byte.channel: place for place, byte in reversed(wanted.items())}
        own = [range(b.string.start, b.string.start + b.string.channels) for b in wanted.values()]

        def merit(start: int) -> tuple[int, int, int]:
            pixel = range(start, start + size)
            inside = sum(any(channel in span for span in own) for channel in pixel)
            return sum(channel in places for channel in pixel), inside, -start

        starts = {channel - back for channel in places for back in range(size)}
        usable = [start for start in starts if len(self._controller.overlap(start, size)) == size]
        if not usable:
            return 0, {}
        start = max(usable, key=merit)
        lit = sorted(place for channel, place in places.items() if 0 <= channel - start < size)
        return start, {place: wanted[place] for place in lit}

    def _level_keys(self, strings: dict[int, ImportedSegment]) -> Keys:
        """Return the keys that give each emitter its string's brightness, and darken the others."""
        first = next(iter(strings.values()))
        keys: Keys = {key: first.keys[key] for key in ("brightness", "gamma") if key in first.keys}
        balance: list[object] = [0] * len(self._chip.emitters)
        for emitter, string in strings.items():
            balance[emitter] = string.keys.get("brightness", 1)
            if string.keys.get("gamma") != keys.get("gamma"):
                self._notes.model(string.name, "takes the gamma of the model whose chip it shares")
        if len(strings) < len(balance) or len(set(balance)) > 1:
            keys.pop("brightness", None)
            keys["balance"] = balance
        return keys
