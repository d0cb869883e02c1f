"""Ragged networks with one-way streets, and trips at any times: nobody is lost or left."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import Delaunay

import firedrake_traffic as ft
from firedrake_traffic.city.streets.domain import mesh_streets
from firedrake_traffic.streets.network import Network
from firedrake_traffic.streets.trips import Trips


def ragged_network(rng):
    """A one-way ring through all the junctions, and some streets between neighbours."""
    points = rng.uniform(0, rng.uniform(1, 5, 2), (size := rng.integers(4, 40), 2))
    ring = np.argsort(np.angle((points - points.mean(axis=0)) @ [1, 1j]))
    sides = Delaunay(points).simplices[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    ends = np.r_[np.c_[ring, np.roll(ring, 1)], sides[rng.random(len(sides)) < rng.random()]]
    tail, head = np.unique(ends, axis=0).T
    km, lanes = np.linalg.norm(points[head] - points[tail], axis=1), rng.integers(1, 3, len(tail))
    assert csgraph.connected_components(sparse.coo_array((km, (tail, head)), (size,) * 2))[0] == 1
    return Network(
        points=points,
        tail=tail,
        head=head,
        km=km,
        hours=km / rng.choice([30, 50, 100], len(km)),
        capacity=900.0 * lanes,
        lanes=1.0 * lanes,
        road_class=rng.integers(0, 4, len(km)),
    )


def some_trips(rng, network, outside):
    """Some start and end in one place, some at one instant, and some rows have none."""
    rows = rng.integers(1, 30)
    origin, destination = rng.integers(0, len(network.points), (2, rows))
    start, count = rng.choice([0, 0.025, 0.11], rows), rng.choice([0, 1, 30], rows) + 0.0
    count[0] = 5
    return Trips(
        origin=origin,
        destination=destination,
        destination_points=network.points[destination],
        count=count,
        start=start,
        end=start + rng.choice([0, 0.2], rows),
        access_hours=0.01 * rng.random(rows),
        from_outside=rng.random(rows) < 0.2,
        to_outside=np.full(rows, outside),
        row=np.arange(rows),
        row_counts=count,
        stay=rng.uniform(0.01, 0.3),
    )


@pytest.mark.parametrize("seed", range(6))
def test_everybody_parks_and_gets_home(seed):
    rng = np.random.default_rng(seed)
    network = ragged_network(rng)
    domain = mesh_streets(network, cell_size=rng.uniform(0.3, 0.6))
    tables = [some_trips(rng, network, outside) for outside in (False, True)]
    parks = [ft.CarPark(f"P{n}", tuple(network.points[n]), rng.choice([0, 40])) for n in range(2)]
    model = ft.Model(
        ft.City(domain.mesh, streets=domain.streets),
        demand=ft.Demand(trips=tables),
        parking=ft.Parking(car_parks=parks, spaces=100.0, private=rng.choice([0.0, 20.0])),
        routing=ft.Routing(groups=int(rng.integers(1, 9))),
    )
    result = ft.Simulation(model, duration=4.0).run()
    count, trips = result.vehicles, sum(table.count.sum() for table in tables)
    assert count.imbalance < 1e-10
    assert count.parked + count.left_city == pytest.approx(2 * trips, rel=1e-3)
    assert -1e-12 < result.density_min <= result.density_max < np.inf
    assert all(park.peak_occupied <= park.spaces + 1e-10 for park in result.car_parks)
    for journeys in result.journeys:
        assert np.all(journeys.minutes >= journeys.free_flow_minutes - 0.02)
