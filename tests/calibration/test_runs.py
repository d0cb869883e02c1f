"""Fits that run the streets model, and the ranges that they give to plans."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from firedrake_traffic.data.observations.counts import read_counts
from firedrake_traffic.data.observations.feed import Feed
from firedrake_traffic.data.observations.journeys import TimedJourneys
from firedrake_traffic.data.observations.source import ObservationSource
from firedrake_traffic.errors import InputError, TrafficWarning
from firedrake_traffic.scenario import load_scenario
from firedrake_traffic.studies.calibration import families
from firedrake_traffic.studies.calibration.counts import CountEvidence
from firedrake_traffic.studies.calibration.evidence import Misfit
from firedrake_traffic.studies.calibration.free_spaces import FeedEvidence
from firedrake_traffic.studies.calibration.journeys import JourneyEvidence
from firedrake_traffic.studies.calibration.parameters import Parameters
from firedrake_traffic.studies.calibration.ranges import gain_range
from firedrake_traffic.studies.calibration.uncertainty import Uncertainty
from firedrake_traffic.studies.study import context_for

HOURLY = "demand.trips.0.factors.hour.0"


def counters(scenario, count=24):
    """Some segments of main roads, and the longitude, latitude and bearing of each."""
    medium = scenario.model.city.streets
    network = medium.network
    through = np.flatnonzero(network.road_class <= 1)
    segments = through[:: len(through) // count]
    tail, head = (network.points[end[segments]] for end in (network.tail, network.head))
    bearings = np.degrees(np.arctan2(*(head - tail).T)) % 360
    return segments, np.c_[scenario.projection.to_lonlat((tail + head) / 2), bearings]


def read(scenario, file):
    return scenario.domain.on_root(lambda city: read_counts(city, ObservationSource(file)))


def test_counts_are_averaged_over_weekdays_and_see_their_own_direction(morning, write):
    segments, places = counters(morning)
    lon, lat, bearing = places[0]
    days = {"2024-05-06": 100, "2024-05-07": 200, "2024-05-08": 0, "2024-05-11": 900}
    rows = [
        ("Bridge", lon, lat, way, day, time, count)
        for day, count in days.items()
        for time in ("8:00", "8:15")
        for way in (bearing, "both")
    ]
    rows.append(("Field", 3.3, 54.5, "Northbound", "2024-05-06", "8:00", 50))
    with pytest.warns(TrafficWarning, match="1 with no through street.*4 with a counter that saw"):
        counts = read(morning, write("site,lon,lat,bearing,date,time,count", rows))
    assert counts.vehicles.tolist() == [150] * 4
    assert (counts.end - counts.start).tolist() == [0.25] * 4
    both, one = (counts.shares[[n]].indices.tolist() for n in (0, 1))
    assert one == [morning.model.city.streets.link_of[segments[0]]] and set(one) <= set(both)
    assert counts.capacity[0] == 2 * counts.capacity[1] and counts.site.tolist() == [0, 0]
    with pytest.raises(InputError, match='line 2: "inbound" in column "direction"'):
        read(morning, write("lon,lat,direction,count", [(lon, lat, "inbound", 5)]))


def test_a_stations_carriageways_are_held_out_together(morning, write):
    rows = [
        (name, *place[:2], 50) for name, place in zip("ABA", counters(morning)[1][:3], strict=True)
    ]
    counts = read(morning, write("station,lon,lat,count", rows))
    sites = {name[0]: set() for name in counts.names}
    for name, site in zip(counts.names, counts.site, strict=True):
        sites[name[0]].add(site)
    assert len(counts.names) == 3 and len(sites["A"]) == 1 and sites["A"] != sites["B"]


@pytest.mark.filterwarnings("ignore:.*runs from 1 to 24")
def test_the_hours_of_counts_in_their_usual_forms(morning, write):
    place, day = counters(morning)[1][0, :2], 100 + np.arange(24)
    for header, rows in {
        ",".join(f"hour_{hour:02}" for hour in range(24)): [day],
        "hour,total_volume": zip(range(1, 25), day, strict=True),
        "Yr,M,D,HH,MM,Vol": [(2024, 5, 6, hour, 0, day[hour]) for hour in range(24)]
        + [(2024, 5, 11, 8, 0, 900)],
    }.items():
        counts = read(morning, write(f"lon,lat,{header}", [(*place, *row) for row in rows]))
        assert (counts.start.tolist(), counts.vehicles.tolist()) == ([*range(24)], [*day])


def test_a_days_traffic_with_no_times_is_pointed_out(morning, write):
    with pytest.warns(TrafficWarning, match="If it counts a day"):
        read(morning, write("lon,lat,count", [(*counters(morning)[1][0, :2], 40_000)]))


@pytest.mark.parametrize("kind", ["journeys", "counts", "feed", "feed within a memory limit"])
def test_gradients_through_a_run_are_exact(morning, write, kind):
    model, ones, random = morning.model, np.ones(12), np.random.default_rng(0)
    if kind == "journeys":
        ends = random.choice(len(model.city.streets.network.points), (2, 12), replace=False)
        times = np.linspace(0, 0.45, 12)
        journeys = TimedJourneys([""] * 12, *ends, ones, ones / 10, times, times)
        evidence = JourneyEvidence(model, 0.5, journeys, 0)
    elif kind == "counts":
        rows = [(*place, time, 50) for place in counters(morning)[1] for time in (0, 0.25)]
        counts = read(morning, write("lon,lat,bearing,time,count", rows))
        evidence = CountEvidence(model, 0.5, counts, 0)
    else:
        names, dates = ["Quay", "Market"], np.array(["2024-05-06"], "datetime64[D]")
        free = random.uniform(50, 150, (2, 1, 24))
        feed = Feed(names, 400 * ones[:2], dates, np.array([False]), free, np.zeros((2, 3)))
        evidence = FeedEvidence(model, 0.5, feed, 0.2)
    study = morning.study()
    simulation = study.simulation.replace(
        duration=0.5, memory_limit=75 if "limit" in kind else None
    )
    context = context_for(replace(study, simulation=simulation), "")
    keys = families.SPEEDS, families.CAPACITIES, families.TRIPS, families.APPEAL, "parking.spaces"
    variable = Parameters(context.nodes, model, dict.fromkeys(keys))
    function = context.evaluator.functional(variable, Misfit(evidence))
    point, way = -np.abs(random.normal(0, 0.1, (2, len(variable.names))))
    function.value(point)
    slope = function.derivative() @ way
    difference = (function.value(point + 1e-4 * way) - function.value(point - 1e-4 * way)) / 2e-4
    assert slope == pytest.approx(difference, rel=1e-5) and slope != 0


@pytest.mark.filterwarnings("ignore::firedrake_traffic.errors.TrafficWarning")
def test_counts_give_the_demand_and_a_plan_its_range(riverton, morning, write, tmp_path):
    truth = (
        riverton(demand__trips__factor=0.6, time__duration=0.5)
        .simulation()
        .run()
        .final.links.volume
    )
    medium, (segments, places) = morning.model.city.streets, counters(morning)
    seen = truth[medium.link_of[segments]]
    file = write("lon,lat,bearing,count", np.c_[places, seen][seen > 1])
    study = {"question": "calibrate", "quantity": "count", "observations": file}
    scenario = riverton(study=study, optimise__evaluations=6, time__duration=0.5)
    answer = scenario.answer()
    summary = scenario.save_answer(answer, scenario.output(tmp_path / "out", extras=()))
    assert summary["error_after"] < summary["error_before"] / 3
    assert summary["geh_under_5"]["held_out"] == 1

    closing = {"study": {"question": "close", "car_parks": "Market"}}
    planned = load_scenario(tmp_path / "out" / "planned.toml", closing)
    trips, given = (each.model.demand.trips[0].scaled_count.sum() for each in (planned, morning))
    assert trips == pytest.approx(0.6 * given, rel=0.1)
    closure = planned.answer()
    assert closure.before.vehicle_hours == pytest.approx(answer.after.vehicle_hours, rel=1e-9)
    gain = closure.figures["objective_before"] - closure.figures["objective_after"]
    assert closure.figures["gain_range"]["low"] < gain < closure.figures["gain_range"]["high"]
    assert "calibration" in closure.headline


@pytest.mark.parametrize(("allowance", "in_doubt"), [(0.5, False), (0.95, True)])
def test_a_range_is_that_of_the_demand_when_the_gain_is_in_proportion(morning, allowance, in_doubt):
    """The plan is charged a fixed sum, and saves a unit for each trip."""
    trips = morning.model.demand.trips[0].count.sum() / 5

    def change(model):
        return replace(model, parking=replace(model.parking, price=1e-9))

    def goal(simulation, observer):
        result = simulation.run(observer)
        parked = result.final.integral("parked") + result.final.integral("under_way")
        return (
            0 * parked + allowance * trips if simulation.model.parking.price else parked
        ), result

    doubt = Uncertainty([families.TRIPS], [HOURLY], np.array([[0.06, 0.08]]))
    study = morning.study(uncertainty=doubt)
    context = context_for(replace(study, simulation=study.simulation.replace(duration=0.1)), "")
    _, figures, sentence = gain_range(context, goal, change, (1 - allowance) * trips, "hours")
    ends = trips * (np.exp([-0.1645, 0.1645]) - allowance)
    assert [figures["gain_range"][end] for end in ("low", "high")] == pytest.approx(ends, rel=1e-6)
    assert figures["gain_range"]["sign_in_doubt"] == in_doubt == ("in doubt" in sentence)


def test_a_later_calibration_keeps_the_doubt_in_what_it_did_not_fit(tmp_path):
    earlier = Uncertainty([families.TRIPS, "parking.rate"], [HOURLY, "parking.rate"], np.eye(2))
    later = Uncertainty([families.TRIPS], [HOURLY], np.array([[0.5]]))
    (tmp_path / "doubt.json").write_text(later.after(earlier).text())
    both = Uncertainty.read(tmp_path / "doubt.json")
    assert both.names == ["parking.rate", HOURLY]
    assert both.spread @ both.spread.T == pytest.approx(np.diag([1, 0.25]))
    (tmp_path / "doubt.json").write_text("{}")
    with pytest.raises(InputError, match="damaged"):
        Uncertainty.read(tmp_path / "doubt.json")


def test_a_feed_makes_a_scenario_of_a_city_with_no_streets(write, tmp_path):
    times = np.arange("2024-05-06", "2024-05-10", 30, dtype="datetime64[m]")
    hours = np.arange(len(times)) / 2 % 24
    cars = [size * np.exp(-(((hours - peak) / 3) ** 2)) for size, peak in ((250, 12), (100, 18))]
    free = zip(times, 280 - cars[0].round(), 200 - cars[1].round(), strict=True)
    write("time,Shops,Cinema", free, "feed.csv")
    write(
        "name,lon,lat,spaces", [("Shops", 3, 54.5, 300), ("Cinema", 3.007, 54.5, 200)], "parks.csv"
    )
    (tmp_path / "city.toml").write_text(
        f"city.boundary = '{Path(__file__).parents[2] / 'demos/riverton/districts.geojson'}'\n"
        "parking.car_parks = 'parks.csv'\noptimise = { evaluations = 1, finer_mesh = false }\n"
        "study = { question = 'calibrate', quantity = 'free-spaces', observations = 'feed.csv' }"
    )
    with pytest.warns(TrafficWarning, match="MADE UP|GUESSED"):
        scenario = load_scenario(tmp_path / "city.toml", {"routing.interval": 0.2})
    answer = scenario.answer()
    summary = scenario.save_answer(answer, scenario.output(tmp_path / "out", extras=()))
    evenly = summary["errors"]["All equally full, told each day's true total"]["held_out"]
    assert summary["error_after"] < min(5, evenly / 3)

    del scenario
    planned = load_scenario(tmp_path / "out" / "planned.toml")
    assert [park.spaces for park in planned.model.parking.car_parks] == [280, 200]
    again = planned.simulation().run().car_parks[0].occupied
    assert again == pytest.approx(answer.after.car_parks[0].occupied, abs=1e-6)
