"""Reports readiness, status and watchdog pings to systemd, by the sd_notify protocol."""

import os
import socket
from contextlib import suppress


def notify(*messages: str) -> None:
    """Send messages to the service manager. Do nothing if none is listening."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        kind = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
        with suppress(OSError), socket.socket(socket.AF_UNIX, kind) as sock:
            target = "\0" + address[1:] if address.startswith("@") else address
            sock.sendto("\n".join(messages).encode(), target)


def watchdog_time() -> float | None:
    """Return the seconds within which this process must send WATCHDOG=1, or None if unwatched."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    for_this_process = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
    if for_this_process and microseconds.isdecimal() and int(microseconds):
        return int(microseconds) / 1e6
    return None
