"""Times and date-times as people write them."""

from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firedrake_traffic.data.files.delimited import parse_table
from firedrake_traffic.data.tables.times import parse_times, read_times, time_column
from firedrake_traffic.errors import InputError, TrafficWarning

LAYOUTS = [
    "%Y-%m-%dT%H:%M:%S",
    "%Y-%m-%d %H:%M:%S.000+02:00",
    "%Y/%m/%d %H:%M:%S",
    "%Y%m%dT%H%M%SZ",
    "%Y%m%d%H%M%S",
    "%d.%m.%Y, %H:%M:%S Uhr",
    "%-d.%-m.%y %-H.%M.%S",
    "%-m/%-d/%Y %-I:%M:%S %p",
    "%d/%m/%Y %H:%M:%S",
    "%H:%M:%S %d-%m-%Y",
    "%a, %d %b %Y %H:%M:%S GMT",
    "%A, %B %-d, %Y %-I:%M:%S %p",
    "%d-%b-%y %H:%M:%S",
    "%Y年%-m月%-d日 %H時%M分%S秒",
]


@pytest.mark.parametrize("layout", LAYOUTS)
@given(st.lists(st.datetimes(datetime(2000, 1, 1), datetime(2060, 1, 1)), max_size=3))
def test_any_moment_in_any_layout(layout, moments):
    moments = [*moments, datetime(2024, 5, 23, 0, 5)]
    times = parse_times([moment.strftime(layout) for moment in moments])
    assert times.hours == pytest.approx([m.hour + m.minute / 60 + m.second / 3600 for m in moments])
    assert times.dates.tolist() == [moment.date() for moment in moments]


def test_times_of_day():
    clocks = {"8:30": 8.5, "8h30": 8.5, "8,5": 8.5, "8.30 pm": 20.5, "8 a.m.": 8, "12:15 AM": 0.25}
    clocks |= {"25:30": 25.5, "08:00-08:15": 8, "8 Uhr": 8, "17": 17}
    clocks |= dict.fromkeys(["8:75", "", "noon", "2024-05-06"], np.nan)
    np.testing.assert_equal(parse_times(list(clocks)).hours, list(clocks.values()))
    assert parse_times(["0830", "1745", "0700_0800"]).hours.tolist() == [8.5, 17.75, 7]


def test_a_spreadsheets_days_are_told_from_seconds():
    times = parse_times(["45418.33680556", "45419.5"])
    assert (60 * times.hours).tolist() == pytest.approx([485, 720])
    assert times.dates.astype(str).tolist() == ["2024-05-06", "2024-05-07"]
    assert parse_times(["45418.5", "45419"]).hours.tolist() == [45418.5, 45419]


def test_a_time_zone_follows_the_change_of_the_clocks():
    texts = ["2022-03-27T00:30Z", "2022-03-27T01:30Z", "2022-03-26T18:30-05:00", "1648344600000"]
    times = parse_times([*texts, "2022-03-27 01:30"]).local("Europe/Berlin")
    assert times.hours.tolist() == [1.5, 3.5, 0.5, 3.5, 1.5]
    assert (times.dates == np.datetime64("2022-03-27")).all()


def test_the_order_of_day_and_month_is_guessed_aloud():
    with pytest.warns(TrafficWarning, match="month first, from 2024-05-06 to 2024-05-07"):
        assert len(parse_times(["5/6/2024 8:00", "5/7/2024 8:00"]).dates) == 2


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("travel_time,Zeitpunkt\n0:12,2024-05-06 08:00", ("Zeitpunkt", None)),
        ("day,when,speed\n2024-05-06,8:05 AM,31", ("when", "day")),
        ("date,hour,speed\n2024-05-06T00:00:00,8,31", ("hour", "date")),
        ("id,speed\n1,31", None),
    ],
)
def test_the_column_of_times_is_found(text, expected):
    assert time_column(parse_table(text, "file")) == expected


def test_a_refusal_gives_the_forms_that_work():
    with pytest.raises(InputError, match='"morning" is not a time.*8:30 AM'):
        read_times(parse_table("time,speed\nmorning,3", "file"), "time")
