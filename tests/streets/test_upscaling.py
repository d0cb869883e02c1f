"""Upscaling and its fit, against the networks' own maximum flows and shortest paths."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy import sparse
from scipy.sparse import csgraph

from firedrake_traffic.city.streets import cache
from firedrake_traffic.city.streets.domain import default_cell_size, mesh_streets, street_layout
from firedrake_traffic.errors import InputError
from firedrake_traffic.streets.fit import in_band
from firedrake_traffic.streets.graphs import subdivided
from firedrake_traffic.streets.journeys import Journeys
from firedrake_traffic.streets.network import Network
from firedrake_traffic.streets.upscaling import first_guess, upscale

LANE = 900


def network_of(places, segments, lanes=1.0, speed=40.0):
    tail, head = np.transpose(segments)
    km, ones = abs(places[head] - places[tail]), np.ones(len(tail))
    return Network(
        points=np.c_[places.real, places.imag],
        tail=tail,
        head=head,
        km=km,
        hours=km / speed,
        capacity=LANE * lanes * ones,
        lanes=lanes * ones,
        road_class=np.full(len(tail), 3),
    )


def both_ways(segments):
    return [*segments, *((b, a) for a, b in segments)]


def road(places, **options):
    return network_of(places, both_ways([(k, k + 1) for k in range(len(places) - 1)]), **options)


def river_town(bridges, lanes=1, dual=0, block=0.1, width=0.03, turn=1, shape=(12, 16)):
    """Two grids, and bridges in some rows. The way back is ``dual`` rows further on."""
    columns, rows = shape
    number = np.arange(2 * columns * rows).reshape(2, columns, rows)
    bank, column, row = np.indices(number.shape).reshape(3, -1)
    places = block * (column + 1j * row) + bank * (block * (columns - 1) + width)
    streets = both_ways(
        [
            *zip(number[:, 1:].flat, number[:, :-1].flat, strict=True),
            *zip(number[..., 1:].flat, number[..., :-1].flat, strict=True),
        ]
    )
    west, east = number[0, -1], number[1, 0]
    decks = [(west[r], east[r]) for r in bridges] + [
        (east[r + dual], west[r + dual]) for r in bridges
    ]
    lanes = np.r_[np.ones(len(streets)), np.full(len(decks), lanes)]
    return network_of(places * turn, streets + decks, lanes), number[0, 0], number[1, -1]


def lattice(cell_size, shift=0j):
    i, j = np.mgrid[-40:40, -40:40].reshape(2, -1)
    places = cell_size * (i + j * np.exp(1j * np.pi / 3) + shift)
    return np.c_[places.real, places.imag]


def guess(network, nodes, cell_size):
    return first_guess(subdivided(network, cell_size / 3)[0], nodes, cell_size)


def most_flow(medium, sources, sinks):
    cells = len(medium.points)
    ends = np.arange(cells)
    ends[medium.cell_of[sources]], ends[medium.cell_of[sinks]] = cells, cells + 1
    tail, head = ends[medium.tail], ends[medium.head]
    capacity = (medium.capacity * (tail != head)).astype(np.int32)
    graph = sparse.csr_array((capacity, (tail, head)), shape=(cells + 2,) * 2)
    return csgraph.maximum_flow(graph, cells, cells + 1).flow_value


@pytest.fixture(autouse=True)
def cache_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "firedrake-traffic" / "streets"


@pytest.fixture(scope="module")
def town():
    return upscale(river_town([2], block=0.15)[0], lattice(0.4), 0.4)


@pytest.mark.parametrize(
    ("bridges", "lanes", "dual"), [([8], 1, 0), ([3, 12], 2, 1), ([0, 5, 10, 15], 2, 0)]
)
@pytest.mark.parametrize("cell_size", [0.15, 0.3, 0.4, 0.6])
def test_bridges_carry_what_their_lanes_allow(bridges, lanes, dual, cell_size):
    for angle, x, y in np.random.default_rng(0).random((3, 3)):
        network, west, east = river_town(bridges, lanes, dual, turn=np.exp(7j * angle))
        medium = guess(network, lattice(cell_size, x + 1j * y), cell_size)
        wanted = LANE * lanes * len(bridges)
        assert most_flow(medium, west, east) == most_flow(medium, east, west) == wanted
        assert medium.lane_km.sum() == pytest.approx(network.lanes @ network.km)


def test_a_street_that_wanders_over_a_rim_is_counted_once():
    steps = np.arange(120)
    medium = guess(road(0.2 + 0.03j * steps + 0.04 * (-1) ** steps), lattice(0.4), 0.4)
    assert set(medium.capacity) == {LANE}


def test_a_short_narrows_is_not_lost_in_a_cell():
    lanes = np.tile(np.where(np.arange(59) == 31, 1.0, 2.0), 2)
    medium = guess(road(0.05 * np.arange(60) + 0j, lanes=lanes), lattice(0.5), 0.5)
    assert most_flow(medium, [0], [59]) == LANE


def test_unseen_journeys_match_the_shortest_paths(town):
    medium, account = town
    true = csgraph.dijkstra(medium.network.graph())
    modelled = Journeys(medium, *np.indices(true.shape).reshape(2, -1)).hours().reshape(true.shape)
    assert in_band(modelled, true).mean() > 0.97
    assert account["share_in_band"] == pytest.approx(in_band(modelled, true).mean(), abs=0.02)
    assert modelled.mean() == pytest.approx(true.mean(), rel=0.01)
    assert np.array_equal(modelled > 0, true > 0)
    assert medium.km / medium.hours == pytest.approx(40)
    assert medium.hours.min() >= medium.shortest_hours
    # These two face each other over 30 m of water, 2 km from the bridge.
    west, east = 11 * 16 + 15, 12 * 16 + 15
    assert modelled[west, east] == pytest.approx((2 * 13 * 0.15 + 0.03) / 40, rel=0.15)


def test_a_one_way_ring_is_driven_one_way():
    places = 2 * np.exp(2j * np.pi * np.arange(100) / 100)
    network = network_of(places, [(k, (k + 1) % 100) for k in range(100)])
    medium = street_layout(network, cell_size=0.4).streets
    hours = Journeys(medium, np.array([0, 10]), np.array([10, 0])).hours()
    assert hours == pytest.approx(network.hours.sum() * np.array([0.1, 0.9]), rel=0.05)


@pytest.mark.parametrize("few", ["origins", "destinations"])
def test_the_gradient_of_journeys_passes_a_taylor_test(town, few):
    medium, rng = town[0], np.random.default_rng(1)
    ends = rng.integers(len(medium.cell_of), size=(2, 300))
    ends[0] = ends[0, :100].repeat(3)
    journeys = Journeys(medium, *(ends if few == "origins" else ends[::-1]))
    weights, hours = rng.random(300), medium.hours * rng.uniform(1, 2, len(medium.hours))
    step = 1e-3 * hours * rng.normal(size=len(hours))
    value, slope = weights @ journeys.hours(hours), journeys.gradient(weights, hours) @ step
    rest = [weights @ journeys.hours(hours + k * step) - value - k * slope for k in (1, 0.5)]
    assert np.log2(rest[0] / rest[1]) == pytest.approx(2, abs=0.05)


def test_journeys_survive_times_at_which_psi_would_underflow(town):
    medium = town[0]
    journeys = Journeys(medium, np.array([0, 5]), np.array([383, 5]))
    assert journeys.hours(500 * medium.hours) == pytest.approx(500 * journeys.hours(), rel=0.1)


def test_segments_belong_to_links_that_run_their_way():
    medium, _ = upscale(road(0.07 * np.arange(50) + 0j), lattice(0.4), 0.4)
    known = medium.link_of >= 0
    east = np.diff(medium.points[[medium.tail, medium.head], 0], axis=0)[0] > 0
    assert known.mean() > 0.8
    assert np.array_equal(east[medium.link_of[known]], np.flatnonzero(known) < 49)


@pytest.mark.parametrize("places", [[0, 0.3], [0, 5], [0, 0.2, 0.2 + 0.2j], [0, 120]])
def test_a_single_road_makes_a_city(places):
    network = road(np.array(places, dtype=complex))
    layout = street_layout(network)
    assert shapely.contains_xy(layout.mesh.outline, *network.points.T).all()
    hours = Journeys(layout.streets, np.array([0]), np.array([len(places) - 1])).hours()
    assert hours == pytest.approx(network.hours.sum() / 2, rel=0.1)


def test_the_mesh_follows_a_boundary_and_takes_in_the_streets_beyond_it():
    network = road(0.1 * np.arange(60) + 1j)
    banks = shapely.box(0, 0, 2, 2) | shapely.box(4, 0, 6, 2)
    layout = street_layout(network, boundary=banks | shapely.box(0, 5, 1, 6), cell_size=0.25)
    assert layout.mesh.area == pytest.approx(8 + 2 * 0.25, rel=0.05)
    assert layout.dropped.area == pytest.approx(1)


def test_the_default_cell_size_grows_with_the_city():
    sizes = [default_cell_size(river_town([2], block=km)[0]) for km in (0.1, 1, 5)]
    assert sizes == sorted(set(sizes))


def test_cells_in_metres_are_refused():
    with pytest.raises(InputError, match="km, not metres"):
        street_layout(river_town([2])[0], cell_size=400)


def test_the_cache_is_used_mended_and_never_stale(cache_folder, monkeypatch):
    network, fits = road(0.1 * np.arange(30) + 0j), []
    monkeypatch.setattr(cache, "upscale", lambda *given: fits.append(given) or upscale(*given))
    first, again = street_layout(network), street_layout(network)
    assert len(fits) == 1 and again.account == first.account
    for name, value in vars(first.streets).items():
        assert np.array_equal(getattr(again.streets, name), value)

    for file in cache_folder.iterdir():
        file.write_bytes(file.read_bytes()[:500])
    assert np.array_equal(street_layout(network).streets.hours, first.streets.hours)
    street_layout(network)
    assert len(fits) == 2

    slower = street_layout(replace(network, hours=2 * network.hours)).streets
    assert slower.hours.sum() == pytest.approx(2 * first.streets.hours.sum(), rel=0.01)


def test_a_cache_that_cannot_be_written_does_no_harm(cache_folder):
    cache_folder.parent.write_text("a file where the folder should be")
    assert street_layout(road(0.1 * np.arange(30) + 0j)).account["upscaling"]["share_in_band"] == 1


@pytest.mark.parallel([1, 2])
def test_every_rank_holds_the_medium_and_each_cell_has_a_node():
    domain = mesh_streets(river_town([2])[0], cell_size=0.4)
    nodes = np.vstack(domain.mesh.comm.allgather(domain.mesh.coordinates.dat.data_ro))
    assert np.isin(domain.streets.node_points @ [1, 1j], nodes @ [1, 1j]).all()
