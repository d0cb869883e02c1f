"""The export to SUMO, judged by what SUMO itself makes of it."""

import subprocess
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.sparse import csgraph

from firedrake_traffic.city import Projection
from firedrake_traffic.city.streets.domain import mesh_streets
from firedrake_traffic.cli.program import main
from firedrake_traffic.errors import InputError, TrafficWarning
from firedrake_traffic.model.inputs import CarPark, City, Demand, Model, Parking
from firedrake_traffic.results.sumo import export
from firedrake_traffic.results.sumo.roads import Edges
from firedrake_traffic.streets.network import Network
from firedrake_traffic.streets.trips import Trips

needs_sumo = pytest.mark.skipif(not export.program("sumo"), reason="eclipse-sumo is not installed")


def network_of(points, segments):
    tail, head = np.transpose(segments)
    km, ones = np.linalg.norm(points[head] - points[tail], axis=1), np.ones(len(tail))
    return Network(
        points=points,
        tail=tail,
        head=head,
        km=km,
        hours=km / 36,
        capacity=900 * ones,
        lanes=ones,
        road_class=np.full(len(tail), 3),
    )


@pytest.fixture(scope="module")
def domain():
    """A grid of 6 by 6 junctions, 300 m apart."""
    points = 0.3 * np.indices((6, 6)).reshape(2, -1).T
    segments = np.argwhere(np.isclose(np.linalg.norm(points - points[:, None], axis=2), 0.3))
    return mesh_streets(network_of(points, segments), projection=Projection(7, 51), cell_size=0.3)


def model_of(domain, parking=None, medium=None, **changes):
    """Sixty cars go from one corner to junction 21, at (0.9, 0.9)."""
    one, no = np.ones(1), np.zeros(1, dtype=bool)
    trips = Trips(
        origin=np.array([0]),
        destination=np.array([21]),
        destination_points=np.array([[0.9, 0.9]]),
        count=30 * one,
        factor=2.0,
        start=0 * one,
        end=0.3 * one,
        access_hours=0 * one,
        from_outside=no,
        to_outside=no,
        row=np.array([0]),
        row_counts=30 * one,
        **changes,
    )
    city = City(domain.mesh, streets=medium or domain.streets)
    return Model(city, demand=Demand(trips=[trips]), parking=parking or Parking())


def replay(domain, model, folder):
    counts = export.export_sumo(domain, model, folder, duration=1.5)
    command = [export.program("sumo"), "-c", folder / export.CONFIGURATION]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, "")
    trips, stops = (ElementTree.parse(folder / f"{n}.xml").getroot() for n in ("tripinfo", "stops"))
    return counts, trips, stops


@needs_sumo
@pytest.mark.parametrize("speed", [1, 0.5])
def test_trips_take_the_time_of_the_shortest_path(domain, tmp_path, speed):
    medium = replace(domain.streets, speed_factors=[(0, {"local": speed})])
    _, trips, _ = replay(domain, model_of(domain, medium=medium), tmp_path)
    shortest = 3600 * csgraph.dijkstra(medium.network.graph(), indices=0)[21]
    seconds = [float(trip.get("duration")) for trip in trips]
    assert seconds == pytest.approx([shortest / speed] * 60, rel=0.05)


@needs_sumo
def test_drivers_fill_the_cheap_car_park_and_go_on_to_the_dear_one(domain, tmp_path):
    parks = [
        CarPark('Dom & "Rhein" <P1>', (0.9, 0.8), 20),
        CarPark("Dear", (1.2, 0.8), 50, price=9),
    ]
    parking = Parking(car_parks=parks, occupied=0.1)
    counts, _, stops = replay(domain, model_of(domain, parking), tmp_path)
    assert counts["spaces"] == 70
    assert Counter(stop.get("parkingArea") for stop in stops) == {"p0": 20, "p1": 7 + 60 - 20}
    areas = ElementTree.parse(tmp_path / "city.add.xml").iter("parkingArea")
    assert [area.get("name") for area in areas] == [park.name for park in parks]


@needs_sumo
@pytest.mark.parametrize("parking", [Parking(), Parking(spaces=40.0, private=200.0)])
def test_drivers_stay_and_drive_home(domain, tmp_path, parking):
    counts, trips, stops = replay(domain, model_of(domain, parking, stay=0.1), tmp_path)
    assert counts["spaces"] == round((parking.spaces or 0) * domain.account["meshed_area_km2"])
    assert len(stops) == 60
    assert np.mean([float(trip.get("stopTime")) for trip in trips]) == pytest.approx(360, rel=0.3)
    edges = {e.get("id"): e.get("to") for e in ElementTree.parse(tmp_path / "city.edg.xml").iter()}
    assert {edges[trip.get("arrivalLane").split("_")[0]] for trip in trips} == {"j0"}


def test_first_choices_follow_appeal_and_the_price_of_the_hour(domain, tmp_path, monkeypatch):
    monkeypatch.setattr(export, "program", lambda name: None)
    liked = CarPark("Liked", (0.9, 0.8), 99, appeal=1e6, surcharges=[(0.15, 50)])
    parking = Parking(car_parks=[liked, CarPark("Other", (0.9, 1.0), 99)])
    with pytest.warns(TrafficWarning, match="not installed"):
        export.export_sumo(domain, model_of(domain, parking), tmp_path, duration=1)
    trips = ElementTree.parse(tmp_path / "city.rou.xml").iter("trip")
    chosen = {(float(t.get("depart")) < 540, t.find("stop").get("parkingArea")) for t in trips}
    assert chosen == {(True, "p0"), (False, "p1")}


@pytest.mark.parametrize(
    ("stops", "both_ways", "edges"), [([], 0, 2), ([], 1, 4), ([2, 5, 7], 1, 6)]
)
def test_bends_are_joined_into_edges_but_never_into_loops(stops, both_ways, edges):
    turns = np.arange(12) * np.pi / 6
    ring = [(k, (k + 1) % 12) for k in range(12)]
    network = network_of(
        np.c_[np.cos(turns), np.sin(turns)], ring + both_ways * [s[::-1] for s in ring]
    )
    roads = Edges(network, np.array(stops, dtype=int))
    assert len(roads.km) == edges and (roads.tail != roads.head).all()
    assert roads.km.sum() == pytest.approx(network.km.sum())


def test_without_sumo_the_files_are_written_and_the_cure_is_named(domain, tmp_path, monkeypatch):
    monkeypatch.setattr(export, "program", lambda name: None)
    with pytest.warns(TrafficWarning, match="pip install eclipse-sumo"):
        assert export.export_sumo(domain, model_of(domain), tmp_path, duration=1)["vehicles"] == 60
    with pytest.raises(InputError, match="--overwrite"):
        export.export_sumo(domain, model_of(domain), tmp_path, duration=1)
    with pytest.raises(InputError, match="city.streets"):
        export.export_sumo(domain, Model(City(domain.mesh)), tmp_path / "porous", duration=1)


def test_the_command_writes_every_trip_and_space_and_the_seed_draws_them(tmp_path, monkeypatch):
    monkeypatch.setattr(export, "program", lambda name: None)
    scenario = Path(__file__).parents[2] / "demos" / "riverton" / "morning.toml"
    drawn = []
    for seed in (1, 2):
        options = ["--out", str(tmp_path), "--overwrite", f"--seed={seed}"]
        assert main(["export-sumo", str(scenario), *options, "--set=city.cell_size=0.8"]) == 0
        trips = ElementTree.parse(tmp_path / "city.rou.xml").iter("trip")
        drawn.append([trip.get("to") for trip in trips])
    areas = ElementTree.parse(tmp_path / "city.add.xml").iter("parkingArea")
    assert sum(int(area.get("roadsideCapacity")) for area in areas) == 7950
    assert len(drawn[0]) == len(drawn[1]) == 4339 and drawn[0] != drawn[1]


@needs_sumo
def test_a_side_street_gives_way(tmp_path):
    """Cars that cross a busy main road wait for gaps, and so take far longer than in free flow."""
    points = np.array([(0, 0), (-0.5, 0), (0.5, 0), (0, -0.5), (0, 0.5)])
    arms = [(0, arm) for arm in range(1, 5)]
    network = network_of(points, arms + [(b, a) for a, b in arms])
    domain = mesh_streets(replace(network, road_class=np.tile([1, 1, 3, 3], 2)), cell_size=0.3)
    model = model_of(domain)
    tables = [
        replace(
            model.demand.trips[0], origin=np.array([a]), destination=np.array([b]), factor=factor
        )
        for a, b, factor in [(1, 2, 8), (2, 1, 8), (3, 4, 2)]
    ]
    _, trips, _ = replay(domain, replace(model, demand=Demand(trips=tables)), tmp_path)
    seconds = defaultdict(list)
    for trip in trips:
        seconds[trip.get("departLane")].append(float(trip.get("duration")))
    side, *main_road = (np.mean(each) for each in sorted(seconds.values(), key=len))
    assert side > 1.3 * max(main_road)
