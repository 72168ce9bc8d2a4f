"""Works out when each entry of a schedule was last due and is next due. It has no clock.

An entry occurs at most once on each day that its `days` and `dates` allow. For a sun time, that is
the day whose noon it belongs to, even if it falls after midnight. Answers are kept together with
the span of time in which they hold, so a clock that steps either way only causes a new search.
"""

import math
import os
from collections.abc import Iterator
from datetime import date
from heapq import merge
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from ..base.errors import quoted
from ..base.state import SEQUENCE_SUFFIX, StateFolder
from ..config.problems import Problem, ProblemCode, locate
from ..config.schema import Patch, ScheduleEntry
from ..config.times import DateRange
from .local_time import DAY, LocalTime
from .plan import Plan
from .zones import name_advice

_DAYS_BACK = 400
# Far enough to find 29 February.
_DAYS_AHEAD = 1500
# An offset from the sun, and a sunset after midnight, can move an occurrence off its own day.
_DAYS_MOVED = 2
_EPOCH = date(1970, 1, 1).toordinal()


class Occurrence(NamedTuple):
    """One time at which an entry is due. `at` is in seconds since 1970."""

    at: float
    index: int  # type: ignore[assignment]
    entry: ScheduleEntry


class _Due(NamedTuple):
    """An occurrence, in a form that sorts into the order of taking effect."""

    at: int
    # Times that daylight saving skips share one `at`, and this keeps them in order.
    wall: int
    entry_index: int
    # As `date.toordinal` counts.
    day: int


class _Neighbours(NamedTuple):
    """An entry's last and next occurrence, which hold from `start` until just before `end`."""

    last: _Due | None
    next: _Due | None
    start: float
    end: float


_UNKNOWN = _Neighbours(None, None, math.inf, -math.inf)


class Schedule:
    """The occurrences of a patch's schedule. Each thread needs its own."""

    def __init__(self, patch: Patch) -> None:
        self._entries = patch.schedule
        self._location = patch.location
        self._local = LocalTime(patch.timezone)
        self._neighbours = [_UNKNOWN] * len(self._entries)
        # The two lists hold from `_start` until just before `_end`.
        self._start, self._end = _UNKNOWN.start, _UNKNOWN.end
        self._latest: list[Occurrence] = []
        self._upcoming: dict[int, list[Occurrence]] = {}

    @property
    def time_zone(self) -> str:
        """The name of the time zone in use."""
        return self._local.name

    def latest(self, now: float) -> list[Occurrence]:
        """Return each entry's last occurrence at or before `now`, oldest first."""
        self._move_to(now)
        return list(self._latest)

    def upcoming(self, now: float, count: int) -> list[Occurrence]:
        """Return the next `count` occurrences after `now`, soonest first."""
        self._move_to(now)
        if count not in self._upcoming:
            futures = [self._onward(known.next) for known in self._neighbours if known.next]
            self._upcoming[count] = list(map(self._occurrence, islice(merge(*futures), count)))
        return list(self._upcoming[count])

    def local_text(self, at: float) -> str:
        """Return a time in ISO 8601, in the schedule's time zone and with its offset."""
        self._follow_time_zone()
        return self._local.text(at)

    def _follow_time_zone(self) -> None:
        if self._local.refresh():
            self._neighbours = [_UNKNOWN] * len(self._entries)
            self._start, self._end = _UNKNOWN.start, _UNKNOWN.end

    def _move_to(self, now: float) -> None:
        """Replace each kept answer that does not hold at `now`."""
        self._follow_time_zone()
        if self._start <= now < self._end:
            return
        self._neighbours = [
            known if known.start <= now < known.end else self._search(index, now)
            for index, known in enumerate(self._neighbours)
        ]
        self._start = max((known.start for known in self._neighbours), default=-math.inf)
        self._end = min((known.end for known in self._neighbours), default=math.inf)
        past = sorted(known.last for known in self._neighbours if known.last)
        self._latest = list(map(self._occurrence, past))
        self._upcoming = {}

    def _search(self, index: int, now: float) -> _Neighbours:
        today = _EPOCH + int(now // DAY)
        back = self._between(index, today - _DAYS_BACK - _DAYS_MOVED, today + _DAYS_MOVED, -1)
        ahead = self._between(index, today - _DAYS_MOVED, today + _DAYS_AHEAD)
        last = next((due for due in back if due.at <= now), None)
        following = next((due for due in ahead if due.at > now), None)
        end = following.at if following else now + _DAYS_BACK * DAY
        if last is None:
            return _Neighbours(None, following, now, end)
        too_old_at = last.at + _DAYS_BACK * DAY
        if now >= too_old_at:
            return _Neighbours(None, following, too_old_at, end)
        return _Neighbours(last, following, last.at, min(end, too_old_at))

    def _onward(self, due: _Due | None) -> Iterator[_Due]:
        """Yield an occurrence, and then the later ones of its entry."""
        while due:
            yield due
            due = next(self._between(due.entry_index, due.day + 1, due.day + _DAYS_AHEAD), None)

    def _between(self, index: int, first_day: int, last_day: int, step: int = 1) -> Iterator[_Due]:
        """Yield an entry's occurrences for these days. A step of -1 starts with the last."""
        entry = self._entries[index]
        for run in _runs_of_days(entry.dates, first_day, last_day)[::step]:
            for day in run[::step]:
                if date.fromordinal(day).weekday() in entry.days and (due := self._on(index, day)):
                    yield due

    def _on(self, index: int, day: int) -> _Due | None:
        """Return an entry's occurrence for one day, or None if the sun gives it none."""
        seconds, event = self._entries[index].at
        if event is None:
            wall = (day - _EPOCH) * DAY + seconds
            return _Due(self._local.first_moment(wall), wall, index, day)
        # Only a patch with sun times pays for importing astral.
        from .sun import sun_time

        assert self._location is not None
        latitude, longitude = self._location.latitude, self._location.longitude
        moment = sun_time(latitude, longitude, self._solar_day(day, longitude), event)
        if moment is None:
            return None
        at = moment + seconds
        return _Due(at, at + self._local.offset(at), index, day)

    def _solar_day(self, day: int, longitude: float) -> date:
        """Return the sun's date for a local day. Near the date line they differ by one."""
        # One offset serves the whole year, so that daylight saving cannot repeat a solar day.
        new_year = date.fromordinal(day).replace(month=1, day=1).toordinal()
        days_ahead = self._local.offset((new_year - _EPOCH) * DAY) / DAY - longitude / 360
        return date.fromordinal(day - round(days_ahead))

    def _occurrence(self, due: _Due) -> Occurrence:
        return Occurrence(float(due.at), due.entry_index, self._entries[due.entry_index])


def _runs_of_days(dates: DateRange | None, first_day: int, last_day: int) -> list[range]:
    """Return the unbroken runs of days, from the first to the last, that are within `dates`."""
    if dates is None:
        return [range(first_day, last_day + 1)]
    runs = []
    for year in range(date.fromordinal(first_day).year - 1, date.fromordinal(last_day).year + 1):
        # In a year with no 29 February, counting from the 1st makes a range start on 1 March.
        start = date(year, dates.first[0], 1).toordinal() + dates.first[1] - 1
        end_year = year + 1 if dates.last < dates.first else year
        if dates.last == (2, 29):
            end = date(end_year, 3, 1).toordinal() - 1
        else:
            end = date(end_year, *dates.last).toordinal()
        runs.append(range(max(start, first_day), min(end, last_day) + 1))
    return runs


def missing_sequences(plan: Plan, state: StateFolder) -> list[Problem]:
    """Return a problem for each entry whose sequence is not stored. This waits for the disk."""
    return sequences_not_in(plan, state.sequences)


def sequences_not_in(plan: Plan, folder: Path) -> list[Problem]:
    """Return a problem for each entry whose sequence is not a file in this folder."""
    problems = []
    for index, entry in enumerate(plan.patch.schedule):
        if entry.sequence and not os.path.isfile(folder / entry.sequence):
            fix = "add it with `pixelbridge sequence upload`"
            if stored := _sequences_in(folder):
                wanted = entry.sequence[: -len(SEQUENCE_SUFFIX)]
                fix = f"{fix}, or {name_advice(wanted, stored)}"
            message = f"no sequence {quoted(entry.sequence)} is stored; {fix}"
            place = locate(plan.root, ("schedule", index, "sequence"))
            problems.append(Problem(*place, message, code=ProblemCode.INVALID_VALUE))
    return problems


def _sequences_in(folder: Path) -> list[str]:
    try:
        names = sorted(os.listdir(folder))
    except OSError:
        return []
    return [
        name.removesuffix(SEQUENCE_SUFFIX)
        for name in names
        if name.lower().endswith(SEQUENCE_SUFFIX) and not name.startswith(".")
    ]
