"""The end of a step: who finds a space, who goes on, and what that adds to the totals.

The step is implicit in the searching drivers and in the free spaces, so no search time comes from
its length.
"""

from __future__ import annotations

from typing import Any

import ufl
from ufl.core.expr import Expr

from firedrake_traffic.engine.items.program import ItemProgram
from firedrake_traffic.engine.items.tables import Columns
from firedrake_traffic.engine.program import HEAD, TAIL
from firedrake_traffic.model import emissions, search
from firedrake_traffic.models.streets.departures import NO_APPEAL, TRACE, Departures, waiting
from firedrake_traffic.models.streets.driving import Driven, Move
from firedrake_traffic.models.streets.layout import Layout
from firedrake_traffic.models.streets.state import Clock, State
from firedrake_traffic.models.streets.supply import Inputs, Supply

#: The rounds in which the free spaces at the end of a step are found.
ROUNDS = 8


class Reaching(ItemProgram):
    """Shares each group's arrivals among its targets, and starts the search for the free spaces."""

    def __init__(self, layout: Layout, plan: Departures, second: Move, state: State) -> None:
        super().__init__(layout.store)
        bound = state.bound["vehicles"] + plan.targets["vehicles"]
        in_group = self.sum_to(TAIL, layout.targets, sum=bound + 1e-30)["sum"]
        arrived = bound * (second["arrived"] / in_group)(TAIL)
        self.gives(self.at(layout.targets, vehicles=bound - arrived), updating=state.bound)
        present = state.search["searching"] + arrived
        self.targets = self.gives(self.at(layout.targets, present=present))
        self.free = self.gives(self.at(layout.place_items, free=plan.places["free"]))


class Search(ItemProgram):
    """One round: the rates at the last round's free spaces give the next round's."""

    def __init__(
        self,
        layout: Layout,
        is_limited: bool,
        inputs: Inputs,
        supply: Supply,
        plan: Departures,
        reaching: Reaching,
        clock: Clock,
    ) -> None:
        super().__init__(layout.store)
        rules, free, step = inputs.laws, reaching.free["free"], clock.step
        wait = waiting(layout, is_limited, rules, supply.places, free)
        wait = self.at(layout.place_items, wait=wait)["wait"]
        #: Each option's share of its target's drivers, and the time of their search, unscaled.
        self.weight = plan.options["appeal"] * free(TAIL) + NO_APPEAL
        self.hours = supply.options["search_hours"] + wait(TAIL)
        self.sums = sums = self.sum_to(
            HEAD,
            layout.options,
            weight=self.weight,
            hours=self.weight * self.hours,
            free=free(TAIL),
        )
        finding, giving_up = sums["weight"] / sums["hours"], ufl.zero()
        if is_limited:
            finding *= search.success(sums["free"])
            giving_up = search.giving_up(sums["free"], rules["patience"])
        present, seeks = reaching.targets["present"], layout.target["seeks"] > 0
        searching = present / (1 + step * (finding + giving_up))
        self.targets = self.at(
            layout.target_items,
            each=ufl.conditional(seeks, step * finding * searching, present) / sums["weight"],
            turning=ufl.conditional(seeks, step * giving_up * searching, 0),
        )
        wanted = self.weight * self.targets["each"](HEAD)
        #: The cars that would park at each place.
        self.wanted = self.sum_to(TAIL, layout.options, cars=wanted)["cars"]
        self._conclude(layout, plan.places["free"], reaching.free)

    def _conclude(self, layout: Layout, at_first: Expr, last: Columns) -> None:
        free = at_first * last["free"] / (last["free"] + self.wanted + 1e-100)
        self.free = self.gives(self.at(layout.place_items, free=free))
        self.carried[last.symbol] = self.free.symbol


class Arrivals(Search):
    """The last round, in which the cars park. It updates all of the state that is left."""

    def __init__(
        self,
        layout: Layout,
        is_limited: bool,
        inputs: Inputs,
        supply: Supply,
        plan: Departures,
        reaching: Reaching,
        driven: Driven,
        state: State,
        clock: Clock,
    ) -> None:
        super().__init__(layout, is_limited, inputs, supply, plan, reaching, clock)
        place, step, options = layout.place, clock.step, layout.options
        admitted: Any = 1
        if is_limited:
            load = self.wanted / (plan.places["free"] + 1e-100)
            admitted = search.admitted(place["has_spaces"] * load)
        admitted = self.at(layout.place_items, share=admitted)["share"]
        parking = self.weight * self.targets["each"](HEAD) * admitted(TAIL)
        parking = self.at(options, cars=parking)["cars"]
        parked, turning = self.sum_to(HEAD, options, cars=parking)["cars"], self.targets["turning"]
        searching = layout.target["seeks"] * (reaching.targets["present"] - parked - turning)
        left = self.at(layout.target_items, searching=searching, turning=turning)
        self.gives(left, updating=state.search)
        leaving = plan.options["leaving"]
        still = state.parked["vehicles"] + parking - leaving - plan.fetched
        self.gives(self.at(options, vehicles=still), updating=state.parked)
        lots = self.sum_to(TAIL, layout.options_by_lot, cars=parking - plan.fetched)["cars"]
        stays = state.stays["vehicles"] + layout.stage["first"] * lots(HEAD)
        self.gives(self.at(layout.stages, vehicles=stays), updating=state.stays)

        spent = self.weight * self.hours + NO_APPEAL * TRACE
        here = spent / self.sum_to(HEAD, options, sum=spent)["sum"](HEAD)
        found = self.at(
            options, searching=here * left["searching"](HEAD), turned_away=here * turning(HEAD)
        )
        walks = parking + plan.fetched + leaving * layout.visit["returns"](HEAD)
        onward, paid = walks * supply.options["onward_hours"], parking * plan.options["price"]
        places = self.sum_to(
            TAIL,
            layout.options_by_visit,
            arrivals=parking,
            onward_hours=onward,
            onward_km=parking * layout.option["walk_km"],
            takings=paid,
            **found.expressions(),
        )
        pressure = self.wanted / (reaching.free["free"] + 1e-100) * place["has_spaces"] * is_limited
        state_of_places = self.at(
            layout.place_items, searching=places["searching"], pressure=pressure
        )
        self.gives(state_of_places, updating=state.places)
        searched, speed = step * places["searching"], place["kerb"] * inputs.laws["cruising_speed"]
        self.raises(
            state.place_totals,
            search_hours=searched,
            vehicle_km=searched * speed,
            co2_kg=searched * emissions.co2_kg(speed, inputs.emissions),
            **places.expressions(),
        )

        dislike = walks * plan.options["dislike"] - parking * plan.options["bonus"]
        visits = self.sum_to(
            HEAD,
            layout.options_by_visit,
            arrivals=parking,
            onward=onward,
            paid=paid,
            dislike=dislike,
        )
        on_road = (
            step * (state.bound["vehicles"] + left["searching"]) + plan.targets["access_hours"]
        )
        hours = self.sum_to(HEAD, layout.targets, hours=on_road)["hours"] + visits["onward"]
        minded = hours + visits["dislike"] + plan.visits["unseen_hours"]
        self.raises(
            state.visit_totals,
            hours=hours,
            social_cost=minded * supply.visits["value_of_time"],
            **visits.expressions(),
            **plan.visits.expressions(),
        )

        taken = self.at(layout.place_items, cars=plan.places["taken"] + places["arrivals"])
        now = {"flow": driven.streets["flow"]}
        now["occupied"] = self.transfer(taken, layout.streets, layout.kerbs)["cars"]
        peaks = {name: ufl.max_value(state.peaks[name], value) for name, value in now.items()}
        self.gives(self.at(layout.streets, **peaks), updating=state.peaks)

    def _conclude(self, layout: Layout, at_first: Expr, last: Columns) -> None:
        """There is no next round."""
