"""The tuned `paper` scheme solves the public forms, as plain Firedrake does in the demo."""

import re
import runpy
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import firedrake as fd
import numpy as np
import pyadjoint
import pytest

import firedrake_traffic as ft
from firedrake_traffic import equations

STEPS = 3


@pytest.fixture
def demo(monkeypatch):
    monkeypatch.setitem(fd.parameters["form_compiler"], "mode", "vanilla")  # Quick to compile.
    path = Path(__file__).parents[2] / "demos" / "plain_firedrake.py"
    with pyadjoint.set_working_tape():
        yield SimpleNamespace(**runpy.run_path(str(path)))


def tuned(demo):
    step = demo.STEP
    simulation = ft.Simulation(demo.model, duration=STEPS * step, time_step=step, scheme="paper")
    with simulation.taping():
        final = simulation.run().final
        hours = final.integral("vehicle_hours")
        return final, pyadjoint.ReducedFunctional(hours, pyadjoint.Control(demo.kappa))


def test_the_tuned_scheme_gives_the_state_and_gradient_of_the_forms(demo, capfd):
    final, functional = tuned(demo)
    demo.vehicle_hours(STEPS)
    assert final.density.dat.data_ro == pytest.approx(demo.rho.dat.data_ro, rel=1e-9)
    assert final.velocity.dat.data_ro == pytest.approx(demo.u.dat.data_ro, abs=1e-8)

    uniform = demo.kappa.copy(deepcopy=True)
    best, hours = demo.main(STEPS, tolerance=0.01)
    before, after = map(float, re.findall(r"\d+\.\d", capfd.readouterr().out))
    assert after < before and best.dat.data_ro.std() > 0.01
    plain = pyadjoint.ReducedFunctional(hours, pyadjoint.Control(demo.kappa))
    # The scheme interpolates κρ, so where κ varies the two differ by the mesh's error.
    assert functional(best) - hours == pytest.approx(plain(best) - hours, rel=0.05)
    assert functional(uniform) == pytest.approx(plain(uniform), rel=1e-11)
    slope = plain.derivative().dat.data_ro.sum()
    assert functional.derivative().dat.data_ro.sum() == pytest.approx(slope, rel=1e-9)


def test_the_forms_hold_the_demand_and_refuse_what_the_paper_lacks(demo):
    demand = ft.Demand(rate=1000, profile=[(0, 0), (1, 2), (2, 0)])
    model, zero = replace(demo.model, demand=demand), fd.Function(demo.scalars)
    form = equations.continuity(model, zero, zero, demo.u, demo.v, time=fd.Constant(1.75))
    assert -fd.assemble(form).dat.data_ro.sum() == pytest.approx(0.4 * 1000 * 0.5 * 36)
    with pytest.raises(ft.InputError, match="unlimited parking"):
        equations.routing(replace(model, parking=ft.Parking(spaces=5)), zero, zero, demo.v)


def test_the_forms_are_of_third_order_in_quadratic_elements():
    """A wave of density diffuses in a step of implicit Euler, and ψ has a wave as its source."""

    def errors(cells):
        mesh = fd.UnitSquareMesh(cells, cells)
        space, wave = fd.FunctionSpace(mesh, "CG", 2), fd.cos(fd.pi * fd.SpatialCoordinate(mesh)[0])
        terms = ft.Terms(attraction=lambda streets: 2 + wave)
        traffic = ft.Traffic(model=terms, diffusion=1, max_speed=1)
        model = ft.Model(ft.City(mesh, limit=()), traffic=traffic, routing=ft.Routing(smoothing=1))
        rho, psi, test, still = (
            fd.Function(space),
            fd.Function(space),
            fd.TestFunction(space),
            fd.zero(2),
        )
        fd.solve(equations.continuity(model, rho - wave, rho, still, test) == 0, rho)
        fd.solve(equations.routing(model, psi, fd.zero(), test) == 0, psi)
        slowness = 1 / (1 + 0.02**2)
        exact = wave / (1 + fd.pi**2), 2 / slowness + wave / (slowness + fd.pi**2)
        return np.array([*map(fd.errornorm, exact, (rho, psi))])

    assert np.log2(errors(4) / errors(8)).min() > 2.8
