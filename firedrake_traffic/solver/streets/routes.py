"""The ψ problems of the far and the near groups, and the shares that follow from them."""

from __future__ import annotations

from typing import NamedTuple

import ufl
from ufl.core.expr import Expr

from firedrake_traffic.model import streets as laws
from firedrake_traffic.solver.engine.program import HEAD, TAIL
from firedrake_traffic.solver.streets.districts import FLOOR
from firedrake_traffic.solver.streets.engine.program import Term
from firedrake_traffic.solver.streets.engine.tables import Table
from firedrake_traffic.solver.streets.layout import Level
from firedrake_traffic.solver.streets.state import Clock, Phase, State
from firedrake_traffic.solver.streets.supply import Inputs, Supply


class Route(NamedTuple):
    """One vehicle at a link's tail wants to take it at the rate weight × scale(TAIL) × ahead."""

    weight: Expr
    scale: Expr
    psi: Expr
    #: ψ at the head, or 0 on a link that is not used: ψ may leap there, and products overflow.
    ahead: Expr


class Routes:
    """Adds the routing to a program."""

    def __init__(
        self, phase: Phase, inputs: Inputs, supply: Supply, state: State, clock: Clock
    ) -> None:
        self._phase, layout = phase, phase.layout
        hours = layout.link["hours"] / inputs.speeds["factor"](TAIL)
        capacity = layout.link["capacity"] * inputs.capacities["factor"](TAIL)
        smoothing = inputs.rules["smoothing"]
        delay = state.links["expected_delay"]
        perceived = laws.perceived_hours(hours, delay, smoothing)
        weight = laws.route_weight(capacity, perceived, smoothing)
        self.links = phase.gives(
            phase.at(
                layout.of_class,
                hours=hours,
                crossing=laws.crossing_hours(hours, clock.step),
                capacity=capacity,
                # The detours by districts fill a link's capacity, but slow nobody before that.
                friction=layout.link["friction"] * supply.correction["directness"] ** 2,
                expected=hours + delay,
                far=weight * layout.far.used,
                near=weight * layout.near.used,
            )
        )
        in_zone = ufl.eq(layout.cell["zone"], layout.far.number)
        self.far = self._route(layout.far, self.links["far"], in_zone)
        at_goal = ufl.eq(layout.cell["slot"], layout.near.number)
        self.near = self._route(layout.near, self.links["near"], at_goal)

    def hours_to_districts(self) -> Expr:
        """The mean time from each cell to the targets of each district."""
        far, layout = self.far, self._phase.layout
        timed = far.weight * self.links["expected"] * far.psi(HEAD)
        onward = layout.far.source["psi"] * layout.cell["onward_hours"]
        source = self._phase.add(
            Term(layout.links, TAIL, {"chi": timed}), Term(layout.cells, None, {"chi": onward})
        )
        return self._solve(layout.far, far.weight, source)["chi"] / far.psi

    def _route(self, level: Level, weight: Expr, has_arrived: Expr) -> Route:
        phase, layout = self._phase, self._phase.layout
        psi = phase.gives(self._solve(level, weight, level.source))["psi"]
        timed = phase.add(
            Term(layout.links, TAIL, {"sum": weight * self.links["crossing"] * psi(HEAD)})
        )
        scale = ufl.conditional(has_arrived, 0, 1 / (timed["sum"] + FLOOR**1.2))
        scale = phase.gives(phase.at(layout.cells, scale=scale))["scale"]
        return Route(weight, scale, psi, level.used * psi(HEAD))

    def _solve(self, level: Level, weight: Expr, source: Table) -> Table:
        # A near group that takes a link out of its district is lost to ψ, not turned back.
        counts = ufl.max_value(self._phase.layout.far.used, level.used)
        capacity = self.links["capacity"] * counts
        return self._phase.solve(
            level.matrix,
            lambda psi: laws.route_flux(capacity, weight, psi(TAIL), psi(HEAD)),
            source,
        )
