"""Reads the core clock's range from the firmware's mailbox.

The firmware knows the settings in force, while config.txt may have changed since boot. Only root
may ask it: /dev/vcio_gencmd, which other users can open, refuses the requests for clock rates.
"""

import fcntl
import os
import re
import struct
from pathlib import Path
from typing import NamedTuple

MAILBOX = "/dev/vcio"
# Where pixelbridge-clock.service saves the answer at each boot, for users other than root.
SAVED_CLOCK = "/run/pixelbridge-clock/core"
# _IOWR(100, 0, char *)
_PROPERTY = 0xC0006400 | struct.calcsize("P") << 16
_MAX_RATE, _MIN_RATE, _COMMAND = 0x30004, 0x30007, 0x30080
_CORE_CLOCK_ID = 4


class CoreClock(NamedTuple):
    """The range of rates that the core clock can run at."""

    min_hz: int
    max_hz: int

    @property
    def pinned_hz(self) -> int | None:
        """The clock's fixed rate, or None if the rate can vary."""
        return self.max_hz if self.min_hz == self.max_hz else None

    def to_text(self) -> str:
        return f"{self.min_hz} {self.max_hz}\n"


def parse_core_clock(text: str) -> CoreClock | None:
    """Return the range that `CoreClock.to_text` wrote, or None if the text is anything else."""
    match = re.fullmatch(r"([1-9][0-9]{7,9}) ([1-9][0-9]{7,9})", text.strip())
    return CoreClock(int(match[1]), int(match[2])) if match else None


def ask_core_clock(mailbox: Path) -> CoreClock | None:
    """Return the core clock's range, or None if the firmware cannot be asked or does not answer."""
    try:
        fd = os.open(mailbox, os.O_RDWR)
    except OSError:
        return None
    try:
        min_hz, max_hz = (
            struct.unpack("II", _ask(fd, tag, struct.pack("II", _CORE_CLOCK_ID, 0)))[1]
            for tag in (_MIN_RATE, _MAX_RATE)
        )
        if min_hz != max_hz and _is_forced_to_turbo(fd):
            min_hz = max_hz
    except OSError:
        return None
    finally:
        os.close(fd)
    return CoreClock(min_hz, max_hz) if min_hz and max_hz else None


def _is_forced_to_turbo(fd: int) -> bool:
    try:
        answer = _ask(fd, _COMMAND, b"\0\0\0\0get_config force_turbo".ljust(256, b"\0"))
    except OSError:
        return False
    return bool(re.match(rb"force_turbo=1\b", answer[4:]))


def _ask(fd: int, tag: int, value: bytes) -> bytes:
    """Send one property tag to the firmware, and return the value in its answer."""
    header = struct.pack("5I", 24 + len(value), 0, tag, len(value), 0)
    message = bytearray(header + value + bytes(4))
    fcntl.ioctl(fd, _PROPERTY, message)
    return bytes(message[len(header) : -4])
