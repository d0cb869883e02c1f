"""The programs of a run: its start, the routing, and one step of SSP-RK2."""

from __future__ import annotations

from typing import Any

import ufl
from ufl.core.expr import Expr

from firedrake_traffic.model import emissions, smooth, traffic
from firedrake_traffic.solver.engine.program import Program
from firedrake_traffic.solver.engine.symbols import Bundle, Uniform
from firedrake_traffic.solver.parameters import Parameters
from firedrake_traffic.solver.porous import bounded, paper
from firedrake_traffic.solver.porous.medium import add_medium
from firedrake_traffic.solver.porous.route import Router
from firedrake_traffic.solver.porous.state import (
    Rates,
    Stage,
    along_walls,
    state_bundle,
)

SCHEMES = {"bounded": bounded.rates, "paper": paper.rates}


class Loop:
    """The programs, and the bundles that pass between them."""

    def __init__(self, p: Parameters, scheme: str, routes_every_stage: bool) -> None:
        self._p, self.scheme = p, scheme
        mesh = p.grid.mesh
        self.time_step, self.launch_speed = Uniform(mesh), Uniform(mesh)
        #: The time and the demand's factor g, at the start and at the end of a step.
        self.times = Uniform(mesh), Uniform(mesh)
        self.factors = Uniform(mesh), Uniform(mesh)
        self.state = state_bundle(p)

        self.prepare = Program(p.grid)
        medium, turnover = add_medium(self.prepare, p, self.time_step, self.launch_speed)
        self.medium, self.turnover = self.prepare.returns(medium), self.prepare.returns(turnover)

        self.start = Program(p.grid)
        self.first_state = self.start.returns(self._first_state())
        #: The elastic factor of the first state, if it is to be held.
        self._held: Bundle | None = None
        if p.demand.elastic and p.demand.frozen:
            router = Router(self.start, p, self.first_state, ufl.zero(), with_times=True)
            self._held = self.start.returns(self.start.at_nodes(appetite=router.appetites()))

        #: These two are None where each stage does its own routing.
        self.reroute: Program | None = None
        self.route: Bundle | None = None
        if not routes_every_stage:
            self.reroute = Program(p.grid)
            self.route = self.reroute.returns(self._route(self.reroute, self.state, self.times[0]))

        self.step = Program(p.grid)
        predictor, first = self._stage(self.state, 0)
        predicted = self.step.at_nodes(**self._euler(predictor, first))
        corrector, second = self._stage(predicted, 1)
        ahead = self._euler(corrector, second)
        averaged = self.step.at_nodes(**{n: (self.state[n] + ahead[n]) / 2 for n in ahead})
        self.next_state = self.step.returns(averaged, replacing=self.state)
        self.totals = self.step.accumulate(**self._increments(first, second, predictor.route))

    def _first_state(self) -> Bundle:
        p, traffic = self._p, self._p.traffic
        fields = {
            "density": [share * traffic.initial_density for share in p.shares],
            "velocity": [along_walls(p, ufl.as_vector(traffic.initial_velocity))] * len(p.groups),
            "queued": [0] * len(p.groups),
            "occupied": p.parking.occupied * p.spaces,
        }
        return self.start.at_nodes(**{name: fields[name] for name in self.state.shapes})

    def _route(self, program: Program, state: Bundle, time: Expr) -> Bundle:
        elastic = self._p.demand.elastic and self._held is None
        router = Router(program, self._p, state, time, with_times=elastic)
        return router.route(nodal_heading=self.scheme == "bounded", elastic=elastic)

    def _stage(self, state: Bundle, number: int) -> tuple[Stage, Rates]:
        p, time = self._p, self.times[number]
        route = self.route or self._route(self.step, state, time)
        demand = (1 - p.per_building * p.city.porosity) * p.demand.rate * self.factors[number]
        appetite = (self._held or route)["appetite"] if p.demand.elastic else [1] * len(p.groups)
        stage = Stage(
            program=self.step,
            p=p,
            state=state,
            route=route,
            medium=self.medium,
            time=time,
            time_step=self.time_step,
            demand=[demand * p.shares[g] * appetite[g] for g in p.groups],
        )
        return stage, SCHEMES[self.scheme](stage)

    def _euler(self, stage: Stage, rates: Rates) -> dict[str, Expr]:
        """The state one forward Euler step on."""
        p, state, exchanges = self._p, stage.state, rates.exchanges
        vehicles = ufl.as_vector(rates.transport) + exchanges["entered"] - exchanges["parked"]
        slopes = {
            "density": vehicles / p.city.porosity,
            "velocity": ufl.as_tensor([along_walls(p, each) for each in rates.acceleration]),
            "queued": ufl.as_vector(rates.queueing),
        }
        if p.limited:
            arrivals = sum(exchanges["parked"][g] for g in p.groups)
            slopes["occupied"] = arrivals - p.turnover * state["occupied"]
        return {name: state[name] + self.time_step * slope for name, slope in slopes.items()}

    def _increments(self, first: Rates, second: Rates, route: Bundle) -> dict[str, Any]:
        """What a step adds to the totals per km². Measures take the state at its middle."""
        p, porosity = self._p, self._p.city.porosity

        def middle(name: str) -> Expr:
            return (self.state[name] + self.next_state[name]) / 2

        vehicles = [porosity * middle("density")[g] for g in p.groups]
        speeds = [smooth.magnitude(middle("velocity")[g, :]) for g in p.groups]

        def summed(per_vehicle: list[Expr]) -> Expr:
            return sum(vehicles[g] * per_vehicle[g] for g in p.groups)

        fullness = sum(vehicles) / (porosity * p.traffic.max_density)
        rates = {
            name: (first.exchanges[name] + second.exchanges[name]) / 2
            for name in ("parked", "left", "entered")
        } | {
            "vehicle_hours": sum(vehicles),
            "queued_hours": sum(middle("queued")[g] for g in p.groups),
            "delay_hours": summed([1 - s / self.medium["free_speed"] for s in speeds]),
            "congested_hours": sum(vehicles) * traffic.congestion(fullness, p.jam_threshold),
            "vehicle_km": summed(speeds) / porosity,
            "co2_kg": summed([emissions.co2_kg(speed / porosity, p.emissions) for speed in speeds]),
        }
        if p.limited:
            rates["search_hours"] = summed([route["searching"][g] for g in p.groups])
        return {name: self.time_step * rate for name, rate in rates.items()}
