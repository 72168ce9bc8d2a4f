"""Turns a plan into the fixtures that a console patches, whatever the file format.

A fixture stays inside one universe, and its pixels form a rectangle. So a segment becomes several
fixtures if it crosses universes, and a pixel that straddles two becomes a fixture in each.
"""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from universes.terms import SLOTS

from ..base.errors import quoted
from ..patch.addressing import address_of
from ..patch.controls import CONTROL_CHANNELS, zone_controls
from ..patch.plan import ChainPlan, Plan, SegmentPlan, mixer_of
from ..patch.zones import kelvin_range

MANUFACTURER = "pixelbridge"
# A patch has no distances, so LEDs are drawn this far apart.
PITCH_MM = 20
INPUT_CHANNELS = {
    "rgb": ("red", "green", "blue"),
    "rgbw": ("red", "green", "blue", "white"),
    "rgb16": ("red", "red fine", "green", "green fine", "blue", "blue fine"),
    "wwa": ("cool", "warm", "amber"),
    "cct": ("level", "temperature"),
    "dimmer": ("level",),
}
_ROWS_BETWEEN_CHAINS = 4


class FixtureShape(NamedTuple):
    """What a fixture is, apart from its name, address and place. Like fixtures have equal ones."""

    kind: str
    # The channels of each cell. A cell is a pixel, or the whole of a control block.
    channels: tuple[str, ...]
    # The column of each cell of a row, in LEDs from the left.
    columns: tuple[int, ...] = (0,)
    rows: int = 1
    # The warmest and coolest white of the temperature channel, if there is one.
    kelvin: tuple[int, int] = (0, 0)
    # The names of look 1 and up, if there is a look channel.
    looks: tuple[str, ...] = ()

    @property
    def cells(self) -> list[tuple[int, int]]:
        """Each cell's column and row, in the order of their channels."""
        return [(column, row) for row in range(self.rows) for column in self.columns]


class ConsoleFixture(NamedTuple):
    """One fixture. Its `column` and `row` are those of its top left corner, in LEDs."""

    name: str
    universe: int
    channel: int
    shape: FixtureShape
    column: int
    row: int


class FixtureList(NamedTuple):
    """A bridge's fixtures, with notes on what a console cannot take as it is."""

    name: str
    fixtures: list[ConsoleFixture]
    notes: list[str]


class _PixelRun(NamedTuple):
    """Pixels that follow each other in one universe and one row. `first` counts from 0."""

    universe: int
    first: int
    row: int
    columns: tuple[int, ...]


def list_fixtures(plan: Plan) -> FixtureList:
    """Return the segments' fixtures, then the zones' control blocks, then the master."""
    fixtures, notes, top = list[ConsoleFixture](), list[str](), 0
    for chain in plan.chains:
        left, height = 0, 1
        for segment in chain.segments:
            columns, rows = _places(segment)
            columns = [left + column for column in columns]
            fixtures += _segment_fixtures(chain, segment, columns, [top + row for row in rows])
            if split := _split_pixels(segment):
                notes.append(
                    f"{quoted(_full_name(chain, segment))} has pixels that straddle two universes "
                    f"({len(split)}, from pixel {split[0] + 1}). Each is two fixtures, so a "
                    "console's colour picker cannot set it as one. To avoid that, remove "
                    "'universe_size' or 'universe_sizes'"
                )
            left += _grid_width(segment) or len(segment.sources)
            height = max(height, rows[-1] + 1)
        top += height + _ROWS_BETWEEN_CHAINS
    return FixtureList(plan.name, [*fixtures, *_control_fixtures(plan, top)], notes)


def _full_name(chain: ChainPlan, segment: SegmentPlan) -> str:
    return segment.name if segment.name.startswith(chain.name) else f"{chain.name}: {segment.name}"


def _grid_width(segment: SegmentPlan) -> int:
    return segment.settings.columns or segment.settings.zigzag


def _places(segment: SegmentPlan) -> tuple[list[int], list[int]]:
    """Return the column and row of each input pixel's first LED, as the page draws them."""
    pixels = np.arange(len(segment.slots))
    leds = segment.sources.argsort(kind="stable")
    firsts = np.searchsorted(segment.sources[leds], pixels)
    if width := _grid_width(segment):
        return (firsts % width).tolist(), (firsts // width).tolist()
    return leds[firsts].tolist(), [0] * len(pixels)


def _split_pixels(segment: SegmentPlan) -> list[int]:
    first, last = segment.slots[:, [0, -1]].T // SLOTS
    return [int(pixel) for pixel in np.flatnonzero(first != last)]


def _segment_fixtures(
    chain: ChainPlan, segment: SegmentPlan, columns: list[int], rows: list[int]
) -> Iterator[ConsoleFixture]:
    """Yield a segment's fixtures in the order of its channels."""
    name, channels = _full_name(chain, segment), INPUT_CHANNELS[segment.input]
    shape = FixtureShape(f"{segment.input} pixels", channels)
    if "temperature" in channels:
        shape = shape._replace(kelvin=_rounded(mixer_of(chain, segment).white_range))
    split = set(_split_pixels(segment))
    for is_split, pixels in groupby(range(len(columns)), split.__contains__):
        if is_split:
            for pixel in pixels:
                whole = ConsoleFixture(
                    f"{name} {pixel + 1}", 0, 0, shape, columns[pixel], rows[pixel]
                )
                yield from _pixel_parts(whole, segment.slots[pixel].tolist())
            continue
        for run, *below in _rectangles(_runs(segment, list(pixels), columns, rows)):
            count, left = len(run.columns) * (1 + len(below)), min(run.columns)
            numbers = f" {run.first + 1}" + (f"-{run.first + count}" if count > 1 else "")
            yield ConsoleFixture(
                name if count == len(columns) else name + numbers,
                *address_of(int(segment.slots[run.first, 0])),
                shape._replace(columns=tuple(c - left for c in run.columns), rows=1 + len(below)),
                left,
                run.row,
            )


def _runs(
    segment: SegmentPlan, pixels: list[int], columns: list[int], rows: list[int]
) -> Iterator[_PixelRun]:
    def universe_and_row(pixel: int) -> tuple[int, int]:
        return int(segment.slots[pixel, 0]) // SLOTS, rows[pixel]

    for (universe, row), members in groupby(pixels, universe_and_row):
        run = list(members)
        yield _PixelRun(universe, run[0], row, tuple(columns[pixel] for pixel in run))


def _rectangles(runs: Iterator[_PixelRun]) -> Iterator[list[_PixelRun]]:
    """Join runs that share a universe and have the same columns, in rows that touch."""
    for _, members in groupby(
        enumerate(runs), lambda item: (item[1].universe, item[1].columns, item[1].row - item[0])
    ):
        yield [run for _, run in members]


def _pixel_parts(whole: ConsoleFixture, slots: list[int]) -> Iterator[ConsoleFixture]:
    """Yield one fixture for each universe that a straddling pixel has channels in."""
    pairs = zip(slots, whole.shape.channels, strict=True)
    for _, members in groupby(pairs, lambda pair: pair[0] // SLOTS):
        part_slots, channels = zip(*members, strict=True)
        universe, channel = address_of(part_slots[0])
        yield whole._replace(
            name=f"{whole.name} {' + '.join(channels)}",
            universe=universe,
            channel=channel,
            shape=whole.shape._replace(kind="part of a pixel", channels=channels),
        )


def _control_fixtures(plan: Plan, row: int) -> Iterator[ConsoleFixture]:
    for column, control in enumerate(zone_controls(plan.patch), 1):
        channels = CONTROL_CHANNELS[control.mode]
        shape = FixtureShape(f"{control.mode} control", channels)
        if "temperature" in channels:
            shape = shape._replace(kelvin=_rounded(kelvin_range(plan.zones[control.zone])))
        if "look" in channels:
            shape = shape._replace(looks=tuple(plan.looks))
        name = f"{control.zone} control"
        yield ConsoleFixture(name, control.universe, control.channel, shape, column, row)
    if master := plan.patch.master:
        shape = FixtureShape("master", ("level",))
        yield ConsoleFixture("Master", master.universe, master.channel, shape, 0, row)


def _rounded(kelvin: tuple[float, float]) -> tuple[int, int]:
    return round(kelvin[0]), round(kelvin[1])
