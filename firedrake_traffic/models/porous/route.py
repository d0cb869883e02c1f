"""The ψ solve, and what drivers make of it: where to head, where to park, whether to go."""

from __future__ import annotations

import ufl
from ufl.core.expr import Expr

from firedrake_traffic.engine.program import PerGroup, Program
from firedrake_traffic.engine.symbols import Bundle
from firedrake_traffic.model import parking, routing
from firedrake_traffic.models.porous.parameters import Parameters
from firedrake_traffic.models.porous.state import nodal_gradient, streets_of

#: The longest travel time is taken as the mean weighted by this power of itself.
LONGEST_TIME_POWER = 64


class Router:
    """Adds one ψ solve to a program. Its methods add what follows from it."""

    def __init__(
        self, program: Program, p: Parameters, state: Bundle, time: Expr, *, with_times: bool
    ) -> None:
        self._program, self._p, self._state = program, p, state
        self.streets = streets_of(program, p, state, time)
        self._rate = p.parking.rate_at(time)
        self._slowness = routing.squared_slowness(self.streets)
        own = p.terms.attraction
        destination = ufl.ln(own(self.streets)) if own else p.places.bundle["log_source"]
        sources = [destination]
        if p.chooses:
            spaces = self._log_attraction(p.parking.spaces - state["occupied"])
            sources = [spaces, destination] if with_times else [spaces]
        scale = p.routing.smoothing**2
        logs = program.log_screened_poisson(
            self._slowness / scale, [each - ufl.ln(scale) for each in sources], p.city.exits
        )
        #: ln ψ of where drivers head, and of the destination itself.
        self._log_psi, self._log_timed = logs[0], logs[len(sources) - 1]

    def route(self, *, nodal_heading: bool, elastic: bool) -> Bundle:
        """What the stages need until the next solve."""
        p = self._p
        fields = {"heading": self.heading()} if nodal_heading else {"log_psi": self._log_psi}
        if elastic:
            fields["appetite"] = self.appetite()
        if p.chooses:
            # With this place's cost in it, a stage needs only the free spaces to compare the two.
            fields["driving_on"] = self._driving_on() + self._cost() / p.parking.choice_smoothing
        if p.limited:
            fields["searching"] = PerGroup(self.searching())
        return self._program.at_nodes(**fields)

    def heading(self) -> Expr:
        slope = nodal_gradient(self._program, self._log_psi)
        return routing.steady_heading(slope, self._p.routing.smoothing, self._slowness)

    def travel_time(self) -> Expr:
        """The hours of driving to the destination or an exit."""
        p, log = self._p, self._log_timed
        if p.city.exits:
            return -p.routing.smoothing * log
        level = self._program.integrate(log=p.places.bundle["focus"] * log)["log"]
        return routing.travel_time(log, level, p.routing.smoothing)

    def appetite(self) -> Expr:
        time = self.travel_time()
        weight = time**LONGEST_TIME_POWER
        sums = self._program.integrate(moment=time * weight, weight=weight)
        return routing.appetite(time, sums["moment"] / sums["weight"])

    def searching(self) -> Expr:
        """The share of the drivers who would park here, if only they found a space."""
        rules = self._p.parking
        failure = 1 - parking.success(rules.spaces - self._state["occupied"], rules.scarcity)
        if not self._p.chooses:
            return failure * self._rate / (self._rate + 1)
        hoped_for = self._log_attraction(rules.scarcity)
        return failure * parking.willingness(hoped_for, self._driving_on())

    def _cost(self) -> Expr:
        """The onward trip and the price of parking here, in hours."""
        p, rules = self._p, self._p.parking
        price = parking.mean_price(p.kerb_spaces, rules.price, p.garage_spaces, p.garage_takings)
        onward = p.places.bundle["distance"] / rules.onward_speed
        return onward + (price + p.surcharge) / rules.value_of_time

    def _log_attraction(self, free: Expr) -> Expr:
        rules = self._p.parking
        return parking.log_attraction(
            free, self._rate, rules.scarcity, self._cost(), rules.choice_smoothing
        )

    def _driving_on(self) -> Expr:
        """ln(ψ/f²), which ln G must beat for drivers to park."""
        return self._log_psi + ufl.ln(self._slowness)
