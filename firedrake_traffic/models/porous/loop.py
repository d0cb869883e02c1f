"""The programs of a run: its start, the routing, and one step of SSP-RK2."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import ufl
from ufl.core.expr import Expr

from firedrake_traffic.engine.program import PerGroup, Program
from firedrake_traffic.engine.symbols import Bundle, Uniform
from firedrake_traffic.models.porous import bounded, paper, parts
from firedrake_traffic.models.porous.medium import add_medium
from firedrake_traffic.models.porous.parameters import Parameters, Profile
from firedrake_traffic.models.porous.route import Router
from firedrake_traffic.models.porous.state import GROUP_FIELDS, Stage, along_walls, streets_of

SCHEMES = {"bounded": bounded.rates, "paper": paper.rates}
#: The totals of vehicles that each group keeps.
EXCHANGES = "parked", "left", "entered"


class Loop:
    """The programs, and the bundles that pass between them."""

    def __init__(self, p: Parameters, scheme: str, order: int, routes_every_stage: bool) -> None:
        self._p, self.scheme, self._order = p, scheme, order
        mesh = p.grid.mesh
        self.time_step, self.launch_speed = Uniform(mesh), Uniform(mesh)
        #: The time at the start and at the end of a step.
        self.times = Uniform(mesh), Uniform(mesh)
        self.profile = Profile(p)

        self.prepare = p.program()
        medium, courant_rates = add_medium(self.prepare, p, self.time_step, self.launch_speed)
        self.medium, self.courant_rates = (
            self.prepare.returns(medium),
            self.prepare.returns(courant_rates),
        )

        self.start = p.program()
        self.first_state = self.start.returns(self._first_state())
        self.state = Bundle(mesh, self.first_state.copies, **self.first_state.shapes)
        #: The elastic factor of the first state, if it is to be held.
        self._held: Bundle | None = None
        if p.demand.elastic and p.demand.frozen:
            router = Router(self.start, p, self.first_state, ufl.zero(), with_times=True)
            self._held = self.start.returns(self.start.at_nodes(appetite=router.appetite()))

        #: These two are None where each stage does its own routing.
        self.reroute: Program | None = None
        self.route: Bundle | None = None
        if not routes_every_stage:
            self.reroute = p.program()
            self.route = self.reroute.returns(self._route(self.reroute, self.state, self.times[0]))

        self.step = p.program()
        self._add_step()

    @cached_property
    def own_courant_rates(self) -> tuple[Program, Bundle]:
        """A program that finds how fast the parts' fields can change in a state."""
        program, p = self._p.program(), self._p
        now = parts.now_of(program, p, self.state, self.times[0], self.medium["free_speed"])
        return program, program.returns(program.at_nodes(**parts.courant_rates(program, p, now)))

    def _first_state(self) -> Bundle:
        p, traffic = self._p, self._p.traffic
        fields = {
            "density": p.share * traffic.initial_density,
            "velocity": along_walls(p, ufl.as_vector(traffic.initial_velocity)),
            "queued": 0,
        }
        return _as_state(self.start, fields | parts.first_fields(p))

    def _route(self, program: Program, state: Bundle, time: Expr) -> Bundle:
        elastic = self._p.demand.elastic and self._held is None
        router = Router(program, self._p, state, time, with_times=elastic)
        return router.route(nodal_heading=self.scheme == "bounded", elastic=elastic)

    def _add_step(self) -> None:
        p, step, state = self._p, self.step, self.state
        predicted, first, route = self._euler(state, 0)
        ahead, second, _ = self._euler(_as_state(step, predicted), 1)
        averaged = _as_state(step, {name: (state[name] + ahead[name]) / 2 for name in ahead})
        self.next_state = step.returns(averaged, replacing=state)

        # Measures take the state at the middle of the step.
        middle = {name: (state[name] + averaged[name]) / 2 for name in ahead}
        exchanges = {name: (first[name] + second[name]) / 2 for name in EXCHANGES}
        time, free_speed = sum(self.times) / 2, self.medium["free_speed"]
        searching = route["searching"] if p.limited else 0.0
        now = parts.now_of(step, p, middle, time, free_speed, exchanges["parked"], searching)
        measured = parts.measured(p, now)
        self.measures = list(measured)
        rates = parts.named_once([exchanges, measured])
        self.totals = step.accumulate(**{n: self.time_step * rate for n, rate in rates.items()})

    def _euler(self, state: Bundle, end: int) -> tuple[dict[str, Expr], Bundle, Bundle]:
        """The state one forward Euler step on, with the exchanges and the route on the way."""
        p, step, time = self._p, self.step, self.times[end]
        route = self.route or self._route(step, state, time)
        appetite = (self._held or route)["appetite"] if p.demand.elastic else 1
        stage = Stage(
            program=step,
            p=p,
            state=state,
            streets=streets_of(step, p, state, time),
            route=route,
            medium=self.medium,
            time_step=self.time_step,
            demand=p.origins * self.profile.factors[end] * appetite,
            order=self._order,
        )
        rates = SCHEMES[self.scheme](stage)
        exchanges, searching = rates.exchanges, route["searching"] if p.limited else 0.0
        free_speed = self.medium["free_speed"]
        now = parts.now_of(step, p, state, time, free_speed, exchanges["parked"], searching)
        vehicles = rates.transport + exchanges["entered"] - exchanges["parked"]
        slopes = {
            "density": vehicles / p.city.porosity,
            "velocity": along_walls(p, rates.acceleration),
            "queued": rates.queueing,
            **parts.slopes(step, p, now),
        }
        ahead = {name: state[name] + self.time_step * slope for name, slope in slopes.items()}
        return ahead, exchanges, route


def _as_state(program: Program, fields: dict[str, Any]) -> Bundle:
    rows = {name: PerGroup(v) if name in GROUP_FIELDS else v for name, v in fields.items()}
    return program.at_nodes(**rows)
