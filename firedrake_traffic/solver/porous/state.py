"""What the equations evolve, and the operations that both schemes share."""

from __future__ import annotations

from dataclasses import dataclass

import ufl
from ufl.core.expr import Expr

from firedrake_traffic.model import parking, smooth
from firedrake_traffic.model.terms import Streets
from firedrake_traffic.solver.engine.program import HEAD, TAIL, Program
from firedrake_traffic.solver.engine.symbols import Bundle
from firedrake_traffic.solver.parameters import Parameters


@dataclass(frozen=True, eq=False, kw_only=True)
class Stage:
    """All that one evaluation of the rates depends on."""

    program: Program
    p: Parameters
    state: Bundle
    route: Bundle
    medium: Bundle
    time: Expr
    time_step: Expr
    #: Vehicles an hour per km² of land who want to set off, for each group.
    demand: list[Expr]

    @property
    def streets(self) -> Streets:
        return streets_of(self.p, self.state, self.time)

    def parking_rates(self) -> list[Expr]:
        """Each group's κ, less those who drive on or find no space."""
        p, state = self.p, self.state
        rates = [p.parking.rate] * len(p.groups)
        if not p.limited:
            return rates
        free, scarcity = p.spaces - state["occupied"], p.parking.scarcity
        if p.chooses:
            # Drivers see the spaces beside them as they are now. A choice that was held until the
            # next route would swing between all and none where a place is nearly full.
            rate, smoothing = p.parking.rate, p.parking.choice_smoothing
            here = parking.log_attraction(free, rate, scarcity, ufl.zero(), smoothing)
            rates = [rate * parking.willingness(here, each) for each in self.route["driving_on"]]
        wanted = p.city.porosity * sum(rates[g] * state["density"][g] for g in p.groups)
        # One step must not take more spaces than are free.
        limit = smooth.limiter(self.time_step * wanted / (free + scarcity))
        return [rate * parking.success(free, scarcity) * limit for rate in rates]

    def outflow(self, group: int) -> Expr:
        """The rate, in km² an hour, at which traffic crosses a node's part of the open boundary."""
        normal = self.p.places.bundle["way_out"]
        blur = smooth.CREEP * ufl.sqrt(self.p.grid.node["area"])
        return smooth.positive_part(ufl.dot(self.state["velocity"][group, :], normal), blur)


@dataclass(frozen=True, eq=False)
class Rates:
    """What a scheme finds for one stage. Lists have an entry for each group."""

    #: Vehicles an hour per km² of land: "parked", "left" and "entered".
    exchanges: Bundle
    #: The gain by transport in the same unit, with the loss across the open boundary.
    transport: list[Expr]
    acceleration: list[Expr]
    #: The gain of those who wait at home, in the same unit.
    queueing: list[Expr]


def state_bundle(p: Parameters) -> Bundle:
    """Density per km² of street, and the queued and the spaces taken per km² of land."""
    groups = len(p.groups)
    shapes = {"density": (groups,), "velocity": (groups, 2), "queued": (groups,)}
    return Bundle(p.grid.mesh, **shapes, **({"occupied": ()} if p.limited else {}))


def streets_of(p: Parameters, state: Bundle, time: Expr) -> Streets:
    density = sum(state["density"][g] for g in p.groups)
    return Streets(time=time, density=density, porosity=p.city.porosity, traffic=p.traffic)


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
    edge = program.grid.edge
    inner, rim = rise(value) * edge["face"] / 2, rise(value) * edge["outward"] / 12
    return program.over_edges(sum=(inner + rim, inner - rim))["sum"] / program.grid.node["area"]
