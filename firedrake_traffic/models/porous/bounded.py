"""The bounded scheme: P1 elements with lumped mass, as fluxes along the mesh's edges.

Each Euler stage sets a node's density to a combination of its own and its neighbours' with
weights that are not negative, and admits no more than there is room for. Fluxes are held back
before they are sent, so 0 ≤ ρ ≤ ρmax to rounding and no vehicle is made or lost.

Upwinding makes that first order. For second order, the part of each edge's jump that the gradients
at its ends account for is not diffused. For the density this is an antidiffusive flux, which is
limited as in Zalesak's flux-corrected transport, by the same bounds.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import ufl
from ufl.core.expr import Expr

from firedrake_traffic.engine.program import HEAD, TAIL
from firedrake_traffic.engine.symbols import Bundle
from firedrake_traffic.model import smooth
from firedrake_traffic.model.terms import Flow, Streets
from firedrake_traffic.models.porous.parameters import Parameters
from firedrake_traffic.models.porous.state import Rates, Stage, at, mean, nodal_gradient, rise

#: Hours in which those who were held back at home set off, once there is room.
QUEUE_TIME = 0.02
#: The time step leaves more than this share of a node's vehicles after diffusion.
LEAST_ROOM = 0.02
#: The share of the jam density below which the direction of an antidiffusive flux is blurred.
FLUX_BLUR = 1e-3


class Crossing(NamedTuple):
    """How one group crosses an edge's dual face: in km² an hour, or for a flux in vehicles."""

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
    across = crossing(stage.p, stage.state["velocity"])
    sums, diffusion = _first_sweep(stage, across)
    offered = stage.demand + stage.state["queued"] / ufl.max_value(QUEUE_TIME, stage.time_step)
    limits = _limits(stage, sums, offered)

    sent, gate = limits["sent"], limits["gate"]
    flux = across.forward * sent(TAIL) * gate(HEAD) - across.backward * sent(HEAD) * gate(TAIL)
    shares, area = {"gain": (-flux, flux)}, stage.p.grid.node["area"]
    if stage.order == 2:
        back = _antidiffusion(stage, across, diffusion, limits)
        shares |= {"out": (back.forward, back.backward), "in": (back.backward, back.forward)}
    carried = stage.program.over_edges(**shares)
    transport = (sums["diffused"] + carried["gain"]) / area - limits["left"]
    if stage.order == 2:
        gain = transport + limits["entered"] - limits["parked"]
        transport += _limited(stage, back, carried, gain) / area
    return Rates(limits, transport, _acceleration(stage, sums), stage.demand - offered * gate)


def _first_sweep(stage: Stage, across: Crossing) -> tuple[Bundle, Expr]:
    """The sums at the nodes, and each edge's diffusion beside that of upwinding."""
    p, streets, program = stage.p, stage.streets, stage.program
    density, velocity = stage.state["density"], stage.state["velocity"]
    upwind, mixed = mixing(p, streets, across.size)
    # The total density obeys a maximum principle only if all groups diffuse alike.
    diffusion = program.over_groups(p.equal_share * (mixed - across.size / 2), on_edges=True)
    outside, inside = p.terms.viscosity(streets)
    viscosity = p.grid.edge["conductance"] * mean(inside)

    jump = rise(velocity) - _smooth_rise(stage, "velocity") if stage.order == 2 else rise(velocity)

    def momentum(end: str, sign: int) -> Expr:
        advection = (sign * upwind * jump - across.net / 2 * rise(velocity)) / at(
            p.city.porosity, end
        )
        return advection + sign * at(outside, end) * viscosity * rise(velocity)

    spreading = ufl.dot(p.grid.edge["face"], rise(velocity)) / 2
    sums = program.over_edges(
        diffusion=(diffusion, diffusion),
        diffused=(diffusion * rise(density), -diffusion * rise(density)),
        outward=(across.forward, across.backward),
        arriving=(across.backward * density(HEAD), across.forward * density(TAIL)),
        spreading=(spreading, spreading),
        momentum=(momentum(TAIL, 1), momentum(HEAD, -1)),
    )
    return sums, diffusion


def _smooth_rise(stage: Stage, name: str) -> Expr:
    """The rise of a field along an edge that the gradients at the ends account for."""
    return ufl.dot(mean(stage.gradients[name]), stage.p.grid.edge["vector"])


def _antidiffusion(stage: Stage, across: Crossing, diffusion: Expr, limits: Bundle) -> Crossing:
    """The vehicles an hour that undo the numerical diffusion, where the density is smooth."""
    p, streets, edge = stage.p, stage.streets, stage.p.grid.edge
    most = p.traffic.max_density
    physical = edge["conductance"] * mean(p.terms.diffusion(streets))
    of_all = stage.program.over_groups(stage.gradients["density"])
    # The gate is 1 − x⁸, and is taken from downwind.
    closing = ufl.dot(mean(8 * (streets.density / most) ** 7 * of_all / most), edge["vector"])
    net = (across.size / 2 * mean(limits["gate"]) + diffusion - physical) * _smooth_rise(
        stage, "density"
    )
    net += across.size / 2 * mean(limits["sent"]) * closing
    return Crossing(net, ufl.sqrt(net**2 + (FLUX_BLUR * p.equal_share * most * across.size) ** 2))


def _limited(stage: Stage, flux: Crossing, sums: Bundle, gain: Expr) -> Expr:
    """What each node gains by as much of a flux as keeps the bounds, after its other ``gain``."""
    p, program, area = stage.p, stage.program, stage.p.grid.node["area"]
    per_step = stage.time_step / p.city.porosity
    density = stage.state["density"] + per_step * gain
    total, arriving = program.over_groups([density, sums["in"]])
    shares = program.at_nodes(
        give=smooth.share_within(density, per_step * sums["out"] / area),
        take=smooth.share_within(p.traffic.max_density - total, per_step * arriving / area),
    )
    give, take = shares["give"], shares["take"]
    moved = flux.forward * give(TAIL) * take(HEAD) - flux.backward * give(HEAD) * take(TAIL)
    return program.over_edges(gain=(-moved, moved))["gain"]


def _limits(stage: Stage, sums: Bundle, offered: Expr) -> Bundle:
    """The density that each node may send, and the share of what arrives that it admits."""
    p, streets = stage.p, stage.streets
    area, porosity, most = p.grid.node["area"], p.city.porosity, p.traffic.max_density
    per_step = stage.time_step / (area * porosity)
    courant = per_step / ufl.max_value(1 - per_step * sums["diffusion"], LEAST_ROOM)

    parking, leaving = porosity * stage.parking_rate(), stage.outflow()
    wanted = sums["outward"] + leaving + area * parking
    sent = stage.state["density"] * smooth.limiter(courant * wanted)
    # Nobody enters a full street: 1 − x⁸ is (1 − x) times this.
    fullness = streets.density / most
    steepness = (1 + fullness) * (1 + fullness**2) * (1 + fullness**4)
    arriving = stage.program.over_groups(sums["arriving"] + area * offered) / most
    gate = (1 - fullness) * steepness * smooth.limiter(courant * steepness * arriving)
    return stage.program.at_nodes(
        sent=sent,
        gate=gate,
        parked=parking * sent,
        left=leaving * sent / area,
        entered=offered * gate + p.share * p.terms.source(streets),
    )


def _acceleration(stage: Stage, sums: Bundle) -> Expr:
    p, medium, area = stage.p, stage.medium, stage.p.grid.node["area"]
    flow = Flow(
        **vars(stage.streets),
        velocity=stage.state["velocity"],
        heading=stage.route["heading"],
        divergence=sums["spreading"] / area,
        grad=partial(nodal_gradient, stage.program),
        pressure_direction=stage.route["heading"] / p.city.porosity,
        darcy=medium["darcy"],
        forchheimer=medium["forchheimer"],
    )
    return medium["pace"] * (p.terms.acceleration(flow) + sums["momentum"] / area)
