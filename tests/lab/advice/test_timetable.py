from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from lab.advice.timetable import Timetable
from lab.formats.traffic.times import days_of_week

MONDAY = datetime(2026, 12, 7, tzinfo=UTC)


def hours(count, form="%Y-%m-%d %H:%M"):
    return [(MONDAY + timedelta(hours=hour)).strftime(form) for hour in range(count)]


def night(timetable, count):
    """Traffic is quiet in the periods labelled 22:00 to 06:00, and most so until 05:00."""
    hour = np.arange(count) % 24
    return next(timetable.nights(np.select([hour == 6, (hour > 6) & (hour < 22)], [2, 9], 1)))


@pytest.mark.parametrize(
    ("stamps", "times", "touched"),
    [
        ("start", ("22:00", "06:00"), [0, 1, 2, 3, 4, 5, 22, 23]),
        ("end", ("21:00", "05:00"), [0, 1, 2, 3, 4, 5, 22, 23]),
        (None, ("22:00", "06:00"), [0, 1, 2, 3, 4, 5, 6, 22, 23]),
    ],
)
def test_a_night_is_judged_on_every_period_that_may_fall_in_it(stamps, times, touched):
    window = night(Timetable(hours(24), stamps), 24)
    assert (window.times, np.flatnonzero(window.touched).tolist()) == (times, touched)
    assert np.flatnonzero(window.inside).tolist() == [0, 1, 2, 3, 4, 5, 22, 23]


def test_the_weekend_takes_in_its_nights_and_must_have_been_measured():
    week = Timetable(hours(168), "start")
    assert week.weekend(night(week, 168)).times == ("Fri 22:00", "Mon 06:00")
    assert week.weekend(None).times == ("Sat 00:00", "Mon 00:00")
    assert Timetable(hours(144), "start").weekend(None) is None


@pytest.mark.parametrize("labels", [["dusk", "dawn"], hours(3), hours(200)[::25]])
def test_no_night_is_made_up_of_hours_that_were_not_measured(labels):
    assert not any(Timetable(labels).nights(np.ones(len(labels))))


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%dT%H:%M+13:00", "%Y-%m-%dT%H:%M-08:00", "%d/%m/%Y %H:%M", "%m/%d/%y %H:%M", "%a %H:%M", "%Y%m%d%H%M"],
)
def test_the_day_of_the_week_is_that_on_the_files_own_clock(form):
    assert days_of_week(hours(120, form)) == [hour // 24 for hour in range(120)]


def test_the_day_of_the_week_of_bare_numbers_and_of_dates_with_no_year():
    assert days_of_week([f"{MONDAY.timestamp() + seconds:.0f}" for seconds in (-1, 0)]) == [6, 0]
    assert days_of_week(["46362.75", "46363.25"]) == [6, 0]
    assert days_of_week(hours(30, "%b %d %H:%M")) is None
