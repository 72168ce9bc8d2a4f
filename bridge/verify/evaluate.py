"""Decides from the capture totals whether the test has passed.

If the line carries no pixel data at all, it is reported only as flat, inverted or noisy, because
its pulse times would mislead. Otherwise each kind of pulse must pass two checks. First, no single
pulse may be outside its window by more than its error; this catches glitches. Second, the mean may
not be outside the window by more than its own, smaller error; this catches a pulse that is always a
little wrong.

The mean is more precise than one sample step only because edges fall at different points between
samples. Both clocks come from one crystal, so there may be few such points: a 1250 ns bit has four,
and a 1280 ns bit has one. The widest gap between those points is the error of the mean.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..base.errors import Fault
from ..base.fixes import RUN_DOCTOR
from .capture import PAUSE_US
from .totals import ROUNDING, CaptureTotals, PulseTally

# A driver times its frames by its nominal bit rate, so a larger error shortens the reset gap.
RATE_TOLERANCE = 0.03
_BITS_PER_PIXEL = 24
_RETRY_OR_REPORT = (
    "run it again with a short jumper and an idle Pi; if it persists, send this report as a bug"
)


class Reading(NamedTuple):
    """One line of the report's table."""

    name: str
    measured: str
    wanted: str
    mark: str


@dataclass
class VerifyResult:
    """Everything that the test found. It has passed if there are no faults."""

    readings: list[Reading] = field(default_factory=list)
    # Labelled lines that say how the readings were taken, and which bytes were read.
    details: list[tuple[str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)

    def record(self, name: str, measured: str, wanted: str, fault: Fault | None) -> None:
        """Add a line to the table, marked as failed if there is a fault."""
        self.readings.append(Reading(name, measured, wanted, "FAIL" if fault else "ok"))
        if fault:
            self.faults.append(fault)


def evaluate(totals: CaptureTotals, jumper_pins: str) -> VerifyResult:
    """Run every check. `jumper_pins` names the pins that the jumper should join, for messages."""
    result = VerifyResult()
    if fault := _no_data_fault(totals, jumper_pins):
        result.faults.append(fault)
        return result
    # A wrong rate explains most other faults, so it is named first.
    _check_rate(result, totals)
    for name, tally in totals.tallies.items():
        _check_pulse(result, totals, name, tally)
    _check_reset(result, totals)
    _check_bytes(result, totals, jumper_pins)
    return result


def _no_data_fault(totals: CaptureTotals, jumper_pins: str) -> Fault | None:
    """Return a fault if the line is flat, inverted or only noise."""
    rejoin = f"join {jumper_pins} with nothing in between"
    if not totals.edges:
        level = "high" if totals.longest_high > totals.longest_low else "low"
        return Fault(
            f"no signal: MISO stayed {level}",
            f"{rejoin}; if they are joined, the pin is sending nothing: {RUN_DOCTOR}",
        )
    bits = totals.tallies["bit"].count
    enough = bits >= _BITS_PER_PIXEL - 1
    # This comes before the test for noise, since inverted bits are of uneven length.
    if enough and totals.longest_high >= PAUSE_US > totals.longest_low:
        return Fault(
            "the signal is inverted: the line rests high between frames",
            f"{rejoin}: take it from the header, before any transistor or level shifter",
        )
    if not enough or totals.regular_bits < bits / 2:
        return Fault("MISO picked up noise, and no pixel data", f"{rejoin}, and reseat both ends")
    return None


def _mean_error(totals: CaptureTotals) -> float:
    """Return the error of a mean pulse time, in microseconds."""
    timebase = totals.timebase
    # With idle time between bytes, the samples repeat only every byte.
    cycle = 8 * timebase.step + timebase.idle if timebase.idle else timebase.step
    points = np.sort(np.arange(_BITS_PER_PIXEL) * totals.designed_bit % cycle)
    widest = float(np.diff(points, append=points[0] + cycle).max())
    return min(timebase.resolution, max(widest, timebase.resolution / 4))


def _check_pulse(result: VerifyResult, totals: CaptureTotals, name: str, tally: PulseTally) -> None:
    low, high = tally.window
    wanted = f"{_ns(low)} to {_ns(high)} ns" if high < math.inf else f"{_ns(low)} ns or more"
    if not tally.count:
        # No fault is added here, because the check of the bytes reports the cause.
        result.readings.append(Reading(name, "none seen", wanted, "FAIL"))
        return
    chip, fault = totals.chip.name, None
    if tally.allowed.margin(tally.designed) < -ROUNDING:
        fault = Fault(
            f"this driver's {name} is {_ns(tally.designed)} ns by design, outside {chip}'s window",
            "use the spi driver, which fits its pulses to the chip",
        )
    elif tally.allowed.margin(tally.mean) < -_mean_error(totals) - ROUNDING:
        fault = Fault(
            f"{name} averages {_ns(tally.mean)} ns, outside {chip}'s window", _RETRY_OR_REPORT
        )
    elif tally.outliers:
        outliers = f"{tally.outliers} of {tally.count}"
        fault = Fault(f"{name} glitched: {outliers} were outside {chip}'s window", _RETRY_OR_REPORT)
    measured = f"{_ns(tally.mean)} ns ({_ns(tally.shortest)} to {_ns(tally.longest)})"
    result.record(name, measured, wanted, fault)
    if not fault and tally.allowed != tally.window:
        result.readings[-1] = result.readings[-1]._replace(mark="long")
        result.notes.append(
            f"This driver's zero is high for {_ns(tally.designed)} ns by design, which is "
            f"{_ns(tally.designed - high)} ns over {chip}'s limit. That is known, and usually "
            "works. The spi driver keeps inside."
        )


def _check_rate(result: VerifyResult, totals: CaptureTotals) -> None:
    bit, designed, fault = totals.tallies["bit"].mean, totals.designed_bit, None
    if abs(bit / designed - 1) > RATE_TOLERANCE:
        fault = Fault(
            f"the signal is {'slow' if bit > designed else 'fast'}: a bit takes {_ns(bit)} ns, "
            f"and the driver counts on {_ns(designed)}",
            f"keep the LEDs unplugged, and to check the clocks, {RUN_DOCTOR}",
        )
    wanted = f"{1000 / designed:.0f} kbit/s, within {RATE_TOLERANCE:.0%}"
    result.record("rate", f"{1000 / bit:.0f} kbit/s", wanted, fault)


def _check_reset(result: VerifyResult, totals: CaptureTotals) -> None:
    needed, fault = totals.chip.reset, None
    gap = totals.shortest_pause if totals.pauses else totals.longest_low
    if gap <= needed:
        fault = Fault(
            f"the line paused for {gap:.0f} us, too long for a bit and too short for a reset"
            if totals.pauses
            else "no reset gap was seen between frames",
            _RETRY_OR_REPORT,
        )
    qualifier = f"(least of {totals.pauses})" if totals.pauses else "or more"
    measured = f"{gap:.0f} us {qualifier}"
    result.record("reset", measured, f"over {needed:g} us", fault)


def _check_bytes(result: VerifyResult, totals: CaptureTotals, jumper_pins: str) -> None:
    comparison, fault = totals.comparison, None
    size, seen = len(comparison.frame), comparison.bytes_seen
    measured = f"{seen} of {size} seen, all right"
    if comparison.wrong:
        measured = f"{comparison.wrong} of {comparison.bursts} bursts wrong"
        fault = Fault(f"the bytes differ: {comparison.first_error}", _RETRY_OR_REPORT)
        if not totals.tallies["T1H"].count:
            fault = Fault(
                "every bit read as zero",
                f"check that the jumper joins {jumper_pins}, and not another chain's pin; then "
                + RUN_DOCTOR,
            )
    elif not (comparison.first_bytes and comparison.saw_end and totals.tallies["T1L"].count):
        measured = f"{seen} of {size} seen"
        fault = Fault("no capture caught enough of the frame's start and end", _RETRY_OR_REPORT)
    elif seen < size:
        result.notes.append(f"{size - seen} of the frame's bytes were not seen or not placed.")
    result.record("bytes", measured, "as sent", fault)
    if first_bytes := comparison.first_bytes:
        sent = comparison.frame[: len(first_bytes)]
        result.details += [("Sent", sent.hex(" ")), ("Read", first_bytes.hex(" "))]


def _ns(microseconds: float) -> str:
    return f"{microseconds * 1000:.0f}"
