"""Labels, tolls, delay curves, signals and turns, from files whose right reading is known."""

import json
import random

import numpy as np
import pytest

from firedrake_traffic.city import Projection, StreetSource
from firedrake_traffic.data.streets.reading import read_streets
from firedrake_traffic.errors import TrafficWarning

pytestmark = pytest.mark.filterwarnings("error::firedrake_traffic.errors.TrafficWarning")

#: A crossroads at node 5, whose four arms a ring joins.
CROSS = {1: (-1, 0), 2: (1, 0), 3: (0, -1), 4: (0, 1), 5: (0, 0)}
ARMS = {11: [1, 5], 12: [5, 2], 13: [3, 5], 14: [5, 4], 15: [1, 3, 2, 4, 1]}


@pytest.fixture(params=["osm", "json", "pbf"])
def extract(request, tmp_path, origin):
    """Read ways of nodes in km, with signals at some nodes, and turn restrictions."""

    def read(places, ways, signals=(), turns=(), seed=None):
        lonlat = Projection(*origin).to_lonlat(np.array(list(places.values()), float)).round(7)
        elements = [
            {"type": "node", "id": n, "lon": x, "lat": y}
            | {"tags": {"highway": "traffic_signals"} if n in signals else {}}
            for n, (x, y) in sorted(zip(places, lonlat.tolist(), strict=True))
        ]
        streets = [
            {"type": "way", "id": n, "nodes": nodes}
            | {"tags": {"highway": "secondary", "name": f"Street {n}"}}
            for n, nodes in ways.items()
        ]
        elements += streets if seed is None else random.Random(seed).sample(streets, len(streets))
        for n, (tags, start, via, end) in enumerate(turns, 1):
            roles = [("way", start, "from"), ("node", via, "via"), ("way", end, "to")]
            members = [dict(zip(("type", "ref", "role"), role, strict=True)) for role in roles]
            tags = {"type": "restriction"} | tags
            elements.append({"type": "relation", "id": n, "members": members, "tags": tags})
        file = tmp_path / f"town.{request.param}"
        if request.param == "json":
            file.write_text(json.dumps({"elements": elements}))
        else:
            _write_with_osmium(file, elements)
        return read_streets(file)

    return read


def _write_with_osmium(file, elements):
    import osmium
    from osmium.osm import mutable

    with osmium.SimpleWriter(str(file), overwrite=True) as writer:
        for each in elements:
            own = {"id": each["id"], "tags": each["tags"]}
            if each["type"] == "node":
                writer.add(mutable.Node(location=(each["lon"], each["lat"]), **own))
            elif each["type"] == "way":
                writer.add(mutable.Way(nodes=each["nodes"], **own))
            else:
                members = [(m["type"][0], m["ref"], m["role"]) for m in each["members"]]
                writer.add(mutable.Relation(members=members, **own))


@pytest.fixture
def gmns(tmp_path):
    """Read the crossroads' arms and a ring as two-way links, with more columns and rows."""

    def read(header="", cells="", more=(), control="", seed=None):
        pairs = [*list(ARMS.values())[:4], (1, 3), (3, 2), (2, 4), (4, 1)]
        links = [f"{n},{a},{b},false,{cells}" for n, (a, b) in enumerate(pairs, 11)] + list(more)
        nodes = [f"{n},{x},{y},{control * (n == 5)}" for n, (x, y) in CROSS.items()]
        for rows in (links, nodes) * (seed is not None):
            random.Random(seed).shuffle(rows)
        links.insert(0, f"link_id,from_node_id,to_node_id,directed,{header}")
        (tmp_path / "link.csv").write_text("\n".join(links))
        (tmp_path / "node.csv").write_text("\n".join(["node_id,x_coord,y_coord,ctrl_type", *nodes]))
        return read_streets(StreetSource(tmp_path / "link.csv", crs="km"))

    return read


def rules(network):
    """The seconds of each turn that has a rule, by the ids of its streets."""
    found, ids = network.turn_rules, network.labels.id.astype(int)
    if found is None:
        return {}
    turns = zip(ids[found.from_row].tolist(), ids[found.to_row].tolist(), strict=True)
    return dict(zip(turns, 3600 * found.hours, strict=True))


def is_stopped(network):
    """Whether each segment ends at a signal for its row."""
    lights = {(row, *at) for row, at in zip(network.signals.row, network.signals.at, strict=True)}
    ends = zip(network.row, network.points[network.head], strict=True)
    return np.array([(row, *at) in lights for row, at in ends])


def test_restrictions_ban_the_turn_or_all_the_others(extract):
    turns = [
        ({"restriction": "no_left_turn"}, 11, 5, 14),
        ({"restriction:motorcar": "only_straight_on"}, 13, 5, 14),
        ({"restriction": "no_right_turn", "except": "psv;motorcar"}, 12, 5, 14),
        ({"restriction:hgv": "no_left_turn"}, 12, 5, 13),
    ]
    network = extract(CROSS, ARMS, turns=turns).network
    assert rules(network) == dict.fromkeys([(11, 14), (13, 11), (13, 12), (13, 13)], np.inf)
    assert np.allclose(network.turn_rules.at, network.points.mean(axis=0), atol=1e-3)
    assert network.labels.name[network.labels.id == "13"] == ["Street 13"]


def test_a_ban_that_would_trap_drivers_is_lifted_and_said(extract):
    turns = [({"restriction": "no_u_turn"}, 16, 6, 16)]
    streets = extract(CROSS | {6: (2, 0)}, ARMS | {16: [2, 6]}, turns=turns)
    assert rules(streets.network) == {}
    assert "are lifted: 1." in " ".join(streets.account["assumed"])


@pytest.mark.parametrize("signals", [(5, 6), (7, 8), (5, 6, 7, 8)])
def test_a_crossing_of_several_nodes_stops_a_driver_once(extract, signals):
    places = CROSS | {6: (0.02, 0), 7: (-0.015, 0), 8: (0.035, 0), 9: (0.02, 1)}
    ways = {11: [1, 7, 5, 6, 8, 2], 13: [3, 5, 4], 14: [6, 9]}
    streets = extract(places, ways, signals)
    network = streets.network
    step = np.diff(network.points[[network.tail, network.head]], axis=0)[0]
    stopped = is_stopped(network)
    for east in (1, -1):
        assert np.sum(stopped & (east * step[:, 0] > 10 * abs(step[:, 1]))) == 1
    assert stopped.sum() == 5
    assert network.signals.cycle_hours == pytest.approx(90 / 3600)
    assert network.capacity[stopped] == pytest.approx(1400 * 0.5)
    assert "assumed to have equal greens" in " ".join(streets.account["assumed"])


def test_the_order_of_ways_and_rows_changes_nothing(extract, gmns):
    for read in (
        lambda seed: extract(CROSS, ARMS, [5], seed=seed),
        lambda seed: gmns("speed", "50", ["30,1,5,false,30"], "signal", seed),
    ):
        first, other = read(None).network, read(1).network
        for name in ("points", "tail", "head", "km", "hours", "capacity", "is_reversed"):
            assert np.array_equal(getattr(first, name), getattr(other, name))
        assert np.array_equal(first.labels.id[first.row], other.labels.id[other.row])


def test_links_keep_their_labels_tolls_curves_and_capacities(gmns):
    header = "name,length,capacity,toll,VDF_alpha,VDF_beta"
    more = ["30,1,2,true,Bypass,2,1234,3,0.8,2", "31,3,4,true,Tunnel,2,1,0,0,0"]
    network = gmns(header, "Old Road,,900,0,,", more, "signal").network
    bypass, tunnel = (network.labels.id[network.row] == name for name in ("30", "31"))
    labels = [texts[network.row[bypass]].item() for texts in vars(network.labels).values()]
    assert labels == ["30", "Bypass", "1", "2"]
    assert network.toll_per_km @ network.km == pytest.approx(3)
    assert network.capacity[bypass] == 1234
    assert network.delay_curve[bypass].tolist() == [[0.8, 2]]
    assert network.delay_curve[tunnel, 0] == 0
    assert np.isnan(network.delay_curve[~bypass & ~tunnel]).all()
    assert network.is_reversed.sum() == 8
    assert network.capacity[is_stopped(network)].tolist() == [900] * 4


def test_signals_keep_the_timing_that_links_give(gmns):
    network = gmns("cycle_length,green_time", "60,18", control="signal").network
    assert network.signals.cycle_hours == pytest.approx([1 / 60] * 4)
    assert network.capacity[is_stopped(network)] == pytest.approx(0.3 * 1400)


def test_movements_give_penalties_and_ban_the_rest(gmns, tmp_path):
    (tmp_path / "movement.csv").write_text(
        "mvmt_id,node_id,ib_link_id,ob_link_id,penalty\n1,5,11,12,\n2,5,11,14,20\n"
    )
    expected = {(11, 11): np.inf, (11, 13): np.inf, (11, 14): 20}
    assert rules(gmns().network) == pytest.approx(expected)


def test_parallel_roads_stay_apart_and_leave_the_mesh_alone(gmns):
    plain, streets = gmns("speed", "50"), gmns("speed", "50", ["30,1,5,false,25"])
    network = streets.network
    slow = network.labels.id[network.row] == "30"
    assert network.hours[slow] == pytest.approx([0.5 / 25] * 4)
    assert len(set(zip(network.tail, network.head, strict=True))) == len(network.tail)
    assert streets.account["street_km"] == pytest.approx(plain.account["street_km"] + 1)
    for name in ("points", "tail", "head"):
        assert np.array_equal(getattr(streets.drawn, name), getattr(plain.network, name))


def test_a_row_that_is_there_twice_counts_once(gmns):
    with pytest.warns(TrafficWarning, match="2 of its links repeat another"):
        assert len(gmns("speed", "50", ["11,1,5,false,50"]).network.tail) == 16


def test_a_street_is_named_by_the_column_that_has_its_whole_name(tmp_path):
    (path := tmp_path / "streets.csv").write_text(
        'Street_Name,Street,WKT\nMill,Mill Ln,"LINESTRING (7 51, 7.01 51)"\n'
    )
    assert read_streets(path).network.labels.name.tolist() == ["Mill Ln"]
