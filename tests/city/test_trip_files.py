"""Each form of a table of trips, on a small grid of streets, and the gravity model."""

import json
import warnings
from contextlib import nullcontext

import h5py
import numpy as np
import pyogrio.raw
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from shapely import LineString

from firedrake_traffic.city import StreetSource, TripSource
from firedrake_traffic.data.source import RowLimit
from firedrake_traffic.data.streets.reading import read_streets
from firedrake_traffic.data.trips import gravity, matrices, spreading, trip_table
from firedrake_traffic.data.trips.loading import read_trips
from firedrake_traffic.errors import InputError, TrafficWarning

pytestmark = pytest.mark.filterwarnings("error::firedrake_traffic.errors.TrafficWarning")

PLACES = "origin_x,origin_y,destination_x,destination_y"
WEST, EAST = shapely.box(-0.5, -0.5, 1.5, 4.5), shapely.box(2.5, -0.5, 4.5, 4.5)


def write_shapes(file, shapes, **columns):
    rows = zip([f'"{shape}"' for shape in shapes], *columns.values(), strict=True)
    lines = [["wkt", *columns], *rows]
    file.write_text("\n".join(",".join(map(str, line)) for line in lines))
    return file


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Streets 1 km apart over a square of 4 km, a street that is cut off, and two zones."""
    folder = tmp_path_factory.mktemp("grid")
    rows = [[(x, y) for x in range(5)] for y in range(5)]
    lines = [*rows, *zip(*rows, strict=True), [(6, 0), (6, 1)]]
    write_shapes(folder / "streets.csv", [LineString(line) for line in lines])
    write_shapes(folder / "zones.csv", [WEST, EAST], taz=[1, 2], people=[3000, 1000], jobs=[1, 3])
    return folder


def read_grid(folder, boundary=None):
    with (
        pytest.warns(TrafficWarning, match="2 pieces")
        if not boundary
        else warnings.catch_warnings()
    ):
        return read_streets(StreetSource(folder / "streets.csv", crs="km"), boundary)


@pytest.fixture(scope="module")
def grid(folder):
    return read_grid(folder)


@pytest.fixture
def read(grid, tmp_path):
    """The trips in a text, and their account."""

    def read(text, streets=grid, **options):
        (tmp_path / "trips.csv").write_text(text)
        streets.account.pop("trips", None)
        trips = read_trips(streets, TripSource(tmp_path / "trips.csv", **options))
        return trips, streets.account["trips"][0]

    return read


def ends(streets, trips):
    return streets.network.points[[trips.origin, trips.destination]].transpose(1, 0, 2).tolist()


def between_zones(streets, trips):
    """The trips from and to the west and the east."""
    is_east = streets.network.points[:, 0] > 2
    pair = 2 * is_east[trips.origin] + is_east[trips.destination]
    return pytest.approx(np.bincount(pair, trips.count, 4).tolist())


def test_trips_between_longitudes_and_latitudes(save, read):
    streets = read_streets(save("s", [LineString([(0, 0), (1, 0), (2, 0)])]))
    (x0, y0), _, (x2, y2) = streets.projection.to_lonlat(streets.network.points)
    text = "trips,destination_lat,destination_lon,origin_lat,origin_lon\n"
    trips, _ = read(f"{text}2.5,{y2},{x2},{y0},{x0}", streets, period=(7, 8))
    assert (trips.origin, trips.destination, trips.count) == (0, 2, 2.5)
    assert (trips.start, trips.end) == (7, 8)


@pytest.mark.parametrize(
    "text",
    [
        "o_zone_id,d_zone_id,volume\n1,2,30\n2,1,10.5\n2,2,4",
        "Trips in the rush hour\n\nFrom;To;Pkw\n001;2;30\n2.0;1;10,5\n2;2;4",
        ",1,2\n1,0,30\n2,10.5,4",
        "zone,1,2e+00,Total\n1,-,30,30\n2,10.5,4,14.5",
        "<NUMBER OF ZONES> 2\n<END OF METADATA>\nOrigin 1\n2 : 30;\nOrigin 2\n1 : 10.5; 2 : 4.0;",
        "geo_code1,geo_code2,all,bicycle,car_driver\n1,2,90,5,30\n2,1,40,5,10.5\n2,2,9,1,4",
        "w_geocode,h_geocode,S000,SA01\n2,1,30,7\n1,2,10.5,3\n2,2,4,1",
        "Origin zone code,Destination zone code,AM trips,km\n1,2,30,3\n2,1,10.5,3\n2,2,4,1",
        "origen,destino,viajes\n1,2,30\n2,1,10.5\n2,2,4",
        '"","X1","X2"\n"1",0,30\n"2",10.5,4',
    ],
    ids=[
        "GMNS",
        "spreadsheet",
        "square",
        "square with sums",
        "TNTP",
        "England's census",
        "LODES",
        "long names",
        "Spanish",
        "R",
    ],
)
def test_tables_of_zones(read, grid, folder, text):
    trips, account = read(text, zones=folder / "zones.csv")
    assert between_zones(grid, trips) == [0, 30, 10.5, 4]
    assert (account["total"], account["within_a_zone"]) == (44.5, 4)
    assert len(set(trips.origin)) == 20, "A zone's trips start all along its streets"


def test_omx(grid, folder, tmp_path):
    with h5py.File(tmp_path / "od.omx", "w") as file:
        file["data/AM"], file["data/PM"] = [[4, 10.5], [30, 0]], np.ones((2, 2))
        file["lookup/district"], file["lookup/taz"] = [7, 7], [2, 1]
    source = {"file": tmp_path / "od.omx", "zones": folder / "zones.csv"}
    trips = read_trips(grid, TripSource(**source, layer="am"))
    assert between_zones(grid, trips) == [0, 30, 10.5, 4]
    with pytest.raises(InputError, match="name one of its matrices.*AM, PM"):
        read_trips(grid, TripSource(**source))


@pytest.mark.parametrize("batch", [10**6, 1], ids=["at once", "in turn"])
def test_a_centroids_trips_take_its_quickest_connector(read, tmp_path, monkeypatch, batch):
    monkeypatch.setattr(spreading, "_BATCH", batch)
    (tmp_path / "node.csv").write_text(
        "node_id,zone_id,node_type,x_coord,y_coord\n"
        "1,1,centroid,0,1\n2,2,centroid,3,1\n10,,,0,0\n11,,,1,0\n12,,,3,0"
    )
    pairs = [(1, 10, 1), (1, 11, 1.4), (2, 12, 1), (10, 11, 1), (11, 12, 2)]
    rows = [f"{a},{b},{km},60,false" for a, b, km in pairs]
    header = "from_node_id,to_node_id,length,free_speed,directed"
    (tmp_path / "link.csv").write_text("\n".join([header, *rows]))
    streets = read_streets(tmp_path / "link.csv")
    trips, _ = read("o_zone_id,d_zone_id,volume\n1,2,10", streets)
    assert streets.account["junctions"] == 3
    main = trips.count.argmax()
    assert ends(streets, trips)[main] == [[1, 0], [3, 0]]
    assert 60 * trips.access_hours[main] == pytest.approx(2.4)


@pytest.mark.parametrize(
    ("column", "times", "start", "end"),
    [
        ("depart", ("07:30", "25:15:00"), [7.5, 25.25], [7.5, 25.25]),
        ("depart", ("0.5", "7.25"), [0.5, 7.25], [0.5, 7.25]),
        ("departure_time", ("900", "27000"), [0.25, 7.5], [0.25, 7.5]),
        ("depart_min", ("15", "450"), [0.25, 7.5], [0.25, 7.5]),
        ("start_time", ("2024-03-01 07:30", "2024-03-02T08:00:00"), [7.5, 8], [7.5, 8]),
        ("hour", ("7", "8"), [7, 8], [8, 9]),
        ("time_period", ("0700_0830", "2300_0100"), [7, 23], [8.5, 25]),
    ],
)
def test_times_of_departure(read, column, times, start, end):
    trips, _ = read("\n".join([f"{column},{PLACES}", *(f"{time},0,0,4,4" for time in times)]))
    assert (trips.start.tolist(), trips.end.tolist()) == (start, end)


def test_a_crowd_that_sets_off_at_one_instant_is_pointed_out(read):
    _, account = read(f"depart,trips,{PLACES}\n7,400,0,0,4,4")
    assert "one instant, up to 400 together" in account["assumed"][0]
    assert not read(f"hour,trips,{PLACES}\n7,400,0,0,4,4")[1]["assumed"]


def test_a_period_a_purpose_and_a_mode_choose_rows_and_say_so(read):
    rows = ["7,work,car", "7,work,bike", "7,work,car_passenger", "9,Work,car", "7,shop,car"]
    text = "\n".join([f"depart,purpose,mode,{PLACES}", *(f"{row},0,0,4,4" for row in rows)])
    trips, account = read(text, period=(6, 8), purpose="work")
    assert trips.row_counts.tolist() == [1, 0, 0, 0]
    assert account["assumed"] == [
        "2 trips by other modes are left out: bike, car_passenger.",
        "1 trips outside the period are left out.",
    ]
    with pytest.raises(InputError, match='no trips with the purpose "school".*shop'):
        read(text, purpose="school")
    with pytest.raises(InputError, match="no trip sets off in the period.*from 7 to 9"):
        read(text, period=(0, 1))


def test_trips_from_outside_use_the_road_that_crosses_the_boundary(read, folder, tmp_path):
    boundary = write_shapes(tmp_path / "boundary.csv", [shapely.box(-1, -1, 2.5, 5)])
    streets = read_grid(folder, boundary)
    with pytest.warns(TrafficWarning, match="1 of the 3 trips go from outside to outside"):
        trips, account = read(f"{PLACES}\n4,1,0,1\n0,3,4,3\n4,0,4,4", streets)
    assert np.allclose(ends(streets, trips), [[[2.5, 1], [0, 1]], [[0, 3], [2.5, 3]]], atol=1e-4)
    assert (trips.from_outside.tolist(), trips.to_outside.tolist()) == ([1, 0], [0, 1])
    assert (account["from_outside"], account["to_outside"], account["passing_by"]) == (1, 1, 1)


def test_trips_from_beyond_the_network_enter_on_their_own_side(read, grid):
    trips, _ = read(f"{PLACES}\n-20,2,2,2\n2,30,2,2")
    x, y = grid.network.points[trips.origin].T
    assert trips.count[np.where(trips.row == 0, x == 0, y == 4)].sum() > 0.8 * trips.count.sum()
    assert trips.from_outside.all()


def test_a_trip_right_across_the_network_drives_all_of_it(read, grid):
    trips, account = read(f"{PLACES}\n-9,2,20,2\n0,0,20,0")
    start, end = grid.network.points[[trips.origin, trips.destination], 0]
    assert (start == 0).all() and (end == 4).all()
    assert account["placed"] == pytest.approx(2, rel=1e-12)


def test_trips_end_along_a_long_straight_road(read, tmp_path):
    road = write_shapes(tmp_path / "road.csv", [LineString([(0, 0), (5, 0)])])
    streets = read_streets(StreetSource(road, crs="km"))
    trips, _ = read(f"{PLACES}\n1,0,3,0", streets)
    assert np.allclose(ends(streets, trips), [[[1, 0], [3, 0]]], atol=0.1)
    assert streets.account["street_km"] == pytest.approx(5)


def test_trips_that_cannot_be_made_are_named(read, folder):
    zones = folder / "zones.csv"
    with pytest.warns(TrafficWarning, match='5 of the 35 trips.*line 3.*no place are "9"'):
        trips, account = read("origin,destination,trips\n1,2,30\n1,9,5", zones=zones)
    assert (trips.count.sum(), account["no_place"]) == (pytest.approx(30), 5)
    with pytest.raises(InputError, match='no place are "9".*Add them to the zones'):
        read("origin,destination,trips\n1,2,3\n1,9,5", zones=zones)
    with pytest.warns(TrafficWarning, match="1 of the 3 trips.*cut off, as on line 4"):
        read(f"{PLACES}\n0,0,4,4\n0,0,4,4\n0,0,6,1")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,c\n1,2,3", "needs the columns origin_lon.*It has: a, b, c"),
        ("origin,destination\n1,2", "names zones.*the streets have none"),
        (f"{PLACES},trips\n0,0,4,4,-3", 'line 2: "-3" in column "trips" is not a number of trips'),
        (f"{PLACES},trips\n0,0,4,4,1\n0,0,4,4,many", 'line 3: "many"'),
        (f"{PLACES},depart\n0,0,4,4,7:00\n0,0,4,4,soon", '"soon"'),
        (f"{PLACES}\n900,900,904,904", "no place near the streets.*of one city"),
        ("<NUMBER OF ZONES> 2\nOrigin 1\n2 : ;", "line 3: expected"),
    ],
)
def test_faulty_tables_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_too_many_trips_or_zones_are_refused(read, monkeypatch):
    monkeypatch.setattr(matrices, "MOST_ZONES", RowLimit(1, "zones"))
    with pytest.raises(InputError, match="2 zones, and the limit is 1"):
        read("zone,1,2\n1,0,3\n2,1,4")
    monkeypatch.setattr(trip_table, "MOST_TRIPS", RowLimit(2, "trips"))
    for text in (PLACES + "\n0,0,4,4" * 5, "<NUMBER OF ZONES> 2\nOrigin 1\n" + "2 : 1;" * 3):
        with pytest.raises(InputError, match="trips, and the limit is 2"):
            read(text)


_COORDINATES = st.one_of(st.floats(-1, 7), st.sampled_from([-30, 30, 5000, ""]))


@given(st.lists(st.tuples(*[_COORDINATES] * 4, st.floats(0, 10)), max_size=8))
def test_every_trip_is_placed_or_accounted_for(grid, folder, rows):
    rows = [(0, 0, 4, 4, 100), *rows]
    lines = [",".join(cell if cell == "" else f"{cell:.4f}" for cell in row) for row in rows]
    (folder / "any.csv").write_text("\n".join([f"{PLACES},trips", *lines]))
    grid.account.pop("trips", None)
    with warnings.catch_warnings(record=True, action="always") as said:
        trips = read_trips(grid, folder / "any.csv")
    account = grid.account["trips"][0]
    lost = account["no_place"] + account["cut_off"] + account["passing_by"]
    assert trips.count.sum() + lost == pytest.approx(sum(round(row[4], 4) for row in rows))
    assert said or not lost
    assert min(trips.origin.min(), trips.destination.min()) >= 0


def test_a_gravity_model_keeps_the_sums_and_favours_short_trips(grid, folder):
    homes, jobs = (
        gravity.counts_at_junctions(grid, folder / "zones.csv", name) for name in ("people", "jobs")
    )
    indifferent = gravity.gravity_trips(grid, homes, jobs, share=0.1, deterrence=1e6)
    assert between_zones(grid, indifferent) == [75, 225, 25, 75]
    trips = gravity.gravity_trips(grid, homes, jobs, share=0.1, deterrence=0.05)
    table = np.reshape(between_zones(grid, trips).expected, (2, 2))
    assert [*table.sum(axis=1), *table.sum(axis=0)] == pytest.approx([300, 100, 100, 300], 1e-4)
    assert table[1, 0] < 10
    assert trips.is_guess
    assert "a guess" in grid.account["trips"][-1]["assumed"][0]


@pytest.mark.parametrize("column", ["personid", "trip_id", "distance", "fare", "year"])
def test_what_describes_a_trip_does_not_count_trips(read, folder, column):
    text = f"origin,destination,{column}\n1,2,2019\n2,1,2020"
    assert read(text, zones=folder / "zones.csv")[1]["total"] == 2


def test_each_end_may_be_one_column(read, grid):
    trips, _ = read("Dropoff location,Pickup location\nPOINT (4 4),POINT (1 0)")
    assert ends(grid, trips) == [[[1, 0], [4, 4]]]


@pytest.mark.parametrize(
    ("times", "form"),
    [((730, 1715), "times of day"), ((450, 1035, 1095), "minutes"), ((27000, 62100), "seconds")],
)
def test_times_too_large_for_hours_are_told_apart_and_marked(read, times, form):
    trips, account = read("\n".join([f"depart,{PLACES}", *(f"{t},0,0,4,4" for t in times)]))
    assert trips.start[:2].tolist() == [7.5, 17.25]
    assert f"taken to be {form}" in account["assumed"][0]


@pytest.mark.parametrize(
    ("column", "labels", "total", "said"),
    [
        ("stand", {"2019": 1, "2022": 2, "2090": 4}, 60, '"stand": 2019, 2022, 2090. Only 2022'),
        ("edition", {"2018/19": 1, "2021/22": 2}, 60, "Only 2021/22"),
        ("period", {"AM": 1, "Shoulder": 2}, 90, "alternatives or periods"),
        ("case", {"Do something": 1, "Base": 2}, 60, "Only Base"),
        ("when", {"Saturday": 1, "Weekday": 2}, 60, "Only Weekday"),
        ("means", {"All": 7, "Bus": 4, "Car": 2}, 60, '"means" All are left out'),
        ("purpose", {"Total": 3, "Work": 1, "Shops": 2}, 90, '"purpose" Total are left out'),
        ("purpose", {"Total": 5, "Work": 1}, 150, "Only Total"),
        ("group", {"p": 1, "q": 2}, 90, '"group": p, q. All are added up.*where.*purpose_column'),
        ("note", {"": 1, " ": 1}, 30, "Each is counted once"),
        ("method_of_travel", {"Driving a car": 1, "Passenger in a car": 2, "Bicycle": 4}, 30, None),
        ("age", {"16-24": 1, "25-34": 2}, 90, None),
        ("departure", {"2024-05-06 08:00": 1, "2024-05-07 08:00": 2}, 45, None),
    ],
)
def test_only_parts_of_one_whole_are_added_up(read, folder, column, labels, total, said):
    rows = [
        f"{pair},{label},{n * trips}"
        for label, n in labels.items()
        for pair, trips in (("1,2", 10), ("2,1", 20))
    ]
    with pytest.warns(TrafficWarning, match=said) if said else nullcontext():
        trips, _ = read(
            "\n".join([f"origin,destination,{column},trips", *rows]), zones=folder / "zones.csv"
        )
    assert trips.count.sum() == pytest.approx(total)


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("start_time,end_time,trips", "07:00,09:00,720", "09:00,15:00,2160"),
        ("begin,end,count", "25200,32400,720", "32400,54000,2160"),
        ("begin,end,count", '"25,200","32,400",720', '"32,400","54,000",2160'),
        ("from_hour,to_hour,vehicles per hour", "7,9,360", "9,15,360"),
        ("start_t,end_t,q", "25200,32400,0.1", "32400,54000,0.1"),
        ("slice,trips", "7:00 - 9:00,720", "9am-3pm,2160"),
    ],
)
def test_slices_of_time(read, header, first, second):
    trips, _ = read(f"{PLACES},{header}\n0,0,4,4,{first}\n4,4,0,0,{second}")
    assert [*trips.start, *trips.end, *trips.count] == pytest.approx([7, 9, 9, 15, 720, 2160])


def test_a_single_trips_arrival_and_its_month_are_no_slices(read):
    trips, _ = read(f"{PLACES},month,start_time,end_time,weight\n0,0,4,4,2016-01,7:02,7:31,9")
    assert trips.start == trips.end


def test_named_periods_get_their_usual_hours_and_a_period_takes_its_share(read):
    text = f"{PLACES},tod,trips\n0,0,4,4,AM,300\n0,0,4,4,MD,600"
    with pytest.warns(TrafficWarning, match="GUESS: AM 6:00 to 9:00, MD 9:00 to 15:00"):
        trips, _ = read(text, period=(8, 11))
    assert np.array([trips.start, trips.end, trips.count]).T.tolist() == [[8, 9, 100], [9, 11, 200]]
    assert read(text, where={"tod": "AM"}, period=(7, 8))[0].count == 300


def test_each_hour_of_a_span_can_have_its_own_factor(read):
    trips, _ = read(f"{PLACES},trips\n0,0,4,4,100", period=(7, 9.5))
    assert trips.with_factors({"hour": {"7": 2}}).scaled_count.tolist() == [200]
    hourly = trips.with_factors({"hour": {"7": 2, "9": 3}})
    assert hourly.scaled_count == pytest.approx([80, 40, 60])
    assert (hourly.start.tolist(), hourly.end.tolist()) == ([7, 8, 9], [8, 9, 9.5])


def test_the_lookups_and_the_skims_of_omx(grid, folder, tmp_path):
    def read(**options):
        source = TripSource(tmp_path / "od.omx", zones=folder / "zones.csv", **options)
        return between_zones(grid, read_trips(grid, source))

    with h5py.File(tmp_path / "od.omx", "w") as file:
        file["data/distance"] = np.ones((2, 2))
    with pytest.raises(InputError, match="distance.*times, distances or costs, and no trips"):
        read()
    with h5py.File(tmp_path / "od.omx", "a") as file:
        file["data/cars"], file["lookup/index"], file["lookup/taz"] = (
            [[0, 10], [9999, 0]],
            [1, 2],
            [2, 1],
        )
        file["data/cars"].attrs["NA"] = 9999
    with pytest.warns(TrafficWarning, match='"taz" is taken as a GUESS.*origin_column'):
        assert read() == [0, 0, 10, 0]
    assert read(columns={"origin": "index"}) == [0, 10, 0, 0]
    with h5py.File(tmp_path / "od.omx", "w") as file:
        file["data/cars"], file["lookup/from"], file["lookup/to"] = [[7, 0]], [2], [1, 2]
    assert read() == [0, 0, 7, 0]


def test_a_tntp_file_with_fewer_trips_than_it_states_is_a_warning(read, folder):
    with pytest.warns(TrafficWarning, match="has 100 trips, but says that it has 500"):
        read("<TOTAL OD FLOW> 500\nOrigin 1\n2 : 100;", zones=folder / "zones.csv")


def test_destinations_may_have_zones_of_their_own(read, grid, folder, tmp_path):
    schools = write_shapes(tmp_path / "schools.csv", [EAST.centroid], school=[1])
    trips, _ = read(
        "origin,destination,trips\n1,1,8", zones=folder / "zones.csv", destination_zones=schools
    )
    assert between_zones(grid, trips) == [0, 8, 0, 0]


@pytest.mark.parametrize("form", ["id", "id beside a rival", "key"])
def test_zones_may_be_known_by_their_features_ids(read, grid, tmp_path, form):
    file = tmp_path / ("zones.gpkg" if form == "key" else "zones.geojson")
    if form == "key":
        pyogrio.raw.write(
            file,
            shapely.to_wkb([WEST, EAST]),
            [np.array([5, 6])],
            ["taz"],
            crs="EPSG:3857",
            geometry_type="Polygon",
            layer_options={"FID": "taz"},
        )
    else:
        features = [
            {
                "id": n,
                "geometry": shape.__geo_interface__,
                "properties": {"ward": 11 - n} if form != "id" else {},
            }
            for n, shape in ((5, WEST), (6, EAST))
        ]
        file.write_text(json.dumps({"features": features}))
    with pytest.warns(TrafficWarning, match='"ward".*GUESS') if "rival" in form else nullcontext():
        assert between_zones(grid, read("origin,destination,trips\n5,6,10", zones=file)[0]) == [
            0,
            10,
            0,
            0,
        ]


def test_people_beyond_streets_that_were_cut_out_of_a_town_are_outside_it(grid, tmp_path):
    squares = [
        shapely.box(x, y, x + 1, y + 1) for x in np.arange(-3.5, 7) for y in np.arange(-3.5, 7)
    ]
    file = write_shapes(tmp_path / "census.csv", squares, people=[100] * len(squares))
    with pytest.warns(TrafficWarning, match="beyond the streets"):
        homes = gravity.counts_at_junctions(grid, file, "people")
    # The 16 km² among the streets, and 0.2 km towards the street that is cut off.
    assert homes.sum() == pytest.approx(100 * 4 * 4.2, rel=1e-3)
    assert "10,420 of the 12,100 counted lie beyond" in grid.account["assumed"][-1]
