"""Trips to the door, against shortest paths, queueing theory and plain Firedrake."""

import runpy
from dataclasses import replace
from pathlib import Path

import firedrake as fd
import numpy as np
import pytest
from pyadjoint import AdjFloat, Control, ReducedFunctional, set_working_tape
from scipy.sparse import csgraph

import firedrake_traffic as ft
from firedrake_traffic.street_equations import LinkMesh


def run(model, duration, observer=None):
    return ft.Simulation(model, duration=duration).run(observer)


def shortest_minutes(town, trips):
    return 60 * csgraph.dijkstra(town.network.graph())[trips.origin, trips.destination]


def test_light_traffic_takes_the_shortest_paths_time(river_town):
    trips = river_town.trips(river_town.west, river_town.east, 1)
    result, true = run(river_town.model(trips), 1.5), shortest_minutes(river_town, trips)
    (journeys,) = result.journeys
    assert result.mean_trip_minutes == pytest.approx(true.mean(), rel=1e-4)
    assert journeys.free_flow_minutes == pytest.approx(true, rel=1e-4)
    assert result.measures["vehicle_km"] == pytest.approx(true.mean() / 60 * river_town.speed, 1e-4)
    assert result.moved_km == 0


def test_merged_destinations_keep_the_mean_trip_and_never_cross_the_river(towns):
    town = towns((0,))
    trips = town.trips(town.junctions, town.junctions, 1)
    result = run(town.model(trips, routing=ft.Routing(groups=24)), 1.5)
    assert 0 < result.moved_km < 1.5 * town.block
    assert result.mean_trip_minutes == pytest.approx(shortest_minutes(town, trips).mean(), rel=0.03)
    bridge = town.street((1.4, 0), (1.6, 0))
    assert result.final.links.volume[bridge] == pytest.approx(0.25, rel=0.05)


@pytest.mark.parametrize("factors", [(1, 0), (1, 2)])
def test_factors_on_short_and_long_trips_change_the_mean_trip(river_town, factors):
    trips = river_town.trips(river_town.junctions, river_town.junctions[:, ::2, ::2], 10)
    true = shortest_minutes(river_town, trips)
    trips = replace(trips, factor=factors, segment=1 * (true > np.median(true)))
    mean = np.average(true, weights=trips.scaled_count)
    assert run(river_town.model(trips), 1.5).mean_trip_minutes == pytest.approx(mean, rel=1e-4)


def test_speeds_act_on_the_streets_but_not_off_the_network(river_town):
    trips = river_town.trips(river_town.west[3, 4], river_town.west[2:5, 3:6], 1)
    trips, city = replace(trips, access_hours=trips.access_hours + 0.01), river_town.city
    slow = replace(city, streets=replace(city.streets, speed_factors=[(0, 0.5)]))
    minutes = run(river_town.model(trips, city=slow), 0.8).mean_trip_minutes
    assert minutes == pytest.approx(0.6 + 2 * shortest_minutes(river_town, trips).mean(), rel=1e-4)


def test_everybody_arrives_where_they_were_going(river_town):
    tables = [
        river_town.trips(river_town.west, end, count)
        for end, count in zip(river_town.east[[0, 1, 7], [0, 3, 9]], (100, 30, 200), strict=True)
    ]
    result = run(river_town.model(*tables), 1.5)
    simulation = ft.Simulation(result.model, duration=0.1)
    parked = fd.assemble(result.final.parked * fd.TestFunction(simulation.space) * simulation.dx)
    assert np.sort(parked.dat.data_ro)[-4:] == pytest.approx([0, 30, 100, 200], abs=1e-4)


def test_the_value_and_the_gradient_are_those_of_plain_firedrake(roads):
    ways = [(0, 0), (1, 0.1), (2, 0)], [(0, 0), (1, -0.2), (2, 0)], [(2, 0), (2.5, 0)]
    town = roads(*((corners, 40, 1800) for corners in ways), piece=0.5)
    demo = runpy.run_path(str(Path(__file__).parents[2] / "demos" / "plain_streets.py"))
    driving, origins, end = (
        ft.Driving(delay_factor=1.5),
        [town.at(0), town.at(1, -0.2)],
        town.at(2.5),
    )
    with set_working_tape():
        plain = demo["hours_and_slope"](town.city.streets, origins, end, np.full(2, 700.0), driving)
    factor = AdjFloat(1)
    trips = town.trips(origins, end, 280, factor=factor)
    simulation = ft.Simulation(
        town.model(trips, driving=driving), duration=0.2, time_step=demo["STEP"]
    )
    with pytest.warns(ft.TrafficWarning), simulation.taping():
        result = simulation.run()
        slope = ReducedFunctional(result.vehicle_hours, Control(factor)).derivative()
    assert result.measures["delay_hours"] > 0.05 * result.vehicle_hours
    assert (result.vehicle_hours, slope) == pytest.approx(plain, rel=1e-8)


def test_the_form_on_junctions_gives_the_shortest_times(river_town):
    streets, end = river_town.city.streets, river_town.east[7, 9]
    links = LinkMesh(streets)
    source, psi = fd.Cofunction(links.space.dual()), fd.Function(links.space)
    source.dat.data[links.nodes[streets.cell_of[end]]] = 1
    form = links.routing(fd.TrialFunction(links.space), fd.TestFunction(links.space))
    fd.solve(form == source, psi, solver_parameters={"pc_type": "lu", "ksp_type": "preonly"})
    matrix = np.diag(np.bincount(streets.tail, streets.capacity))
    matrix[streets.tail, streets.head] = -streets.capacity * np.exp(
        -streets.hours / streets.smoothing
    )
    expected = np.linalg.solve(matrix, np.eye(len(matrix))[streets.cell_of[end]])
    assert np.log(psi.dat.data_ro[links.nodes]) == pytest.approx(np.log(expected), rel=1e-8)


def test_a_bridge_carries_what_its_lane_allows_and_the_jam_clears(towns):
    town, period = towns((4,)), 0.25
    result = run(town.model(town.trips(town.west, town.east, 2 * town.lane, (0, period))), 3.5)
    times, arrived = np.transpose([(each.time_h, each.parked) for each in result.history])
    flows = np.diff(arrived) / np.diff(times)
    assert flows.max() <= town.lane * 1.01
    assert flows[(times[1:] > 0.3) & (times[1:] < 1.8)] == pytest.approx(town.lane, rel=0.05)
    assert result.vehicles.parked == pytest.approx(2 * town.lane, abs=0.01)
    # In a queue that two hours clear, the mean wait is half of what they exceed the period by.
    free = result.journeys[0].free_flow_minutes.mean()
    assert result.mean_trip_minutes == pytest.approx(free + 60 * (2 - period) / 2, rel=0.05)


def test_a_town_that_is_overloaded_every_way_balances_and_clears(river_town):
    everywhere = river_town.junctions[:, ::2, ::2]
    result = run(river_town.model(river_town.trips(everywhere, everywhere, 12_000)), 8.0)
    assert result.vehicles.imbalance < 1e-10
    assert result.vehicles.parked == pytest.approx(12_000, abs=0.01)
    assert result.density_min >= 0
    assert result.measures["queued_hours"] > 100


def test_halving_the_step_hardly_moves_the_hours(river_town):
    trips = river_town.trips(
        river_town.junctions, river_town.junctions[:, ::2, ::2], 5000, (0, 0.5)
    )
    usual = river_town.drive(trips, duration=2.0)
    finer = river_town.drive(trips, duration=2.0, step=usual.time_step / 2)
    assert usual.measures["delay_hours"] > 0.3 * usual.vehicle_hours
    assert usual.door_to_door_hours == pytest.approx(finer.door_to_door_hours, rel=0.03)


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
        ({}, {"time_step": 0.6}, "time.step is 0.6"),
    ],
)
def test_what_cannot_act_is_refused(river_town, tables, settings, message):
    model = river_town.model(river_town.trips(river_town.west, river_town.east, 10), **tables)
    with pytest.raises(ft.InputError, match=message):
        ft.Simulation(model, duration=0.5, **settings)
