"""Evidence to a verdict.

A line that carries no pixel data at all is named for what it is (flat, inverted or noise), since
its pulse times would only mislead. Otherwise each kind of pulse must pass twice. No single one may
be outside its window by more than its error, which catches glitches. Their mean may not be outside
by more than its own, smaller error, which catches a pulse that is always a little wrong.

The mean is finer than a step only because edges fall at different points between samples. Both
clocks come from one crystal, so there may be few such points: a 1250 ns bit has four, and a 1280 ns
bit has one. The widest space between them is the mean's error.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..base.errors import Fault
from .capture import PAUSE_US
from .evidence import ROUNDING, Evidence, PulseTally

# A driver's pacing trusts its bit rate, so a rate further off than this eats into the reset gap.
RATE_TOLERANCE = 0.03
_BITS_A_PIXEL = 24
_BUG = "run it again with a short jumper and an idle Pi; if it persists, send this report as a bug"


class Reading(NamedTuple):
    """One line of the report's table."""

    name: str
    measured: str
    wanted: str
    mark: str


@dataclass
class Verdict:
    readings: list[Reading] = field(default_factory=list)
    # How the readings were taken, and the bytes behind them.
    details: list[tuple[str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)

    def record(self, name: str, measured: str, wanted: str, fault: Fault | None) -> None:
        self.readings.append(Reading(name, measured, wanted, "FAIL" if fault else "ok"))
        if fault:
            self.faults.append(fault)


def judge(evidence: Evidence, joining: str) -> Verdict:
    """`joining` says where the jumper should be."""
    verdict = Verdict()
    if fault := _no_data(evidence, joining):
        verdict.faults.append(fault)
        return verdict
    # A wrong rate explains most other faults, so it is named first.
    _judge_rate(verdict, evidence)
    for name, tally in evidence.tallies.items():
        _judge_pulse(verdict, evidence, name, tally)
    _judge_reset(verdict, evidence)
    _judge_bytes(verdict, evidence, joining)
    return verdict


def _no_data(evidence: Evidence, joining: str) -> Fault | None:
    rejoin = f"join {joining} with nothing in between"
    if not evidence.edges:
        level = "high" if evidence.longest_high > evidence.longest_low else "low"
        return Fault(
            f"no signal: MISO stayed {level}",
            f"{rejoin}; if they are joined, the pin is sending nothing: run 'pixelbridge doctor'",
        )
    bits = evidence.tallies["bit"].count
    enough = bits >= _BITS_A_PIXEL - 1
    # This comes before the test for noise, since inverted bits are of uneven length.
    if enough and evidence.longest_high >= PAUSE_US > evidence.longest_low:
        return Fault(
            "the signal is inverted: the line rests high between frames",
            f"{rejoin}: take it from the header, before any transistor or level shifter",
        )
    if not enough or evidence.regular_bits < bits / 2:
        return Fault("MISO picked up noise, and no pixel data", f"{rejoin}, and reseat both ends")
    return None


def _mean_error(evidence: Evidence) -> float:
    timebase = evidence.timebase
    # With idle time between bytes, the samples repeat only every byte.
    cycle = 8 * timebase.step + timebase.idle if timebase.idle else timebase.step
    points = np.sort(np.arange(_BITS_A_PIXEL) * evidence.designed_bit % cycle)
    widest = float(np.diff(points, append=points[0] + cycle).max())
    return min(timebase.resolution, max(widest, timebase.resolution / 4))


def _judge_pulse(verdict: Verdict, evidence: Evidence, name: str, tally: PulseTally) -> None:
    low, high = tally.window
    wanted = f"{_ns(low)} to {_ns(high)} ns" if high < math.inf else f"{_ns(low)} ns or more"
    if not tally.count:
        # The wrong bytes, or the missing part of the frame, are the fault that explains it.
        verdict.readings.append(Reading(name, "none seen", wanted, "FAIL"))
        return
    chip, fault = evidence.chip.name, None
    if tally.allowed.margin(tally.designed) < -ROUNDING:
        fault = Fault(
            f"this driver's {name} is {_ns(tally.designed)} ns by design, outside {chip}'s window",
            "use the spi driver, which fits its pulses to the chip",
        )
    elif tally.allowed.margin(tally.mean) < -_mean_error(evidence) - ROUNDING:
        fault = Fault(f"{name} averages {_ns(tally.mean)} ns, outside {chip}'s window", _BUG)
    elif tally.strays:
        strays = f"{tally.strays} of {tally.count}"
        fault = Fault(f"{name} glitched: {strays} were outside {chip}'s window", _BUG)
    measured = f"{_ns(tally.mean)} ns ({_ns(tally.least)} to {_ns(tally.most)})"
    verdict.record(name, measured, wanted, fault)
    if not fault and tally.allowed != tally.window:
        verdict.readings[-1] = verdict.readings[-1]._replace(mark="long")
        verdict.notes.append(
            f"This driver's zero is high for {_ns(tally.designed)} ns by design, which is "
            f"{_ns(tally.designed - high)} ns over {chip}'s limit. That is known, and usually "
            "works. The spi driver keeps inside."
        )


def _judge_rate(verdict: Verdict, evidence: Evidence) -> None:
    bit, designed, fault = evidence.tallies["bit"].mean, evidence.designed_bit, None
    if abs(bit / designed - 1) > RATE_TOLERANCE:
        fault = Fault(
            f"the signal is {'slow' if bit > designed else 'fast'}: a bit takes {_ns(bit)} ns, "
            f"and the driver counts on {_ns(designed)}",
            "keep the LEDs unplugged, and run 'pixelbridge doctor' to check the clocks",
        )
    wanted = f"{1000 / designed:.0f} kbit/s, within {RATE_TOLERANCE:.0%}"
    verdict.record("rate", f"{1000 / bit:.0f} kbit/s", wanted, fault)


def _judge_reset(verdict: Verdict, evidence: Evidence) -> None:
    needed, fault = evidence.chip.reset, None
    gap = evidence.shortest_pause if evidence.pauses else evidence.longest_low
    if gap <= needed:
        fault = Fault(
            f"the line paused for {gap:.0f} us, too long for a bit and too short for a reset"
            if evidence.pauses
            else "no reset gap was seen between frames",
            _BUG,
        )
    measured = f"{gap:.0f} us " + (
        f"(least of {evidence.pauses})" if evidence.pauses else "or more"
    )
    verdict.record("reset", measured, f"over {needed:g} us", fault)


def _judge_bytes(verdict: Verdict, evidence: Evidence, joining: str) -> None:
    comparison, fault = evidence.comparison, None
    size, seen = len(comparison.frame), comparison.bytes_seen
    measured = f"{seen} of {size} seen, all right"
    if comparison.wrong:
        measured = f"{comparison.wrong} of {comparison.bursts} bursts wrong"
        fault = Fault(f"the bytes differ: {comparison.first_error}", _BUG)
        if not evidence.tallies["T1H"].count:
            fault = Fault(
                "every bit read as zero",
                f"check that the jumper joins {joining}, and not another chain's pin; then run "
                "'pixelbridge doctor'",
            )
    elif not (comparison.opening and comparison.saw_end and evidence.tallies["T1L"].count):
        measured = f"{seen} of {size} seen"
        fault = Fault("no capture caught enough of the frame's start and end", _BUG)
    elif seen < size:
        verdict.notes.append(f"{size - seen} of the frame's bytes were not seen or not placed.")
    verdict.record("bytes", measured, "as sent", fault)
    if opening := comparison.opening:
        sent = comparison.frame[: len(opening)]
        verdict.details += [("Sent", sent.hex(" ")), ("Read", opening.hex(" "))]


def _ns(microseconds: float) -> str:
    return f"{microseconds * 1000:.0f}"
