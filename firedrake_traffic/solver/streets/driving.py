"""One step of SSP-RK2 on the streets.

A cell's vehicles are on its streets or queued to get onto them, and all groups share both alike.
Each Euler stage sends no more than a cell holds and admits no more than it has room for, so the
bounds need no clipping and no vehicle is made or lost.
"""

from __future__ import annotations

from typing import NamedTuple

import ufl
from ufl.core.expr import Expr

from firedrake_traffic.model import smooth, traffic
from firedrake_traffic.model import streets as laws
from firedrake_traffic.solver.engine.program import HEAD, TAIL
from firedrake_traffic.solver.streets.departures import Departures
from firedrake_traffic.solver.streets.engine.program import Term
from firedrake_traffic.solver.streets.engine.tables import Table
from firedrake_traffic.solver.streets.layout import Layout
from firedrake_traffic.solver.streets.routes import Route
from firedrake_traffic.solver.streets.state import Clock, Phase, State
from firedrake_traffic.solver.streets.supply import Inputs


class Vehicles(NamedTuple):
    """What a step moves. ``since`` counts who joined near groups or arrived in this interval."""

    far: Table
    near: Table
    queue: Table
    since: Table


class Stage(NamedTuple):
    result: Vehicles
    cells: Table
    links: Table


class Driving(Phase):
    """``cells`` and ``links`` sum over the steps of an interval."""

    def __init__(
        self, layout: Layout, inputs: Inputs, plan: Departures, state: State, clock: Clock
    ) -> None:
        super().__init__(layout)
        self._rules, self._plan, self._clock = inputs.rules, plan, clock
        self.since = self.store.table(layout.cells, "joined arrived")
        start, dt = Vehicles(state.far, state.near, state.queue, self.since), clock.step

        first = self._stage(start, [table.expressions() for table in start], dt)
        halfway = [
            {name: (old[name] + euler[name]) / 2 for name in old.names}
            for old, euler in zip(start, first.result, strict=True)
        ]
        second = self._stage(first.result, halfway, dt / 2)
        for new, old in zip(second.result, start, strict=True):
            self._carries(new, old)

        def summed(one: Table, other: Table, *names: str) -> Table:
            return self.tally(one.items, **{n: dt / 2 * (one[n] + other[n]) for n in names})

        self.cells = summed(first.cells, second.cells, "queued", "congested")
        self.links = summed(first.links, second.links, "wanted", "flow", "slowness")
        least, most = state.extremes["least"], state.extremes["most"]
        for stage in (first, second):
            least = ufl.min_value(least, stage.cells["moving"] / layout.cell["storage"])
            most = ufl.max_value(most, stage.cells["fullness"])
        self._carries(self.at(layout.cells, least=least, most=most), state.extremes)

    def _carries(self, new: Table, old: Table) -> None:
        self.carried[old.symbol] = self.gives(new, updating=old).symbol

    def _stage(self, now: Vehicles, bases: list[dict[str, Expr]], hours: Expr) -> Stage:
        """Add to the ``bases`` what the rates of ``now`` bring in some hours."""
        layout, plan, routes = self.layout, self._plan, self._plan.routes
        far, near = now.far["vehicles"], now.near["vehicles"]
        joining = ufl.conditional(ufl.eq(layout.cell["zone"], layout.far.number), far, 0)
        at_goal = ufl.conditional(ufl.eq(layout.cell["slot"], layout.near.number), near, 0)
        sums = self.add(
            Term(layout.cells, None, {"all": far, "joining": joining}),
            Term(layout.cells, None, {"all": near, "at_goal": at_goal}),
            over_groups=True,
        )
        cells = self._occupancy(now, sums["all"])

        def wish(vehicles: Expr, route: Route) -> Expr:
            return (vehicles * route.scale)(TAIL) * route.ahead

        levels = (far, routes.far), (near, routes.near)
        wishes = (Term(layout.links, None, {"sum": r.weight * wish(n, r)}) for n, r in levels)
        wanted = cells["out"](TAIL) * self.add(*wishes, over_groups=True)["sum"]
        load = wanted / routes.links["capacity"] + cells["cruising"](TAIL)
        throttle = laws.throttle(load, routes.links["friction"])
        links = self.at(layout.links, wanted=wanted, throttle=throttle)
        incoming = self.add(Term(layout.links, HEAD, {"sum": links["wanted"] * links["throttle"]}))
        gates = self._gates(now, cells, sums, incoming["sum"])

        sent = links["wanted"] * links["throttle"]
        oncoming = self.at(layout.opposite, sent=layout.link["two_way"] * sent(TAIL))["sent"]
        pace = links["throttle"] * laws.passing(
            sent, oncoming, gates["passing"](HEAD), gates["passing"](TAIL)
        )
        links = self.at(
            layout.links,
            far=cells["out"](TAIL) * pace * routes.far.weight,
            near=cells["out"](TAIL) * pace * routes.near.weight,
            wanted=links["wanted"],
            flow=links["wanted"] * pace,
            slowness=cells["crowding"](TAIL) / pace,
        )

        def moved(name: str, vehicles: Expr, route: Route, base: Expr, source: Expr) -> Table:
            flux = hours * links[name] * wish(vehicles, route)
            return self.add(
                Term(layout.in_district, None, {"vehicles": base + hours * source}),
                Term(layout.links, TAIL, {"vehicles": -flux}),
                Term(layout.links, HEAD, {"vehicles": flux}),
            )

        interval, (far_base, near_base, queue, since) = self._clock.interval, bases
        to_far = plan.far["vehicles"] / interval - joining / self._clock.step
        to_near = plan.near["vehicles"] / interval + gates["joined"] * plan.mix["share"](TAIL)
        to_near -= at_goal * gates["arriving"]
        result = Vehicles(
            moved("far", far, routes.far, far_base["vehicles"], to_far),
            moved("near", near, routes.near, near_base["vehicles"], to_near),
            self.at(layout.cells, queued=queue["queued"] + hours * gates["queueing"]),
            self.at(layout.cells, **{name: since[name] + hours * gates[name] for name in since}),
        )
        return Stage(result, cells, links)

    def _occupancy(self, now: Vehicles, total: Expr) -> Table:
        """Those who look for a space stay on the street, and are in the others' way."""
        held, storage, queued = self._plan.cells, self.layout.cell["storage"], now.queue["queued"]
        searching = held["searching"] + held["seeking"] * now.since["arrived"]
        moving = total - queued
        fullness = (moving + searching) / storage
        return self.at(
            self.layout.cells,
            moving=moving,
            queued=queued,
            fullness=fullness,
            congested=(moving + searching)
            * traffic.congestion(fullness, self._rules["jam_threshold"]),
            cruising=laws.CRUISING * searching / storage,
            # The share that is out on the street, and by how much the queue slows one more vehicle.
            out=1 - queued / (total + 1e-30),
            crowding=(total + 1) / (moving + 1),
        )

    def _gates(self, now: Vehicles, cells: Table, sums: Table, incoming: Expr) -> Table:
        """How much of what arrives each cell admits. Traffic on the street has the right of way."""
        clock, fullness, storage = self._clock, cells["fullness"], self.layout.cell["storage"]
        setting_off = self._plan.cells["setting_off"] / clock.interval
        offered = setting_off + now.queue["queued"] / ufl.max_value(laws.QUEUE_TIME, clock.step)
        steepness = laws.steepness(fullness)
        courant = clock.step * steepness * (incoming + offered) / storage
        gate = (1 - fullness) * steepness * smooth.limiter(courant)
        squeezing = laws.SQUEEZE * (1 - gate)
        arriving = cells["out"] / clock.step
        return self.at(
            self.layout.cells,
            passing=gate + squeezing,
            queueing=setting_off + squeezing * incoming - offered * gate * (1 - fullness**4),
            joined=sums["joining"] / clock.step,
            arriving=arriving,
            arrived=arriving * sums["at_goal"],
        )
