"""A patch with every default resolved and every address worked out."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from universes.settings import Layout, Rules
from universes.terms import SLOTS

from ..base.errors import Fault
from ..config.looks import Look
from ..config.problems import KeyPath, Problem, ProblemCode, locate
from ..config.schema import ChainSettings, Patch, Segment
from ..leds.chips import Chip
from ..leds.mixer import Mixer
from ..outputs.base import Output, Strand
from ..pi.boards import Board
from .addressing import Indexes

_SLOT_NUMBERS = np.arange(SLOTS)


@dataclass(frozen=True, eq=False)
class SegmentPlan:
    """A run of LEDs in a chain, with the slots that feed it."""

    name: str
    settings: Segment
    input: str
    order: str
    # The place in the chain of the first lit LED, from 0.
    first_led: int
    # For each input pixel, its slots as universe * 512 + channel - 1.
    slots: Indexes
    # For each lit LED in wire order, its input pixel.
    sources: Indexes

    @property
    def leds(self) -> slice:
        return slice(self.first_led, self.first_led + len(self.sources))


@dataclass(frozen=True, eq=False)
class ChainPlan:
    """The LEDs on one data pin, with their chip and segments."""

    index: int
    name: str
    chip: Chip
    settings: ChainSettings
    segments: tuple[SegmentPlan, ...]
    # LEDs after the last segment. They are dark, except in the guided check.
    extra_leds: int = 0

    @property
    def leds(self) -> int:
        return int(self.segments[-1].leds.stop) + self.extra_leds

    @property
    def looks(self) -> dict[str, Look]:
        looks = {"on_start": self.settings.on_start, "on_loss": self.settings.on_loss.colour}
        return {key: look for key, look in looks.items() if look is not None}

    @cached_property
    def white_range(self) -> tuple[float, float]:
        """The lowest and highest colour temperatures that every segment can make, in kelvin."""
        ranges = [mixer.white_range for mixer in {mixer_of(self, s) for s in self.segments}]
        return max(low for low, _ in ranges), min(high for _, high in ranges)

    @property
    def strand(self) -> Strand:
        return Strand(self.settings.output, self.chip, self.leds)

    @property
    def transfer_key(self) -> str | int:
        """A value that is equal for the chains that are sent together."""
        return self.settings.output.shared_transfer or self.index

    @property
    def data_line(self) -> str:
        """A name for the physical LEDs, which stays the same under any patch and driver."""
        return self.settings.output.data_line or f"chain {self.name}"

    @cached_property
    def universes(self) -> tuple[int, ...]:
        slots = np.concatenate([segment.slots.ravel() for segment in self.segments])
        return tuple(sorted(set((slots // SLOTS).tolist())))

    @cached_property
    def slots_by_universe(self) -> list[tuple[NDArray[np.intp], int]]:
        """For each of `universes`, the slots that it reads there, from 0, and the highest."""
        slots = np.sort(np.concatenate([segment.slots.ravel() for segment in self.segments]))
        # np.unique would import numpy.ma, which takes over a megabyte.
        slots = slots[np.diff(slots, prepend=-1) > 0]
        runs = np.split(slots % SLOTS, np.flatnonzero(np.diff(slots // SLOTS)) + 1)
        return [(_shared_if_unbroken(run), int(run[-1])) for run in runs]

    @cached_property
    def universes_of_leds(self) -> NDArray[np.intp]:
        """Two rows: the places in `universes` of each LED's first slot, and of its last."""
        places = np.zeros((2, self.leds), np.intp)
        for segment in self.segments:
            ends = segment.slots[segment.sources][:, [0, -1]].T // SLOTS
            places[:, segment.leds] = np.searchsorted(self.universes, ends)
        return places

    @property
    def idle_ma(self) -> float:
        return self.leds * self.chip.idle_ma

    @property
    def ma_per_step(self) -> float:
        """What one step of one wire byte adds to the current."""
        return self.chip.emitter_ma / 255

    @property
    def worst_case_ma(self) -> float:
        """The current with every emitter of every lit LED at full, before brightness and limits."""
        lit = sum(len(segment.sources) for segment in self.segments)
        return self.idle_ma + lit * len(self.chip.order) * self.chip.emitter_ma


@dataclass(frozen=True, eq=False)
class TransferPlan:
    """The chains that one output sends together."""

    output: Output
    chains: tuple[ChainPlan, ...]

    @property
    def interval(self) -> float:
        """The least time between frame starts, with any `fps` applied."""
        return max(
            [self.output.period, *(1 / c.settings.fps for c in self.chains if c.settings.fps)]
        )

    @property
    def top_fps(self) -> float:
        """The highest frame rate, rounded down so that it is always a valid `fps`."""
        return math.floor(10 / self.output.period) / 10

    @cached_property
    def claims(self) -> set[str]:
        """The pins, buses and files that no other transfer may use."""
        of_chains = (chain.settings.output.claims(self.output.board) for chain in self.chains)
        return self.output.claims().union(*of_chains)


@dataclass(frozen=True, eq=False)
class Plan:
    """All that is needed to run a patch."""

    file: str
    name: str
    patch: Patch
    board: Board | None
    chains: tuple[ChainPlan, ...]
    transfers: tuple[TransferPlan, ...]
    layout: Layout
    rules: Rules
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    # The file's tree, which knows the line of each key.
    root: object = None
    # The named zones, and then each chain as a zone of its own name.
    zones: Mapping[str, tuple[ChainPlan, ...]] = field(default_factory=dict)
    # For each named look, what each of its chains shows, by the chain's name.
    looks: Mapping[str, Mapping[str, Look]] = field(default_factory=dict)

    @property
    def web_places(self) -> list[tuple[str, int]]:
        """The address and port of the page, then those of `also_port`."""
        if (web := self.patch.web) is None:
            return []
        address = web.bind or ("127.0.0.1" if self.patch.inputs.loopback_only else "0.0.0.0")
        return [(address, port) for port in dict.fromkeys([web.port, web.also_port or web.port])]

    def problem(self, path: KeyPath, fault: Fault) -> Problem:
        """Return a fault of the machine as a problem at the key that it concerns."""
        return Problem(*locate(self.root, path), str(fault), fault.fix, ProblemCode.UNAVAILABLE)

    def transfer_of(self, chain: ChainPlan) -> TransferPlan:
        return next(transfer for transfer in self.transfers if chain in transfer.chains)


def _shared_if_unbroken(slots: Indexes) -> NDArray[np.intp]:
    """Return sorted slot numbers, as a view that takes no memory if they have no gaps."""
    unbroken = _SLOT_NUMBERS[slots[0] : slots[-1] + 1]
    return unbroken if len(unbroken) == len(slots) else slots.astype(np.intp)


def mixer_of(chain: ChainPlan, segment: SegmentPlan) -> Mixer:
    """Return the mixer that applies a segment's colour rules."""
    settings = segment.settings
    return Mixer(
        chain.chip,
        segment.input,
        settings.gamma,
        settings.brightness,
        settings.balance,
        settings.cct_range,
        settings.cct_mode == "constant",
        settings.kelvin,
    )
