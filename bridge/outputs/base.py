"""The interface that every output driver implements.

Creating an output touches no hardware: it calculates the timing, or raises `UnsuitableOutput`.
After `open`, one thread makes every call.
"""

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

from ..base.errors import Fault, FaultError
from ..base.values import Section
from ..leds.chips import Chip
from ..pi.boards import Board
from ..pi.bootfiles import BootNeeds
from ..pi.host import Host


class UnsuitableOutput(Exception):
    """The driver cannot do what the patch asks. The message reads "problem; fix"."""

    def __init__(self, problem: str, fix: str) -> None:
        super().__init__(f"{problem}; {fix}")
        self.fault = Fault(problem, fix)


class NothingSent(OSError):
    """A write failed before any of its data could leave, so the LEDs still show the old frame."""


# The settings classes have no docstrings, because `pixelbridge schema` would publish them.
class OutputSettings(Section):
    driver: str

    @property
    def place(self) -> str:
        """The pin, device or file that the data is sent to, for use in messages."""
        raise NotImplementedError

    @property
    def data_line(self) -> str:
        """A key that is equal for all settings that reach the same LEDs, or "" with no LEDs."""
        return os.path.abspath(self.place) if self.place else ""

    @property
    def shared_transfer(self) -> str | None:
        """The name of the transfer that this chain shares with others, if it shares one."""
        return None

    def paths(self) -> dict[str, tuple[str, str | None]]:
        """Return each patch key that holds a path, with its value and a pattern.

        The pattern matches the driver's own devices. It is None if the path is an ordinary file.
        """
        return {}

    def claims(self, board: Board | None) -> set[str]:
        """Return the pins, buses and files that no other chain may use."""
        raise NotImplementedError


@dataclass(frozen=True)
class Strand:
    """The facts about one chain that a driver needs."""

    settings: OutputSettings
    chip: Chip
    leds: int

    @property
    def size(self) -> int:
        """The number of bytes in one frame."""
        return self.leds * len(self.chip.order)


class Waveform(NamedTuple):
    """The high time of a zero, the high time of a one and the bit length, in microseconds."""

    zero_high: float
    one_high: float
    bit: float

    def pulses(self) -> dict[str, float]:
        """Return each pulse's length, under its datasheet name."""
        return {
            "T0H": self.zero_high,
            "T0L": self.bit - self.zero_high,
            "T1H": self.one_high,
            "T1L": self.bit - self.one_high,
            "bit": self.bit,
        }

    def margins(self, chip: Chip) -> dict[str, float]:
        """Return how far each pulse is inside the chip's timing window. Negative is outside."""
        return {
            "T0H": chip.t0h.margin(self.zero_high),
            "T0L": chip.t0l.margin(self.bit - self.zero_high),
            "T1H": chip.t1h.margin(self.one_high),
            "T1L": chip.t1l.margin(self.bit - self.one_high),
            "bit": self.bit - chip.min_bit,
        }


class Output(ABC):
    """A driver for one transfer: one chain, or several chains that are sent together."""

    Settings: ClassVar[type[OutputSettings]]
    # True if the device must be closed before it is opened again, even if a call is stuck in it.
    exclusive: ClassVar[bool] = False

    # True if the hardware repeats its buffer without pause, so a frame waits for the next scan.
    scans: ClassVar[bool] = False
    # When such an output had drawn its last frame, on the monotonic clock.
    drawn_at = 0.0
    # Such an output's next write need not return before this time, which saves a wake-up.
    may_rest_until = 0.0
    # Frames are padded to a multiple of this many bytes.
    word_size: ClassVar[int] = 1
    # The most outputs of this driver that one board can run.
    max_per_board: ClassVar[int | None] = None

    # How many of a Pi 5's DMA channels the output needs.
    rp1_channels: ClassVar[int] = 0

    # The first strand's waveform, or None if the output has no wire.
    waveform: Waveform | None = None

    def __init__(self, strands: Sequence[Strand], board: Board | None) -> None:
        self.strands = tuple(strands)
        self.board = board
        # Dangers in the patch itself. An output that has any does not open.
        self.hazards: list[Fault] = []
        longest = max(strand.size for strand in strands)
        # The bytes in the longest frame, rounded up to whole words.
        self.size = math.ceil(longest / self.word_size) * self.word_size
        # How many seconds the line stays low between frames.
        self.reset_gap = max(strand.chip.reset_gap for strand in strands) * 1e-6

    @property
    def bit_time(self) -> float:
        assert self.waveform is not None
        return self.waveform.bit * 1e-6

    @property
    def wire_time(self) -> float:
        """The seconds that a frame's data takes to send, without the reset gap."""
        return self.size * 8 * self.bit_time

    @property
    def period(self) -> float:
        """The shortest time from the start of one frame to the start of the next."""
        return self.wire_time + self.reset_gap

    @property
    def blocks(self) -> bool:
        """Whether a call can block, so that the output needs its own thread."""
        return True

    @property
    def title(self) -> str:
        places = " and ".join(strand.settings.place for strand in self.strands)
        return f"{self.strands[0].settings.driver} {places}".strip()

    @property
    def first_release_period(self) -> float:
        """The period as the first release calculated it.

        An `fps` that the first release allowed must not be refused.
        """
        return self.period

    def title_of(self, lane: int) -> str:
        """Return the title for one strand, given its index."""
        return self.title

    def waveform_for(self, chip: Chip) -> Waveform | None:
        return self.waveform

    def max_frame_size(self, period: float) -> int:
        """Return the size of the longest frame that fits in `period` seconds."""
        size = math.floor((period - self.reset_gap) / (8 * self.bit_time))
        return max(0, size - size % self.word_size)

    def unopened_copy(self) -> Self:
        """Return an unopened copy, so that a runner shares no state with a later runner."""
        copy = type(self)(self.strands, self.board)
        copy.hazards = self.hazards
        return copy

    def add_hazard(self, problem: str, fix: str) -> None:
        """Record a danger in the patch, which keeps the output from opening. `check` warns."""
        self.hazards.append(Fault(problem, fix, unsafe=True))

    def non_fatal_claims(self) -> set[str]:
        """Return the claims that an earlier release did not make.

        A conflict over one of these keeps the output from opening, but the patch still loads.
        """
        return set()

    def claims(self) -> set[str]:
        """Return what the whole transfer needs, in addition to each chain's own claims."""
        return set()

    def notes(self) -> Iterator[str]:
        return iter(())

    def warnings(self) -> Iterator[str]:
        return iter(())

    def boot_needs(self, host: Host) -> BootNeeds:
        """Return the settings that the output needs in config.txt and cmdline.txt."""
        return BootNeeds()

    def diagnose(self, host: Host) -> Iterator[Fault]:
        """Yield this machine's faults that affect the output, without opening anything."""
        return iter(())

    def faults(self, host: Host) -> list[Fault]:
        """Return the patch's hazards or, if there are none, the machine's faults.

        An output with a hazard is not set up, so the machine's faults do not matter yet.
        """
        return self.hazards or list(self.diagnose(host))

    def refuse_fatal_faults(self, host: Host) -> None:
        if fatal := [fault for fault in self.faults(host) if fault.fatal]:
            raise FaultError(fatal[0].problem, fatal[0].fix, unsafe=fatal[0].unsafe)

    @abstractmethod
    def open(self, host: Host) -> None:
        """Open the device.

        Unless the driver is `exclusive`, this must not disturb another output on the same device.
        """

    @abstractmethod
    def write(self, frames: Sequence[bytes]) -> float:
        """Send one frame to each strand.

        Returns the latest monotonic time at which the transfer can have started. Raises
        `NothingSent` if it is certain that no data left. Any other error leaves that unknown.
        """

    @abstractmethod
    def close(self) -> None:
        """Release the device. It is safe to call this twice, or after `open` has failed."""


def device_faults(host: Host, device: str, missing: Iterable[Fault], fix: str) -> Iterator[Fault]:
    """Yield the faults of a device that is missing, or that this user cannot write to.

    `missing` explains why the device does not exist. `fix` says how to get write permission.
    """
    path = host.path(device)
    if not os.access(path, os.F_OK):
        yield from missing
    elif not os.access(path, os.W_OK):
        yield Fault(f"this user has no permission to write to {device}", fix)
