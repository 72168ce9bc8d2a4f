"""The test itself: time the bus, repeat the known frame, and capture it."""

import math
import time
from collections.abc import Callable

from ..base.errors import Fault
from ..outputs.spi import SpiOutput
from ..outputs.spi_coding import MAX_TRANSFER, Encoder
from ..pi.host import Host
from .capture import Timebase
from .evidence import Evidence
from .judge import RATE_TOLERANCE, Verdict, judge
from .jumper import joining
from .repeater import Repeater
from .sampler import DEVICE, SAMPLE_HZ, Sampler, byte_time, step_of
from .subject import Subject

# Raises if the user has asked to stop.
Checkpoint = Callable[[], None]

_FEWEST_CAPTURES = 8
# With more idle clocks between bytes than this, a zero could be read as a one.
_MOST_IDLE_CLOCKS = 2
# Timing is this close, in clocks a byte, so anything nearer to a whole number is that number.
_TIMING_ERROR = 0.15
# Up to the Pi 4, the receiving DMA starts after the clock does, and the first bytes may stall.
_SETTLING_BYTES = 128
_GOLDEN = 0.6180339887
# Seconds that a write may add to its transfer, and for how long a quick enough one is awaited.
_CALL_COST, _WRITE_PATIENCE = 0.002, 3.0


def measure(subject: Subject, host: Host, checkpoint: Checkpoint) -> Verdict:
    with Sampler(host) as sampler:
        test = _LoopBack(subject, host, sampler, checkpoint)
        return test.read_back() if subject.on_sampling_bus else test.sample()


def idle_clocks(byte_us: float, step: float) -> float:
    """How many clocks a byte takes beyond its eight."""
    idle = byte_us / step - 8
    return round(idle) if abs(idle - round(idle)) <= _TIMING_ERROR else idle


class _LoopBack:
    def __init__(
        self, subject: Subject, host: Host, sampler: Sampler, checkpoint: Checkpoint
    ) -> None:
        self._subject, self._sampler, self._checkpoint = subject, sampler, checkpoint
        self._repeater = Repeater(subject.output, subject.frames, host)

    def sample(self) -> Verdict:
        """For a pin that SPI0 is free to watch."""
        subject = self._subject
        step = step_of(subject.board.spi_source_hz, SAMPLE_HZ)
        idle = idle_clocks(self._byte_time(SAMPLE_HZ), step)
        if not 0 <= idle <= _MOST_IDLE_CLOCKS:
            problem = (
                f"SPI0 takes {8 + idle:.1f} clocks a byte in place of 8, so it cannot measure "
                "pulses. That says nothing of the chain's own output, and nothing was sent"
            )
            fix = "stop other work; check the core clock, and that 'dmesg' shows SPI0 has DMA"
            return Verdict(faults=[Fault(problem, fix)])
        evidence = self._evidence(Timebase(step, idle * step))
        span = MAX_TRANSFER * (8 + idle) * step * 1e-6
        with self._repeater:
            # A driver that scans continuously shows the frame only from its second write.
            self._wait_until(lambda: self._repeater.writes >= 2)
            self._collect(evidence, span)
        verdict = judge(evidence, joining(subject.gpio))
        gaps = f", {idle * step * 1000:.0f} ns unsampled between bytes" if idle else ""
        method = f"{evidence.captures} captures of {span * 1000:.0f} ms, {step * 1000:.0f} ns steps"
        verdict.details.insert(0, ("Method", method + gaps))
        return verdict

    def _collect(self, evidence: Evidence, span: float) -> None:
        """Capture at uneven intervals, so as to fall on every part of a frame of any length."""
        period = self._subject.output.period
        sweep = _FEWEST_CAPTURES + 2 * math.floor(period / span)
        gap_fits = period - len(self._subject.frame) * 8e-6 * evidence.designed_bit < span / 2
        for count in range(1, 8 * sweep + 1):
            self._check()
            time.sleep(count * _GOLDEN % 1 * span)
            evidence.add(self._sampler.listen(SAMPLE_HZ).received[_SETTLING_BYTES:])
            finished = evidence.is_whole and (evidence.pauses or not gap_fits)
            if count >= sweep and (finished or evidence.comparison.wrong):
                return

    def read_back(self) -> Verdict:
        """For SPI0's own output: the bus cannot sample faster than it sends.

        spidev keeps nothing of what a plain write receives. So the driver's writes are timed, and
        its encoder's bytes go out once more in a transfer that does read MISO.
        """
        subject, output = self._subject, self._subject.output
        assert isinstance(output, SpiOutput)
        speed = output.coding.speed_hz
        step = step_of(subject.board.spi_source_hz, speed)
        clock = _judge_clock(self._byte_time(speed), step)
        if clock.faults:
            return clock
        evidence = self._evidence(Timebase(step, exact=True))
        sent = bytes(Encoder(output.coding, output.size, subject.chain.chip).encode(subject.frame))
        due = len(sent) * 8e-6 * step
        least, most = due * (1 - RATE_TOLERANCE), due * (1 + RATE_TOLERANCE) + _CALL_COST
        with self._repeater as repeater:
            self._wait_until(lambda: repeater.writes >= 2)
            give_up = time.monotonic() + _WRITE_PATIENCE
            self._wait_until(lambda: repeater.quickest_write <= most or time.monotonic() > give_up)
            for _ in range(_FEWEST_CAPTURES):
                self._check()
                evidence.add(self._sampler.exchange(sent, speed).received)
        verdict = judge(evidence, joining(subject.gpio))
        # The rate of counted steps is only the driver's own figure; the timed clock replaces it.
        verdict.readings = [each for each in verdict.readings if each.name != "rate"]
        verdict.readings += clock.readings
        took = repeater.quickest_write
        late = Fault(
            f"the driver's transfer took {took * 1000:.2f} ms in place of {due * 1000:.2f}",
            f"stop other work, and anything else that uses {DEVICE}; then run it again",
        )
        wanted = f"{least * 1000:.2f} to {most * 1000:.2f} ms"
        verdict.record(
            "write", f"{took * 1000:.2f} ms", wanted, None if least <= took <= most else late
        )
        method = f"{evidence.captures} transfers read back; times count {step * 1000:.0f} ns clocks"
        verdict.details.insert(0, ("Method", method))
        return verdict

    def _evidence(self, timebase: Timebase) -> Evidence:
        subject = self._subject
        return Evidence(subject.output, subject.chain.chip, subject.frame, timebase)

    def _byte_time(self, speed_hz: int) -> float:
        def seconds_for(size: int) -> float:
            self._checkpoint()
            return self._sampler.listen(speed_hz, size).seconds

        return byte_time(seconds_for)

    def _check(self) -> None:
        self._checkpoint()
        self._repeater.check()

    def _wait_until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self._check()
            time.sleep(0.005)


def _judge_clock(byte_us: float, step: float) -> Verdict:
    verdict, fault, ratio = Verdict(), None, byte_us / (8 * step)
    if abs(ratio - 1) > RATE_TOLERANCE:
        cause = "slow, or idles between bytes" if ratio > 1 else "fast"
        fault = Fault(
            f"SPI0 takes {ratio:.2f} times as long as it should: its clock is {cause}. "
            "No frame was sent, since at a wrong clock even black can read as white",
            "keep the LEDs unplugged, and run 'pixelbridge doctor' to check the clocks",
        )
    wanted = f"{step * 1000:.1f} ns, within {RATE_TOLERANCE:.0%}"
    verdict.record("clock", f"{byte_us * 125:.1f} ns", wanted, fault)
    return verdict
