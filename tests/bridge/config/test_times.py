"""Times, days, dates and time zones as people write them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter, ValidationError

from bridge.config.times import At, Dates, Days, TimeZoneName

READERS = {
    "at": TypeAdapter(At),
    "days": TypeAdapter(Days),
    "dates": TypeAdapter(Dates),
    "zone": TypeAdapter(TimeZoneName),
}
WINTER = ((12, 1), (1, 6))


def clock(hour, minute=0, second=0):
    return (hour * 3600 + minute * 60 + second, None)


@pytest.mark.parametrize(
    ("key", "forms", "expected"),
    [
        ("at", ["17:30", "5:30 pm", "5.30pm", "5:30 P.M.", "17.30", "17h30"], clock(17, 30)),
        ("at", ["7:05", "07:05", "07.05", "7:05am", "7:05\u202fAM"], clock(7, 5)),
        ("at", ["5pm", "5 PM", "17:00:00"], clock(17)),
        ("at", ["17:30:15"], clock(17, 30, 15)),
        ("at", ["noon", "12pm", "12:00"], clock(12)),
        ("at", ["Midnight", "12 am", "0:00"], clock(0)),
        ("at", ["sunset", "SUNSET+0m"], (0, "sunset")),
        ("at", ["sunset-30m", "sunset \u2013 30 min", "30 min before sunset"], (-1800, "sunset")),
        ("at", ["sunrise + 1h15m", "sunrise+1.25h", "sunrise+1:15"], (4500, "sunrise")),
        ("days", ["mon-fri", "weekdays", "Monday to Friday", "Mon - Fri"], (0, 1, 2, 3, 4)),
        ("days", [["sat", "sun"], "weekends", "sat, sun", "Saturdays and Sundays"], (5, 6)),
        ("days", ["fri-mon", ["weekend", "mon", "fri"]], (0, 4, 5, 6)),
        ("days", ["tues, thurs"], (1, 3)),
        ("days", ["daily", "every day", "sun-sat"], tuple(range(7))),
        ("dates", ["Dec 1 - Jan 6", "1 Dec to 6 Jan", "12-01..01-06", "12-01 - 01-06"], WINTER),
        ("dates", ["December 1st\u2013January 6th", "1. Dec.-6. Jan."], WINTER),
        ("dates", ["Feb 29", "29 february", "02-29"], ((2, 29), (2, 29))),
        ("zone", ["America/New_York", "america/new york"], "America/New_York"),
    ],
)
def test_forms_that_mean_the_same(key, forms, expected):
    assert [READERS[key].validate_python(form) for form in forms] == [expected] * len(forms)


@pytest.mark.parametrize(
    ("key", "forms", "fix"),
    [
        ("at", ["5", "5.30", "12"], " pm"),
        ("at", ["17"], "give 17:00"),
        ("at", ["24:00"], "23:59"),
        ("at", ["25:00", "17:60", "13pm", "0am", "dusk", "", "1730", "17:3", "sunset-"], "17:30"),
        ("at", ["sunset-30", "sunset+soon"], "sunset-30m"),
        ("at", ["sunrise+12h1m"], "12h at most"),
        ("days", ["1-5", "t", "mon-", "funday", "mon-wed-fri", [], ""], "mon-fri"),
        ("dates", ["01/06", "1.6.", "12/01 - 01/06"], "day or the month first"),
        ("dates", ["2026-12-25", "Dec 25 2026"], "every year"),
        ("dates", ["Feb 30", "25-12", "Ju 1", "Dec", "Dec 1 -", "1-6", ["Dec 1"]], "Dec 1 - Jan 6"),
        ("zone", ["Europe/Berln", "Berlin"], "did you mean 'Europe/Berlin'"),
        ("zone", ["UTC+1", "../../etc", "/etc/localtime", "Europe", "", "x" * 999], "such as"),
    ],
)
def test_what_is_unclear_is_refused_with_the_fix(key, forms, fix):
    for form in forms:
        with pytest.raises(ValidationError) as caught:
            READERS[key].validate_python(form)
        assert fix in caught.value.errors()[0]["msg"], form


PIECES = st.sampled_from([*"0129:.-+ hm,\u0663", "sunset", "pm", "dec", "mon", " to ", " after "])


@given(st.sampled_from(["at", "days", "dates"]), st.lists(PIECES, max_size=8).map("".join))
def test_any_text_is_read_or_gets_a_cause_and_a_fix(key, typed):
    try:
        READERS[key].validate_python(typed)
    except ValidationError as error:
        assert "; " in error.errors()[0]["msg"]
