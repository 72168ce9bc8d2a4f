"""Runs the test: times the SPI bus, repeats the known frame, and captures it."""

import math
import time
from collections.abc import Callable

from ..base.errors import Fault
from ..base.fixes import RUN_DOCTOR
from ..outputs.spi import SpiOutput
from ..outputs.spi_coding import MAX_TRANSFER, Encoder
from ..pi.host import Host
from .capture import Timebase
from .evaluate import RATE_TOLERANCE, VerifyResult, evaluate
from .jumper import describe_jumper
from .repeater import Repeater
from .sampler import DEVICE, SAMPLE_HZ, Sampler, byte_time, clock_period
from .subject import ChainUnderTest
from .totals import CaptureTotals

# Raises if the user has asked to stop.
Checkpoint = Callable[[], None]

_MIN_CAPTURES = 8
# With more idle clocks between bytes than this, a zero could be read as a one.
_MAX_IDLE_CLOCKS = 2
# The timing's accuracy, in clocks per byte. A result this near to a whole number is rounded.
_TIMING_ERROR = 0.15
# Up to the Pi 4, the receiving DMA starts after the clock does, and the first bytes may stall.
_SETTLING_BYTES = 128
_GOLDEN_RATIO = 0.6180339887
# The seconds that a write may take beyond its transfer, and how long to wait for one that quick.
_CALL_COST, _WRITE_TIMEOUT = 0.002, 3.0


def measure(subject: ChainUnderTest, host: Host, checkpoint: Checkpoint) -> VerifyResult:
    """Test one chain's output, by the method that suits its pin."""
    with Sampler(host) as sampler:
        test = _LoopBack(subject, host, sampler, checkpoint)
        return test.read_back() if subject.on_sampling_bus else test.sample()


def idle_clocks(byte_us: float, step: float) -> float:
    """Return how many clocks a byte takes beyond its eight."""
    idle = byte_us / step - 8
    return round(idle) if abs(idle - round(idle)) <= _TIMING_ERROR else idle


class _LoopBack:
    """One run of the loop-back test."""

    def __init__(
        self, subject: ChainUnderTest, host: Host, sampler: Sampler, checkpoint: Checkpoint
    ) -> None:
        self._subject, self._sampler, self._checkpoint = subject, sampler, checkpoint
        self._repeater = Repeater(subject.output, subject.frames, host)

    def sample(self) -> VerifyResult:
        """Test an output that is not on SPI0, by sampling its pin with SPI0."""
        subject = self._subject
        step = clock_period(subject.board.spi_source_hz, SAMPLE_HZ)
        idle = idle_clocks(self._byte_time(SAMPLE_HZ), step)
        if not 0 <= idle <= _MAX_IDLE_CLOCKS:
            problem = (
                f"SPI0 takes {8 + idle:.1f} clocks a byte in place of 8, so it cannot measure "
                "pulses. That says nothing of the chain's own output, and nothing was sent"
            )
            fix = "stop other work; check the core clock, and that 'dmesg' shows SPI0 has DMA"
            return VerifyResult(faults=[Fault(problem, fix)])
        totals = self._new_totals(Timebase(step, idle * step))
        duration = MAX_TRANSFER * (8 + idle) * step * 1e-6
        with self._repeater:
            # A driver that scans continuously shows the frame only from its second write.
            self._wait_until(lambda: self._repeater.writes >= 2)
            self._collect(totals, duration)
        result = evaluate(totals, describe_jumper(subject.gpio))
        gaps = f", {idle * step * 1000:.0f} ns unsampled between bytes" if idle else ""
        method = (
            f"{totals.captures} captures of {duration * 1000:.0f} ms, {step * 1000:.0f} ns steps"
        )
        result.details.insert(0, ("Method", method + gaps))
        return result

    def _collect(self, totals: CaptureTotals, duration: float) -> None:
        """Capture at uneven intervals, so as to cover every part of a frame of any length."""
        period = self._subject.output.period
        min_captures = _MIN_CAPTURES + 2 * math.floor(period / duration)
        gap_fits = period - len(self._subject.frame) * 8e-6 * totals.designed_bit < duration / 2
        for count in range(1, 8 * min_captures + 1):
            self._check()
            time.sleep(count * _GOLDEN_RATIO % 1 * duration)
            totals.add(self._sampler.listen(SAMPLE_HZ).received[_SETTLING_BYTES:])
            finished = totals.is_complete and (totals.pauses or not gap_fits)
            if count >= min_captures and (finished or totals.comparison.wrong):
                return

    def read_back(self) -> VerifyResult:
        """Test an output on SPI0 itself, which cannot sample faster than it sends.

        spidev discards what it receives during a plain write. So the driver's writes are only
        timed, and its encoder's bytes are sent again in a transfer that does read MISO.
        """
        subject, output = self._subject, self._subject.output
        assert isinstance(output, SpiOutput)
        speed = output.coding.speed_hz
        step = clock_period(subject.board.spi_source_hz, speed)
        clock = _check_clock(self._byte_time(speed), step)
        if clock.faults:
            return clock
        totals = self._new_totals(Timebase(step, exact=True))
        sent = bytes(Encoder(output.coding, output.size, subject.chain.chip).encode(subject.frame))
        expected = len(sent) * 8e-6 * step
        shortest = expected * (1 - RATE_TOLERANCE)
        longest = expected * (1 + RATE_TOLERANCE) + _CALL_COST
        with self._repeater as repeater:
            self._wait_until(lambda: repeater.writes >= 2)
            deadline = time.monotonic() + _WRITE_TIMEOUT
            self._wait_until(
                lambda: repeater.quickest_write <= longest or time.monotonic() > deadline
            )
            for _ in range(_MIN_CAPTURES):
                self._check()
                totals.add(self._sampler.exchange(sent, speed).received)
        result = evaluate(totals, describe_jumper(subject.gpio))
        # Here the bit rate only repeats the driver's own figure, so the timed clock replaces it.
        result.readings = [reading for reading in result.readings if reading.name != "rate"]
        result.readings += clock.readings
        took = repeater.quickest_write
        write_fault = Fault(
            f"the driver's transfer took {took * 1000:.2f} ms in place of {expected * 1000:.2f}",
            f"stop other work, and anything else that uses {DEVICE}; then run it again",
        )
        wanted = f"{shortest * 1000:.2f} to {longest * 1000:.2f} ms"
        result.record(
            "write",
            f"{took * 1000:.2f} ms",
            wanted,
            None if shortest <= took <= longest else write_fault,
        )
        method = f"{totals.captures} transfers read back; times count {step * 1000:.0f} ns clocks"
        result.details.insert(0, ("Method", method))
        return result

    def _new_totals(self, timebase: Timebase) -> CaptureTotals:
        subject = self._subject
        return CaptureTotals(subject.output, subject.chain.chip, subject.frame, timebase)

    def _byte_time(self, speed_hz: int) -> float:
        def seconds_for(size: int) -> float:
            self._checkpoint()
            return self._sampler.listen(speed_hz, size).seconds

        return byte_time(seconds_for)

    def _check(self) -> None:
        """Raise if the user has asked to stop, or if the output has failed."""
        self._checkpoint()
        self._repeater.check()

    def _wait_until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self._check()
            time.sleep(0.005)


def _check_clock(byte_us: float, step: float) -> VerifyResult:
    result, fault = VerifyResult(), None
    ratio = byte_us / (8 * step)
    if abs(ratio - 1) > RATE_TOLERANCE:
        cause = "slow, or idles between bytes" if ratio > 1 else "fast"
        fault = Fault(
            f"SPI0 takes {ratio:.2f} times as long as it should: its clock is {cause}. "
            "No frame was sent, since at a wrong clock even black can read as white",
            f"keep the LEDs unplugged, and to check the clocks, {RUN_DOCTOR}",
        )
    wanted = f"{step * 1000:.1f} ns, within {RATE_TOLERANCE:.0%}"
    result.record("clock", f"{byte_us * 125:.1f} ns", wanted, fault)
    return result
