"""The sd_notify protocol: readiness, status and the watchdog."""

import os
import socket
from contextlib import suppress


def notify(*messages: str) -> None:
    """Does nothing unless a service manager is listening."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        kind = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
        with suppress(OSError), socket.socket(socket.AF_UNIX, kind) as sock:
            target = "\0" + address[1:] if address.startswith("@") else address
            sock.sendto("\n".join(messages).encode(), target)


def watchdog_time() -> float | None:
    """Seconds within which this process must send WATCHDOG=1, if it is being watched."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
    return (
        int(microseconds) / 1e6 if ours and microseconds.isdecimal() and int(microseconds) else None
    )
