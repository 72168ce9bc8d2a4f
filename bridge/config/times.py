"""Reads a schedule's times of day, days of the week, dates and time zone as people write them."""

import re
from calendar import monthrange
from difflib import get_close_matches
from typing import Annotated, Literal, NamedTuple

from ..base.errors import quoted
from ..base.values import Reader, text

SunEvent = Literal["sunrise", "sunset"]

DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
EVERY_DAY = tuple(range(7))
_DAY_GROUPS = {
    **dict.fromkeys(("weekday", "weekdays"), EVERY_DAY[:5]),
    **dict.fromkeys(("weekend", "weekends"), EVERY_DAY[5:]),
    **dict.fromkeys(("daily", "everyday", "all"), EVERY_DAY),
}
_NAMED_HOURS = {"midnight": 0, "noon": 12, "midday": 12}
_MAX_SUN_OFFSET = 12 * 3600
_LEAP_YEAR = 2000
_MAX_LENGTH = 100
# Word processors turn a hyphen into one of these.
_DASHES = str.maketrans("\u2013\u2014\u2212", "---")

_CLOCK = re.compile(r"(\d\d?)(?:([:.h])(\d\d)(?::(\d\d))?)? ?(?:([ap])\.? ?m\.?)?", re.ASCII)
_SUN_THEN_OFFSET = re.compile(r"(sunrise|sunset)(?: ?([+-]) ?(.+))?")
_OFFSET_THEN_SUN = re.compile(r"(.+) (before|after) (sunrise|sunset)")
_DURATION = re.compile(
    r"(?:(\d{1,4}(?:\.\d{1,2})?) ?(?:h|hrs?|hours?))? ?(?:(\d{1,4}) ?(?:m|mins?|minutes?))?",
    re.ASCII,
)
_DAY_OF_MONTH = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_MONTH_FIRST = re.compile(rf"(?P<month>[a-z]+)\.? ?{_DAY_OF_MONTH}", re.ASCII)
_DAY_FIRST = re.compile(rf"{_DAY_OF_MONTH}\.? ?(?:of )?(?P<month>[a-z]+)\.?", re.ASCII)
_MONTH_DASH_DAY = re.compile(r"(?P<month>\d\d)-(?P<day>\d\d)", re.ASCII)
_RANGE_MARK = re.compile(r"\.\.|-| (?:to|until|through) ")
_TIME_FIX = "give one such as 17:30, 5:30 pm, noon, sunrise or sunset-30m"
_DATE_FIX = "name the month and the day of each date, as in 'Dec 25' or 'Dec 1 - Jan 6'"


class TimeOfDay(NamedTuple):
    """A time on the clock, or a time before or after sunrise or sunset."""

    # From midnight on the clock, or from the sun event if there is one.
    seconds: int
    sun: SunEvent | None = None


class DateRange(NamedTuple):
    """The first and last day of a part of each year, as (month, day). It may span the new year."""

    first: tuple[int, int]
    last: tuple[int, int]


def _plain(value: object) -> str:
    """Return a value in lower case, with plain hyphens and single spaces."""
    typed = " ".join(text(value).lower().translate(_DASHES).split())
    if len(typed) > _MAX_LENGTH:
        raise ValueError(f"{quoted(value)} is too long; give {_MAX_LENGTH} characters at most")
    return typed


def _time_of_day(value: object) -> TimeOfDay:
    typed = _plain(value)
    if typed in _NAMED_HOURS:
        return TimeOfDay(_NAMED_HOURS[typed] * 3600)
    if match := _SUN_THEN_OFFSET.fullmatch(typed):
        return _sun_time(match[1], match[3] or "0m", is_before=match[2] == "-")
    if match := _OFFSET_THEN_SUN.fullmatch(typed):
        return _sun_time(match[3], match[1], is_before=match[2] == "before")
    if match := _CLOCK.fullmatch(typed):
        return _clock_time(match)
    if all(map(_CLOCK.fullmatch, ends := re.split(" ?(?:-|to) ?", typed))) and len(ends) == 2:
        raise ValueError(f"{quoted(value)} is two times; give each its own entry")
    raise ValueError(f"{quoted(value)} is not a time; {_TIME_FIX}")


def _clock_time(match: re.Match[str]) -> TimeOfDay:
    typed, mark, half = quoted(match[0]), match[2], match[5]
    hour, minute, second = int(match[1]), int(match[3] or 0), int(match[4] or 0)
    if (hour, minute, second, half) == (24, 0, 0, None):
        raise ValueError(f"{typed} belongs to two days; give 00:00, which starts a day, or 23:59")
    if hour > 23 or minute > 59 or second > 59 or (half and not 1 <= hour <= 12):
        raise ValueError(f"{typed} is not a time; {_TIME_FIX}")
    if half:
        hour = hour % 12 + (12 if half == "p" else 0)
    elif mark in (None, ".") and 1 <= hour <= 12 and not match[1].startswith("0"):
        raise ValueError(
            f"{typed} could be before or after noon; give {hour}:{minute:02} am or "
            f"{hour}:{minute:02} pm"
        )
    elif mark is None:
        raise ValueError(f"{typed} has no minutes; give {hour:02}:00")
    return TimeOfDay(hour * 3600 + minute * 60 + second)


def _sun_time(event: str, offset: str, *, is_before: bool) -> TimeOfDay:
    match = _DURATION.fullmatch(offset) or re.fullmatch(r"([0-9]{1,2}):([0-5][0-9])", offset)
    if match is None:
        raise ValueError(
            f"{quoted(offset)} is not a length of time; give its unit, as in {event}-30m or "
            f"{event}+1h15m"
        )
    seconds = round(float(match[1] or 0) * 3600) + int(match[2] or 0) * 60
    if seconds > _MAX_SUN_OFFSET:
        raise ValueError(f"{quoted(offset)} is too far from {event}; give 12h at most")
    return TimeOfDay(
        -seconds if is_before else seconds, "sunrise" if event == "sunrise" else "sunset"
    )


def _place_in(names: tuple[str, ...], typed: str) -> int | None:
    """Return the place of the only name that starts with these two or more letters."""
    places = [place for place, name in enumerate(names) if name.startswith(typed)]
    return places[0] if len(places) == 1 and len(typed) > 1 else None


def _weekday(typed: str) -> int:
    day = _place_in(DAY_NAMES, typed.replace("days", "day"))
    if day is None:
        raise ValueError(
            f"{quoted(typed)} is not a day; give days such as mon-fri, [sat, sun] or weekends"
        )
    return day


def _days(value: object) -> tuple[int, ...]:
    """Read days of the week as numbers in order, where Monday is 0."""
    days: set[int] = set()
    for item in value if isinstance(value, list) else [value]:
        typed = re.sub(rf" ?(?:{_RANGE_MARK.pattern}) ?", "-", _plain(item))
        for part in re.findall(r"[^ ,&]+", typed.replace("every day", "all").replace(" and ", ",")):
            days.update(_DAY_GROUPS.get(part) or _run_of_days(part))
    if not days:
        raise ValueError("names no day; give days such as mon-fri, or leave it out for every day")
    return tuple(sorted(days))


def _run_of_days(typed: str) -> list[int]:
    first_name, dash, last_name = typed.partition("-")
    first = _weekday(first_name)
    last = _weekday(last_name) if dash else first
    return [(first + step) % 7 for step in range((last - first) % 7 + 1)]


def _date(typed: str) -> tuple[int, int] | None:
    """Read (month, day), or return None if the text does not have the form of one date."""
    if match := _MONTH_DASH_DAY.fullmatch(typed):
        month = int(match["month"])
    elif match := _MONTH_FIRST.fullmatch(typed) or _DAY_FIRST.fullmatch(typed):
        place = _place_in(_MONTH_NAMES, match["month"])
        month = 0 if place is None else place + 1
    else:
        return None
    day = int(match["day"])
    if not 1 <= month <= 12 or not 1 <= day <= monthrange(_LEAP_YEAR, month)[1]:
        raise ValueError(f"{quoted(typed)} is not a day of the year; {_DATE_FIX}")
    return month, day


def _dates(value: object) -> DateRange:
    if isinstance(value, list):
        raise ValueError("is a list; give one date or one range, as in 'Dec 1 - Jan 6'")
    typed = _plain(value)
    if re.search(r"\d{4}", typed):
        raise ValueError(
            f"{quoted(value)} has a year, but dates repeat every year; leave it out and {_DATE_FIX}"
        )
    if re.search(r"\d[/.]\d", typed):
        raise ValueError(f"{quoted(value)} could have the day or the month first; {_DATE_FIX}")
    if only := _date(typed):
        return DateRange(only, only)
    for mark in _RANGE_MARK.finditer(typed):
        first = _date(typed[: mark.start()].strip())
        if first and (last := _date(typed[mark.end() :].strip())):
            return DateRange(first, last)
    raise ValueError(f"{quoted(value)} is not a date or a range of dates; {_DATE_FIX}")


def _time_zone(value: object) -> str:
    """Read the IANA name of a time zone, in any letter case."""
    # Most patches name no zone, and need not pay for the import.
    import zoneinfo

    typed = text(value)
    try:
        return zoneinfo.ZoneInfo(typed).key
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        names = {name.lower(): name for name in sorted(zoneinfo.available_timezones())}
    if not names:
        raise ValueError("this machine has no time zones; run `sudo apt install tzdata`")
    wanted = typed[:_MAX_LENGTH].lower().replace(" ", "_")
    if wanted in names:
        return names[wanted]
    names |= {key.rpartition("/")[2]: name for key, name in names.items()}
    # "UTC+1" is close to Etc/GMT+1, which is an hour behind UTC and not ahead.
    close = [] if re.search(r"\d", wanted) else get_close_matches(wanted, names, n=1, cutoff=0.8)
    fix = f"did you mean '{names[close[0]]}'?" if close else "give a name such as Europe/London"
    raise ValueError(f"unknown time zone {quoted(typed)}; {fix}")


At = Annotated[TimeOfDay, Reader(_time_of_day, {"type": ["string", "number"]})]
Days = Annotated[tuple[int, ...], Reader(_days, {"type": ["string", "array"]})]
Dates = Annotated[DateRange, Reader(_dates, {"type": "string"})]
TimeZoneName = Annotated[str, Reader(_time_zone, {"type": "string"})]
