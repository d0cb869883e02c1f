"""What is saved of a day on a town's streets, against what the trips themselves require."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import firedrake as fd
import numpy as np
import pyogrio
import pytest
import shapely
from PIL import Image
from pyproj import Geod

from firedrake_traffic import Recorder, load_scenario, save_result
from firedrake_traffic.cli import main
from firedrake_traffic.results import recorder, write_report
from firedrake_traffic.results.drawing import run_maps
from firedrake_traffic.results.drawing.panel import MapLayer, Panel, zoomed_in
from firedrake_traffic.results.formats.archive import load
from firedrake_traffic.results.roads import RoadTraffic

TOWN = Path(__file__).parents[2] / "demos" / "riverton"
SCENARIO, STREETS = str(TOWN / "day.toml"), TOWN / "streets.geojson"
PURPOSES = "work", "shopping"
#: The day's trips within a short time. Most are home again by the end.
CHANGES = [
    "city.cell_size=0.6",
    "time.duration=3",
    *(
        f"demand.trips.{table}.{key}"
        for table in "01"
        for key in ("period=[0, 0.4]", "stay=0.3", "factor=0.4")
    ),
]

pytestmark = pytest.mark.filterwarnings("error:The results are saved without")


def simulate(folder, *options):
    changes = [f"--set={change}" for change in CHANGES]
    assert main(["simulate", SCENARIO, f"--out={folder}", *changes, *options]) == 0
    return folder


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def numbers(path):
    return np.genfromtxt(path, delimiter=",", names=True)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("day"))


@pytest.fixture(scope="module")
def run(saved):
    return load(saved).runs[0]


def test_journeys_follow_the_rows_of_the_trips_and_the_summary_counts_them_out_and_home(saved):
    given = rows(TOWN / "trips.csv")
    trips = [[0.4 * float(r["trips"]) for r in given if r["purpose"] == p] for p in PURPOSES]
    journeys, totals = numbers(saved / "journeys.csv"), summary(saved)
    assert journeys.dtype.names == ("trips", "free_flow_minutes", "minutes", "table")
    for table, counts in enumerate(trips):
        made = journeys[(journeys["table"] == table) & (journeys["trips"] > 0)]
        np.testing.assert_allclose(made["trips"], counts)
        # The town is 6 km across, and its slowest streets allow 30 km/h.
        assert ((made["free_flow_minutes"] > 0) & (made["free_flow_minutes"] < 12)).all()
        assert (made["minutes"] >= made["free_flow_minutes"]).all()
    assert totals["vehicles"]["entered"] == pytest.approx(2 * journeys["trips"].sum(), rel=0.01)
    minutes = 60 * totals["door_to_door_hours"] / totals["vehicles"]["entered"]
    assert totals["mean_trip_minutes"] == pytest.approx(minutes, rel=0.01)
    assert f"The mean trip takes {totals['mean_trip_minutes']:.3g} minutes." in totals["headline"]


def test_the_exported_streets_hold_the_networks_length_and_the_runs_traffic(saved):
    meta, _, shapes, cells = pyogrio.raw.read(saved / "results.gpkg", layer="streets")
    columns, totals = dict(zip(meta["fields"], cells, strict=True)), summary(saved)
    km = np.array([*map(Geod(ellps="WGS84").geometry_length, shapely.from_wkb(shapes))]) / 1000
    assert km.sum() == pytest.approx(totals["city"]["streets"]["street_km"], rel=0.01)
    delay, driven = (np.nansum(km * columns[name]) for name in ("delay_hours_per_km", "vehicles"))
    assert delay == pytest.approx(totals["measures"]["delay_hours"], rel=0.02)
    assert driven == pytest.approx(totals["measures"]["vehicle_km"], rel=0.35)
    assert pyogrio.read_info(saved / "streets.geojson")["features"] == len(km)


def test_empty_roads_show_their_own_speed_limits_and_busy_ones_less(run):
    limits = {f["properties"]["speed"] for f in json.loads(STREETS.read_text())["features"]}
    speed = run.roads["ground_speed"][:, np.isfinite(run.roads["km"])]
    assert set(speed[0].round().tolist()) == limits
    assert (speed <= 1.001 * speed[0]).all() and (speed < 0.7 * speed[0]).any()


def test_car_parks_take_their_price_from_each_arrival_and_read_back_in(saved):
    given, used = rows(TOWN / "car_parks.csv"), rows(saved / "car_parks.csv")
    for park, use in zip(given, used, strict=True):
        assert float(use["takings"]) == pytest.approx(float(park["price"]) * float(use["arrivals"]))
        assert min(float(use[name]) for name in ("arrivals", "turned_away", "search_hours")) > 0
    for file in "car_parks.csv", "car_parks.geojson":
        again = load_scenario(SCENARIO, [*CHANGES, f"parking.car_parks={saved / file}"])
        for park, back in zip(given, again.model.parking.car_parks, strict=True):
            assert (back.name, back.spaces) == (park["name"], float(park["spaces"]))
            assert back.price == float(park["price"])
            place = float(park["lon"]), float(park["lat"])
            assert again.projection.to_lonlat(back.at) == pytest.approx(place, abs=1e-6)


def test_the_report_gives_the_fit_and_is_rebuilt_as_it_was(saved, tmp_path):
    page = (saved / "report.html").read_text(encoding="utf-8")
    assert "driven to its own junction" in page or "near ones are merged" in page
    assert "per km of lane" in page and "Turned away" in page
    assert write_report(saved, tmp_path).read_text(encoding="utf-8") == page
    with Image.open(saved / "animation.gif") as animation:
        assert animation.n_frames == len(load(saved).runs[0].times)


def test_a_change_is_mapped_on_the_road_where_it_is(run):
    busiest = np.nanargmax(run.roads["vehicles"])
    fewer = run.roads["vehicles"] - 100 * (np.arange(len(run.roads["km"])) == busiest)
    traffic, delay = run_maps.whole_run([run, replace(run, roads=run.roads | {"vehicles": fewer})])
    assert np.nanargmin(traffic.frames[0]) == traffic.widths.argmax() == busiest
    assert np.nansum(traffic.frames[0]) == pytest.approx(-100, abs=0.01)
    assert np.nanmax(np.abs(delay.frames[0])) == 0


def test_the_picture_shows_the_kerbs_at_their_own_peak(run):
    *_, kerbs = run_maps.overview([run])[0]
    assert kerbs.widths is not None and kerbs.scale.high == 100
    fullest = np.nanmean(run.roads["occupancy"], axis=1).max()
    assert np.nanmean(kerbs.frames[0]) > 95 * fullest > 10


def test_maps_have_the_towns_names_its_river_and_its_districts(run):
    names = {each["properties"].get("name") for each in json.loads(STREETS.read_text())["features"]}
    assert set(run.triangles.streets.names) - {""} == names - {None, ""}
    kinds = {each.name: each.kind for each in run.triangles.landmarks}
    assert (kinds["The river"], kinds["Old Town"], len(kinds)) == ("water", "district", 10)


def test_a_recorder_that_cannot_afford_states_keeps_the_same_frames(saved, tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "MOST_BYTES", 0)
    whole, light = (load(each).runs[0] for each in (saved, simulate(tmp_path, "--extras=none")))
    for name in "flow", "occupancy":
        np.testing.assert_array_equal(light.frames[name], whole.frames[name])
        np.testing.assert_array_equal(light.roads[name], whole.roads[name])


def test_pictures_of_guessed_trips_say_so(run):
    for runs in [run], [replace(run, totals=run.totals | {"guessed_share": 0.5})]:
        titles = run_maps.overview(runs)[1], run_maps.whole_run(runs)[0].title
        for title in (*titles, *run_maps.animated(runs)[1]):
            assert ("guessed trips" in title) == (runs[0] is not run)


def test_a_day_is_told_by_the_clock_and_has_no_frames_of_the_night(tmp_path):
    periods = [f"--set=demand.trips.{table}.period=[4, 4.2]" for table in "01"]
    simulate(tmp_path, *periods, "--set=time.duration=4.5", "--extras=report")
    (run,) = load(tmp_path).runs
    assert run.times[1] >= 4 and len(run.times) > 10
    assert "The roads are fullest at 04:" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_pictures_close_in_on_trips_that_use_a_corner_of_the_streets(run):
    model = load_scenario(SCENARIO, CHANGES).model
    medium, trips = model.city.streets, model.demand.trips[0]
    assert len(RoadTraffic(medium, [trips]).streets(medium.points).core) == 0
    ends = np.full_like(trips.origin, medium.network.points[:, 0].argmin())
    corner = RoadTraffic(medium, [replace(trips, origin=ends, destination=ends)]).streets(
        medium.points
    )
    (west, east, south, north), (x, y) = corner.core, medium.network.points[ends[0]]
    assert west < x < east < 0 and south < y < north
    mesh = replace(run.triangles, streets=corner)
    site = MapLayer("note", np.array([[2.0, y]]), names=["1"])
    assert zoomed_in(Panel("", mesh, [])).window == (west, east, south, north)
    assert zoomed_in(Panel("", mesh, [site])).window == (west, 2, south, north)


def assert_same_files(one, other):
    for file in "final.csv", "timeseries.csv", "occupancy.csv", "journeys.csv":
        tables = [np.genfromtxt(each / file, delimiter=",", skip_header=1) for each in (one, other)]
        np.testing.assert_allclose(*tables, rtol=1e-7, atol=1e-7, err_msg=file)
    first, second = (load(each).runs[0].roads for each in (one, other))
    np.testing.assert_allclose(first["vehicles"], second["vehicles"], rtol=1e-5, atol=1e-5)


def test_a_restarted_run_saves_what_an_unbroken_one_does(saved, tmp_path, capsys):
    simulate(tmp_path / "a", "--set=time.duration=0.5", "--checkpoint-every=1", "--extras=none")
    early = summary(tmp_path / "a")
    assert early["trips"] + early["trips_to_come"] == pytest.approx(
        summary(saved)["trips"], rel=0.01
    )
    assert f"{early['trips_to_come']:,.0f} more have yet to set off" in capsys.readouterr().out
    assert_same_files(saved, simulate(tmp_path / "b", f"--restart={tmp_path}/a", "--extras=none"))
    said = capsys.readouterr()
    assert said.out.startswith(summary(saved)["headline"]) and "Assumed:" in said.err


@pytest.mark.parallel(2)
def test_two_ranks_save_what_one_does(tmp_path):
    world = fd.COMM_WORLD
    tmp_path = world.bcast(tmp_path)
    for name, comm in (f"one-{world.rank}", fd.COMM_SELF), ("two", world):
        scenario = load_scenario(SCENARIO, [*CHANGES, "time.duration=0.5"], comm=comm)
        result = scenario.simulation().run(frames := Recorder(4))
        save_result(result, scenario.output(tmp_path / name, extras=[]), recorder=frames)
    assert_same_files(tmp_path / f"one-{world.rank}", tmp_path / "two")
