"""Questions for the firmware's mailbox. It knows what is in force, which config.txt does not."""

import fcntl
import os
import re
import struct
from pathlib import Path
from typing import NamedTuple

MAILBOX = "/dev/vcio"
# _IOWR(100, 0, char *)
_PROPERTY = 0xC0006400 | struct.calcsize("P") << 16
_MAX_RATE, _MIN_RATE, _COMMAND = 0x30004, 0x30007, 0x30080
_CORE = 4


class CoreClock(NamedTuple):
    least_hz: int
    greatest_hz: int

    @property
    def pinned_hz(self) -> int | None:
        return self.greatest_hz if self.least_hz == self.greatest_hz else None


def ask_core_clock(mailbox: Path) -> CoreClock | None:
    """None if the firmware cannot be asked, or gives no answer."""
    try:
        fd = os.open(mailbox, os.O_RDWR)
    except OSError:
        return None
    try:
        least, greatest = (
            struct.unpack("II", _ask(fd, tag, struct.pack("II", _CORE, 0)))[1]
            for tag in (_MIN_RATE, _MAX_RATE)
        )
        if least != greatest and _is_forced_to_turbo(fd):
            least = greatest
    except OSError:
        return None
    finally:
        os.close(fd)
    return CoreClock(least, greatest) if least and greatest else None


def _is_forced_to_turbo(fd: int) -> bool:
    try:
        answer = _ask(fd, _COMMAND, b"\0\0\0\0get_config force_turbo".ljust(256, b"\0"))
    except OSError:
        return False
    return bool(re.match(rb"force_turbo=1\b", answer[4:]))


def _ask(fd: int, tag: int, value: bytes) -> bytes:
    head = struct.pack("5I", 24 + len(value), 0, tag, len(value), 0)
    message = bytearray(head + value + bytes(4))
    fcntl.ioctl(fd, _PROPERTY, message)
    return bytes(message[len(head) : -4])
