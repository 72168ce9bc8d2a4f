"""Tells whether the system's clock can be trusted. A Pi before the 5 has no clock of its own."""

import subprocess
import time

from .host import Host

# The most seconds between the hardware clock and the system's, if one was set from the other.
_RTC_TOLERANCE = 60
# 1 January 2024. A hardware clock with no battery starts in 1970 or 2000, and the kernel copies it.
EARLIEST_TRUE_TIME = 1_704_067_200
SYNCHRONISED = "/run/systemd/timesync/synchronized"
# The root helper makes this file when the time is set from the page.
SET_BY_HAND = "/run/pixelbridge-time-set"


def is_clock_set(host: Host) -> bool:
    """Tell whether the time came from the network, the page or a hardware clock. It may block."""
    if host.board is None or any(host.path(name).exists() for name in (SYNCHRONISED, SET_BY_HAND)):
        return True
    return _hardware_clock_agrees(host) or _systemd_says_synchronised(host)


def _hardware_clock_agrees(host: Host) -> bool:
    seconds = host.read_number("/sys/class/rtc/rtc0/since_epoch") or 0
    return seconds >= EARLIEST_TRUE_TIME and abs(seconds - time.time()) <= _RTC_TOLERANCE


def _systemd_says_synchronised(host: Host) -> bool:
    """Ask timedatectl, since the service's sandbox does not allow adjtimex."""
    command = [str(host.path("/usr/bin/timedatectl")), "show", "-P", "NTPSynchronized"]
    try:
        answer = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=5)
    except (OSError, subprocess.TimeoutExpired):
        return False
    return answer.stdout.strip() == b"yes"
