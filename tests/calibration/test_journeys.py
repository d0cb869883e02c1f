"""Timed journeys: reading them, and fitting speeds to the streets' own shortest paths."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csgraph

from firedrake_traffic.data.observations.journeys import read_journeys
from firedrake_traffic.data.observations.source import ObservationSource
from firedrake_traffic.errors import InputError, TrafficWarning
from firedrake_traffic.scenario import load_scenario
from firedrake_traffic.studies.calibration.families import SPEEDS
from firedrake_traffic.studies.calibration.fit import FreeFlow, WithPrior
from firedrake_traffic.studies.calibration.journeys import JourneyEvidence
from firedrake_traffic.studies.calibration.parameters import Parameters

ENDS = "origin_lon,origin_lat,destination_lon,destination_lat"
WEST, EAST = (2.96852, 54.49941), (3.00169, 54.50185)
TRUE_FACTORS = {3: 0.9, 8: 0.4, 17: 0.6}


def read(scenario, file, **keys):
    return scenario.domain.on_root(
        lambda city: read_journeys(city, ObservationSource(file, **keys))
    )


@pytest.fixture(scope="module")
def taxis(morning):
    """Shortest paths at each hour's speed, with noise, and with a long stop in one of twenty."""
    network, random = morning.model.city.streets.network, np.random.default_rng(0)
    origin, destination = random.integers(len(network.points), size=(2, 600))
    hour = random.choice([*TRUE_FACTORS], 600)
    minutes = 60 * csgraph.dijkstra(network.graph(), indices=origin)[np.arange(600), destination]
    minutes *= random.lognormal(0, 0.1, 600) / [TRUE_FACTORS[each] for each in hour]
    minutes[::20] *= 3
    places = morning.projection.to_lonlat(network.points)
    return np.c_[places[origin], places[destination], hour, minutes][minutes > 2]


@pytest.mark.parametrize(
    ("header", "cells", "start", "end"),
    [
        ("hour,seconds", "8,600", 8, 9),
        ("Time,Minutes", "8:15 AM,10", 8.25, 8.25),
        ("depart,Travel time (min)", "2024-05-06 08:15,10", 8.25, 8.25),
        ("start_time,duration", "08:15,0:10:00", 8.25, 8.25),
        ("pickup_datetime,dropoff_datetime", "2024-05-06 23:54,2024-05-07 00:04", 23.9, 23.9),
        ("hour,wait_sec,ride_sec", "8,45,600", 8, 9),
        ("lpep_pickup_datetime,lpep_dropoff_datetime", "8:15,8:25", 8.25, 8.25),
        ("minutes", "10", np.nan, np.nan),
    ],
)
def test_times_are_read_in_their_usual_forms(morning, write, header, cells, start, end):
    journeys = read(morning, write(f"{ENDS},{header}", [(*WEST, *EAST, cells)]))
    found = [*journeys.hours, *journeys.start, *journeys.end]
    assert found == pytest.approx([1 / 6, start, end], nan_ok=True)
    assert journeys.straight_km == pytest.approx(2.165, abs=0.01)


def test_no_journey_is_left_out_in_silence(morning, write):
    rows = [(*WEST, *EAST, 600), (*WEST, 3.5, 54.5, 600), (*WEST, *EAST, ""), (*WEST, *EAST, 9)]
    reasons = "3 of 4 rows.*no duration above 0, as on line 4.*off the city.*line 3.*speed.*line 5"
    with pytest.warns(TrafficWarning, match=reasons):
        assert read(morning, write(f"{ENDS},seconds", rows)).names == ["line 2"]
    with pytest.warns(TrafficWarning, match='"duration" is taken to be in s'):
        read(morning, write(f"{ENDS},duration", rows[:1]))
    with pytest.raises(InputError, match='needs a column "seconds" or "minutes"'):
        read(morning, write(f"{ENDS},fare", rows))


def test_the_gradient_in_free_flow_is_exact(morning, taxis, write):
    medium = replace(morning.model.city.streets, speed_factors=[(0, 0.9), (7.5, {"main": 0.5})])
    model = replace(morning.model, city=replace(morning.model.city, streets=medium))
    model = replace(model, demand=replace(model.demand, trips=()))
    journeys = read(morning, write(f"{ENDS},hour,minutes", taxis))
    evidence = JourneyEvidence(model, 0, journeys, 0.25)
    variable = Parameters(None, model, {SPEEDS: None}, 24)
    function = WithPrior(FreeFlow(model, variable, evidence), variable, evidence)
    point, way = np.random.default_rng(0).normal(0, 0.1, (2, len(variable.names)))
    difference = (function.value(point + 1e-5 * way) - function.value(point - 1e-5 * way)) / 2e-5
    function.value(point)
    assert function.derivative() @ way == pytest.approx(difference, rel=1e-6)


def test_with_no_demand_the_speeds_of_each_hour_are_found(riverton, taxis, write, tmp_path):
    file = write(f"{ENDS},hour,minutes", taxis)
    study = {"question": "calibrate", "quantity": "journey-time", "observations": file}
    scenario = riverton(demand=None, study=study)
    scenario.save_answer(scenario.answer(), tmp_path / "out")

    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    straight = summary["errors"]["Straight lines, with a speed for each hour"]["held_out"]
    assert summary["median_error"]["held_out"] < min(0.13, straight / 100)
    assert summary["held_out"] == pytest.approx(len(taxis) / 4, abs=3)
    assert f"{SPEEDS}.12.main" in summary["barely_seen"]
    widths = {name: high / low for name, (low, high) in summary["parameter_ranges"].items()}
    assert widths[f"{SPEEDS}.12.main"] > 1.5 > widths[f"{SPEEDS}.8.main"]
    planned = load_scenario(tmp_path / "out" / "planned.toml")
    factors = dict(planned.model.city.streets.speed_factors)
    assert {h: factors[h]["main"] for h in TRUE_FACTORS} == pytest.approx(TRUE_FACTORS, rel=0.12)
