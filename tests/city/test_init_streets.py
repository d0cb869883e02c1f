"""``init`` on streets and trips, in each of their forms."""

import json
import shutil
import tomllib
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import shapely
from pyproj import Transformer

from firedrake_traffic.errors import InputError, TrafficWarning
from firedrake_traffic.scenario import load_scenario
from firedrake_traffic.scenario.init import draft as drafting
from firedrake_traffic.scenario.init import init_scenario

RIVERTON = Path(__file__).parents[2] / "demos" / "riverton"
#: A grid of 4 by 4 junctions, 500 m apart, and its links both ways.
PLACES = {
    4 * y + x + 1: (450_000 + 500 * x, 5_730_000 + 500 * y) for y in range(4) for x in range(4)
}
LINKS = [
    (a, b) for a in PLACES for b in PLACES if np.hypot(*np.subtract(PLACES[a], PLACES[b])) == 500
]


@pytest.fixture
def draft(tmp_path, monkeypatch):
    """The settings that ``init`` writes for some files, with its draft and the loaded model."""
    monkeypatch.setattr(drafting, "draw", lambda *_: b"")

    def run(*names, **options):
        for name in names:
            if not (tmp_path / name).exists():
                shutil.copy(RIVERTON / name, tmp_path)
        files = [tmp_path / name for name in names]
        made = init_scenario(files, tmp_path, cell_size=0.8, overwrite=True, **options)
        return tomllib.loads(made.scenario.read_text()), made, load_scenario(made.scenario).model

    return run


def write(file, header, rows, separator=","):
    file.write_text("\n".join([header, *(separator.join(map(str, row)) for row in rows)]))
    return file.name


def write_grid(folder):
    return (
        write(folder / "links.csv", "from,to,capacity", [(*link, 900) for link in LINKS]),
        write(folder / "nodes.csv", "id,x,y", [(name, *at) for name, at in PLACES.items()]),
    )


def test_a_folder_of_files_becomes_a_study(tmp_path):
    made = init_scenario([RIVERTON], tmp_path, cell_size=0.8)
    scenario = load_scenario(made.scenario)
    (trips,), parking = scenario.model.demand.trips, scenario.model.parking
    assert trips.count.sum() == pytest.approx(6822)
    assert sum(park.spaces for park in parking.car_parks) == 1750
    assert scenario.domain.account["counts"][0]["column"] == "kerbside_spaces"
    assert scenario.objective.social_cost == 1
    study = scenario.resolved["study"]
    assert (made.command, study["question"], study["spaces"]) == ("study", "spaces", 170)
    assert study["zones"]["file"].endswith("districts.geojson")
    assert "Trips: 6,822 in 162 rows" in " ".join(made.notes)
    assert made.picture.read_bytes().startswith(b"\x89PNG")


def test_a_weekday_is_guessed_from_residents_and_jobs(draft):
    settings, made, model = draft("streets.geojson", "districts.geojson", "river.geojson")
    tables = settings["demand"]["trips"]
    assert [table["name"] for table in tables] == [
        "work",
        "errands",
        "work from outside",
        "errands from outside",
        "residents coming home",
    ]
    network = model.city.streets.network
    rim = shapely.convex_hull(shapely.multipoints(network.points)).boundary
    for table, trips in zip(tables, model.demand.trips, strict=True):
        ends = "residents" if "home" in table["name"] else "jobs"
        assert (table["residents"]["column"], table["workplaces"]["column"]) == ("residents", ends)
        assert (trips.is_guess, trips.stay, trips.elasticity) == (True, table["stay"], -0.5)
        assert trips.count.sum() == pytest.approx(62_000 * table["share"], rel=1e-3)
        is_at_the_edge = shapely.dwithin(
            rim, shapely.points(network.points[trips.origin]), 0.5
        ).all()
        assert is_at_the_edge == trips.from_outside.all() == table.get("from_outside", False)
    assert set(settings["city"]) == {"streets", "obstacles", "cell_size"}
    assert "GUESS" in " ".join(made.notes)


def test_streets_and_car_parks_are_enough(draft):
    _, made, model = draft("streets.geojson", "car_parks.csv")
    trips, errands, *others = (table.count.sum() for table in model.demand.trips)
    assert 0.9 * 1750 < trips + others[0] + (errands + others[1]) * 1.5 / 9 <= 1750
    trips = model.demand.trips[0]
    parks = np.array([park.at for park in model.parking.car_parks])
    walks = np.linalg.norm(trips.destination_points[:, None] - parks, axis=2).min(axis=1)
    assert np.average(walks, weights=trips.count) < 0.5
    assert "kerbs = { guess = true }  # GUESS" in made.scenario.read_text()


@pytest.mark.filterwarnings("ignore::firedrake_traffic.errors.TrafficWarning")
def test_the_porous_model_can_be_asked_for(draft):
    with pytest.warns(TrafficWarning, match="trips.csv is not used: only a city of real streets"):
        settings, made, _ = draft(
            "streets.geojson", "districts.geojson", "trips.csv", model="porous"
        )
    assert "streets" in settings["city"]["porosity"]
    with pytest.raises(InputError, match="None of the files is a street network"):
        draft("districts.geojson", model="streets")
    with pytest.raises(InputError, match="names zones.*no file says where they are"):
        draft("streets.geojson", "trips.csv")


def test_tntp_with_no_units_and_a_days_trips(draft, tmp_path):
    header = "<NUMBER OF ZONES> 16\n<NUMBER OF NODES> 16\n<END OF METADATA>"
    files = (
        write(tmp_path / "a_net.tntp", header, [(*link, 500, 500, 9000) for link in LINKS], " "),
        write(tmp_path / "a_node.tntp", "node x y", [(n, *at) for n, at in PLACES.items()], " "),
        write(tmp_path / "a_trips.tntp", "<NUMBER OF ZONES> 16", [("Origin 1\n16 : 9000;",)]),
    )
    with pytest.warns(TrafficWarning, match="unit of its times is unknown.*GUESS"):
        settings, made, _ = draft(*files)
    assert settings["city"]["streets"]["time_unit"] == 0.005
    # Two streets leave the corner, so its trips need 9 hours.
    assert settings["demand"]["trips"][0]["period"][1] >= 9
    assert made.command == "simulate"


def test_trips_count_once_and_a_census_can_be_their_zones(draft, tmp_path):
    text = (RIVERTON / "districts.geojson").read_text()
    (tmp_path / "census.geojson").write_text(text.replace("kerbside_spaces", "other"))
    shutil.copy(RIVERTON / "trips.csv", tmp_path / "copy.csv")
    with pytest.warns(TrafficWarning, match="copy.csv is not used: its 6,822 trips seem to be"):
        settings = draft("streets.geojson", "trips.csv", "copy.csv", "census.geojson")[0]
    (table,) = settings["demand"]["trips"]
    assert (table["file"], table["zones"]) == ("trips.csv", "census.geojson")


def test_links_and_nodes_in_one_zip_file(draft, tmp_path):
    with zipfile.ZipFile(tmp_path / "network.zip", "w") as archive:
        for name in write_grid(tmp_path):
            archive.write(tmp_path / name, name)
            (tmp_path / name).unlink()
    settings, _, model = draft("network.zip")
    assert settings["city"]["streets"] == {"file": "network.zip", "layer": "links"}
    assert model.city.streets.network.km.sum() == pytest.approx(0.5 * len(LINKS))


def test_one_matrix_of_several_is_a_guess(draft, tmp_path):
    with h5py.File(tmp_path / "od.omx", "w") as file:
        for name, trips in {"BIKE_AM": 1, "SOV_AM": 2, "SOV_PM": 3}.items():
            file[f"data/{name}"] = np.full((16, 16), trips)
    with pytest.warns(TrafficWarning, match='"SOV_AM" is taken as a GUESS'):
        model = draft(*write_grid(tmp_path), "od.omx")[2]
    assert model.demand.trips[0].count.sum() == pytest.approx(2 * 16**2)


def test_a_day_in_metres_with_car_parks_in_degrees(draft, tmp_path):
    at = Transformer.from_crs(25833, 4326, always_xy=True).transform(*PLACES[11])
    feature = {"properties": {"spaces": 50}, "geometry": {"type": "Point", "coordinates": at}}
    (tmp_path / "parking.geojson").write_text(json.dumps({"type": "Feature", **feature}))
    rows = [("7:30", *PLACES[1], *PLACES[11], "work"), ("16:00", *PLACES[11], *PLACES[1], "home")]
    trips = write(tmp_path / "list.csv", "depart,x0,y0,x1,y1,purpose", 40 * rows)
    with pytest.warns(TrafficWarning, match="states no coordinate system"):
        settings, _, model = draft(*write_grid(tmp_path), trips, "parking.geojson")
    assert settings["city"]["streets"]["crs"] in ("EPSG:25833", "EPSG:3045")
    (work,) = model.demand.trips
    assert (work.name, work.count.sum(), work.stay) == ("work", 40, 8.5)
    assert work.destination_points[0] == pytest.approx(model.parking.car_parks[0].at, abs=0.01)


def test_a_table_of_times_between_zones_is_not_trips(draft, tmp_path):
    pairs = [(a, b) for a in (1, 4, 13, 16) for b in (1, 4, 13, 16) if a != b]
    rows = [(*pair, 5) for pair in pairs]
    skim = write(tmp_path / "skim.csv", "origin,destination,minutes", rows)
    trips = write(tmp_path / "od.csv", "origin,destination,am,pm", [(*row, 7) for row in rows])
    with pytest.warns(TrafficWarning) as caught:
        _, _, model = draft(*write_grid(tmp_path), skim, trips)
    said = " ".join(str(each.message) for each in caught)
    assert sum(each.count.sum() for each in model.demand.trips) == pytest.approx(60)
    assert "skim.csv is not used" in said and '"am" (60), "pm" (84). "am" is a GUESS' in said


def test_residents_and_jobs_by_the_networks_zones(draft, tmp_path):
    links, _ = write_grid(tmp_path)
    nodes = [(name, *at, {1: 7, 16: 8}.get(name, "")) for name, at in PLACES.items()]
    names = write(tmp_path / "nodes.csv", "id,x,y,zone_id", nodes), links
    _, made, model = draft(
        *names, write(tmp_path / "land.csv", "Z,POP,HH,EMP", [(7, 900, 400, 0), (8, 0, 0, 350)])
    )
    assert all(said in " ".join(made.notes) for said in ('900 people in "POP"', '350 in "EMP"'))
    trips, points = model.demand.trips[0], model.city.streets.network.points
    assert points[trips.destination] - points[trips.origin] == pytest.approx(1.5)


def test_origins_and_destinations_in_two_files(draft, tmp_path):
    homes = write(tmp_path / "homes.csv", "code,x,y", [("A", *PLACES[1]), ("B", *PLACES[2])])
    schools = write(tmp_path / "schools.csv", "code,x,y", [(81, *PLACES[15]), (82, *PLACES[16])])
    trips = write(tmp_path / "od.csv", "origin,destination,car", [("A", 81, 5), ("B", 82, 7)])
    settings, _, model = draft(*write_grid(tmp_path), homes, schools, trips)
    assert settings["demand"]["trips"][0]["destination_zones"] == "schools.csv"
    assert model.demand.trips[0].count.sum() == 12


def test_an_extract_with_nothing_but_roads(draft, tmp_path):
    settings, _, model = draft(write_extract(tmp_path), model="streets")
    assert "obstacles" not in settings["city"]
    assert len(model.city.streets.network.km) == len(LINKS)


def write_extract(folder, **tags):
    """The grid as residential ways with these tags, 24 of about 555 m."""
    nodes = (
        f'<node id="{n}" lon="{(x - 450_000) / 1e5}" lat="{(y - 5_730_000) / 1e5}"/>'
        for n, (x, y) in PLACES.items()
    )
    tagged = "".join(
        f'<tag k="{k}" v="{v}"/>' for k, v in ({"highway": "residential"} | tags).items()
    )
    ways = (
        f'<way id="{a}0{b}"><nd ref="{a}"/><nd ref="{b}"/>{tagged}</way>' for a, b in LINKS if a < b
    )
    (folder / "roads.osm").write_text(f'<osm version="0.6">{"".join([*nodes, *ways])}</osm>')
    return "roads.osm"


def test_the_kerb_comes_from_an_extracts_tags(draft, tmp_path):
    tags = {"parking:both": "lane", "parking:both:capacity": 60, "parking:left:fee": "yes"}
    settings, made, model = draft(
        write_extract(tmp_path, **tags, **{"parking:right:access": "permit"}), model="streets"
    )
    kerbs = model.parking.kerbs
    assert kerbs.spaces.sum() == pytest.approx(1440)
    assert kerbs.spaces @ kerbs.hourly_price == pytest.approx(720 * 2)
    assert "GUESS: kerbs" in " ".join(made.notes)
    assert [trips.permits for trips in model.demand.trips] == [()] * 4 + [("residents",)]
    assert (settings["study"]["question"], settings["study"]["max_occupancy"]) == ("prices", 0.85)


@pytest.mark.parametrize("form", ["bays", "CurbLR"])
def test_an_inventory_is_the_kerb_and_no_list_of_car_parks(draft, tmp_path, form):
    if form == "bays":
        shapes = [shapely.box(n * 6e-5, 2e-5, n * 6e-5 + 5e-5, 4e-5) for n in range(20)]
        rows = [
            {"Status": "In Service" if n < 12 else "Removed", "Rate": "2.00"} for n in range(20)
        ]
    else:
        shapes = [shapely.LineString([(0.001 * n, 0), (0.001 * n + 0.0006, 0)]) for n in range(2)]
        paid = {
            "rule": {"activity": "parking"},
            "payment": {"rates": [{"fees": [1], "durations": [30]}]},
        }
        place = {"shstLocationStart": 0, "shstLocationEnd": 72}
        rules = enumerate([paid, {"rule": {"activity": "loading"}}])
        rows = [{"location": place | {"shstRefId": n}, "regulations": [rule]} for n, rule in rules]
    features = [
        {"geometry": shape.__geo_interface__, "properties": row}
        for shape, row in zip(shapes, rows, strict=True)
    ]
    (tmp_path / "parking.json").write_text(json.dumps({"features": features}))
    with pytest.warns(TrafficWarning, match="some spaces are left out"):
        parking = draft(write_extract(tmp_path), "parking.json", model="streets")[2].parking
    assert (parking.kerbs.spaces.sum(), set(parking.kerbs.hourly_price)) == (pytest.approx(12), {2})
    assert not parking.car_parks


def test_nobody_is_sent_to_work_where_all_stays_are_short(draft, tmp_path):
    tags = {"parking:both": "lane", "parking:both:capacity": 2, "parking:both:maxstay": "2 hours"}
    tables = draft(write_extract(tmp_path, **tags), model="streets")[2].demand.trips
    assert [trips.name for trips in tables] == ["errands", "errands from outside"]
    assert 0.8 * 48 < sum(trips.count.sum() for trips in tables) * 1.5 / 9 <= 0.9 * 48


def test_a_car_park_for_residents_needs_their_permit(draft, tmp_path):
    rows = [("Yard", 0.005, 0.005, 40, "Residents only"), ("Market", 0.01, 0.01, 90, "Public")]
    parks = write(tmp_path / "car_parks.csv", "name,lon,lat,spaces,type", rows)
    model = draft(write_extract(tmp_path), parks, model="streets")[2]
    assert [park.permit for park in model.parking.car_parks] == ["residents", ""]
