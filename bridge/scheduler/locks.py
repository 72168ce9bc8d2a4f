"""Keeps two pixelbridge processes off the same pins, where their frames would mix.

A lock is a name in the abstract socket namespace: it needs no disk, and dies with its process.
"""

import errno
import socket

from ..base.errors import FaultError

PREFIX = b"\0pixelbridge "


class PinLocks:
    """The locks that this process holds on pins and buses."""

    def __init__(self) -> None:
        self._held: dict[str, socket.socket] = {}

    def hold(self, claims: set[str]) -> None:
        """Lock these claims and release all others. Raise FaultError if one is already taken."""
        for claim in self._held.keys() - claims:
            self._held.pop(claim).close()
        for claim in sorted(claims - self._held.keys()):
            lock = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM)
            try:
                lock.bind(PREFIX + claim.encode()[-90:])
            except OSError as error:
                lock.close()
                if error.errno != errno.EADDRINUSE:
                    raise
                raise FaultError(
                    f"another pixelbridge is using {claim}",
                    "stop it first; for the service, run 'sudo systemctl stop pixelbridge'",
                ) from None
            self._held[claim] = lock
