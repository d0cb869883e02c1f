"""Trips to the door, against shortest paths, queueing theory and plain Firedrake."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from scipy.sparse import csgraph

import firedrake_traffic as ft
from firedrake_traffic.street_equations import LinkMesh


def run(model, duration, observer=None):
    return ft.Simulation(model, duration=duration).run(observer)


@pytest.mark.parametrize("groups", [2, 12, None])
def test_light_traffic_takes_the_shortest_paths_time(river_town, groups):
    trips = river_town.trips(river_town.west, river_town.east, 1)
    result = run(river_town.model(trips, routing=ft.Routing(groups=groups)), 0.8)
    true = 60 * csgraph.dijkstra(river_town.network.graph())[trips.origin, trips.destination]
    (journeys,) = result.journeys
    assert result.mean_trip_minutes == pytest.approx(true.mean(), rel=0.03)
    assert result.mean_trip_minutes == pytest.approx(journeys.minutes.mean(), rel=1e-3)
    assert np.mean(abs(journeys.free_flow_minutes - true) < np.maximum(0.15 * true, 0.5)) > 0.95


@pytest.mark.parametrize("factors", [(1, 0), (0, 1), (1, 2)])
def test_factors_on_short_and_long_trips_change_the_mean_trip(river_town, factors):
    trips = river_town.trips(river_town.junctions, river_town.junctions, 10)
    true = 60 * csgraph.dijkstra(river_town.network.graph())[trips.origin, trips.destination]
    trips = replace(trips, factor=factors, segment=1 * (true > np.median(true)))
    result = run(river_town.model(trips), 0.8)
    mean = np.average(true, weights=trips.scaled_count)
    assert result.mean_trip_minutes == pytest.approx(mean, rel=0.03)


def test_speeds_act_inside_the_cells_but_not_off_the_network(towns):
    town = towns(cell_size=0.7)
    # Neighbours, most of whose journeys never leave their cell.
    trips = town.trips(town.west[3, 4], town.west[2:5, 3:6], 1)
    trips = replace(trips, access_hours=trips.access_hours + 0.01)
    driving = []
    for factor in (1.0, 0.5):
        city = replace(town.city, streets=replace(town.city.streets, speed_factors=[(0, factor)]))
        driving.append(run(town.model(trips, city=city), 0.8).mean_trip_minutes - 0.6)
    assert driving[1] == pytest.approx(2 * driving[0], rel=0.03)


def test_everybody_arrives_where_they_were_going(river_town):
    tables = [
        river_town.trips(river_town.west, end, count)
        for end, count in zip(river_town.east[[0, 1, 7], [0, 3, 9]], (100, 30, 200), strict=True)
    ]
    result = run(river_town.model(*tables, routing=ft.Routing(groups=1)), 1.0)
    simulation = ft.Simulation(result.model, duration=0.1)
    parked = fd.assemble(result.final.parked * fd.TestFunction(simulation.space) * simulation.dx)
    assert np.sort(parked.dat.data_ro)[-4:] == pytest.approx([0, 30, 100, 200], abs=1e-4)


def test_routes_are_those_of_the_variational_form(river_town):
    streets, (start, end) = river_town.city.streets, river_town.junctions[[0, 1], [0, 7], [0, 9]]
    links = LinkMesh(streets)
    source, psi = fd.Cofunction(links.space.dual()), fd.Function(links.space)
    source.dat.data[links.nodes[streets.cell_of[end]]] = 1
    form = links.routing(fd.TrialFunction(links.space), fd.TestFunction(links.space))
    fd.solve(form == source, psi, solver_parameters={"pc_type": "lu", "ksp_type": "preonly"})

    turns = np.zeros((len(streets.points),) * 2)
    weight = streets.capacity * np.exp(-streets.hours / streets.smoothing)
    turns[streets.tail, streets.head] = weight * psi.dat.data_ro[links.nodes[streets.head]]
    turns /= turns.sum(axis=1, keepdims=True)
    turns[streets.cell_of[end]] = 0
    visits = np.linalg.inv(np.eye(len(turns)) - turns)[streets.cell_of[start]]
    expected = visits[streets.tail] * turns[streets.tail, streets.head]
    result = run(river_town.model(river_town.trips(start, end, 1e-3)), 1.0)
    assert 1e3 * result.final.links.volume == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("cell_size", [0.25, 0.4, 0.7])
def test_a_bridge_carries_what_its_lane_allows_and_the_jam_clears(towns, cell_size):
    town, period = towns((4,), cell_size), 0.25
    result = run(town.model(town.trips(town.west, town.east, 2 * town.lane, (0, period))), 3.0)
    times, arrived = np.transpose([(each.time_h, each.parked) for each in result.history])
    flows = np.diff(arrived) / np.diff(times)
    assert flows.max() <= town.lane * 1.01
    assert flows[(times[1:] > 0.3) & (times[1:] < 1.8)] == pytest.approx(town.lane, rel=0.05)
    assert result.vehicles.parked == pytest.approx(2 * town.lane, abs=0.01)
    # In a queue that two hours clear, the mean wait is half of what they exceed the period by.
    free = result.journeys[0].free_flow_minutes.mean()
    assert result.mean_trip_minutes == pytest.approx(free + 60 * (2 - period) / 2, rel=0.07)


def test_a_town_that_is_overloaded_every_way_keeps_its_bounds_and_clears(river_town):
    everywhere = river_town.junctions[:, ::2, ::2]
    densities = []
    result = run(
        river_town.model(river_town.trips(everywhere, everywhere, 12_000)),
        6.0,
        lambda now: now.time < 0.3 and densities.append(now.density.dat.data_ro.max()),
    )
    assert result.vehicles.imbalance < 1e-10
    assert result.vehicles.parked == pytest.approx(12_000, abs=0.01)
    assert result.density_min > -1e-12
    assert 0.95 * result.jam_density < max(densities) <= result.jam_density
    assert result.density_max <= result.jam_density
    assert result.measures["queued_hours"] > 100


def test_the_mean_trip_hardly_depends_on_the_groups_or_the_cells(towns):
    means = []
    for groups, cell_size in ((8, 0.4), (None, 0.4), (8, 0.25)):
        town = towns(cell_size=cell_size)
        trips = town.trips(town.junctions, town.junctions[:, ::2, ::2], 2500, (0, 0.5))
        means.append(run(town.model(trips, routing=ft.Routing(groups=groups)), 1.2))
    assert means[0].measures["delay_hours"] > 0.05 * means[0].vehicle_hours
    minutes = [each.mean_trip_minutes for each in means]
    assert max(minutes) < 1.05 * min(minutes)


def test_speeds_change_when_they_are_told_to(river_town):
    streets = replace(river_town.city.streets, speed_factors=[(0.5, {"local": 0.5})])
    tables = [river_town.trips(river_town.west, river_town.east, 1, (t, t + 0.1)) for t in (0, 0.7)]
    result = run(river_town.model(*tables, city=replace(river_town.city, streets=streets)), 1.8)
    early, late = (each.minutes.mean() for each in result.journeys)
    assert late == pytest.approx(2 * early, rel=0.05)
    assert result.mean_trip_minutes == pytest.approx(1.5 * early, rel=0.03)


@pytest.mark.parametrize(
    ("total", "period", "cause"),
    [
        (5000, (0, 0.1), "more trips than the streets can carry"),
        (10, (0, 0.5), "trips set off until 0.5 h"),
        (100, (0, 0.29), "Lengthen time.duration to see them all arrive"),
    ],
)
def test_unfinished_trips_are_told_with_their_cause(river_town, total, period, cause):
    trips = river_town.trips(river_town.west, river_town.east, total, period)
    with pytest.warns(ft.TrafficWarning, match=cause):
        run(river_town.model(trips), 0.3)


@pytest.mark.parametrize(
    ("tables", "settings", "message"),
    [
        ({"traffic": ft.Traffic(max_speed=30)}, {}, "traffic.max_speed does not act"),
        ({"traffic": ft.Traffic(model="euler")}, {}, "traffic.model does not act"),
        ({"traffic": ft.Traffic(speed_law=lambda *given: 30)}, {}, "speed_law does not act"),
        ({"routing": ft.Routing(interval=0)}, {}, "routing.interval is 0"),
        ({"parking": ft.Parking(private=5)}, {}, "needs public spaces too"),
        ({"parking": ft.Parking(spaces=5, hourly_price=1)}, {}, "has no stay"),
        ({"parking": ft.Parking(car_parks=[ft.CarPark("Far", (9, 9), 5)])}, {}, "'Far' is"),
        ({}, {"scheme": "paper"}, "only 'bounded'"),
        ({}, {"routing_solver": "multigrid"}, "routing_solver does not act"),
        ({}, {"time_step": 0.1}, "time.step is 0.1"),
    ],
)
def test_what_cannot_act_is_refused(river_town, tables, settings, message):
    model = river_town.model(river_town.trips(river_town.west, river_town.east, 10), **tables)
    with pytest.raises(ft.InputError, match=message):
        ft.Simulation(model, duration=0.5, **settings)
