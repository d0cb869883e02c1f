"""The end of an interval: who finds a space, who goes on, and what it adds to the totals."""

from __future__ import annotations

from typing import Any

import ufl
from ufl.core.expr import Expr

from firedrake_traffic.model import emissions, parking, smooth
from firedrake_traffic.model import streets as laws
from firedrake_traffic.model.inputs import Parking
from firedrake_traffic.solver.engine.program import HEAD, TAIL
from firedrake_traffic.solver.streets.departures import OPTION_TRACE, Departures
from firedrake_traffic.solver.streets.driving import Driving
from firedrake_traffic.solver.streets.engine.program import Term
from firedrake_traffic.solver.streets.engine.tables import Table
from firedrake_traffic.solver.streets.state import Clock, Phase, State
from firedrake_traffic.solver.streets.supply import Inputs, Supply


class Arrivals(Phase):
    """It updates all of the state that the steps do not."""

    def __init__(
        self,
        rules: Parking,
        inputs: Inputs,
        supply: Supply,
        plan: Departures,
        driving: Driving,
        state: State,
        clock: Clock,
    ) -> None:
        super().__init__(layout := plan.layout)
        self._rules, self._inputs, self._supply, self._plan = rules, inputs, supply, plan
        self._driving, self._state, self._interval = driving, state, clock.interval

        joined = self.add(Term(layout.in_district, TAIL, {"sum": driving.since["joined"]}))["sum"]
        pool = state.pool["vehicles"] - joined * plan.mix["share"]
        self.gives(self.at(layout.district_items, vehicles=pool), updating=state.pool)
        standing = self._park()
        terms = (Term(layout.cells, None, {"sum": t["vehicles"]}) for t in (state.far, state.near))
        moving = self.add(*terms, over_groups=True)["sum"] - state.queue["queued"]
        self.gives(self.at(layout.cells, on_street=moving + standing), updating=state.street)
        self._measure_driving()

    def _park(self) -> Expr:
        """Share each cell's arrivals among its options. Gives those left on its streets."""
        layout, state, plan = self.layout, self._state, self._plan
        by_cell, by_place = layout.options_by_cell, layout.options
        each = self._driving.since["arrived"] / (plan.cells["bound"] + 1e-30)
        each = self.at(layout.cells, each=each)["each"](TAIL)
        arrived = self.at(by_cell, arrived=(state.bound["bound"] + OPTION_TRACE) * each)["arrived"]
        present = state.search["searching"] + arrived
        place = self._outcomes(self.add(Term(by_place, TAIL, {"sum": present}))["sum"])
        option = self.at(
            by_place,
            parked=present * place["parking"](TAIL),
            turning=present * place["turning"](TAIL),
        )
        parked, turning = option["parked"], option["turning"]
        search = self.at(by_place, searching=present - parked - turning, turning=turning)
        self.gives(search, updating=state.search)
        bound = self.at(
            by_place, bound=state.bound["bound"] - arrived, parked=state.bound["parked"] + parked
        )
        self.gives(bound, updating=state.bound)
        lots = self.add(Term(layout.options_by_lot, TAIL, {"sum": parked}))["sum"]
        stays = state.stays["parked"] + layout.stage["first"] * lots(HEAD)
        self.gives(self.at(layout.stages, parked=stays), updating=state.stays)

        # Drivers arrive, and set off again, evenly over an interval.
        waiting = state.search["searching"] + (arrived + turning) / 2
        searched = self._interval * waiting * layout.option["has_spaces"]
        walks = parked + plan.leaving["leaving"] * layout.option["returns"]
        walked = walks * self._supply.options["walk_hours"]
        price = plan.places["price"](TAIL) + self._supply.options["stay_price"]
        to_places = {
            "arrivals": parked,
            "turned_away": turning,
            "search_hours": searched,
            "onward_hours": walked,
            "onward_km": parked * layout.option["walk_km"],
            "takings": parked * price,
        }
        self._raise(state.place_totals, self.add(Term(by_place, TAIL, to_places)).expressions())
        driven = self._interval * (bound["bound"] + arrived / 2)
        to_visits = {"arrivals": parked, "driving_hours": driven, "other_hours": searched + walked}
        self._raise(state.visit_totals, self.add(Term(by_place, HEAD, to_visits)).expressions())
        return self.add(Term(by_cell, TAIL, {"sum": present - parked}))["sum"]

    def _outcomes(self, searching: Expr) -> Table:
        """The shares of a place's searching drivers who park, and who give up, in an interval."""
        layout, place = self.layout, self._supply.places
        rate, has_spaces = place["rate"], layout.place["has_spaces"]
        finding, in_turn, urge = rate, rate, ufl.zero()
        if self._rules.limited:
            # At a door there are no spaces, but cars stay there all the same.
            free, scarcity = ufl.max_value(self._plan.places["free"], 0), place["scarcity"]
            contested = laws.contested(scarcity, searching, rate, self._interval)
            finding, in_turn = (rate * parking.success(free, s) for s in (scarcity, contested))
            urge = rate / (free + scarcity)
        hours = (1 - ufl.exp(-(finding + 1e-6) * self._interval)) / (finding + 1e-6)
        # No more may park than there are free spaces.
        parks = hours * finding * smooth.limiter(searching * hours * urge)
        turns = (1 - parks) * (1 - ufl.exp(-laws.giving_up(in_turn) * self._interval))
        return self.at(
            layout.place_items,
            parking=has_spaces * parks + (1 - has_spaces),
            turning=has_spaces * turns,
        )

    def _measure_driving(self) -> None:
        layout, state, correction = self.layout, self._state, self._supply.correction
        sums, hours = self._driving.links, self._plan.routes.links["hours"]
        crossing, expected = self._plan.routes.links["crossing"], state.links["expected_delay"]
        free, delay = sums["flow"] * hours, (sums["wanted"] - sums["flow"]) * crossing
        seen = crossing * (sums["slowness"] / self._interval - 1)
        links = self.at(
            layout.links,
            expected_delay=expected + laws.LEARNING * (seen - expected),
            flow=sums["flow"] / self._interval,
            vehicles=(free + delay) / self._interval,
            hours=hours,
        )
        self.gives(links, updating=state.links)
        self._raise(state.link_totals, {"volume": sums["flow"], "delay_hours": delay})
        #: Each link's mean delay in this interval, with the queue at its tail.
        self.delays = self.gives(self.at(layout.links, delay=seen, hours=hours))

        by_tail = {"free": free, "delay": delay, "km": sums["flow"] * layout.link["km"]}
        capacity = layout.link["capacity"] * layout.far.used
        by_tail |= {"now": capacity * hours, "usual": capacity * layout.link["hours"]}
        cell, spent = self.add(Term(layout.links, TAIL, by_tail)), self._driving.cells
        departed, direct = self._plan.cells["departed"], correction["directness"]
        # The time in a cell stretches as that of the links out of it does.
        at_ends = correction["at_ends"] * cell["now"] / cell["usual"]
        access = departed * (correction["off_network"] + at_ends)
        driven = direct * cell["free"] + cell["delay"] + access
        speed = cell["km"] / (cell["free"] + cell["delay"] + 1e-9)
        increments = {
            "departed": departed,
            "driving_hours": driven,
            "queued_hours": spent["queued"],
            "delay_hours": cell["delay"],
            "congested_hours": spent["congested"],
            "vehicle_km": direct * cell["km"] + access * speed,
            "co2_kg": driven * emissions.co2_kg(speed, self._inputs.emissions),
        }
        self._raise(state.cell_totals, increments)

    def _raise(self, totals: Table, increments: dict[str, Any]) -> None:
        raised = {name: totals[name] + increments[name] for name in totals.names}
        self.gives(self.at(totals.items, **raised), updating=totals)
