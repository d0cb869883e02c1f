"""What must hold of the paper's city, where no exact solution is known."""

from dataclasses import replace

import numpy as np
import pytest

import firedrake_traffic as ft
from firedrake_traffic.optimise.objective import MEASURES

from .measuring import SCHEMES, guadalajara, points, relative_error


def test_north_does_not_matter_to_the_bounded_scheme(publish):
    angle = np.radians(137)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    upright, turned = ft.guadalajara_mesh(0.6), ft.guadalajara_mesh(0.6)
    turned.coordinates.dat.data[:] = (turn @ points(upright)).T
    changes = {}
    for scheme in SCHEMES:
        first, second = (
            ft.Simulation(guadalajara(mesh), duration=0.25, scheme=scheme).run()
            for mesh in (upright, turned)
        )
        before, after = first.final, second.final
        changes[scheme] = [
            abs(second.vehicle_hours / first.vehicle_hours - 1),
            relative_error(after.density.dat.data_ro, before.density.dat.data_ro),
            relative_error(after.velocity.dat.data_ro @ turn, before.velocity.dat.data_ro),
        ]
    rows = [[f"`{name}`", *(f"{each:.0e}" for each in row)] for name, row in changes.items()]
    publish("rotation", ["Scheme", "Change in vehicle-hours", "In ρ", "In u"], rows)
    assert max(changes["bounded"]) < 1e-10
    # The all-ones vector of the paper's pressure points north-east.
    assert changes["paper"][1] > 1e-3


def test_vehicle_hours_and_the_gain_converge(thorough, publish):
    rows, hours, gains = [], [], []
    for cell_size in [1.2, 0.6, 0.3, 0.15][: 4 if thorough else 3]:
        simulation = ft.Simulation(guadalajara(ft.guadalajara_mesh(cell_size)), duration=0.5)
        plan = ft.ParkingProblem(simulation, ft.Objective(vehicle_hours=1)).solve(
            12 if thorough else 5
        )
        hours.append([plan.before.vehicle_hours, plan.after.vehicle_hours])
        gains.append(1 - hours[-1][1] / hours[-1][0])
        figures = [plan.before.nodes, *hours[-1]]
        if thorough:
            figures.insert(1, simulation.replace(scheme="paper").run().vehicle_hours)
        rows.append([cell_size, *(f"{each:,.0f}" for each in figures), f"{gains[-1]:.2%}"])
    columns = ["Cell (km)", "Nodes", *["`paper`"] * thorough, "`bounded`", "Optimised", "Gain"]
    publish("meshes", columns, rows)
    assert hours[-2][0] == pytest.approx(hours[-1][0], rel=0.01)
    # The gain approaches its limit from below, by ever smaller steps.
    rises = np.diff(gains)
    assert (np.abs(rises[1:]) < 0.75 * rises[:-1]).all()
    assert gains[-1] > 0.1


def test_the_error_of_every_measure_that_can_be_an_objective(thorough, publish):
    """Against the second order on a finer mesh. Parking is unlimited, so nobody searches."""

    def measures(cell_size, order):
        model = guadalajara(ft.guadalajara_mesh(cell_size))
        result = ft.Simulation(model, duration=0.5, order=order).run()
        return np.array([result.final.integral(MEASURES[name]) for name in names])

    names = [name for name in MEASURES if name != "search_time"]
    best, sizes = (measures(0.05, 2), [0.4, 0.195]) if thorough else (measures(0.25, 2), [0.5])
    errors = {(size, order): measures(size, order) / best - 1 for size in sizes for order in (1, 2)}
    rows = [[*key, *(f"{each:+.2%}" for each in row)] for key, row in errors.items()]
    publish("measures", ["Cell (km)", "Order", *(f"`{name}`" for name in names)], rows)
    jams = [abs(errors[sizes[-1], order][names.index("congestion")]) for order in (1, 2)]
    assert jams[1] < jams[0] / 2


def test_holding_routes_for_an_interval_costs_little(publish):
    model, intervals = guadalajara(ft.guadalajara_mesh(0.6)), [0.02, 0.01, 0.005, 0]
    *held, fresh = (
        ft.Simulation(
            replace(model, routing=ft.Routing(interval=interval)), duration=0.5, time_step=0.0025
        )
        .run()
        .vehicle_hours
        for interval in intervals
    )
    changes = np.array(held) / fresh - 1
    rows = [[hours, f"{change:+.3%}"] for hours, change in zip(intervals, changes, strict=False)]
    publish("interval", ["Interval (h)", "Change in vehicle-hours"], rows)
    assert np.abs(changes).max() < 0.005
    assert (np.diff(np.abs(changes)) < 0).all()


def test_the_chosen_step_costs_little(thorough, publish):
    """At that step the limiters act in places, so the error is not of second order."""
    rows = []
    for cell_size in [0.6, 0.195] if thorough else [0.6]:
        chosen = ft.Simulation(guadalajara(ft.guadalajara_mesh(cell_size)), duration=0.5)
        short = chosen.replace(time_step=chosen.time_step / 8)
        change = chosen.run().vehicle_hours / short.run().vehicle_hours - 1
        rows.append([cell_size, f"{chosen.time_step:.3g}", f"{change:+.3%}"])
        assert abs(change) < 0.01
    publish("step", ["Cell (km)", "Chosen step (h)", "Change in vehicle-hours"], rows)
