"""Each form of a street network, from small files whose right reading is known."""

import gzip
import json
import sqlite3
import warnings
from contextlib import closing

import numpy as np
import pytest
import shapely
from arro3.core import Array, DataType, Field, list_array, struct_array
from arro3.core import Table as ArrowTable
from arro3.io import write_parquet
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Transformer
from scipy.sparse import csgraph
from shapely import LineString

from firedrake_traffic.city import Projection, StreetSource
from firedrake_traffic.data.source import RowLimit
from firedrake_traffic.data.streets import reading, tags
from firedrake_traffic.data.streets.reading import read_streets
from firedrake_traffic.errors import InputError, TrafficWarning

pytestmark = pytest.mark.filterwarnings("error::firedrake_traffic.errors.TrafficWarning")

MILE = 1.609344
#: A square of side 1 km, and its sides both ways.
CORNERS = {1: (0, 0), 2: (1, 0), 3: (1, 1), 4: (0, 1)}
SIDES = [(1, 2), (2, 3), (3, 4), (4, 1)]
BOTH_WAYS = SIDES + [(b, a) for a, b in SIDES]
SQUARE = [LineString([CORNERS[a], CORNERS[b]]) for a, b in SIDES]


def segment(streets, start, end):
    """The km/h, lanes and capacity from one point to another, or None if no street leads there."""
    network = streets.network
    points = network.points - network.points.min(axis=0)
    tail, head = (np.hypot(*(points - at).T).argmin() for at in (start, end))
    for n in np.flatnonzero((network.tail == tail) & (network.head == head)):
        figures = network.km[n] / network.hours[n], network.lanes[n], network.capacity[n]
        return pytest.approx(figures, rel=2e-3)
    return None


@pytest.fixture
def links(tmp_path, origin):
    """Write the square as a table of links, with its nodes in degrees beside it."""

    def write(header, cells, pairs=BOTH_WAYS, nodes=None):
        places = Projection(*origin).to_lonlat(np.array(list(CORNERS.values()), float))
        rows = [f"{n},{x},{y}" for n, (x, y) in zip(CORNERS, places, strict=True)]
        (tmp_path / "node.csv").write_text(nodes or "\n".join(["node_id,x_coord,y_coord", *rows]))
        (tmp_path / "link.csv").write_text(
            "\n".join([header, *(f"{a},{b},{cells}" for a, b in pairs)])
        )
        return tmp_path / "link.csv"

    return write


@pytest.fixture
def tntp(tmp_path):
    """Write the square in TNTP, in metres, with zones 1 and 2 joined to opposite corners."""

    def write(time, header="", first_through=3, connector=99999, count=12):
        rows = [(a + 2, b + 2, 1800, 1000, time) for a, b in BOTH_WAYS]
        rows += [(a, b, connector, 0, 0) for a, b in [(1, 3), (3, 1), (2, 5), (5, 2)]]
        (tmp_path / "Town_net.tntp").write_text(
            f"<NUMBER OF ZONES> 2\n<NUMBER OF NODES> 6\n<FIRST THRU NODE> {first_through}\n"
            f"<NUMBER OF LINKS> {count}\n<END OF METADATA>\n\n~ {header}\n"
            + "".join("\t" + "\t".join(map(str, row)) + "\t0.15\t4\t0\t;\n" for row in rows)
        )
        places = [(-0.1, 0), (1.1, 1), *CORNERS.values()]
        (tmp_path / "Town_node.tntp").write_text(
            "Node\tX\tY\t;\n"
            + "".join(f"{n}\t{1000 * x}\t{1000 * y}\t;\n" for n, (x, y) in enumerate(places, 1))
        )
        return tmp_path / "Town_net.tntp"

    return write


def test_lines_give_their_own_figures(save):
    columns = {"speed": [50] * 4, "lanes": [2] * 4, "capacity": [1500] * 4}
    streets = read_streets(save("s", SQUARE, oneway=["yes", "no", "no", "no"], **columns))
    assert streets.account["assumed"] == []
    assert segment(streets, (0, 0), (1, 0)) == (50, 2, 1500)
    assert segment(streets, (1, 0), (0, 0)) is None
    assert segment(streets, (1, 1), (1, 0)) == (50, 2, 1500)


@pytest.mark.parametrize(
    "words",
    [
        ("yes", "-1", "no"),
        (1, -1, 0),
        ("FT", "TF", ""),
        ("F", "T", "B"),
        ("F", "T", None),
    ],
)
def test_one_way_streets_in_their_usual_words(save, words):
    along, against, both = words
    lines = [SQUARE[0], SQUARE[1].reverse(), *SQUARE[2:]]
    streets = read_streets(save("s", lines, oneway=[along, against, both, both]))
    open_ways = [p for p in BOTH_WAYS if segment(streets, *map(CORNERS.get, p)) is not None]
    assert open_ways == [*SIDES, (4, 3), (1, 4)]


def test_what_is_missing_is_assumed_and_said(save):
    streets = read_streets(save("s", SQUARE))
    assert segment(streets, (1, 0), (0, 0)) == (40, 1, 700)
    said = " ".join(streets.account["assumed"])
    assert all(word in said for word in ("two-way", "40 km/h", "one each way", "700"))


def test_openstreetmaps_tags(save):
    lines = [*SQUARE, LineString([(0, 0), (1, 1)]), LineString([(1, 0), (0, 1)])]
    columns = {
        "highway": ["primary", "motorway", "residential", "tertiary", "footway", "residential"],
        "maxspeed": ["25 mph", None, "DE:zone30", None, None, None],
        "lanes": ["3", "3", None, None, None, None],
        "lanes:forward": ["2", *[None] * 5],
        "access": [*[None] * 5, "private"],
        "bridge": [None, None, "viaduct", None, None, None],
    }
    streets = read_streets(save("s", lines, **columns))
    assert segment(streets, (0, 0), (1, 0)) == (25 * MILE, 2, 1800)
    assert segment(streets, (1, 0), (0, 0)) == (25 * MILE, 1, 900)
    assert segment(streets, (1, 0), (1, 1)) == (100, 3, 3 * 2180)
    assert segment(streets, (1, 1), (1, 0)) is None
    assert segment(streets, (1, 1), (0, 1)) == (30, 1, 600)
    assert streets.account["street_km"] == pytest.approx(4, rel=1e-3)
    assert streets.account["bridge_km"] == pytest.approx(1, rel=1e-3)


def test_an_extract_is_read_as_its_lines_are(tmp_path, origin):
    places = Projection(*origin).to_lonlat(np.array(list(CORNERS.values()), float))
    nodes = "".join(f'<node id="{n}" lon="{x}" lat="{y}"/>' for n, (x, y) in enumerate(places, 1))
    way = "".join(f'<nd ref="{n}"/>' for n in (1, 2, 3, 4, 1))
    way += '<tag k="highway" v="secondary"/><tag k="junction" v="roundabout"/>'
    text = f'<?xml version="1.0"?><osm version="0.6">{nodes}<way id="1">{way}</way></osm>'
    (tmp_path / "town.osm.gz").write_bytes(gzip.compress(text.encode()))
    streets = read_streets(tmp_path / "town.osm.gz")
    assert segment(streets, (0, 0), (1, 0)) == (50, 1, 900)
    assert streets.account["one_way_km"] == pytest.approx(4, rel=1e-3)


@pytest.mark.parametrize(
    ("middle", "bridge", "meet"), [([], False, False), ([1], False, True), ([1], True, False)]
)
def test_lines_meet_only_at_a_shared_vertex_on_one_level(save, middle, bridge, meet):
    ends = [((0, 0), (1, 1)), ((1, 0), (0, 1))]
    diagonals = [LineString([a, *[(0.5, 0.5) for _ in middle], b]) for a, b in ends]
    network = read_streets(save("s", SQUARE + diagonals, bridge=[False] * 5 + [bridge])).network
    assert (np.bincount(network.tail).max() == 4) == meet


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("length,free_speed,lanes,capacity", "1000,50,2,900", (50, 2, 1800)),
        ("length,free_speed,lanes,capacity", f"{1 / MILE},25,2,3600", (25 * MILE, 2, 3600)),
        ("length,free_speed,lanes,capacity,dir_flag", "1,50,1,900,-1", (50, 1, 900)),
        ("length,free_speed,lanes,capacity,directed", "1,50,1,900,False", (50, 1, 900)),
        ("length_in_mile,speed_limit_in_mph,lane_cap", f"{1 / MILE},25,900", (25 * MILE, 1, 900)),
        ("length,speed,free_flow_time,capacity", "3281,3281,1,900", (60, 1, 900)),
    ],
)
def test_the_dialects_of_gmns(links, header, cells, expected):
    streets = read_streets(links(f"from_node_id,to_node_id,{header}", cells))
    assert segment(streets, (0, 0), (1, 0)) == expected
    assert len(streets.network.tail) == 8


def test_a_config_gives_the_units_unless_the_map_belies_it(links, tmp_path):
    (tmp_path / "config.csv").write_text("dataset_name,long_length,speed\nTown,mile,kph\n")
    streets = read_streets(links("from_node_id,to_node_id,length,free_speed", "3281,50"))
    assert segment(streets, (0, 0), (1, 0)) == (50, 1, 700)
    assert streets.account["street_km"] == pytest.approx(4, rel=1e-3)
    assert "though the file says mi" in streets.account["assumed"][0]


def test_links_in_metres_a_second_on_a_projected_map(links):
    rows = [f"{n};{450_000 + 1000 * x};{5_730_000 + 1000 * y}" for n, (x, y) in CORNERS.items()]
    header, nodes = "from,to,length,freespeed,capacity,permlanes", "\n".join(["id;x;y", *rows])
    file = links(header, "1000,12.5,600,1", nodes=nodes)
    placed, unplaced = read_streets(StreetSource(file, crs="EPSG:25833")), read_streets(file)
    assert placed.projection.latitude == pytest.approx(51.72, abs=0.02)
    assert unplaced.projection is None
    assert "no place on the globe" in unplaced.account["assumed"][0]
    assert segment(unplaced, (0, 0), (1, 0)) == (45, 1, 600)


def test_a_node_may_lie_at_the_origin(links):
    nodes = "\n".join(["id,x,y", *(f"{n},{2000 * x},{2000 * y}" for n, (x, y) in CORNERS.items())])
    streets = read_streets(StreetSource(links("from,to,speed", "50", nodes=nodes), crs="m"))
    assert streets.account["street_km"] == pytest.approx(8)


def test_a_column_for_each_way(links):
    header = "a_node,b_node,direction,speed_ab,speed_ba,lanes_ab,lanes_ba,capacity_ab,capacity_ba"
    streets = read_streets(links(header, "0,50,30,2,1,1600,500", SIDES))
    assert segment(streets, (0, 0), (1, 0)) == (50, 2, 1600)
    assert segment(streets, (1, 0), (0, 0)) == (30, 1, 500)


@pytest.mark.parametrize(
    ("time", "header", "options", "speed"),
    [
        (1.5, "", {}, 40),
        (90, "", {}, 40),
        (0.025, "Length (m) Free Flow Time (h)", {}, 40),
        (20, "", {"time_unit": 3}, 60),
    ],
)
def test_tntp_and_its_units(tntp, time, header, options, speed):
    streets = read_streets(StreetSource(tntp(time, header), **options))
    assert segment(streets, (0, 0), (1, 0)) == (speed, 1, 1800)
    assert streets.network.delay_curve.tolist() == [[0.15, 4]] * 8
    assert streets.zones.ids == ["1", "2"]


@pytest.mark.parametrize(("connector", "junctions"), [(49500, 4), (1800, 6)])
def test_zones_that_may_be_passed_through_are_streets_unless_endless(tntp, connector, junctions):
    streets = read_streets(tntp(1.5, first_through=1, connector=connector))
    assert streets.account["junctions"] == junctions


def test_unknown_units_are_named(tntp, links):
    with pytest.raises(InputError, match="unit of its times is unknown.*time_unit = 0.009"):
        read_streets(tntp(10_000))
    with pytest.raises(InputError, match='length_unit is "furlong".*"km"'):
        read_streets(StreetSource(tntp(1.5), length_unit="furlong"))
    file = links("from_node_id,to_node_id,length", "6")
    with pytest.warns(TrafficWarning, match='unit of "length" is unknown'):
        assert read_streets(file).account["street_km"] == pytest.approx(4, rel=1e-3)
    with pytest.warns(TrafficWarning, match="6 times as long as it is drawn"):
        read_streets(StreetSource(file, length_unit="km"))


def test_faulty_tables_are_named(tntp, links, tmp_path):
    with pytest.raises(InputError, match="has 12 links, but says that it has 20"):
        read_streets(tntp(1.5, count=20))
    with pytest.raises(InputError, match="holds a network's nodes"):
        read_streets(tmp_path / "Town_node.tntp")
    with pytest.raises(InputError, match='no place.*"9" on line 3.*belong together'):
        read_streets(links("from,to,speed", "50", [(1, 2), (2, 9)]))
    with pytest.raises(InputError, match='line 2: "length" is -1'):
        read_streets(links("from,to,length", "-1"))
    (tmp_path / "node.csv").unlink()
    with pytest.raises(InputError, match="no file of nodes lies beside it"):
        read_streets(tmp_path / "link.csv")


def test_a_network_in_pieces(save):
    island = LineString([(3, 0), (3.5, 0)])
    with pytest.warns(TrafficWarning, match="in 2 pieces.*0.5 of the 4.5 km are cut off"):
        assert read_streets(save("s", [*SQUARE, island])).account["junctions"] == 4
    sticks = [LineString([(0, y), (1, y)]) for y in range(3)]
    with pytest.raises(InputError, match="in 3 pieces.*share a vertex"):
        read_streets(save("s", sticks))
    with pytest.raises(InputError, match="One-way streets leave the network in pieces"):
        read_streets(save("s", SQUARE[:3], oneway=["yes", "yes", "no"]))
    with pytest.raises(InputError, match="all its streets are one-way.*add a road back"):
        read_streets(save("s", SQUARE[:1], oneway=["yes"]))


def test_a_boundary_cuts_the_streets_where_they_cross_it(save):
    boundary = save("b", [shapely.box(-1, -1, 0.25, 2)])
    account = read_streets(save("s", SQUARE), boundary).account
    assert account["street_km"] == pytest.approx(1.5, rel=1e-3)
    assert account["beyond_boundary_km"] == pytest.approx(2.5, rel=1e-3)


def test_a_boundary_that_leaves_out_a_river_keeps_its_bridges(save):
    banks = save("b", [shapely.box(-1, -1, 0.3, 2), shapely.box(0.7, -1, 2, 2)])
    assert read_streets(save("s", SQUARE), banks).account["street_km"] == pytest.approx(4, rel=1e-3)


@pytest.mark.parametrize(("length", "km"), [(1100, 1.1), (0.7, 0.7 * MILE), (2, 2), (0.009, 1)])
def test_lines_keep_their_lengths_if_a_unit_fits(save, length, km):
    streets = read_streets(save("s", SQUARE, length=[length] * 4))
    assert streets.network.km == pytest.approx(km, rel=1e-3)


def test_too_many_streets_are_refused(save, tntp, links, monkeypatch):
    monkeypatch.setattr(reading, "MOST_LINKS", RowLimit(3, "links"))
    for file in (save("s", SQUARE), tntp(1.5), links("from,to,speed", "50")):
        with pytest.raises(InputError, match="links, and the limit is 3"):
            read_streets(file)


@given(st.text())
def test_no_tag_is_too_odd_to_read(text):
    assert tags.kind(text) in (*tags.KINDS, tags.CLOSED)
    assert not tags.speed(text) < 0
    assert not tags.count(text) < 0


_POINTS = st.tuples(st.integers(0, 3), st.integers(0, 3))


@given(st.lists(st.tuples(_POINTS, _POINTS, st.sampled_from([1, 0, 0, -1])), max_size=12))
def test_any_lines_give_a_connected_network_and_account_for_the_rest(tmp_path_factory, lines):
    lines = {
        frozenset((a, b)): (a, b, way) for a, b, way in [((0, 0), (3, 3), 0), *lines] if a != b
    }
    file = tmp_path_factory.getbasetemp() / "lines.csv"
    rows = [f'"{LineString([a, b])}",{way}' for a, b, way in lines.values()]
    file.write_text("\n".join(["wkt,oneway", *rows]))
    try:
        with warnings.catch_warnings(action="ignore"):
            streets = read_streets(StreetSource(file, crs="km"))
    except InputError as error:
        assert "pieces" in str(error)  # noqa: PT017
        return
    assert csgraph.connected_components(streets.network.graph(), connection="strong")[0] == 1
    drawn = sum(LineString([a, b]).length for a, b, _ in lines.values())
    assert streets.account["street_km"] + streets.account["cut_off_km"] == pytest.approx(drawn)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"VITESSE_MAX": 30, "NB_VOIES": 2}, (30, 2)),
        ({"zul_Geschwindigkeit": 30, "Fahrstreifen": 1}, (30, 1)),
        ({"speed_hump_id": 70, "POSTED_SPD": 30, "bike_lanes": 2, "TRAVEL_LANES": 1}, (30, 1)),
        ({"highway": "primary", "other_tags": '"lanes"=>"4","maxspeed"=>"60"'}, (60, 2)),
    ],
)
def test_a_portals_own_names_are_known_by_their_words_and_values(save, columns, expected):
    network = read_streets(save("s", SQUARE, **{k: [v] * 4 for k, v in columns.items()})).network
    assert network.km / network.hours == pytest.approx(expected[0])
    assert network.lanes == pytest.approx(expected[1])


@pytest.mark.parametrize(
    "columns",
    [
        {"MTFCC": ["S1400"] * 4 + ["S1710"]},
        {"FEATURE_DESC": ["Local"] * 4 + ["River"]},
        {"TrafDir": ["T", "T", "T", "T", "NV"]},
        {"highway": ["residential"] * 4 + [None], "waterway": [None] * 4 + ["stream"]},
    ],
)
def test_lines_that_are_no_streets_are_left_out_and_counted(save, columns):
    account = read_streets(save("s", [*SQUARE, LineString([(0, 0), (1, 1)])], **columns)).account
    assert account["street_km"] == pytest.approx(4, rel=1e-3)
    assert "1 lines are left out" in " ".join(account["assumed"])


def test_a_trail_at_the_end_of_a_name_is_a_street(save):
    streets = read_streets(save("s", SQUARE, TYPE=["ST", "AVE", "TRAIL", "WALK"]))
    assert streets.account["street_km"] == pytest.approx(4, rel=1e-3)


def test_directions_that_are_not_understood_are_a_warning(save):
    with pytest.warns(TrafficWarning, match='two-way, since "suunta" holds 3, 4'):
        read_streets(save("s", SQUARE, suunta=[3, 4, 3, 3]))


@pytest.mark.parametrize(
    ("place", "limits", "speed"),
    [((-87.6, 41.9), 25, 25 * MILE), ((-1.5, 53.8), 30, 30 * MILE), ((-79.4, 43.7), 40, 40)],
    ids=["Chicago", "Leeds", "Toronto"],
)
def test_limits_with_no_unit_are_those_of_the_countrys_signs(tmp_path, place, limits, speed):
    lines = shapely.transform(SQUARE, Projection(*place).to_lonlat)
    rows = (f'"{line}",{limits}' for line in lines)
    (tmp_path / "s.csv").write_text("\n".join(["wkt,speed_limit", *rows]))
    streets = read_streets(tmp_path / "s.csv")
    assert streets.network.km / streets.network.hours == pytest.approx(speed)
    assert "Speeds are taken to be in" in " ".join(streets.account["assumed"])


def test_centre_lines_that_never_have_one_lane_count_both_ways(save):
    lines = [LineString([(0.1 * n, 0), (0.1 * (n + 1), 0)]) for n in range(12)]
    streets = read_streets(save("s", lines, num_lanes=[2] * 11 + [4]))
    assert np.bincount(streets.network.lanes.astype(int)).tolist() == [0, 22, 2]
    assert "count both ways together" in " ".join(streets.account["assumed"])


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("u,v,highway,oneway,lanes,maxspeed", "primary,False,4,60", (60, 2, 1800)),
        ("u,v,highway,oneway,lanes,maxspeed", "residential,False,nan,nan", (30, 1, 600)),
        ("from,to,speed,capacity", "13.89,900", (50, 1, 900)),
        ("FromNodeNo,ToNodeNo,V0PrT,CapPrT", "50km/h,900", (50, 1, 900)),
        ("a_node,b_node,speed,capacity,modes", "50,900,ctw", (50, 1, 900)),
    ],
    ids=["OSMnx", "pandas' blanks", "a simulator's m/s", "Visum", "modes as letters"],
)
def test_other_tools_tables_of_links(links, header, cells, expected):
    assert segment(read_streets(links(header, cells)), (0, 0), (1, 0)) == expected


def test_the_shut_side_of_a_one_way_street_stays_shut(links):
    file = links("from,to,speed,capacity", "50,900", BOTH_WAYS[:-1])
    file.write_text(file.read_text() + "\n1,4,0,0")
    assert segment(read_streets(file), (0, 0), (0, 1)) is None


@pytest.fixture
def extract(tmp_path, origin):
    """Write the square as residential ways, with more tags on its first side and its middle."""

    def write(way=None, node=None, ending=""):
        def tagged(tags):
            return "".join(f'<tag k="{key}" v="{value}"/>' for key, value in (tags or {}).items())

        places = Projection(*origin).to_lonlat([*CORNERS.values(), (0.5, 0)])
        parts = [
            f'<node id="{n}" lon="{x}" lat="{y}">{tagged(node if n == 5 else None)}</node>'
            for n, (x, y) in enumerate(places, 1)
        ]
        for n, (nodes, more) in enumerate([((1, 5, 2), way or {}), ((2, 3, 4, 1), {})], 1):
            refs = "".join(f'<nd ref="{ref}"/>' for ref in nodes)
            parts.append(f'<way id="{n}">{refs}{tagged({"highway": "residential"} | more)}</way>')
        (tmp_path / "town.osm").write_text(f'<osm version="0.6">{"".join(parts)}{ending}</osm>')
        return tmp_path / "town.osm"

    return write


def first_side(file):
    """The km/h and lanes eastwards and westwards, or None for a way that is shut."""
    network = read_streets(file).network
    network = network.take(network.row == 0)
    figures = zip(
        network.is_reversed, (network.km / network.hours).round(), network.lanes, strict=True
    )
    found = {bool(is_reversed): (speed, lanes) for is_reversed, speed, lanes in figures}
    return found.get(False), found.get(True)


OPEN = (30, 1)


@pytest.mark.parametrize(
    ("tags", "east", "west"),
    [
        *(({"motor_vehicle": who}, None, None) for who in ("permit", "delivery", "bus;taxi")),
        ({"access": "residents"}, None, None),
        ({"access": "no", "motorcar": "destination"}, OPEN, OPEN),
        ({"oneway:motor_vehicle": "yes"}, OPEN, None),
        ({"oneway": "yes", "oneway:motorcar": "no"}, OPEN, OPEN),
        ({"motor_vehicle:backward": "no"}, OPEN, None),
        ({"vehicle:forward": "no"}, None, OPEN),
        ({"lanes": 4, "lanes:bus": 2}, OPEN, OPEN),
        ({"lanes": 3, "lanes:both_ways": 1}, OPEN, OPEN),
        ({"lanes": 3, "lanes:forward": 2, "lanes:psv:forward": 1}, OPEN, OPEN),
        ({"lanes": 4, "bus:lanes:backward": "yes|designated"}, (30, 2), OPEN),
        ({"oneway": "yes", "lanes": 3, "lanes:backward": 1}, (30, 2), None),
        ({"maxspeed:type": "GB:nsl_single"}, (97, 1), (97, 1)),
        ({"source:maxspeed": "DE:zone20"}, (20, 1), (20, 1)),
        ({"source:maxspeed": "survey 19"}, OPEN, OPEN),
        ({"maxspeed": "RU:urban", "maxspeed:backward": "BE-BRU:urban"}, (60, 1), OPEN),
        ({"maxspeed": "BE-VLG:rural"}, (70, 1), (70, 1)),
    ],
)
def test_an_extract_is_read_as_routers_read_it(extract, tags, east, west):
    assert first_side(extract(tags)) == (east, west)


@pytest.mark.parametrize(
    ("tags", "km"),
    [
        ({"barrier": "bollard"}, 3),
        ({"barrier": "gate", "access": "private"}, 3),
        ({"barrier": "block", "motor_vehicle": "yes"}, 1),
        ({"barrier": "toll_booth"}, 1),
        ({"barrier": "kerb", "kerb": "flush"}, 1),
    ],
)
def test_cars_go_round_a_barrier(extract, tags, km):
    streets = read_streets(extract(node=tags))
    points = streets.network.points - streets.network.points.min(axis=0)
    start, end = (np.hypot(*(points - CORNERS[n]).T).argmin() for n in (1, 2))
    hours = csgraph.dijkstra(streets.network.graph(), indices=start)[end]
    assert 30 * hours == pytest.approx(km, rel=1e-3)
    assert streets.account["street_km"] == pytest.approx(4, rel=1e-3)


def test_an_extract_that_overpass_cut_short_is_a_warning(extract):
    with pytest.warns(TrafficWarning, match="incomplete.*Query timed out"):
        read_streets(extract(ending="<remark> runtime error: Query timed out. </remark>"))


@pytest.mark.parametrize(
    ("header", "street", "other"),
    [
        ("link_type_name", "residential", "tram"),
        ("facility_type,link_type_name", "local,street", "local,subway"),
        ("allowed_uses", "general", "nonmotorized"),
        ("allowed_uses", "everyone", "slow"),
        ("permitted modes", "car", "bus"),
        ("modes", "achijb", "abe"),
        ("drive_access", "True", "False"),
        ("bus_only", "0", "1"),
        ("status", "open", "proposed"),
        ("lanes,free_speed,capacity", "1,50,900", "0,15,900"),
    ],
)
def test_only_what_is_for_cars_carries_cars(links, tmp_path, header, street, other):
    groups = 'use_group,uses\neveryone,"slow,engines"\nengines,"bus,auto"\nslow,"walk,bike"'
    (tmp_path / "use_group.csv").write_text(groups)
    file = links(f"from_node_id,to_node_id,{header}", street)
    file.write_text(file.read_text() + f"\n1,3,{other}\n3,1,{other}")
    account = read_streets(file).account
    assert account["street_km"] == pytest.approx(4, rel=1e-3)
    assert "2 links are left out" in " ".join(account["assumed"])


def test_modes_that_are_not_known_are_a_warning(links):
    with pytest.warns(TrafficWarning, match='no value in "modes" is known to mean cars.*: xyz'):
        assert len(read_streets(links("from,to,modes", "xyz")).network.km) == 8


def test_with_and_against(save):
    lines = [SQUARE[0], SQUARE[1].reverse(), *SQUARE[2:]]
    streets = read_streets(save("s", lines, TrafDir=["W", "A", "T", "T"]))
    open_ways = [p for p in BOTH_WAYS if segment(streets, *map(CORNERS.get, p)) is not None]
    assert open_ways == [*SIDES, (4, 3), (1, 4)]


def test_links_that_all_claim_to_be_two_way_but_have_a_row_for_each_way(links):
    account = read_streets(links("from_node_id,to_node_id,directed", "0", BOTH_WAYS[:-1])).account
    assert (account["lane_km"], account["one_way_km"]) == pytest.approx((7, 1), rel=1e-3)


@pytest.mark.parametrize(
    ("column", "first", "second", "said"),
    [
        ("edition", "2021", "2015", '"edition": 2015, 2021. Only 2021'),
        ("run", "Base", "Alternative", '"run": Alternative, Base. Only Base'),
        ("note", "", "", "8 of its links repeat"),
    ],
)
def test_streets_that_are_listed_twice_count_once(links, column, first, second, said):
    file = links(f"from,to,lanes,{column}", f"1,{first}")
    more = (f"\n{a},{b},{2 if second else 1},{second}" for a, b in BOTH_WAYS)
    file.write_text(file.read_text() + "".join(more))
    with pytest.warns(TrafficWarning, match=said):
        assert read_streets(file).account["lane_km"] == pytest.approx(8, rel=1e-3)


def test_centroids_that_streets_join_are_junctions(links):
    nodes = ["id,x,y,node_type", *(f"{n},{x},{y},centroid" for n, (x, y) in CORNERS.items())]
    streets = read_streets(StreetSource(links("from,to", "", nodes="\n".join(nodes)), crs="km"))
    assert (streets.account["street_km"], streets.zones.ids) == (4, ["1", "2", "3", "4"])


@pytest.mark.parametrize(
    ("column", "given"), [("model_node_id", {}), ("kennung", {}), ("k", {"node": "k"})]
)
def test_the_nodes_ids_are_found_under_any_name(links, column, given):
    nodes = [f"{column},x,y", *(f"{n},{x},{y}" for n, (x, y) in CORNERS.items())]
    file = links("start,end,u,kappa", "15,0.2", nodes="\n".join(nodes))
    streets = read_streets(StreetSource(file, crs="km", columns=given))
    assert streets.account["mean_speed_km_h"] == pytest.approx(54)


def test_a_links_own_line_gives_its_length_and_overrules_stray_nodes(links, tmp_path):
    def write(places):
        rows = [f'{a},{b},0,"{line}"' for (a, b), line in zip(SIDES, lines, strict=True)]
        nodes = [f"{n},{x},{y}" for n, (x, y) in zip(CORNERS, places, strict=True)]
        file = links("", "", nodes="\n".join(["node_id,x_coord,y_coord", *nodes]))
        file.write_text("\n".join(["from_node_id,to_node_id,directed,geometry", *rows]))
        return StreetSource(file, crs="km")

    lines = [LineString([(0, 0), (0, -1), (1, -1), (1, 0)]), *SQUARE[1:]]
    assert read_streets(write(CORNERS.values())).account["street_km"] == 6
    with pytest.warns(TrafficWarning, match="node.csv and .*link.csv disagree"):
        streets = read_streets(write([(1, 1), (0, 1), (0, 0), (1, 0)]))
    assert streets.network.points.tolist() == list(map(list, CORNERS.values()))


def test_nodes_that_are_not_those_of_the_links_are_a_warning(links):
    order = np.random.default_rng(0).permutation(30)
    nodes = "\n".join(["id,x,y", *(f"{n},{x},0" for n, x in enumerate(order))])
    file = links("from,to,length_km,oneway", "1,no", [(n, n + 1) for n in range(29)], nodes)
    with pytest.warns(TrafficWarning) as caught:
        read_streets(StreetSource(file, crs="km"))
    assert "its nodes disagree" in " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    "crs",
    [
        "ESRI:102008",
        "+proj=utm +zone=19 +datum=WGS84",
        "NAD83 / Massachusetts Mainland (ftUS)",
        "26919",
    ],
)
def test_a_config_may_name_any_coordinate_system(links, tmp_path, crs):
    x, y = Transformer.from_crs(4326, int(crs) if crs.isdecimal() else crs).transform(42.36, -71.09)
    (tmp_path / "config.csv").write_text(f"dataset_name,crs\nTown,{crs}")
    nodes = [f"{n},{x + 90 * east},{y + 90 * north}" for n, (east, north) in CORNERS.items()]
    file = links(
        "from_node_id,to_node_id", "", nodes="\n".join(["node_id,x_coord,y_coord", *nodes])
    )
    assert read_streets(file).projection == Projection(-71.09, 42.36)


def test_a_tntp_link_with_no_delay_has_no_limit(tntp):
    file = tntp(1.5)
    file.write_text(file.read_text().replace("0.15", "0"))
    assert read_streets(file).network.delay_curve[:, 0].tolist() == [0] * 8


def test_aequilibraes_turn_restrictions(tmp_path):
    with closing(sqlite3.connect(tmp_path / "project_database.sqlite")) as database, database:
        database.executescript(
            "create table links (a_node int, b_node int, direction int, modes text);"
            "create table nodes (node_id int, x real, y real);"
            "create table turn_restrictions "
            "(from_node int, via_node int, to_node int, penalty real, modes text);"
            "insert into turn_restrictions values "
            "(1, 2, 3, null, 'c'), (2, 3, 4, 6, 'tc'), (3, 4, 1, null, 't');"
        )
        database.executemany("insert into links values (?, ?, 0, 'c')", SIDES)
        database.executemany(
            "insert into nodes values (?, ?, ?)", [(n, *at) for n, at in CORNERS.items()]
        )
    rules = read_streets(StreetSource(tmp_path, crs="km")).network.turn_rules
    assert sorted(zip(rules.from_row, rules.to_row, rules.hours, strict=True)) == [
        (0, 1, np.inf),
        (1, 2, 0.1),
    ]


def test_geoparquet_with_its_own_encoding_of_lines(tmp_path):
    point = DataType.struct([Field(axis, DataType.float64()) for axis in "xy"])
    axes = [Array(values, DataType.float64()) for values in ([11, 11], [48, 48.01])]
    lines = list_array(Array([0, 2], DataType.int32()), struct_array(axes, fields=point.fields))
    about = {"primary_column": "geometry", "columns": {"geometry": {"encoding": "linestring"}}}
    table = ArrowTable.from_pydict({"geometry": lines}, metadata={"geo": json.dumps(about)})
    write_parquet(table, tmp_path / "s.parquet")
    assert read_streets(tmp_path / "s.parquet").account["street_km"] == pytest.approx(1.112, 1e-3)


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("town.edg.xml", b'<edges><edge id="a"/></edges>', "SUMO's plain XML.*netconvert"),
        ("town.xodr", b"<OpenDRIVE><header/></OpenDRIVE>", "OpenDRIVE.*netconvert"),
        ("d211.in", b"c Network\nt nodes init\na 1 0 0\n", "Emme's batch file.*Export"),
        ("town.net", b"NET PGM=NETWORK\x00\x01\x02", "Cube's network.*Export"),
        ("town.xml", b'<network><nodes><node id="1"/></nodes></network>', "it lacks 'x'"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, name, content, said):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=said):
        read_streets(tmp_path / name)


@pytest.mark.parametrize(
    "text",
    ["<network>" + "<link />" * 4, "<net >" + "<edge />" * 4, "$VISION\n$LINK:NO" + "\n1" * 5],
)
def test_too_many_links_are_refused_before_they_are_parsed(tmp_path, monkeypatch, text):
    monkeypatch.setattr(reading, "MOST_LINKS", RowLimit(3, "links"))
    (tmp_path / "network").write_text(text)
    with pytest.raises(InputError, match="links, and the limit is 3"):
        read_streets(tmp_path / "network")
