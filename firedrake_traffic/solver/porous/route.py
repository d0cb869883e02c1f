"""The ψ solve, and what drivers make of it: where to head, where to park, whether to go."""

from __future__ import annotations

from typing import Any

import ufl
from ufl.core.expr import Expr

from firedrake_traffic.model import parking, routing
from firedrake_traffic.model.terms import Streets
from firedrake_traffic.solver.engine.program import Program
from firedrake_traffic.solver.engine.symbols import Bundle
from firedrake_traffic.solver.parameters import Parameters
from firedrake_traffic.solver.porous.state import nodal_gradient, streets_of

#: The longest travel time is taken as the mean weighted by this power of itself.
LONGEST_TIME_POWER = 64


class Router:
    """Adds one ψ solve to a program. Its methods add what follows from it."""

    def __init__(
        self, program: Program, p: Parameters, state: Bundle, time: Expr, *, with_times: bool
    ) -> None:
        self._program, self._p, self._state = program, p, state
        self._streets: Streets = streets_of(p, state, time)
        self._slowness = routing.squared_slowness(self._streets)
        own = p.terms.attraction
        to_destination = [
            ufl.ln(own(self._streets)) if own else p.places.bundle["log_source"][g]
            for g in p.groups
        ]
        self._sources = to_destination
        if p.chooses:
            free = p.spaces - state["occupied"]
            self._sources = [self._log_attraction(free, g) for g in p.groups]
        sources = self._sources + (to_destination if p.chooses and with_times else [])
        scale = p.routing.smoothing**2
        self._logs = program.log_screened_poisson(
            self._slowness / scale, [each - ufl.ln(scale) for each in sources], p.city.exits
        )
        self._first_timed = len(sources) - len(p.groups)

    def route(self, *, nodal_heading: bool, elastic: bool) -> Bundle:
        """What the stages need until the next solve."""
        p, fields = self._p, dict[str, Any]()
        if nodal_heading:
            fields["heading"] = self.headings()
        else:
            fields["log_psi"] = [self._logs[g] for g in p.groups]
        if elastic:
            fields["appetite"] = self.appetites()
        if p.chooses:
            # With this place's cost in it, a stage needs only the free spaces to compare the two.
            smoothing = p.parking.choice_smoothing
            fields["driving_on"] = [
                self._driving_on(g) + self._cost(g) / smoothing for g in p.groups
            ]
        if p.limited:
            fields["searching"] = self.searching()
        return self._program.at_nodes(**fields)

    def headings(self) -> list[Expr]:
        p = self._p
        slopes = [nodal_gradient(self._program, self._logs[g]) for g in p.groups]
        return [
            routing.steady_heading(each, p.routing.smoothing, self._slowness) for each in slopes
        ]

    def travel_times(self) -> list[Expr]:
        """Each group's hours of driving to its destination or exit."""
        p = self._p
        logs = [self._logs[self._first_timed + g] for g in p.groups]
        if p.city.exits:
            return [-p.routing.smoothing * log for log in logs]
        focus = p.places.bundle["focus"]
        level = self._program.integrate(log=[focus[g] * logs[g] for g in p.groups])["log"]
        return [routing.travel_time(logs[g], level[g], p.routing.smoothing) for g in p.groups]

    def appetites(self) -> list[Expr]:
        times = self.travel_times()
        weights = [time**LONGEST_TIME_POWER for time in times]
        moments = [time * weight for time, weight in zip(times, weights, strict=True)]
        sums = self._program.integrate(moment=moments, weight=weights)
        return [
            routing.appetite(time, sums["moment"][g] / sums["weight"][g])
            for g, time in enumerate(times)
        ]

    def searching(self) -> list[Expr]:
        """The share of each group who would park here, if only they found a space."""
        p = self._p
        rate, scarcity = p.parking.rate, p.parking.scarcity
        failure = 1 - parking.success(p.spaces - self._state["occupied"], scarcity)
        if not p.chooses:
            return [failure * rate / (rate + 1)] * len(p.groups)
        hoped_for = [self._log_attraction(scarcity, g) for g in p.groups]
        return [failure * parking.willingness(hoped_for[g], self._driving_on(g)) for g in p.groups]

    def _cost(self, group: int) -> Expr:
        """The onward trip and the price of parking here, in hours."""
        p, rules = self._p, self._p.parking
        price = parking.mean_price(rules.spaces, rules.price, p.garage_spaces, p.garage_takings)
        onward = p.places.bundle["distance"][group] / rules.onward_speed
        return onward + (price + p.surcharge) / rules.value_of_time

    def _log_attraction(self, free: Expr, group: int) -> Expr:
        rules = self._p.parking
        return parking.log_attraction(
            free, rules.rate, rules.scarcity, self._cost(group), rules.choice_smoothing
        )

    def _driving_on(self, group: int) -> Expr:
        """ln(ψ/f²), which ln G must beat for drivers to park."""
        return self._logs[group] + ufl.ln(self._slowness)
