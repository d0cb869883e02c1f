"""The paper's scheme: plain P1 Galerkin with consistent mass. It does not bound the density."""

from __future__ import annotations

import ufl
from ufl import div, dot, grad, inner
from ufl.core.expr import Expr

from firedrake_traffic.model import routing
from firedrake_traffic.model.terms import Flow
from firedrake_traffic.solver.engine.symbols import Bundle
from firedrake_traffic.solver.porous.state import Rates, Stage


def rates(stage: Stage) -> Rates:
    """ερ and its sources are interpolated, so that both schemes count vehicles alike."""
    p, program, density = stage.p, stage.program, stage.state["density"]
    area, groups, parking = p.grid.node["area"], len(p.groups), stage.parking_rates()
    exchanges = program.at_nodes(
        parked=[p.city.porosity * parking[g] * density[g] for g in p.groups],
        left=[stage.outflow(g) * density[g] / area for g in p.groups],
        entered=[stage.demand[g] + p.shares[g] * p.terms.source(stage.streets) for g in p.groups],
    )

    def weak_form(test: Bundle) -> Expr:
        return sum(
            _continuity(stage, g, test["density"][g]) + _momentum(stage, g, test["velocity"][g, :])
            for g in p.groups
        )

    loads = program.over_cells(weak_form, density=(groups,), velocity=(groups, 2))
    solved = program.inverse_mass(
        density=loads["density"] - area * exchanges["left"], velocity=loads["velocity"]
    )
    return Rates(
        exchanges,
        [solved["density"][g] for g in p.groups],
        [solved["velocity"][g, :] for g in p.groups],
        [ufl.zero()] * groups,
    )


def _continuity(stage: Stage, group: int, test: Expr) -> Expr:
    density, velocity = stage.state["density"][group], stage.state["velocity"][group, :]
    diffusion = stage.p.terms.diffusion(stage.streets)
    return dot(density * velocity - diffusion * grad(density), grad(test))


def _momentum(stage: Stage, group: int, test: Expr) -> Expr:
    p, velocity = stage.p, stage.state["velocity"][group, :]
    slope = grad(stage.route["log_psi"][group])
    flow = Flow(
        **vars(stage.streets),
        velocity=velocity,
        heading=routing.heading(slope, p.routing.smoothing, p.traffic.max_speed),
        divergence=div(velocity),
        grad=grad,
        pressure_direction=ufl.as_vector([1, 1]),
        darcy=stage.medium["darcy"],
        forchheimer=stage.medium["forchheimer"],
    )
    outside, inside = p.terms.viscosity(flow)
    advection = dot(grad(velocity), velocity) / p.city.porosity
    form = dot(p.terms.acceleration(flow) - advection, test)
    if isinstance(outside * inside, ufl.classes.Zero):
        return form
    return form - inside * inner(grad(velocity), grad(outside * test))
