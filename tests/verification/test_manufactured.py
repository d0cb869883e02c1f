"""Orders of accuracy of the coupled system for ρ, u and ψ.

The equations are written out here afresh, as docs/model.md gives them. The sources that make the
chosen fields their solution follow by UFL's differentiation.
"""

from dataclasses import dataclass

import firedrake as fd
import numpy as np
import pytest
import ufl
from ufl import div, dot, grad, pi, sqrt

import firedrake_traffic as ft

from .measuring import SCHEMES, field, orders, points, relative_error, with_orders

SIDE, DURATION = 10.0, 0.05
# Each term is large enough to spoil the convergence if it were wrong.
# The step must suit μ/ρ at ρ = 1, so small densities keep it long.
SPEED, JAM, NU, MU, TAU, PRESSURE, ETA, KAPPA, BLOCK = 50, 6, 3, 1.5, 0.03, 3, 0.02, 5, 2
DEMAND = 15


@dataclass
class Exact:
    """Fields that meet the walls' conditions, in UFL or at the nodes."""

    x: object
    y: object
    time: object
    functions: object = ufl

    def __post_init__(self):
        sin, cos = self.functions.sin, self.functions.cos
        x, y, wave = pi * self.x / SIDE, pi * self.y / SIDE, cos(30 * self.time)
        self.porosity = 0.6 + 0.15 * sin(x + 1) * cos(y)
        self.density = 2.8 + 1.4 * wave * cos(x) * cos(2 * y)
        self.velocity = 15 * wave * sin(x) ** 2 * cos(y), -10 * sin(y) ** 2 * cos(2 * x)
        self.psi = 3 + cos(x) + 0.5 * wave * cos(y)


def sources(mesh, scheme, demand, time):
    """What the continuity, momentum and ψ equations lack."""
    time = ufl.variable(time)
    exact = Exact(*fd.SpatialCoordinate(mesh), time)
    eps, rho, u, psi = exact.porosity, exact.density, ufl.as_vector(exact.velocity), exact.psi
    f = SPEED * (1 - rho / JAM)
    slope, slowness = grad(psi) / psi, 1 / sqrt(f**2 + (0.02 * SPEED) ** 2)
    heading = slope / sqrt(dot(slope, slope) + (0.1 / (ETA * SPEED)) ** 2)
    gate, push = 1, ufl.as_vector([1, 1])
    if scheme == "bounded":
        heading = slope / sqrt(sqrt(dot(slope, slope) ** 2 + (0.3 * slowness / ETA) ** 4))
        gate, push = 1 - (rho / JAM) ** 8, heading / eps
    permeability = BLOCK**2 * eps**3 / (150 * (1 - eps) ** 2)
    forchheimer = 1.75 / sqrt(150 * eps**3)
    continuity = (
        eps * ufl.diff(rho, time)
        + div(gate * rho * u - eps * NU * grad(rho))
        + eps * KAPPA * rho
        - gate * (1 - eps) * demand
    )
    momentum = (
        ufl.diff(u, time)
        + dot(grad(u), u) / eps
        - PRESSURE * rho * div(u) * push
        - (f * heading - u) / TAU
        - eps / rho * div(MU / eps * grad(u))
        + eps * MU / (rho * permeability) * u
        + eps * forchheimer / sqrt(permeability) * sqrt(dot(u, u) + 0.1**2) * u
    )
    attraction = -(ETA**2) * div(grad(psi)) + psi * slowness**2
    return continuity, momentum, attraction


def simulation(scheme, cells, time_step, order=1):
    mesh = fd.SquareMesh(cells, cells, SIDE)
    start = Exact(*points(mesh), 0.0, np)
    # The sources leave out the queue of those who are held back at home, which has no closed form.
    # That costs 8e-4 of ρ, which hides in an error of the first order but not in one of the second.
    demand = 0 if (scheme, order) == ("bounded", 2) else DEMAND
    terms = ft.Terms(
        source=lambda streets: sources(mesh, scheme, demand, streets.time)[0],
        force=lambda flow: sources(mesh, scheme, demand, flow.time)[1],
        attraction=lambda streets: sources(mesh, scheme, demand, streets.time)[2],
    )
    model = ft.Model(
        ft.City(mesh, porosity=field(mesh, start.porosity), block_size=BLOCK, limit=()),
        traffic=ft.Traffic(
            model=terms,
            max_density=JAM,
            diffusion=NU,
            viscosity=MU,
            relaxation_time=TAU,
            pressure=PRESSURE,
            initial_density=field(mesh, start.density),
            initial_velocity=tuple(field(mesh, each) for each in start.velocity),
        ),
        routing=ft.Routing(smoothing=ETA, interval=0),
        demand=ft.Demand(rate=demand),
        parking=ft.Parking(rate=KAPPA),
    )
    return ft.Simulation(model, duration=DURATION, time_step=time_step, scheme=scheme, order=order)


def state(final):
    return final.density.dat.data_ro, final.velocity.dat.data_ro.T


@pytest.mark.parametrize(("scheme", "order"), [("paper", 2), ("bounded", 1), ("bounded", 2)])
def test_order_in_space(scheme, order, thorough, publish):
    sizes, errors = [8, 16, 32, 64, 128][: 5 if thorough else 3], []
    for cells in sizes:
        final = simulation(scheme, cells, None, order).run().final
        exact = Exact(*points(final.model.city.mesh), DURATION, np)
        errors.append(list(map(relative_error, state(final), (exact.density, exact.velocity))))
    labels = [f"{SIDE / cells:.3g}" for cells in sizes]
    columns = ["Cell (km)", "Error in ρ", "Order", "Error in u", "Order"]
    publish(f"space, {scheme}, order {order}", columns, with_orders(labels, errors))
    # Over the last three meshes, for errors of the first and second order partly cancel.
    assert orders(errors)[-2:].mean(axis=0).min() > order - 0.1


@pytest.mark.parametrize("scheme", SCHEMES)
def test_second_order_in_time(scheme, publish):
    coarse = simulation(scheme, 8, None)
    steps = [DURATION / count for count in (50, 100, 200, 400)]
    states = [state(coarse.replace(time_step=step).run().final) for step in steps]
    changes = [list(map(relative_error, *states[n : n + 2])) for n in range(3)]
    columns = ["Step (h)", "Change in ρ", "Order", "Change in u", "Order"]
    publish(f"time, {scheme}", columns, with_orders([f"{dt:g}" for dt in steps[:-1]], changes))
    assert orders(changes) == pytest.approx(2, abs=0.1)
