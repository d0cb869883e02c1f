"""Schemes and the worth of streets, in a town of two banks whose answers are known."""

import csv
import json

import firedrake as fd
import numpy as np
import pytest
import shapely

from firedrake_traffic import InputError, load_scenario
from firedrake_traffic.studies import Scheme
from firedrake_traffic.studies.schemes import steadiness
from firedrake_traffic.studies.schemes.selection import StreetFinder

pytestmark = pytest.mark.filterwarnings("ignore::firedrake_traffic.TrafficWarning")

SPEED, VALUE_OF_TIME = 40, 15
STREETS = {
    "West Quay": [(0, 0), (0, 0.4), (0, 0.8)],
    "East Quay": [(0.4, 0), (0.4, 0.4), (0.4, 0.8)],
    "Old Bridge": [(0, 0), (0.4, 0)],
    "New Bridge": [(0, 0.8), (0.4, 0.8)],
    "Home Lane": [(-0.4, 0), (0, 0)],
    "High Street": [(0.4, 0), (0.6, 0), (0.8, 0)],
}
HOME, SHOP, QUAY = (-0.4, 0), (0.8, 0), (0, 0.8)
OLD, BOTH = {"streets": "Old Bridge"}, {"streets": ["Old Bridge", "New Bridge"]}
CLOSED = {"closed": True}


def degrees(point):
    """On the equator."""
    return [10 + point[0] / 111.3195, point[1] / 110.5743]


def geojson(path, shapes):
    features = [
        {
            "type": "Feature",
            "properties": properties,
            "geometry": shapely.geometry.mapping(
                shapely.transform(shape, lambda xy: np.array([*map(degrees, xy)]))
            ),
        }
        for shape, properties in shapes
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """Loads the town with some keys changed. 100 trips cross the river, and 20 stay west of it."""
    folder = tmp_path_factory.mktemp("banks")
    traits = {"speed": SPEED, "lanes": 1, "capacity": 900}
    lines = [(shapely.LineString(line), {"name": n, **traits}) for n, line in STREETS.items()]
    geojson(folder / "streets.geojson", lines)
    geojson(folder / "line.geojson", [(shapely.LineString([(0, 0.008), (0.4, 0.005)]), {})])
    geojson(folder / "river.geojson", [(shapely.box(0.05, -1, 0.35, 1), {})])
    for name, flows in {"over": [(SHOP, 100)], "all": [(SHOP, 100), (QUAY, 20)]}.items():
        rows = [",".join(map(str, [*degrees(HOME), *degrees(to), n])) for to, n in flows]
        heading = "origin_lon,origin_lat,destination_lon,destination_lat,trips"
        (folder / f"{name}.csv").write_text("\n".join([heading, *rows]))
    (folder / "town.toml").write_text(
        'city = { streets = "streets.geojson", cell_size = 0.3 }\n'
        'demand.trips = [{ file = "all.csv", period = [0, 0.4] }]\n'
        "time = { duration = 0.8, step = 0.02 }\noptimise.finer_mesh = false\n"
    )
    return lambda keys={}, **options: load_scenario(folder / "town.toml", keys, **options)  # noqa: B006


PARKING = {
    "parking.spaces": 300,
    "parking.car_parks": [{"name": "Market", "at": degrees((0.6, 0)), "spaces": 60, "price": 1}],
}


def compared(scenario, *changes, **options):
    """The answer, and the rows of today and of a scheme for each change."""
    schemes = [Scheme(f"Scheme {n}", [change]) for n, change in enumerate(changes)]
    answer = scenario.study(**options).compare(schemes)
    return answer, answer.tables["schemes"]


def vehicles(answer, street, column):
    return max(row[column] for row in answer.tables["scheme_streets"] if row["name"] == street)


def test_one_bridge_closed_is_a_detour_and_both_cut_off_every_trip(town):
    scenario = town({"demand.trips.0.file": "over.csv"})
    answer, (today, one, both) = compared(scenario, OLD | CLOSED, BOTH | CLOSED, finer_mesh=True)
    hours = 100 * 1.6 / SPEED
    assert one["vehicle_km"] - today["vehicle_km"] == pytest.approx(160, rel=2e-3)
    assert one["door_to_door_hours"] - today["door_to_door_hours"] == pytest.approx(hours, rel=5e-3)
    assert one["benefit"] == pytest.approx(-VALUE_OF_TIME * hours, rel=5e-3)
    assert vehicles(answer, "Old Bridge", "vehicles: Scheme 0") == 0
    assert vehicles(answer, "New Bridge", "vehicles: Scheme 0") == pytest.approx(100)
    assert [row["cut_off_trips"] for row in (today, one, both)] == pytest.approx([0, 0, 100])
    assert both["car_trips"] == 0 and both["benefit"] == pytest.approx(-100 * VALUE_OF_TIME)
    assert answer.headline.startswith("“Scheme 1” cuts off all 100 trips, and loses 1,500")
    assert all(check.passed for check in answer.findings.checks)


def test_nothing_moves_across_the_river_even_when_destinations_are_merged(town):
    scenario = town(PARKING | {"routing.groups": 1, "demand.trips.0.stay": 0.1})
    answer, (_, closed) = compared(scenario, BOTH | CLOSED)
    assert (closed["cut_off_trips"], closed["car_trips"]) == pytest.approx((100, 20))
    assert answer.before.car_parks[0].arrivals > 10 and answer.after.car_parks[0].arrivals < 1e-9
    assert "Most drivers can no longer reach Market." in answer.findings.paragraphs[0]
    assert vehicles(answer, "High Street", "peak_occupied: Scheme 0") < 1e-9
    gains = [row["Gain: Scheme 0"] for row in answer.tables["districts"]]
    assert sum(gains) == pytest.approx(closed["benefit"]) and closed["benefit"] < -1500


@pytest.mark.parallel(2)
def test_ranks_share_out_the_runs_or_each_run(town):
    ensemble = fd.Ensemble(fd.COMM_WORLD, 1)
    for scenario, options in [(town(comm=ensemble.comm), {"ensemble": ensemble}), (town(), {})]:
        _, rows = compared(scenario, OLD | CLOSED, BOTH | CLOSED, **options)
        assert [row["benefit"] for row in rows] == pytest.approx([0, -60, -1500], rel=5e-3)


def test_a_toll_is_a_transfer_until_drivers_avoid_it(town):
    changes = BOTH | {"toll": 2}, OLD | {"toll": 2}, {"streets": "high st.", "toll": 1, "speed": 20}
    _, (_, both, old, slow) = compared(town(), *changes)
    assert (both["takings"], both["benefit"]) == pytest.approx((200, 0), abs=0.05)
    assert (old["takings"], old["benefit"]) == pytest.approx((0, -60), abs=0.3)
    assert (slow["takings"], slow["benefit"]) == pytest.approx((100, -15), abs=0.1)


def test_lanes_change_the_capacity_and_a_jam_is_followed_to_its_end(town):
    lane = {"streets": "Home Lane"}
    answer, (_, lanes, capacity) = compared(town(), lane | {"lanes": 0.1}, lane | {"capacity": 90})
    # 120 trips in 0.4 h at 90 an hour: the mean wait is half of the last driver's.
    wait = 120 * (120 / 90 - 0.4) / 2
    for row in (lanes, capacity):
        assert row["benefit"] == pytest.approx(-VALUE_OF_TIME * wait, rel=0.05)
    assert "unfinished" not in answer.headline


def test_the_benefit_is_the_fall_in_the_social_cost_with_elastic_trips(town):
    keys = {"demand.trips.0.elasticity": -0.5, "optimise.objective": "social_cost"}
    scenario = town(keys)
    answer, (today, tolled) = compared(scenario, BOTH | {"toll": 1})
    # The trip costs 0.45, and then 1.45.
    assert tolled["car_trips"] == pytest.approx(20 + 100 * (1.45 / 0.45) ** -0.5, rel=0.02)
    fall = scenario.objective(answer.before) - scenario.objective(answer.after)
    assert tolled["benefit"] == pytest.approx(fall) and fall < 0


def test_a_kerb_takes_its_new_columns_and_the_rest_keep_theirs(town):
    scenario, street = town(PARKING | {"parking.price": 0.5}), {"streets": "High Street"}
    changes = {"spaces": 0}, {"spaces": 500, "price": 0}, {"permit": "resident"}
    answer, _ = compared(scenario, *(street | each for each in changes))
    rows = answer.tables["scheme_streets"]

    def total(column, is_on=True):
        return sum(row[column] for row in rows if (row["name"] == "High Street") == is_on)

    assert total("peak_occupied") > 5
    assert [total(f"spaces: Scheme {n}") for n in (0, 1)] == pytest.approx([0, 500])
    assert total("spaces: Scheme 1", False) == pytest.approx(total("spaces", False))
    assert total("peak_occupied: Scheme 0") + total("peak_occupied: Scheme 2") < 1e-6
    assert total("peak_occupied: Scheme 1") > 90
    free = answer.tables["schemes"][2]
    assert free["takings"] < 0.5 * (120 - 90) + 0.5 * 10


def test_a_scenario_compares_schemes_from_files_and_keys_and_saves_them(town, tmp_path):
    garage = {"car_park": "=Depot", "at": degrees(SHOP), "spaces": 200}
    schemes = [
        {"name": "Garage", "changes": [garage, {"car_park": "market", "closed": True}]},
        {"name": "Line", "changes": {"streets": "line.geojson", "closed": True}},
        {"name": "River", "changes": {"streets": "river.geojson", "closed": True}},
        {"name": "Growth", "set": {"demand.trips.0.factor": 1.15}},
    ]
    scenario = town(PARKING | {"study.question": "compare", "study.schemes": schemes})
    answer = scenario.answer()
    scenario.save_answer(answer, scenario.output(tmp_path, extras=["report"]))
    with (tmp_path / "schemes.csv").open(encoding="utf-8-sig") as file:
        rows = {row.pop("name"): row for row in csv.DictReader(file)}
    assert [*rows] == ["Today", "Garage", "Line", "River", "Growth"]
    assert float(rows["Garage"]["benefit"]) > 0 and float(rows["River"]["cut_off_trips"]) == 100
    assert float(rows["Growth"]["car_trips"]) == pytest.approx(138)
    assert [(p.name, p.spaces) for p in answer.after.car_parks] == [("Market", 0), ("=Depot", 200)]
    assert "“Line”. Old Bridge (0.4 km): closed." in answer.findings.paragraphs[1]
    assert (tmp_path / "report.html").exists() and not (tmp_path / "planned.toml").exists()


def test_a_sign_that_depends_on_guessed_trips_is_in_doubt(town):
    """A slower, wider street helps only while the narrow one is over its capacity."""
    keys = {"demand.trips.0.guess": True, "demand.trips.0.factor": 3.0}
    change = {"streets": "Home Lane", "lanes": 3, "speed": 30}
    answer, _ = compared(town(keys), change, finer_mesh=True)
    (row,) = answer.tables["repeats"]
    assert row["With 20% more guessed trips"] > 0 > row["With 20% fewer guessed trips"]
    assert "Its sign is in doubt" in answer.headline


def test_a_congested_city_takes_a_short_step_unless_it_is_given_one(town, monkeypatch):
    monkeypatch.setattr(steadiness, "STEADY_STEP", short := 0.008)
    for factor, step, is_shortened in [(1, None, False), (4, None, True), (4, 0.02, False)]:
        simulation = town({"demand.trips.0.factor": factor, "time.step": step}).simulation()
        assert (steadiness.steadied(simulation).time_step <= short) == is_shortened


def test_streets_are_found_by_name_id_and_shape(town):
    scenario = town()
    finder = StreetFinder(scenario.model.city.streets)
    corners = scenario.projection.to_km([degrees(p) for p in [(0, 0), (0.4, 0), (0, 0.8)]])
    for selector, names in [
        (" OLD  bridge", {"Old Bridge"}),
        ([4, "1"], {"New Bridge", "West Quay"}),
        (shapely.LineString(corners[[1, 0, 2]]), {"Old Bridge", "West Quay"}),
    ]:
        assert (finder.find(selector) == np.isin(finder.names, [*names])).all()


@pytest.mark.parametrize(
    "change, message",
    [
        ({"streets": "Old Brigde"} | CLOSED, "nearest names are 'Old Bridge'"),
        ({"streets": "Quay"} | CLOSED, "West Quay.*East Quay"),
        ({"streets": shapely.box(50, 50, 51, 51)} | CLOSED, "no street lies"),
        (OLD, "sets nothing"),
        (OLD | {"appeal": 2}, "cannot set appeal"),
        (OLD | {"speed": 0}, "above 0"),
        (OLD | {"car_park": "Market"}, "either"),
        ({"streets": [*STREETS]} | CLOSED, "every street"),
        ({"car_park": "Markt", "price": 1}, "Choose among: Market. A new one needs at"),
    ],
)
def test_a_bad_change_is_named(parked, change, message):
    with pytest.raises(InputError, match=f"“Bad”: changes.0: .*{message}"):
        parked.compare([Scheme("Bad", [change])])


@pytest.fixture(scope="module")
def parked(town):
    return town(PARKING).study()


def test_the_worth_of_kerbs_and_lanes_is_that_of_small_schemes(town):
    keys = {"parking.spaces": 800, "demand.trips.0.factor": 3.3, "time.duration": 1.0}
    study = town(PARKING | keys).study()
    answer = study.street_worth("Old Bridge")
    worth = {row["name"]: row for row in answer.tables["worth"]}
    assert answer.before.measures["delay_hours"] > 0.2 * answer.before.vehicle_hours
    assert answer.findings.checks[0].passed and "most on Home Lane" in answer.headline
    lane = Scheme("Lane", [{"streets": "Home Lane", "lanes": 1.01}])
    kerb = Scheme("Kerb", [{"streets": "High Street", "spaces": worth["High Street"]["spaces"]}])
    more = Scheme("More", [kerb.changes[0] | {"spaces": kerb.changes[0]["spaces"] + 1}])
    _, wider, same, larger = (
        row["benefit"] for row in study.compare([lane, kerb, more]).tables["schemes"]
    )
    assert worth["Home Lane"]["worth_of_a_lane"] == pytest.approx(wider / 0.01, rel=0.15)
    assert worth["High Street"]["worth_of_a_space"] == pytest.approx(larger - same, rel=0.15)
    assert same == pytest.approx(0, abs=1e-6)
    assert sum(row["Journeys"] for row in answer.tables["street_users"]) == pytest.approx(
        330, rel=0.01
    )
