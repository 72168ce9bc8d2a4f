"""Converts between moments and what the clock on the wall reads, in one time zone.

A moment is seconds since 1970 in UTC. A wall time is the same count as the local clock reads it.
"""

import os
import time
from bisect import bisect_left
from datetime import datetime, timedelta, timezone

DAY = 86400
_SYSTEM_ZONE_FILE = "/etc/localtime"


class LocalTime:
    """A named time zone, or the system's if the name is None."""

    def __init__(self, name: str | None) -> None:
        self._zone = None
        self._system_setting: object = None
        if name is not None:
            from zoneinfo import ZoneInfo

            self._zone = ZoneInfo(name)
        self.refresh()

    def refresh(self) -> bool:
        """Follow a change of the system's time zone, and return whether there was one."""
        if self._zone is not None:
            return False
        try:
            file = os.stat(_SYSTEM_ZONE_FILE)
            setting = (os.environ.get("TZ"), file.st_ino, file.st_mtime_ns)
        except OSError:
            setting = (os.environ.get("TZ"), 0, 0)
        if setting == self._system_setting:
            return False
        self._system_setting = setting
        time.tzset()
        return True

    @property
    def name(self) -> str:
        if self._zone is not None:
            return self._zone.key
        setting = os.environ.get("TZ", "").removeprefix(":") or _SYSTEM_ZONE_FILE
        if not setting.startswith("/"):
            return setting
        return os.path.realpath(setting).partition("/zoneinfo/")[2] or time.tzname[0]

    def offset(self, moment: float) -> int:
        """Return the seconds by which the wall clock is ahead of UTC."""
        if self._zone is None:
            return time.localtime(moment).tm_gmtoff
        ahead = datetime.fromtimestamp(moment, self._zone).utcoffset()
        return round(ahead.total_seconds()) if ahead else 0

    def first_moment(self, wall: int) -> int:
        """Return the first moment at which the wall clock reads this time or a later one.

        So a time that daylight saving repeats is its first pass, and one that it skips is the
        moment of the change.
        """
        candidates = sorted(wall - self.offset(wall + shift) for shift in (-DAY, DAY))
        for moment in candidates:
            if moment + self.offset(moment) == wall:
                return moment
        gap = range(candidates[0], candidates[1] + 1)
        return gap.start + bisect_left(gap, wall, key=lambda moment: moment + self.offset(moment))

    def text(self, moment: float) -> str:
        """Return a moment in ISO 8601, to the second and with its offset."""
        zone = timezone(timedelta(seconds=self.offset(moment)))
        return datetime.fromtimestamp(moment, zone).isoformat(timespec="seconds")
