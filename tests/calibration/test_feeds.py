"""Feeds of free spaces, with the faults that real ones have."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firedrake_traffic import CarPark
from firedrake_traffic.data.observations import feed as feeds
from firedrake_traffic.data.observations.cleaning import Series
from firedrake_traffic.data.observations.source import ObservationSource
from firedrake_traffic.data.source import RowLimit
from firedrake_traffic.errors import InputError, TrafficWarning

#: Every quarter of an hour, from a Monday to the Sunday of the next week.
TIMES = np.arange("2024-03-18", "2024-04-01", 15, dtype="datetime64[m]")
DAY, HOUR = np.divmod(np.arange(len(TIMES)) / 4, 24)
#: It is empty at night, and full for two hours round 13:00.
FREE = np.clip(40 * (np.abs(HOUR - 13) - 1), 0, 200)
PARKS = [CarPark("Süd (P2)", (0, 0), 200)]


@pytest.fixture
def read(write):
    def feed(free=FREE, times=TIMES, header="time,süd (p2)", rows=None, **keys):
        file = write(header, rows or zip(times, free, strict=True))
        return feeds.read_feed(ObservationSource(file, **keys), PARKS, 0.2)

    return feed


def hourly(free):
    return free.reshape(14, 24, 4).mean(axis=2)[np.arange(14) % 7 < 5]


def test_a_full_car_park_and_a_quiet_night_are_no_faults(read):
    feed = read()
    assert feed.free[0] == pytest.approx(hourly(FREE))
    assert feed.is_held.tolist() == [False] * 8 + [True] * 2
    assert read(days="saturdays").dates.astype(str).tolist() == ["2024-03-23", "2024-03-30"]
    assert read(held_out_from="2024-03-25").is_held.sum() == 5


@pytest.mark.parametrize(
    ("fault", "when", "value"),
    [
        ("shut", (HOUR < 7) | (HOUR >= 21), 0),
        ("shut", (DAY == 1) | (DAY == 2), 0),
        ("stuck", (DAY == 3) & (HOUR >= 9) & (HOUR < 20), 123),
        ("impossible", (DAY == 3) & (HOUR >= 9) & (HOUR < 11), 9999),
    ],
)
def test_faults_are_left_out_and_nothing_else_is(read, fault, when, value):
    with pytest.warns(TrafficWarning, match=f"left out: [\\d.]+% {fault}\\."):
        feed = read(np.where(when, value, FREE))
    assert feed.free[0] == pytest.approx(hourly(np.where(when, np.nan, FREE)), nan_ok=True)


def test_more_spaces_than_listed_raise_the_capacity_unless_only_held_days_have_them(read):
    with pytest.warns(TrafficWarning, match="200 to 300"):
        assert read(1.5 * FREE).capacity == [300]
    with pytest.warns(TrafficWarning, match="impossible"):
        assert read(np.where(DAY > 1, 1.5, 1) * FREE, held_out_from="2024-03-20").capacity == [200]


def test_utc_times_follow_the_clocks_when_they_change(read):
    ahead = np.where(np.datetime64("2024-03-31T02:00") > TIMES, 60, 120)
    exists = (DAY < 13) | (HOUR < 2) | (HOUR >= 3)
    utc = [f"{time}Z" for time in (TIMES - ahead)[exists]]
    sunday = read(FREE[exists], utc, time_zone="Europe/Berlin", days="sundays").free[0, 1]
    assert sunday == pytest.approx(
        np.where(np.arange(24) == 2, np.nan, hourly(FREE)[0]), nan_ok=True
    )
    with pytest.warns(TrafficWarning, match="UTC.*time_zone"):
        read(FREE[exists], utc)


def test_a_row_for_each_reading_and_taken_spaces_give_the_same(read):
    rows = [(PARKS[0].name, *row) for row in zip(TIMES, 200 - FREE, strict=True)][::-1]
    assert read(header="name,time,occupied", rows=rows).free[0] == pytest.approx(hourly(FREE))
    assert read(200 - FREE, taken=True).free[0] == pytest.approx(hourly(FREE))
    with pytest.warns(TrafficWarning) as caught:
        read(220 - FREE)
    assert any("taken = true" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"header": "time,Süd (P3)"}, "names none of parking.car_parks: Süd"),
        ({"times": HOUR}, "dates with times"),
        ({"free": 0 * FREE + 50}, "no sound reading"),
        ({"held_out_from": "2025-01-01"}, "no later than the last, 2024-03-29"),
        ({"times": TIMES[:96], "free": FREE[:96], "days": "sundays"}, "no rows for days"),
    ],
)
def test_a_feed_that_cannot_be_used_is_explained(read, keys, message):
    with pytest.raises(InputError, match=message):
        read(**keys)


def test_a_feed_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(feeds, "MOST_ROWS", RowLimit(1000))
    with pytest.raises(InputError, match="the limit is 1,000"):
        read()


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.dictionaries(st.integers(0, 400), st.sampled_from([-50, -1, 0, 3, 90, 100, 105, 900])))
def test_any_readings_give_means_within_the_capacity_in_any_order(readings):
    clock, free = np.array([*readings]) / 4, np.array([*readings.values()], float)
    days = np.array([0, 1, 3])
    forwards, backwards = (
        Series(clock[::way], free[::way], days, days < 3).cleaned(100) for way in (1, -1)
    )
    capacity, means, faults = forwards
    assert not ((means < 0) | (means > capacity)).any() and faults.sum() <= 1 + 1e-12
    assert np.array_equal(means, backwards[1], equal_nan=True)


@pytest.mark.filterwarnings("ignore:.*taken as shares")
@pytest.mark.parametrize(
    ("column", "values"),
    [("spaces_available", FREE), ("occupied_pct", 100 - FREE / 2), ("occupancy", 1 - FREE / 200)],
)
def test_readings_may_be_spaces_or_shares_of_them(read, column, values):
    rows = [(PARKS[0].name, *row) for row in zip(TIMES, values, strict=True)]
    assert read(header=f"name,time,{column}", rows=rows).free[0] == pytest.approx(hourly(FREE))


def test_readings_that_may_be_per_cent_are_pointed_out_and_kept(write):
    file = write("time,A,B", zip(TIMES, FREE / 2, FREE / 2, strict=True))
    with pytest.warns(TrafficWarning, match="If they are per cent"):
        feed = feeds.read_feed(ObservationSource(file), [CarPark(n, (0, 0), 400) for n in "AB"], 0)
    assert feed.free[0] == pytest.approx(hourly(FREE / 2))
