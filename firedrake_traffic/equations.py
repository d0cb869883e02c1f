"""The paper's three equations as variational forms, to read and to solve with plain Firedrake.

    ε ρ_t + ∇·(ρu) − ∇·(εν∇ρ) + εκρ = (1 − ε) q
    u_t + (u·∇)u/ε = c²ρ(∇·u) 𝟏 + (f ê − u)/τ + (ε/ρ) ∇·((μ/ε)∇u) − εμu/(ρK) − εF|u|u/√K
    −η²Δψ + ψ/f² = G,    ê = ∇ψ/|∇ψ|

Each form is a residual in Lagrange elements of any degree, and takes its terms from
``model.traffic``. ``Simulation(scheme="paper")`` compiles the integrands at the foot of this page.
"""

from __future__ import annotations

from typing import Any

import ufl
from ufl import div, dot, ds, dx, grad, inner
from ufl.algorithms import estimate_total_polynomial_degree
from ufl.core.expr import Expr

from firedrake_traffic.errors import InputError
from firedrake_traffic.model.inputs import Field, Model
from firedrake_traffic.model.routing import heading, squared_slowness
from firedrake_traffic.model.smooth import piecewise_linear
from firedrake_traffic.model.terms import Flow, Streets, drag_coefficients

__all__ = ["continuity", "momentum", "routing"]

#: The vertex rule, which lumps a term in linear elements.
LUMPED = {"scheme": "KMV", "degree": 1}


def continuity(
    model: Model,
    rho_t: Expr,
    rho: Expr,
    u: Expr,
    test: Expr,
    *,
    time: Field = 0,
    appetite: Field = 1,
) -> ufl.Form:
    """Vehicles drive, spread, park and set off. They may leave across the city limit.

    ``appetite`` multiplies the demand: for elastic demand it is 1 − φ/φmax.
    """
    streets, porosity = _streets(model, rho, time), model.city.porosity
    land = 1 if model.demand.per_land or porosity == 1 else 1 - porosity
    demand = land * model.demand.rate * piecewise_linear(model.demand.profile, time) * appetite
    gain = demand + streets.terms.source(streets) - porosity * model.parking.rate_at(time) * rho
    rule = _quadrature(test)
    form = ((porosity * rho_t - gain) * test - transport(streets, rho, u, test)) * dx(**rule)
    outward = ufl.max_value(dot(u, ufl.FacetNormal(model.city.mesh)), 0)
    return sum((rho * outward * test * ds(tag, **rule) for tag in model.city.limit), form)


def momentum(
    model: Model, u_t: Expr, rho: Expr, u: Expr, log_psi: Expr, test: Expr, *, time: Field = 0
) -> ufl.Form:
    """Drivers take up the speed that they want, up the slope of ln ψ, against the streets' drag."""
    drag = drag_coefficients(model.city, model.traffic.viscosity)
    flow = flow_of(_streets(model, rho, time), u, log_psi, model.routing.smoothing, drag)
    return (dot(u_t, test) - acceleration(flow, test)) * dx(**_quadrature(test))


def routing(model: Model, psi: Expr, rho: Expr, test: Expr, *, time: Field = 0) -> ufl.Form:
    """The Eikonal equation, made linear: −η ln ψ is the time to drive, plus a constant.

    In linear elements, lumping ψ/f² keeps ψ positive in a jam. Others must resolve the length ηf.
    """
    streets, x = _streets(model, rho, time), ufl.SpatialCoordinate(model.city.mesh)
    gaussians = (
        ufl.exp(-((x - ufl.as_vector(each.at)) ** 2) / (2 * each.radius**2)) / each.radius**2
        for each in model.destinations
    )
    attraction = streets.terms.attraction(streets) if streets.terms.attraction else sum(gaussians)
    smoothing = model.routing.smoothing**2 * dot(grad(psi), grad(test)) * dx
    rule = LUMPED if estimate_total_polynomial_degree(test) == 1 else _quadrature(test)
    return smoothing + (squared_slowness(streets) * psi - attraction) * test * dx(**rule)


def transport(streets: Streets, rho: Expr, u: Expr, test: Expr) -> Expr:
    """The integrand of −∇·(ρu − εν∇ρ), integrated by parts."""
    return dot(rho * u - streets.terms.diffusion(streets) * grad(rho), grad(test))


def acceleration(flow: Flow, test: Expr) -> Expr:
    """The integrand of u_t, with the viscous term integrated by parts."""
    u, (outside, inside) = flow.velocity, flow.terms.viscosity(flow)
    integrand = dot(flow.terms.acceleration(flow) - dot(grad(u), u) / flow.porosity, test)
    if isinstance(outside * inside, ufl.classes.Zero):
        return integrand
    return integrand - inside * inner(grad(u), grad(outside * test))


def flow_of(streets: Streets, u: Expr, log_psi: Expr, smoothing: Field, drag: Any) -> Flow:
    """What the terms of the momentum equation are given."""
    return Flow(
        **vars(streets),
        velocity=u,
        heading=heading(grad(log_psi), smoothing, streets.traffic.max_speed),
        divergence=div(u),
        grad=grad,
        pressure_direction=ufl.as_vector([1, 1]),
        darcy=drag[0],
        forchheimer=drag[1],
    )


def _quadrature(test: Expr) -> dict[str, Any]:
    """A rule that is exact for the mass matrix. UFL's own estimate is far higher."""
    return {"degree": 2 * estimate_total_polynomial_degree(test)}


def _streets(model: Model, rho: Expr, time: Field) -> Streets:
    city, has_groups = model.city, any(each.has_own_group for each in model.destinations)
    if has_groups or model.parking.limited or city.exits or city.streets is not None:
        raise InputError(
            "The paper's equations have one group of drivers, unlimited parking, no exits and no "
            "real streets. Run this model with Simulation."
        )
    return Streets(time=time, density=rho, porosity=city.porosity, traffic=model.traffic)
