"""Reads the board's temperature and supply in a thread, since the firmware answers slowly."""

import asyncio

from .host import Host

_INTERVAL = 5.0


class BoardSensors:
    """The latest readings of the board's temperature and under-voltage flag."""

    def __init__(self, host: Host) -> None:
        self._host = host
        self._due = 0.0
        self.celsius: float | None = None
        self.under_voltage = False

    def refresh(self, now: float) -> None:
        """Start a reading in the background, if one is due and none is in progress."""
        if now >= self._due:
            self._due = float("inf")
            asyncio.get_running_loop().run_in_executor(None, self._read, now)

    def _read(self, now: float) -> None:
        thousandths = self._host.read_number("/sys/class/thermal/thermal_zone0/temp")
        self.celsius = None if thousandths is None else round(thousandths / 1000, 1)
        self.under_voltage = self._host.under_voltage()
        self._due = now + _INTERVAL
