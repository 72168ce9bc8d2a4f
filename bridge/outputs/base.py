"""The interface that every output driver fills.

Making an output touches no hardware: it works out the timing, or raises `Unsuitable`. After
`open`, one thread makes every call.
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


class Unsuitable(Exception):
    """The driver cannot do what the patch asks. The message reads "problem; fix"."""

    def __init__(self, problem: str, fix: str) -> None:
        super().__init__(f"{problem}; {fix}")
        self.fault = Fault(problem, fix)


class OutputSettings(Section):
    driver: str

    @property
    def place(self) -> str:
        """Where the data leaves, in words."""
        raise NotImplementedError

    @property
    def data_line(self) -> str:
        """Equal for all settings that reach the same LEDs. Empty where there are none."""
        return os.path.abspath(self.place) if self.place else ""

    @property
    def shared_transfer(self) -> str | None:
        """Chains that give the same answer are sent together."""
        return None

    def paths(self) -> dict[str, tuple[str, str | None]]:
        """Each key that names a path: its value, and the pattern of the driver's own devices, or
        None for a file."""
        return {}

    def claims(self, board: Board | None) -> set[str]:
        """The pins, buses and files that no other chain may use."""
        raise NotImplementedError


@dataclass(frozen=True)
class Strand:
    """A chain as a driver sees it."""

    settings: OutputSettings
    chip: Chip
    leds: int

    @property
    def size(self) -> int:
        return self.leds * len(self.chip.order)


class Waveform(NamedTuple):
    """A bit's high times and its whole length, in microseconds."""

    zero_high: float
    one_high: float
    bit: float

    def pulses(self) -> dict[str, float]:
        return {
            "T0H": self.zero_high,
            "T0L": self.bit - self.zero_high,
            "T1H": self.one_high,
            "T1L": self.bit - self.one_high,
            "bit": self.bit,
        }

    def margins(self, chip: Chip) -> dict[str, float]:
        """How far each pulse is inside the chip's window; negative is outside."""
        return {
            "T0H": chip.t0h.margin(self.zero_high),
            "T0L": chip.t0l.margin(self.bit - self.zero_high),
            "T1H": chip.t1h.margin(self.one_high),
            "T1L": chip.t1l.margin(self.bit - self.one_high),
            "bit": self.bit - chip.min_bit,
        }


class Output(ABC):
    Settings: ClassVar[type[OutputSettings]]
    # True where the device must be closed before it is opened again, even if a call is stuck in it.
    exclusive: ClassVar[bool] = False

    # True where the wire runs without pause, so that a frame can only start with the next scan.
    scans: ClassVar[bool] = False
    # Frames are padded to a multiple of this many bytes.
    word_size: ClassVar[int] = 1
    # How many of these one board can run.
    most: ClassVar[int | None] = None

    # Of a Pi 5's DMA channels.
    rp1_channels: ClassVar[int] = 0

    # The first strand's. None where there is no wire.
    waveform: Waveform | None = None

    def __init__(self, strands: Sequence[Strand], board: Board | None) -> None:
        self.strands = tuple(strands)
        self.board = board
        self.hazards: list[Fault] = []
        self.size = -(-max(strand.size for strand in strands) // self.word_size) * self.word_size
        # Seconds of low line between frames.
        self.reset_gap = max(strand.chip.reset_gap for strand in strands) * 1e-6

    @property
    def bit_time(self) -> float:
        assert self.waveform is not None
        return self.waveform.bit * 1e-6

    @property
    def wire_time(self) -> float:
        return self.size * 8 * self.bit_time

    @property
    def period(self) -> float:
        """The least time from one frame's start to the next."""
        return self.wire_time + self.reset_gap

    @property
    def blocks(self) -> bool:
        """Whether a call can wait, and so needs a thread."""
        return True

    @property
    def title(self) -> str:
        places = " and ".join(strand.settings.place for strand in self.strands)
        return f"{self.strands[0].settings.driver} {places}".strip()

    @property
    def released_period(self) -> float:
        """The period that the first release reckoned. No `fps` that it allowed is refused."""
        return self.period

    def title_of(self, lane: int) -> str:
        return self.title

    def waveform_for(self, chip: Chip) -> Waveform | None:
        return self.waveform

    def most_bytes(self, period: float) -> int:
        """The longest frame that fits in this time."""
        size = math.floor((period - self.reset_gap) / (8 * self.bit_time))
        return max(0, size - size % self.word_size)

    def twin(self) -> Self:
        """An unopened copy. Each runner has its own, which no later one shares."""
        twin = type(self)(self.strands, self.board)
        twin.hazards = self.hazards
        return twin

    def bar(self, problem: str, fix: str) -> None:
        """Keep it from opening, for a danger in the patch itself. `check` gives a warning."""
        self.hazards.append(Fault(problem, fix, unsafe=True))

    def late_claims(self) -> set[str]:
        """Claims that the first release did not make. A clash bars the output, and is no error."""
        return set()

    def claims(self) -> set[str]:
        """What the transfer as a whole needs, beyond each chain's own claims."""
        return set()

    def notes(self) -> Iterator[str]:
        return iter(())

    def warnings(self) -> Iterator[str]:
        return iter(())

    def boot_needs(self, host: Host) -> BootNeeds:
        return BootNeeds()

    def diagnose(self, host: Host) -> Iterator[Fault]:
        """What stands in the way on this machine, found without opening anything."""
        return iter(())

    def faults(self, host: Host) -> list[Fault]:
        """A barred output is not set up, so nothing else about it matters yet."""
        return self.hazards or list(self.diagnose(host))

    def refuse_fatal_faults(self, host: Host) -> None:
        if fatal := [fault for fault in self.faults(host) if fault.fatal]:
            raise FaultError(fatal[0].problem, fatal[0].fix, unsafe=fatal[0].unsafe)

    @abstractmethod
    def open(self, host: Host) -> None:
        """Unless it is `exclusive`, this must not disturb another output on the same device."""

    @abstractmethod
    def write(self, frames: Sequence[bytes]) -> float:
        """Send one frame a strand. Returns the latest monotonic time at which it can have begun."""

    @abstractmethod
    def close(self) -> None:
        """Release the device. Safe after a failed open, and twice."""


def device_faults(host: Host, device: str, missing: Iterable[Fault], fix: str) -> Iterator[Fault]:
    """`missing` says why the device is not there, and `fix` how to get leave to write to it."""
    path = host.path(device)
    if not os.access(path, os.F_OK):
        yield from missing
    elif not os.access(path, os.W_OK):
        yield Fault(f"this user has no permission to write to {device}", fix)
