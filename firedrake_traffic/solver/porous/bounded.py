"""The bounded scheme: P1 elements with lumped mass, as fluxes along the mesh's edges.

Each Euler stage sets a node's density to a combination of its own and its neighbours' with
weights that are not negative, and admits no more than there is room for. Fluxes are held back
before they are sent, so 0 ≤ ρ ≤ ρmax to rounding and no vehicle is made or lost.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import ufl
from ufl.core.expr import Expr

from firedrake_traffic.model import smooth
from firedrake_traffic.model.terms import Flow, Streets
from firedrake_traffic.solver.engine.program import HEAD, TAIL
from firedrake_traffic.solver.engine.symbols import Bundle
from firedrake_traffic.solver.parameters import Parameters
from firedrake_traffic.solver.porous.state import Rates, Stage, at, mean, nodal_gradient, rise

#: Hours in which those who were held back at home set off, once there is room.
QUEUE_TIME = 0.02
#: The time step leaves more than this share of a node's vehicles after diffusion.
LEAST_ROOM = 0.02


class Crossing(NamedTuple):
    """How one group crosses an edge's dual face. All are in km² an hour."""

    #: From tail to head, and the same without its sign.
    net: Expr
    size: Expr

    @property
    def forward(self) -> Expr:
        return (self.size + self.net) / 2

    @property
    def backward(self) -> Expr:
        return (self.size - self.net) / 2


def crossing(p: Parameters, velocity: Expr) -> Crossing:
    face = p.grid.edge["face"]
    net = ufl.dot(face, mean(velocity))
    return Crossing(net, ufl.sqrt(net**2 + ufl.dot(face, face) * smooth.CREEP**2))


def mixing(p: Parameters, streets: Streets, size: Expr) -> tuple[Expr, Expr]:
    """The whole diffusion across a face, of velocity and of density, upwinding included.

    The physical and the upwind parts add as squares. Where either is much the greater the
    other fades, so a mesh that resolves the diffusion is not smeared.
    """
    edge = p.grid.edge
    waves = ufl.dot(edge["face"], edge["face"]) * mean(p.terms.wave_speed(streets)) ** 2
    upwind = (size**2 + waves) / 4
    physical = edge["conductance"] * mean(p.terms.diffusion(streets))
    return ufl.sqrt(upwind), ufl.sqrt(upwind + physical**2)


def rates(stage: Stage) -> Rates:
    """Two sweeps of the edges: one finds what each node would send and get, one moves it."""
    p, area = stage.p, stage.p.grid.node["area"]
    crossings = [crossing(p, stage.state["velocity"][g, :]) for g in p.groups]
    sums = _first_sweep(stage, crossings)
    offered = [
        stage.demand[g] + stage.state["queued"][g] / ufl.max_value(QUEUE_TIME, stage.time_step)
        for g in p.groups
    ]
    limits = _limits(stage, sums, offered)

    sent, gate = limits["sent"], limits["gate"]
    flux = ufl.as_vector(
        [
            each.forward * sent[g](TAIL) * gate(HEAD) - each.backward * sent[g](HEAD) * gate(TAIL)
            for g, each in enumerate(crossings)
        ]
    )
    carried = stage.program.over_edges(gain=(-flux, flux))["gain"]
    return Rates(
        limits,
        [(sums["diffused"][g] + carried[g]) / area - limits["left"][g] for g in p.groups],
        [_acceleration(stage, sums, g) for g in p.groups],
        [stage.demand[g] - offered[g] * gate for g in p.groups],
    )


def _first_sweep(stage: Stage, crossings: list[Crossing]) -> Bundle:
    p, streets = stage.p, stage.streets
    density, velocity = stage.state["density"], stage.state["velocity"]
    mixed = [mixing(p, streets, each.size) for each in crossings]
    # The total density obeys a maximum principle only if all groups diffuse alike.
    diffusion = sum(mixed[g][1] - crossings[g].size / 2 for g in p.groups) / len(p.groups)
    outside, inside = p.terms.viscosity(streets)
    viscosity = p.grid.edge["conductance"] * mean(inside)

    def momentum(group: int, end: str, sign: int) -> Expr:
        upwind = sign * mixed[group][0] - crossings[group].net / 2
        weight = upwind / at(p.city.porosity, end) + sign * at(outside, end) * viscosity
        return weight * rise(velocity[group, :])

    spreading = [ufl.dot(p.grid.edge["face"], rise(velocity[g, :])) / 2 for g in p.groups]
    return stage.program.over_edges(
        diffusion=(diffusion, diffusion),
        diffused=(diffusion * rise(density), -diffusion * rise(density)),
        outward=([each.forward for each in crossings], [each.backward for each in crossings]),
        arriving=(
            sum(each.backward * density[g](HEAD) for g, each in enumerate(crossings)),
            sum(each.forward * density[g](TAIL) for g, each in enumerate(crossings)),
        ),
        spreading=(spreading, spreading),
        momentum=tuple(
            [momentum(g, end, sign) for g in p.groups] for end, sign in ((TAIL, 1), (HEAD, -1))
        ),
    )


def _limits(stage: Stage, sums: Bundle, offered: list[Expr]) -> Bundle:
    """The density that each node may send, and the share of what arrives that it admits."""
    p, streets = stage.p, stage.streets
    area, porosity, most = p.grid.node["area"], p.city.porosity, p.traffic.max_density
    per_step = stage.time_step / (area * porosity)
    courant = per_step / ufl.max_value(1 - per_step * sums["diffusion"], LEAST_ROOM)

    parking = [porosity * rate for rate in stage.parking_rates()]
    leaving = [stage.outflow(g) for g in p.groups]
    sent = [
        stage.state["density"][g]
        * smooth.limiter(courant * (sums["outward"][g] + leaving[g] + area * parking[g]))
        for g in p.groups
    ]
    # Nobody enters a full street: 1 − x⁸ is (1 − x) times this.
    fullness = streets.density / most
    steepness = (1 + fullness) * (1 + fullness**2) * (1 + fullness**4)
    arriving = (sums["arriving"] + area * sum(offered)) / most
    gate = (1 - fullness) * steepness * smooth.limiter(courant * steepness * arriving)
    return stage.program.at_nodes(
        sent=sent,
        gate=gate,
        parked=[parking[g] * sent[g] for g in p.groups],
        left=[leaving[g] * sent[g] / area for g in p.groups],
        entered=[offered[g] * gate + p.shares[g] * p.terms.source(streets) for g in p.groups],
    )


def _acceleration(stage: Stage, sums: Bundle, group: int) -> Expr:
    p, medium, area = stage.p, stage.medium, stage.p.grid.node["area"]
    heading = stage.route["heading"][group, :]
    flow = Flow(
        **vars(stage.streets),
        velocity=stage.state["velocity"][group, :],
        heading=heading,
        divergence=sums["spreading"][group] / area,
        grad=partial(nodal_gradient, stage.program),
        pressure_direction=heading / p.city.porosity,
        darcy=medium["darcy"],
        forchheimer=medium["forchheimer"],
    )
    return medium["pace"] * (p.terms.acceleration(flow) + sums["momentum"][group, :] / area)
