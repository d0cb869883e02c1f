"""The start of an interval: the routes, and who sets off for where.

Three kinds of driver set off: those of the trips' tables, those whose stay has ended, and those who
gave up searching. Each is booked to an option, and to the groups that lead to its cell.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import ufl
from ufl.core.expr import Expr

from firedrake_traffic.model import parking
from firedrake_traffic.model import streets as laws
from firedrake_traffic.model.inputs import Parking
from firedrake_traffic.solver.engine.program import HEAD, TAIL
from firedrake_traffic.solver.streets.engine.program import Slots, Term
from firedrake_traffic.solver.streets.engine.tables import End, Items, Relation, Table
from firedrake_traffic.solver.streets.layout import Layout
from firedrake_traffic.solver.streets.routes import Routes
from firedrake_traffic.solver.streets.state import Clock, Phase, State
from firedrake_traffic.solver.streets.supply import Inputs, Supply, at_car_parks, at_places

#: Vehicles that keep the shares of an empty pool defined. What leaves the pool of a district
#: enters those of its cells, so theirs must be the greater.
POOL_TRACE, OPTION_TRACE = 1e-9, 1e-8


class Departures(Phase):
    """Its results hold for the interval's steps. ``far`` and ``near`` count those who set off."""

    def __init__(
        self,
        layout: Layout,
        rules: Parking,
        inputs: Inputs,
        supply: Supply,
        state: State,
        clock: Clock,
    ) -> None:
        super().__init__(layout)
        self._rules, self._inputs, self._supply = rules, inputs, supply
        self._state, self._clock = state, clock
        self.routes = Routes(self, inputs, supply, state, clock)
        #: The terms of the sums below: by cell and group, by option, and by cell.
        self._far: list[Expr] = []
        self._near: list[Expr] = []
        self._booked: list[Expr] = []
        self._in_near_groups: list[Expr] = []
        self._turning: Any = 0

        self.places, leaving = self._end_stays()
        due = self._due()
        if not layout.choosing.all():
            self._head_for_doors(due)
        if layout.has_choice:
            self._choose(due)
            self._choose_again()
        if len(layout.visits.returning):
            self._head_home(leaving)
        self.leaving = self.gives(leaving)
        self._book(leaving)

    def _end_stays(self) -> tuple[Table, Table]:
        """Each place's free spaces and price, and those who leave each option."""
        layout, state, supply = self.layout, self._state, self._supply
        stay, stages = self._inputs.purposes["stay"](HEAD), layout.lot["stages"]
        share = self._clock.interval * stages / ufl.max_value(stay, self._clock.interval * stages)
        lots = self.at(layout.lot_ends, share=ufl.conditional(stay > 0, share, 0))
        parked, share = state.stays["parked"], lots["share"](HEAD)
        older = (1 - layout.stage["first"]) * parked(TAIL)
        stays = self.at(layout.stages, parked=parked + share * (older - parked))
        self.gives(stays, updating=state.stays)
        left = share * parked * layout.stage["last"]
        lots = self.add(Term(layout.stages, HEAD, {"parked": stays["parked"], "left": left}))

        taken = self.add(Term(layout.lot_ends, TAIL, {"spaces": lots["parked"]}))["spaces"]
        surcharge = at_places(self, self._inputs.surcharge)["surcharge"] * layout.place["public"]
        surcharge += at_car_parks(self, self._inputs.park_surcharge)["surcharge"]
        places = self.at(
            layout.place_items,
            free=supply.places["spaces"] - taken,
            price=supply.places["price"] + surcharge,
        )
        present = state.bound["parked"] + OPTION_TRACE
        in_lot = self.add(Term(layout.options_by_lot, TAIL, {"sum": present}))["sum"]
        leaving = self.at(layout.options_by_lot, leaving=present * (lots["left"] / in_lot)(TAIL))
        return self.gives(places), leaving

    def _due(self) -> Table:
        """The drivers of each flow who set off in this interval."""
        flows, items = self.layout.flows, self._supply.flows.items
        span = np.maximum(flows.end - flows.start, 1e-9)
        times = self.store.constant(items, start=flows.start, pace=1 / span)

        def gone(time: Expr) -> Expr:
            return ufl.min_value(ufl.max_value((time - times["start"]) * times["pace"], 0), 1)

        share = gone(self._clock.end) - gone(self._clock.start)
        return self.at(items, vehicles=self._supply.trips["trips"] * share)

    def _head_for_doors(self, due: Table) -> None:
        layout, flows = self.layout, self.layout.flows
        is_near = layout.districts.zone[flows.origin] == layout.districts.of_cell[flows.destination]
        option = layout.first_option[layout.visits.of_flow]

        def send(chosen: np.ndarray, to: Slots) -> Expr:
            return self.transfer(due, Slots(due.items, np.flatnonzero(chosen)), to)["vehicles"]

        far, near = ~layout.choosing & ~is_near, ~layout.choosing & is_near
        origin, destination = flows.origin, flows.destination
        self._far.append(send(far, layout.far_slots(layout.cells, origin[far], destination[far])))
        self._near.append(
            send(near, layout.near_slots(layout.cells, origin[near], destination[near]))
        )
        self._booked.append(send(far | near, Slots(layout.options.items, option[far | near])))
        self._in_near_groups.append(send(near, Slots(layout.options.items, option[near])))

    def _appeal(self, free: Expr, searching: Expr) -> Table:
        """Of each option, for its free spaces, its search, its price and its walk."""
        layout, place = self.layout, self._supply.places
        sigma, cost = self._inputs.rules["choice_smoothing"], self.places["price"]
        rate = place["rate"]
        if self._rules.limited:
            scarcity = laws.contested(place["scarcity"], searching, rate, self._clock.interval)
            log = parking.log_attraction(free, rate, scarcity, cost / place["value_of_time"], sigma)
        else:
            wait = 1 / (1 / parking.LONGEST_WAIT + rate)
            log = ufl.ln(layout.place["area"]) - wait / sigma
        appeal = self.at(layout.place_items, appeal=place["appeal"] * laws.liking(log))["appeal"]
        return self.at(layout.options, appeal=appeal(TAIL) * self._supply.options["appeal"])

    def _choose(self, due: Table) -> None:
        """A logit over each visit's options, in which the drive is from one's own district."""
        layout, flows, options = self.layout, self.layout.flows, self.layout.options_by_cell
        queues = self.add(Term(layout.options, TAIL, {"sum": self._state.search["searching"]}))
        self._informed = self._appeal(self.places["free"], queues["sum"])["appeal"]
        appeal = self._informed
        if not self._rules.choice:
            appeal = self._appeal(self._supply.places["spaces"], 0)["appeal"]
        chosen = np.flatnonzero(layout.choosing)
        source, origin = Slots(due.items, chosen), flows.origin[chosen]
        visits = layout.far_slots(layout.visit_items, layout.visits.of_flow[chosen], origin)
        wishes = self.transfer(due, source, visits)["vehicles"]

        drive = self.routes.hours_to_districts() / self._inputs.rules["choice_smoothing"]
        ease = self.at(layout.cells, ease=laws.liking(-drive))["ease"](TAIL)
        total = self.add(Term(options, HEAD, {"sum": appeal * ease}))["sum"]
        each = self.at(layout.visit_items, each=wishes / total)["each"](HEAD)
        self._booked.append(
            self.add(Term(options, None, {"sum": appeal * ease * each}), over_groups=True)["sum"]
        )
        by_home = self.add(Term(options, TAIL, {"vehicles": appeal * ease * each}))

        # From the groups of their homes to those of their places.
        count, of_cell = layout.districts.count, layout.districts.of_cell
        cell, home = np.divmod(np.arange(layout.cells.size * count), count)
        pairs = Items(count**2)
        between = self.transfer(
            by_home,
            Slots(layout.cells, cell, layout.far.groups, home),
            Slots(pairs, home * count + of_cell[cell]),
        )
        home, goal = np.divmod(np.arange(count**2), count)
        to = Slots(layout.district_items, home, layout.far.groups, goal)
        heading = self.transfer(between, Slots(pairs, np.arange(count**2)), to)["vehicles"]
        here = self.transfer(due, source, Slots(layout.cells, origin))["vehicles"]
        # Of an empty district, the first driver sets off from anywhere in it.
        here += 1e-30
        in_district = self.add(Term(layout.in_district, TAIL, {"sum": here}))["sum"]
        share = self.at(layout.in_district, share=here / in_district(TAIL))["share"]
        self._far.append(share * heading(TAIL))

    def _choose_again(self) -> None:
        """Those who gave up choose by the same appeal, from where they are."""
        layout, options, turning = (
            self.layout,
            self.layout.options_by_cell,
            self._state.search["turning"],
        )
        is_local = layout.option["is_local"]
        sums = {"appeal": self._informed, "all": turning, "local": turning * is_local}
        visit = self.add(Term(options, HEAD, sums))
        share = self.at(options, share=self._informed / visit["appeal"](HEAD))
        self._booked.append(share["share"] * visit["all"](HEAD))
        self._in_near_groups.append(is_local * share["share"] * visit["local"](HEAD))

        def by_group(chosen: np.ndarray, slots: Any) -> Expr:
            to = slots(layout.visit_items, layout.places.visit[chosen], layout.option_cell[chosen])
            source = Slots(options.items, np.flatnonzero(chosen))
            return self.transfer(share, source, to)["share"](HEAD)

        inside, outside = (
            by_group(c, layout.far_slots) for c in (layout.is_local, ~layout.is_local)
        )
        far = turning * (outside + (1 - is_local) * inside)
        near = turning * is_local * by_group(layout.is_local, layout.near_slots)
        self._far.append(self.add(Term(options, TAIL, {"sum": far}))["sum"])
        self._near.append(self.add(Term(options, TAIL, {"sum": near}))["sum"])
        self._turning = self.add(Term(options, TAIL, {"sum": turning}))["sum"]

    def _head_home(self, leaving: Table) -> None:
        layout, homes, options = self.layout, self._supply.homes, self.layout.options_by_cell
        visits, chosen = layout.visits, layout.visits.returning
        to = layout.far_slots(
            layout.visit_items, visits.of_flow[chosen], layout.flows.origin[chosen]
        )
        heading = self.transfer(homes, Slots(homes.items, chosen), to)["share"]
        self._far.append(
            self.add(Term(options, TAIL, {"sum": leaving["leaving"] * heading(HEAD)}))["sum"]
        )

        by_visit = self.add(Term(options, HEAD, {"sum": leaving["leaving"]}))["sum"]
        home = np.zeros(homes.items.size, int)
        home[chosen] = layout.first_option[visits.home]
        flows = Relation(homes.items, End(options.items, home), self._supply.flows.ends[1])
        returns = self.store.constant(homes.items, returns=visits.returns[layout.flows.purpose])
        bound = returns["returns"] * homes["share"] * by_visit(HEAD)
        self._booked.append(self.add(Term(flows, TAIL, {"sum": bound}))["sum"])

    def _book(self, leaving: Table) -> None:
        layout, state, options = self.layout, self._state, self.layout.options_by_cell
        self.far = self.gives(self.at(layout.in_district, vehicles=sum(self._far)))
        self.near = self.gives(self.at(layout.cells, vehicles=sum(self._near)))
        self.bound = self.at(
            options,
            bound=state.bound["bound"] + sum(self._booked),
            parked=state.bound["parked"] - leaving["leaving"],
        )
        self.gives(self.bound, updating=state.bound)

        weight, has_spaces = self.bound["bound"] + OPTION_TRACE, layout.option["has_spaces"]
        sums = {
            "pooled": sum(self._booked) - sum(self._in_near_groups),
            "bound": weight,
            "seeking": weight * has_spaces,
            "searching": state.search["searching"],
        }
        by_cell = self.add(Term(options, TAIL, sums))
        setting_off = self.add(
            *(
                Term(layout.cells, None, {"sum": each["vehicles"]})
                for each in (self.far, self.near)
            ),
            over_groups=True,
        )["sum"]
        self.cells = self.gives(
            self.at(
                layout.cells,
                setting_off=setting_off,
                departed=setting_off - self._turning,
                bound=by_cell["bound"],
                seeking=by_cell["seeking"] / (by_cell["bound"] + 1e-30),
                searching=by_cell["searching"],
            )
        )

        targets, districts = layout.districts.targets, layout.districts
        to = layout.near_slots(layout.district_items, districts.of_cell[targets], targets)
        has_options = np.isin(np.arange(layout.cells.size), layout.option_cell)
        trace = self.store.constant(layout.cells, trace=POOL_TRACE * has_options)["trace"]
        added = self.at(layout.cells, vehicles=by_cell["pooled"], trace=trace)
        added = self.transfer(added, Slots(layout.cells, targets), to)
        pool = self.at(layout.district_items, vehicles=state.pool["vehicles"] + added["vehicles"])
        self.gives(pool, updating=state.pool)
        weight = pool["vehicles"] + added["trace"]
        total = self.add(Term(layout.district_items, None, {"sum": weight}), over_groups=True)
        #: The shares in which a far group's drivers join the near groups.
        self.mix = self.gives(self.at(layout.district_items, share=weight / (total["sum"] + 1e-30)))
