"""What the streets' own properties imply: drag, the free speed, and how fast things can change."""

from __future__ import annotations

from functools import reduce

import ufl
from ufl.core.expr import Expr

from firedrake_traffic.engine.program import Program
from firedrake_traffic.engine.symbols import Bundle
from firedrake_traffic.model import smooth, terms
from firedrake_traffic.model.terms import Streets
from firedrake_traffic.models.porous.bounded import mixing
from firedrake_traffic.models.porous.parameters import Parameters
from firedrake_traffic.models.porous.state import mean


def add_medium(
    program: Program, p: Parameters, time_step: Expr, launch_speed: Expr
) -> tuple[Bundle, Bundle]:
    """The coefficients that the stages use, and the rates per hour that limit the step."""
    empty, full = (
        Streets(time=ufl.zero(), density=density, porosity=p.city.porosity, traffic=p.traffic)
        for density in (ufl.zero(), p.traffic.max_density)
    )
    darcy, forchheimer = terms.drag_coefficients(p.city, p.traffic.viscosity)
    free_speed, stiffness = empty.desired_speed, ufl.zero()
    if p.terms.relaxation is not terms.no_force:
        stiffness += 1 / p.traffic.relaxation_time
    if p.terms.drag is terms.porous_drag and p.terms.relaxation is terms.relaxation:
        # The speed at which Forchheimer's drag balances the relaxation.
        balance = 1 + 4 * forchheimer * free_speed * p.traffic.relaxation_time
        free_speed *= 2 / (1 + ufl.sqrt(balance))
    top_speed = ufl.max_value(free_speed, launch_speed)
    if p.terms.drag is not terms.no_force:
        stiffness += darcy / terms.SPARSE + 2 * forchheimer * top_speed

    speeds = program.at_nodes(free=free_speed, top=top_speed, stiffness=stiffness)
    courant_rates = _courant_rates(program, p, empty, full, speeds["top"])
    # Where drag is too stiff for the step, the velocity takes a few steps to settle. What it
    # settles to is unchanged. SSP-RK2 is stable up to 2, and transport uses some of that.
    stable = ufl.max_value(2 - 1.6 * time_step * courant_rates["velocity"], 0.3)
    pace = smooth.limiter(time_step * speeds["stiffness"] / stable)
    medium = program.at_nodes(
        darcy=darcy, forchheimer=forchheimer, free_speed=speeds["free"], pace=pace
    )
    # The launch speed is fixed with the step, but a later run or a replay may start faster.
    launch = smooth.magnitude(ufl.as_vector(p.traffic.initial_velocity))
    for name in ("density", "velocity"):
        courant_rates[name] *= ufl.max_value(1, launch / (speeds["top"] + smooth.CREEP))
    parking = [rate for _, rate in p.parking.rates]
    parking += [] if p.parking.stay is None else [1 / p.parking.stay]
    return medium, program.at_nodes(
        **courant_rates, stiffness=speeds["stiffness"], parking=reduce(ufl.max_value, parking)
    )


def _courant_rates(
    program: Program, p: Parameters, empty: Streets, full: Streets, top_speed: Expr
) -> dict[str, Expr]:
    """How often in an hour a node's density and velocity can be replaced by its neighbours'."""
    edge, area, porosity = p.grid.edge, p.grid.node["area"], p.city.porosity
    # The root mean square over all headings, so that north does not matter.
    size = ufl.sqrt(ufl.dot(edge["face"], edge["face"]) / 2) * mean(top_speed)
    moving, standing = mixing(p, empty, size), mixing(p, full, smooth.CREEP / 100 * size)
    outside, inside = p.terms.viscosity(empty)
    on_edges = {
        "moving_velocity": moving[0],
        "moving": moving[1],
        "standing_velocity": standing[0],
        "standing": standing[1],
        "physical": edge["conductance"] * mean(p.terms.diffusion(full)),
        "viscous": edge["conductance"] * mean(inside),
    }
    sums = program.over_edges(**{name: (value, value) for name, value in on_edges.items()})
    street = area * porosity
    viscous = outside * sums["viscous"] / area
    velocity = ufl.max_value(sums["moving_velocity"], sums["standing_velocity"]) / street
    return {
        "density": ufl.max_value(sums["moving"], sums["standing"]) / street,
        "velocity": velocity + viscous,
        "mixing": sums["standing"] / street,
        "diffusion": sums["physical"] / street + viscous,
    }
