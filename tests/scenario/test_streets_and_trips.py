"""A scenario's keys on real streets, and the Python functions behind them."""

import json
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

from firedrake_traffic import city
from firedrake_traffic.errors import InputError, TrafficWarning
from firedrake_traffic.scenario import load_scenario

TOWN = Path(__file__).parents[2] / "demos" / "riverton"
WORK = {"file": "trips.csv", "zones": "districts.geojson", "purpose": "work"}


def load(name="morning", **changes):
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return load_scenario(TOWN / f"{name}.toml", {"city.cell_size": 0.8} | changes)


def test_purposes_have_their_own_times_and_stays_and_the_day_is_long_enough():
    scenario = load("day")
    found = [(t.name, t.start.min(), t.end.max(), t.stay) for t in scenario.model.demand.trips]
    assert found == [("work", 7, 9, 8), ("shopping", 10, 18, 1.5)]
    assert 9 + 1.5 * 8 < scenario.resolved["time"]["duration"] < 27


def test_factors_multiply_parts_of_the_trips():
    table = WORK | {"factor": 2, "factors": {"destination": {"Old Town": 0}}}
    (trips,) = load(demand__trips=table).model.demand.trips
    to_centre = trips.row_zones[trips.row, 1] == "old town"
    assert to_centre.any()
    assert trips.scaled_count == pytest.approx(2 * trips.count * ~to_centre)


def test_more_trips_than_the_bridges_carry_are_named():
    with pytest.warns(TrafficWarning, match="more trips than the streets can carry.*2,700 an hour"):
        scenario = load(demand__trips=WORK | {"factor": 5, "period": [0, 0.5]})
    assert scenario.resolved["time"]["duration"] > 3


def test_a_run_that_ends_before_the_trips_set_off():
    with pytest.warns(TrafficWarning, match="trips set off later, up to 0.5 h"):
        load(time__duration=0.25)
    with pytest.raises(InputError, match="Remove time.duration"):
        load("day", time__duration=1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"city__streets": {"file": "streets.geojson", "speed_unit": "knots"}}, "speed_unit is"),
        ({"demand__trips": WORK | {"period": [2, 1]}}, r"period.*\[first, last\]"),
        ({"demand__trips": WORK | {"trips_column": "cars"}}, 'demand.trips.*no column "cars"'),
        ({"demand__trips": {"residents": "river.geojson"}}, "name the column that counts"),
        ({"demand__trips": {"residents": -5}}, "residents"),
        ({"demand__rate": 100}, "demand.rate does not say where"),
        ({"traffic__model": "paper"}, "model"),
    ],
)
def test_faults_name_their_keys(changes, message):
    with pytest.raises(InputError, match=message):
        load(**changes)


@pytest.mark.parallel([1, 2])
def test_every_rank_has_the_same_streets_and_trips():
    domain = city.city_from_streets(TOWN / "streets.geojson", cell_size=0.8)
    source = city.TripSource(TOWN / "trips.csv", zones=TOWN / "districts.geojson")
    read = city.trips_from_file(domain, source, factor=0.5, stay=2)
    guessed = city.trips_from_residents(domain, TOWN / "districts.geojson", share=0.1)
    assert (read.scaled_count.sum(), read.stay) == (pytest.approx(6822 / 2), 2)
    assert guessed.count.sum() == pytest.approx(6200, rel=1e-3)
    sums = np.array([read.origin @ read.count, domain.streets.network.hours.sum()])
    assert np.ptp(domain.mesh.comm.allgather(sums), axis=0).max() == 0
    assert len(domain.account["streets"]["trips"]) == 2


def test_the_demo_finds_spaces_that_save_time_door_to_door(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(TOWN.parent)
    monkeypatch.setattr(sys, "argv", ["real_streets", "--quick", "--out", str(tmp_path)])
    runpy.run_path(str(TOWN.parent / "real_streets.py"), run_name="__main__")
    today, plan = (
        json.loads((tmp_path / part / "summary.json").read_bytes()) for part in ("today", "plan")
    )
    assert today["vehicles"]["entered"] == pytest.approx(6822)
    assert plan["objective_after"] < 0.99 * plan["objective_before"]
