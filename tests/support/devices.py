"""Devices and LEDs for the clocked stage. They share no code with the bridge's own accounting.

A line's LEDs latch a frame once its bits and the chip's reset have passed. LEDs beyond its end keep
what they had.
"""

import errno
import math
from collections import defaultdict
from typing import NamedTuple

from bridge.base.errors import FaultError
from bridge.outputs.base import NothingSent
from universes.terms import NEVER

BIT, RESET = 1.2e-6, 80e-6


class Write(NamedTuple):
    began: float
    lines: tuple
    frames: tuple
    whole: bool


class Leds:
    def __init__(self):
        self.latched = b""
        # A scanning device is given its next frame before the last has latched.
        self._on_the_way = []
        self.quiet_at = -NEVER
        self.sent = []
        self._was_late = False

    def send(self, frame, now, *, late):
        """The kernel keeps a late call apart from others, which nothing in a process can."""
        assert late or self._was_late or now >= self.quiet_at - 1e-9, "a reset gap was cut short"
        self._was_late = late
        self.quiet_at = now + len(frame) * 8 * BIT + RESET
        self._on_the_way.append((self.quiet_at, frame))
        self.sent.append((now, frame))

    def latch(self, now):
        while self.latches_at <= now:
            _, frame = self._on_the_way.pop(0)
            self.latched = frame + self.latched[len(frame) :]

    @property
    def coming(self):
        return [frame for _, frame in self._on_the_way]

    @property
    def latches_at(self):
        return self._on_the_way[0][0] if self._on_the_way else NEVER


def line_of(chain):
    output = chain.settings.output
    return getattr(output, "gpio", None) or output.place or chain.name


class Bench:
    def __init__(self):
        self.leds = defaultdict(Leds)
        self.writes = []
        # Seconds that a scanning device takes to draw a frame, and then to flip to it.
        self.encoding, self.flipping = 0.001, 0.0
        self.open_devices, self.opened = [], []
        # By line: "absent" fails opens and writes, "fail" writes, "hang" blocks every call, and
        # "half" and "late" fail a write after sending half of it, or all. "refuse" fails a write,
        # and says that nothing was sent.
        self.trouble = {}
        # The pins and buses that another process has locked.
        self.held_pins = set()


class Device:
    def __init__(self, bench, plan, clock):
        self._bench, self._clock, self.plan = bench, clock, plan
        self.lines = tuple(map(line_of, plan.chains))
        self.late, self.drawn_at = False, 0.0
        scans = plan.chains[0].settings.output.driver == "dpi"
        self._scan = plan.output.period if scans else None

    @property
    def trouble(self):
        return next(filter(None, map(self._bench.trouble.get, self.lines)), None)

    def open(self, host):
        for other in self._bench.open_devices:
            both = {d.plan.chains[0].settings.output.driver for d in (self, other)}
            shared = other.plan.claims & self.plan.claims
            assert not (shared and both in ({"ws281x"}, {"dpi"})), "one device is open twice"
        if self.trouble == "unsafe":
            raise FaultError("it is unsafe", "make it safe", unsafe=True)
        if self.trouble == "absent":
            raise OSError(errno.ENOENT, "No such file or directory")
        self._bench.open_devices.append(self)
        self._bench.opened.append(self.lines)

    def write(self, frames):
        assert self in self._bench.open_devices
        assert [len(frame) for frame in frames] == [c.strand.size for c in self.plan.chains]
        now, trouble = self._clock(), self.trouble
        if self._scan:
            self.drawn_at = now + self._bench.encoding
            now = (math.floor((self.drawn_at + self._bench.flipping) / self._scan) + 1) * self._scan
        if trouble == "refuse":
            raise NothingSent(errno.EBUSY, "Device or resource busy")
        if trouble not in ("absent", "fail"):
            self._bench.writes.append(Write(now, self.lines, tuple(frames), trouble != "half"))
            for line, frame in zip(self.lines, frames, strict=True):
                part = frame[: len(frame) // 2] if trouble == "half" else frame
                self._bench.leds[line].send(part, now, late=self.late)
        if trouble:
            raise OSError(errno.EIO, "Input/output error")
        return now

    def close(self):
        if self in self._bench.open_devices:
            self._bench.open_devices.remove(self)
