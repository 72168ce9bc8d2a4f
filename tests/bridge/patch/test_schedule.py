"""When a schedule's entries are due, against calculations that share no code with it."""

import math
import random
import subprocess
import sys
import time
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

from bridge.patch.schedule import Schedule
from tests.support.patches import chain, patch_text, plan

DAY = 86400
START = int(datetime(2027, 1, 1, tzinfo=UTC).timestamp())
END = START + 365 * DAY
LOOKS = {"dark": {"chain-1": "black"}}
TROMSO = ("Europe/Oslo", 69.65, 18.96)


def schedule_of(entries, zone=None, latitude=0, longitude=0):
    top = {"timezone": zone} if zone else {}
    top["location"] = {"latitude": latitude, "longitude": longitude}
    entries = [{"look": "dark", **entry} for entry in entries]
    return Schedule(plan(chain(), looks=LOOKS, schedule=entries, **top).patch)


def moment(text):
    return datetime.fromisoformat(text).timestamp()


def texts(schedule, occurrences):
    return [schedule.local_text(occurrence.at) for occurrence in occurrences]


def year_of(schedule):
    return [due for due in schedule.upcoming(START, 800) if due.at < END]


# Each entry, and the same rule as a function of the date.
CLOCK_ENTRIES = [
    ({"at": "03:00"}, lambda day: True),
    ({"at": "02:45"}, lambda day: True),
    ({"at": "02:15", "days": "weekends"}, lambda day: day.isoweekday() > 5),
    ({"at": "01:30"}, lambda day: True),
    ({"at": "01:30", "days": "fri-mon"}, lambda day: day.isoweekday() in (5, 6, 7, 1)),
    ({"at": "00:00"}, lambda day: True),
    ({"at": "23:59", "dates": "Dec 1 - Jan 6"}, lambda day: not "0106" < f"{day:%m%d}" < "1201"),
    ({"at": "17:30", "dates": "Jul 4"}, lambda day: (day.month, day.day) == (7, 4)),
    (
        {"at": "07:05", "dates": "Mar 1 - Mar 31", "days": "wed"},
        lambda day: day.month == 3 and day.isoweekday() == 3,
    ),
]


def watch_the_wall_clock(zone, start):
    """Yield (moment, index) as the wall clock first reaches or passes each entry's minute."""
    zone, by_time = ZoneInfo(zone), {}
    for index, (entry, _) in enumerate(CLOCK_ENTRIES):
        by_time.setdefault(tuple(map(int, entry["at"].split(":"))), []).append(index)
    minute = timedelta(minutes=1)
    reached = datetime.fromtimestamp(start, zone).replace(tzinfo=None)
    for now in range(start + 60, END, 60):
        wall = datetime.fromtimestamp(now, zone).replace(tzinfo=None)
        while reached < wall:
            reached += minute
            for index in by_time.get((reached.hour, reached.minute), ()):
                if CLOCK_ENTRIES[index][1](reached):
                    yield now, index


# Santiago changes at midnight, and Lord Howe by half an hour.
@pytest.mark.parametrize(
    "zone", ["Europe/Berlin", "Australia/Sydney", "America/Santiago", "Australia/Lord_Howe"]
)
def test_a_year_through_both_daylight_saving_changes(zone):
    expected = list(watch_the_wall_clock(zone, START))
    schedule = schedule_of([entry for entry, _ in CLOCK_ENTRIES], zone)
    assert [due[:2] for due in schedule.upcoming(START, len(expected))] == expected
    changes = sorted({at for at, _ in expected})[:-10]
    in_order = [now for at in changes for now in (at - 0.5, at)]
    for now in in_order + random.Random(1).sample(in_order, 200):
        last = {index: (at, index) for at, index in expected if at <= now}
        latest = [due[:2] for due in schedule.latest(now) if due.at > START]
        assert latest == sorted(last.values(), key=expected.index)
        following = [due for due in expected if due[0] > now][:3]
        assert [due[:2] for due in schedule.upcoming(now, 3)] == following


def sun_height(now, latitude, longitude):
    """Return the sun's height in degrees, by the Astronomical Almanac's short formula."""
    days = now / DAY - 10957.5
    anomaly = math.radians(357.529 + 0.98560028 * days)
    along = 280.459 + 0.98564736 * days + 1.915 * math.sin(anomaly) + 0.02 * math.sin(2 * anomaly)
    along, tilt = math.radians(along), math.radians(23.439 - 3.6e-7 * days)
    ascension = math.atan2(math.cos(tilt) * math.sin(along), math.cos(along))
    declination = math.asin(math.sin(tilt) * math.sin(along))
    hour_angle = math.radians(280.46061837 + 360.98564736629 * days + longitude) - ascension
    north = math.radians(latitude)
    swing = math.cos(north) * math.cos(declination) * math.cos(hour_angle)
    return math.degrees(math.asin(math.sin(north) * math.sin(declination) + swing))


def watch_the_sun(latitude, longitude):
    """Return the year's sunrises and sunsets. A noon below the horizon counts as a sunset."""
    moments = range(START, END, 60)
    heights = [sun_height(now, latitude, longitude) + 0.833 for now in moments]
    rises, sets = [], []
    for now, before, height, after in zip(
        moments[1:], heights, heights[1:], heights[2:], strict=False
    ):
        if (before < 0) != (height < 0):
            (sets if height < 0 else rises).append(now - 60 * height / (height - before))
        elif before < height >= after and height < 0:
            sets.append(now)
    return rises, sets


@pytest.mark.parametrize(
    "place",
    [
        ("Europe/London", 51.51, -0.13),
        ("Pacific/Auckland", -36.85, 174.76),
        ("UTC", -16.8, 179.99),
        ("Atlantic/Reykjavik", 64.15, -21.94),
        TROMSO,
    ],
    ids=lambda place: place[0],
)
def test_a_year_of_sunrises_and_sunsets(place):
    for event, expected in zip(("sunrise", "sunset"), watch_the_sun(*place[1:]), strict=True):
        schedule = schedule_of([{"at": event}], *place)
        year = year_of(schedule)
        assert [due.at for due in year] == pytest.approx(expected, abs=60, rel=0)
        for earlier, later in pairwise(year):
            assert schedule.latest(later.at - 1) == [earlier]
            assert schedule.latest(later.at) == [later]


def test_the_midnight_sun_has_no_sunset_and_the_polar_night_has_one_at_noon():
    schedule = schedule_of([{"at": "sunrise"}, {"at": "sunset-30m"}], *TROMSO)
    midsummer = moment("2027-06-21T12:00+02:00")
    assert {text[:7] for text in texts(schedule, schedule.latest(midsummer))} == {"2027-05"}
    midwinter = schedule.upcoming(moment("2027-12-21T00:00+01:00"), 2)
    assert [text[:15] for text in texts(schedule, midwinter)] == [
        "2027-12-21T11:1",
        "2027-12-22T11:1",
    ]


@pytest.mark.parametrize(
    ("place", "at", "expected"),
    [
        (("Atlantic/Reykjavik", 64.15, -21.94), "sunset", "2027-06-26T00"),
        (("Pacific/Kiritimati", 1.87, -157.4), "sunset", "2027-06-25T18"),
        (("Pacific/Auckland", -36.85, 174.76), "sunrise-12h", "2027-06-24T19"),
    ],
)
def test_a_sun_time_belongs_to_the_day_of_its_noon(place, at, expected):
    schedule = schedule_of([{"at": at, "dates": "Jun 25", "days": "fri"}], *place)
    (due,) = schedule.upcoming(START, 1)
    assert schedule.local_text(due.at).startswith(expected)
    assert schedule.latest(due.at) == [due]


def test_the_29th_of_february():
    def days(dates):
        schedule = schedule_of([{"at": "noon", "dates": dates}], "UTC")
        return [
            date.fromisoformat(text[:10]) for text in texts(schedule, schedule.upcoming(START, 2))
        ]

    assert days("Feb 29") == [date(2028, 2, 29), date(2032, 2, 29)]
    assert days("Feb 28 - Feb 29") == [date(2027, 2, 28), date(2028, 2, 28)]
    assert days("Feb 29 - Mar 1") == [date(2027, 3, 1), date(2028, 2, 29)]


def test_an_entry_is_forgotten_after_400_days_whichever_way_the_clock_moves():
    schedule = schedule_of([{"at": "noon", "dates": "Feb 29"}], "UTC")
    leap_day = moment("2028-02-29T12:00Z")
    for days in (399, 400, 399.9, 450, 366, -1, 0):
        assert len(schedule.latest(leap_day + days * DAY)) == (0 <= days < 400)


def test_schedules_with_nothing_due():
    for entries in ([], [{"at": "sunset", "dates": "Jun 21"}]):
        schedule = schedule_of(entries, *TROMSO)
        assert schedule.latest(0) == schedule.latest(START) == schedule.upcoming(START, 3) == []


def test_a_change_of_the_system_time_zone_is_followed(monkeypatch):
    schedule, fixed = schedule_of([{"at": "17:30"}]), schedule_of([{"at": "17:30"}], "UTC")
    try:
        for zone, offset in (("Asia/Tokyo", "+09:00"), ("America/New_York", "-05:00")):
            monkeypatch.setenv("TZ", zone)
            for each, suffix in ((schedule, offset), (fixed, "+00:00")):
                due = each.upcoming(START, 1)
                assert due[0].at == moment(f"2027-01-01T17:30{suffix}")
                assert texts(each, due) == [f"2027-01-01T17:30:00{suffix}"]
            assert schedule.time_zone == zone
    finally:
        monkeypatch.undo()
        time.tzset()


def test_nothing_is_searched_for_between_changes(monkeypatch):
    schedule = schedule_of([{"at": "17:30"}, {"at": "sunset"}], "UTC")
    expected = schedule.latest(START), schedule.upcoming(START, 5)
    monkeypatch.setattr(schedule, "_between", None)
    assert (schedule.latest(START + 3600), schedule.upcoming(START + 3600, 5)) == expected


def test_astral_is_imported_only_for_sun_times():
    text = patch_text(chain(), looks=LOOKS, schedule=[{"at": "noon", "look": "dark"}])
    code = (
        "import sys; from bridge.patch import load, sheet;"
        f"sheet.sheet(load.plan_from_text({text!r})); sys.exit('astral' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
