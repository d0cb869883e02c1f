"""ψ is right however small it gets, by any solver."""

import firedrake as fd
import numpy as np
import pytest

import firedrake_traffic as ft
from firedrake_traffic.engine.grid import Grid
from firedrake_traffic.engine.linear import SHARED_CHOLESKY
from firedrake_traffic.engine.screened import ScreenedPoisson

CONJUGATE_GRADIENTS = {"ksp": {"type": "cg", "rtol": 1e-15}, "pc_type": "bjacobi"}


@pytest.mark.parallel([1, 2])
def test_decay_along_a_jammed_road_60_km_long():
    spacing, reaction = 0.1, 2500.0
    grid = Grid(fd.RectangleMesh(600, 2, 60, 2 * spacing))
    x = grid.points[: grid.owned, 0]
    sources = np.full((1, len(x)), -1e4)
    # The exact solution of the three-point difference equation, which ends near exp(−2000).
    decay = np.arccosh(1 + reaction * spacing**2 / 2) / spacing
    slope = -spacing / (2 * np.sinh(decay * spacing))
    # The adjoint of ln ψ at 50 km less ln ψ at 20 km.
    seeds = np.array([1.0 * np.isclose(x, 50) - np.isclose(x, 20)]) / 3
    inside = x < 59
    for method in ("direct", "multigrid", SHARED_CHOLESKY, CONJUGATE_GRADIENTS):
        problem = ScreenedPoisson(grid, (1,), method)
        problem.set_reaction(np.full_like(x, reaction))
        logs = problem.solve(sources)
        assert logs[0, inside] == pytest.approx(-decay * x[inside], abs=1e-8), method
        given = np.vstack([np.full_like(x, reaction), sources])
        ((to_reaction, _),) = problem.pull_back(given[None], logs[None], seeds[None])
        assert grid.comm.allreduce(to_reaction.sum()) == pytest.approx(30 * slope), method


def test_multigrid_matches_the_direct_solve_in_a_jammed_city_60_km_across(cities):
    mesh = cities.square(40, 60.0)
    model = cities.model(
        mesh,
        traffic={"initial_density": cities.bump(mesh, 1900, 2000)},
        routing={"smoothing": 2e-4},
        destinations=[ft.Destination((-29, -29))],
    )
    direct, multigrid = (
        ft.Simulation(model, duration=0.02, routing_solver=solver).run().final
        for solver in ("direct", "multigrid")
    )
    times = direct.travel_time.dat.data_ro
    assert times.max() / 2e-4 > 1000
    assert multigrid.travel_time.dat.data_ro == pytest.approx(times, abs=1e-10)
    assert multigrid.density.dat.data_ro == pytest.approx(direct.density.dat.data_ro, rel=1e-8)


def test_petsc_options_are_used_and_give_the_same_traffic(cities, capfd):
    usual = ft.Simulation(cities.model(cities.square()), duration=0.02)
    options = {"ksp_type": "cg", "pc_type": "gamg", "ksp_converged_reason": None}
    ours, theirs = usual.run().final, usual.replace(solver_parameters=options).run().final
    assert "CONVERGED_RTOL" in capfd.readouterr().out
    assert theirs.density.dat.data_ro == pytest.approx(ours.density.dat.data_ro, rel=1e-7)


@pytest.mark.parametrize(
    "options, complaint",
    [({"pc_type": "magic"}, "magic"), ({"pc_type": "none", "ksp_max_it": 1}, "DIVERGED_MAX_IT")],
)
def test_petsc_options_that_fail_are_blamed(cities, options, complaint):
    with pytest.raises(ft.InputError, match=f"solver_parameters: .*{complaint}"):
        ft.Simulation(cities.model(cities.square()), duration=0.02, solver_parameters=options).run()
