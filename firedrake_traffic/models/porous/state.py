"""What the equations evolve, and the operations that both schemes share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import ufl
from ufl.core.expr import Expr

from firedrake_traffic.engine.program import HEAD, TAIL, Program
from firedrake_traffic.engine.symbols import Bundle
from firedrake_traffic.model import parking, smooth
from firedrake_traffic.model.terms import Streets
from firedrake_traffic.models.porous.parameters import Parameters

#: What each group has of its own: a density per km² of street, and its queued per km² of land.
GROUP_FIELDS = {"density": (), "velocity": (2,), "queued": ()}


@dataclass(frozen=True, eq=False, kw_only=True)
class Stage:
    """All that one evaluation of a group's rates depends on."""

    program: Program
    p: Parameters
    state: Bundle
    streets: Streets
    route: Bundle
    medium: Bundle
    time_step: Expr
    #: Vehicles an hour per km² of land who want to set off.
    demand: Expr
    #: Of the bounded scheme, in space.
    order: int

    @cached_property
    def gradients(self) -> Bundle:
        """Of the density and the velocity, at the nodes."""
        program, area = self.program, self.p.grid.node["area"]
        shares = {
            name: _gradient_shares(program, self.state[name]) for name in ("density", "velocity")
        }
        sums = program.over_edges(**shares)
        return program.at_nodes(**{name: sums[name] / area for name in shares})

    def parking_rate(self) -> Expr:
        """κ, less those who drive on or find no space."""
        p, scarcity = self.p, self.p.parking.scarcity
        rate = p.parking.rate_at(self.streets.time)
        if not p.limited:
            return rate
        free = p.parking.spaces - self.state["occupied"]
        if p.chooses:
            # Drivers see the spaces beside them as they are now. A choice that was held until the
            # next route would swing between all and none where a place is nearly full.
            smoothing = p.parking.choice_smoothing
            here = parking.log_attraction(free, rate, scarcity, ufl.zero(), smoothing)
            rate = rate * parking.willingness(here, self.route["driving_on"])
        wanted = p.city.porosity * self.program.over_groups(rate * self.state["density"])
        # One step must not take more spaces than are free.
        limit = smooth.limiter(self.time_step * wanted / (free + scarcity))
        return rate * parking.success(free, scarcity) * limit

    def outflow(self) -> Expr:
        """The rate, in km² an hour, at which traffic crosses a node's part of the open boundary."""
        return outflow(self.p, self.state["velocity"], self.p.places.bundle["way_out"])


@dataclass(frozen=True, eq=False)
class Rates:
    """What a scheme finds for a group in one stage."""

    #: Vehicles an hour per km² of land: "parked", "left" and "entered".
    exchanges: Bundle
    #: The gain by transport in the same unit, with the loss across the open boundary.
    transport: Expr
    acceleration: Expr
    #: The gain of those who wait at home, in the same unit.
    queueing: Expr


def streets_of(
    program: Program, p: Parameters, state: Bundle | Mapping[str, Any], time: Expr
) -> Streets:
    density = program.over_groups(state["density"])
    return Streets(time=time, density=density, porosity=p.city.porosity, traffic=p.traffic)


def outflow(p: Parameters, velocity: Expr, normal: Expr) -> Expr:
    """The outward part of a velocity, times the length of a node's share of a boundary."""
    blur = smooth.CREEP * ufl.sqrt(p.grid.node["area"])
    return smooth.positive_part(ufl.dot(velocity, normal), blur)


def along_walls(p: Parameters, vector: Expr) -> Expr:
    """A vector without the part that points through a wall."""
    normal = p.places.bundle["wall"]
    return vector - ufl.dot(vector, normal) * normal


def mean(value: Expr) -> Expr:
    """The mean of the values at an edge's ends."""
    return (at(value, TAIL) + at(value, HEAD)) / 2


def rise(value: Expr) -> Expr:
    """The value at an edge's head less that at its tail."""
    return at(value, HEAD) - at(value, TAIL)


def at(value: Expr, end: str) -> Expr:
    """The value at one end of an edge."""
    value = ufl.as_ufl(value)
    return value if isinstance(value, ufl.classes.ConstantValue) else value(end)


def nodal_gradient(program: Program, value: Expr) -> Expr:
    """The mean of a scalar's gradient over the cells round each node, weighted by area."""
    return (
        program.over_edges(sum=_gradient_shares(program, value))["sum"] / program.grid.node["area"]
    )


def _gradient_shares(program: Program, value: Expr) -> tuple[Expr, Expr]:
    """What an edge adds to the gradient at its tail and at its head, times their areas."""
    inner, rim = (ufl.outer(rise(value), program.grid.edge[name]) for name in ("face", "outward"))
    return inner / 2 + rim / 12, inner / 2 - rim / 12
