"""The start of a step: whose stay ends, and who sets off for where.

Three kinds of driver set off: those of the trips' tables, those whose stay has ended, and those who
gave up searching. Each is booked to a target, and joins the group that heads for it.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import ufl
from ufl.core.expr import Expr

from firedrake_traffic.model import search
from firedrake_traffic.model.inputs import Model
from firedrake_traffic.solver.engine.program import HEAD, TAIL
from firedrake_traffic.solver.streets.engine.program import ItemProgram
from firedrake_traffic.solver.streets.engine.tables import Columns
from firedrake_traffic.solver.streets.layout import Layout
from firedrake_traffic.solver.streets.places import is_plain
from firedrake_traffic.solver.streets.state import Clock, State
from firedrake_traffic.solver.streets.supply import Inputs, Supply, at_car_parks

#: Vehicles that keep shares defined where there is nobody, and the same for a place's appeal.
TRACE, NO_APPEAL = 1e-9, 1e-200


def is_elastic(model: Model) -> bool:
    return not all(is_plain(table.elasticity, 0) for table in model.demand.trips)


class Departures(ItemProgram):
    """Its results hold for the whole step."""

    def __init__(
        self,
        layout: Layout,
        model: Model,
        inputs: Inputs,
        supply: Supply,
        state: State,
        clock: Clock,
    ) -> None:
        super().__init__(layout.store)
        self._layout, self._parking, self._inputs = layout, model.parking, inputs
        self._supply, self._state, self._clock = supply, state, clock
        self.places = self._end_stays()
        self.options = self.gives(self._options())
        pair, due, share = layout.pair, self._due(), 1
        if layout.has_choice:
            share = self._choose()

        response, forgone = ufl.as_ufl(1), 0
        if is_elastic(model):
            self.costs = self.gives(self._costs(due, share))
        if is_elastic(model) and model.demand.today is not None:
            today, elasticity = inputs.today["hours"], supply.visits["elasticity"]
            ratio = self.costs["hours"] / today
            response = search.response(ratio, elasticity)
            forgone = today * search.forgone(ratio, elasticity)
        responses = self.at(layout.visit_items, made=response, forgone=forgone)
        wished = self.sum_to(TAIL, layout.pairs, trips=due)["trips"]
        self.visits = self.gives(
            self.at(
                layout.visit_items,
                trips=wished * responses["made"],
                deterred=wished * (1 - responses["made"]),
                forgone_hours=wished * responses["forgone"],
            )
        )
        turned = self.transfer(state.search, layout.pair_items, layout.turned_away)["turning"]
        pairs = self.at(layout.pairs, vehicles=due * responses["made"](TAIL) + turned)
        booked = self.at(layout.choices, vehicles=pairs["vehicles"](TAIL) * share)["vehicles"]

        def counts(vehicles: Expr) -> dict[str, Expr]:
            access, is_first = pair["access_hours"](TAIL), pair["is_first"](TAIL)
            departed = vehicles * is_first
            return {"vehicles": vehicles, "departed": departed, "access_hours": vehicles * access}

        by_slot = [self.sum_to(HEAD, layout.choices_by_slot, **counts(booked))]
        by_target = [self.sum_to(HEAD, layout.choices, **counts(booked))]
        if layout.has_returns:
            home = self.at(layout.choices, **counts(self._going_home(booked)))
            by_slot.append(self.transfer(home, layout.slot_items, layout.home_slots))
            by_target.append(self.transfer(home, layout.target_items, layout.home_targets))
        slots, targets = (
            {name: sum(table[name] for table in tables) for name in tables[0].names}
            for tables in (by_slot, by_target)
        )
        self.slots = self.gives(self.at(layout.slot_items, vehicles=slots["vehicles"]))
        self.streets = self.gives(self.sum_to(TAIL, layout.slots, **slots))
        self.targets = self.gives(self.at(layout.target_items, **targets))

    def _end_stays(self) -> Columns:
        """Each place's free spaces and surcharge, once those whose stay has ended are gone."""
        layout, state, inputs, supply = self._layout, self._state, self._inputs, self._supply
        stay, passed = inputs.purposes["stay"](HEAD), self._clock.step * layout.lot["stages"]
        share = ufl.conditional(stay > 0, passed / ufl.max_value(stay, passed), 0)
        share, parked = self.at(layout.lots, share=share)["share"](HEAD), state.stays["vehicles"]
        older = (1 - layout.stage["first"]) * parked(TAIL)
        stays = self.at(layout.stages, vehicles=parked + share * (older - parked))
        self.gives(stays, updating=state.stays)
        left = share * parked * layout.stage["last"]
        lots = self.sum_to(HEAD, layout.stages, parked=stays["vehicles"], left=left)

        present = state.parked["vehicles"] + TRACE
        in_lot = self.sum_to(TAIL, layout.options_by_lot, sum=present)["sum"]
        leaving = self.at(layout.options_by_lot, leaving=present * (lots["left"] / in_lot)(TAIL))
        self._leaving = leaving["leaving"]

        taken = self.sum_to(TAIL, layout.lots, spaces=lots["parked"])["spaces"]
        surcharge = self.transfer(inputs.surcharge, layout.place_items, supply.place_nodes)
        surcharge = surcharge["surcharge"] * layout.place["public"]
        surcharge += at_car_parks(self, layout, inputs.park_surcharge)["surcharge"]
        free: Any = layout.place["area"]
        if self._parking.limited:
            # Only rounding can take more than there is.
            free = ufl.max_value(supply.places["spaces"] - taken, 0)
        free += 1 - layout.place["has_spaces"]
        return self.gives(self.at(layout.place_items, free=free, taken=taken, surcharge=surcharge))

    def _options(self) -> Columns:
        """What each costs now, but for the wait that full places add, and its appeal for that."""
        layout, place, option = self._layout, self._layout.place, self._supply.options
        rules, tariff, stay = self._inputs.laws, self._supply.places, option["stay"]
        hours, is_charged = stay, 1
        if (layout.places.columns["charged_hours"] < 24).any():
            span = place["charged_from"](TAIL), place["charged_hours"](TAIL)
            now = self._clock.time_of_day
            hours = search.charged_hours(now, stay, *span)
            is_charged = ufl.conditional(search.charged_hours(now, stay + 1e-6, *span) > 0, 1, 0)
        price = is_charged * tariff["price"](TAIL) + hours * tariff["hourly_price"](TAIL)
        price += (self.places["surcharge"] + place["fare"])(TAIL)
        # What drivers mind, beyond their time and money.
        dislike = (rules["walk_weight"] - 1) * option["walk_hours"]
        bonus = rules["kerb_preference"] * place["kerb"](TAIL) / option["value_of_time"]
        priced = self.at(layout.options, price=price, dislike=dislike, bonus=bonus)
        cost = option["search_hours"] + option["onward_hours"] + priced["dislike"] - priced["bonus"]
        costs = self.at(layout.options, cost=cost + priced["price"] / option["value_of_time"])
        appeal = 1
        if layout.has_choice:
            # Only differences count, so the cheapest with spaces is taken off, lest all underflow.
            is_empty = ufl.conditional(tariff["spaces"](TAIL) > 0, 0, int(self._parking.limited))
            open_costs = self.at(layout.options, cost=costs["cost"] + 1e4 * is_empty)
            least = self.select(
                open_costs, layout.visit_items, _Cheapest(layout.places.options.visit)
            )
            excess, sigma = costs["cost"] - least(HEAD), rules["choice_smoothing"]
            appeal = tariff["appeal"](TAIL) * search.logit(excess, sigma, search.DEAREST_PLACE)
        return self.at(
            layout.options_by_visit,
            appeal=appeal,
            leaving=self._leaving,
            **costs.expressions(),
            **priced.expressions(),
        )

    def _due(self) -> Expr:
        """The drivers of each pair whose time to set off is in this step."""
        visits, flows, clock = self._layout.visits, self._supply.flows, self._clock
        # Those who all set off at one instant are in the step that begins then, despite rounding.
        is_instant = visits.flow_end - visits.flow_start < 1e-9
        span = np.where(is_instant, 1e-12, visits.flow_end - visits.flow_start)
        start = visits.flow_start + 1e-9 * is_instant
        times = self.store.constant(flows.items, start=start, pace=1 / span)

        def gone(time: Expr) -> Expr:
            return ufl.min_value(ufl.max_value((time - times["start"]) * times["pace"], 0), 1)

        share = gone(clock.end) - gone(clock.start)
        return self.sum_to(HEAD, flows, vehicles=self._supply.trips["trips"] * share)["vehicles"]

    def _outlook(self, free: Expr) -> Columns:
        """Each target's appeal and its mean cost in hours, if places have these ``free`` spaces."""
        layout, rules, place = self._layout, self._inputs.laws, self._supply.places
        wait = waiting(layout, self._parking.limited, rules, place, free)
        places = self.at(layout.place_items, free=free, wait=wait)
        weight = self.options["appeal"] * places["free"](TAIL) + NO_APPEAL
        sums = self.sum_to(
            HEAD,
            layout.options,
            weight=weight,
            free=places["free"](TAIL),
            wait=weight * places["wait"](TAIL),
            cost=weight * self.options["cost"],
        )
        wait = sums["wait"] / sums["weight"]
        appeal = sums["weight"] * search.logit(wait, rules["choice_smoothing"], 30)
        if self._parking.limited:
            appeal *= search.success(sums["free"]) ** 2
        cost = sums["cost"] / sums["weight"] + wait
        return self.at(layout.target_items, appeal=appeal + NO_APPEAL, cost=cost)

    def _choose(self) -> Expr:
        """Each choice's share of its pair: a logit of the target's cost and the drive to it."""
        layout, state, sigma = self._layout, self._state, self._inputs.laws["choice_smoothing"]
        # Drivers reckon with the spaces that will be left after a step like the last.
        self._targets = self._outlook(self.places["free"] / (1 + state.places["pressure"]))
        appeal = self._targets["appeal"](HEAD)
        if self._parking.limited and not self._parking.choice:
            by_size = self._outlook(self._supply.places["spaces"])["appeal"](HEAD)
            appeal = ufl.conditional(layout.pair["is_first"](TAIL) > 0, by_size, appeal)
        ease = search.logit(state.drives["hours"], sigma, search.LONGEST_DRIVE)
        ease = self.at(layout.slot_items, ease=ease)["ease"](HEAD)
        ease = self.at(layout.choices_by_slot, ease=ease)["ease"]
        weight = self.at(layout.choices, weight=ease * appeal)["weight"]
        total = self.sum_to(TAIL, layout.choices, sum=weight)["sum"]
        return self.at(layout.choices, share=weight / total(TAIL))["share"]

    def _costs(self, due: Expr, share: Any) -> Columns:
        """The hours that each visit's trips are expected to cost, with their money and way home."""
        layout, option, pair = self._layout, self._supply.options, self._layout.pair
        weight = (due + TRACE * pair["trips"])(TAIL) * share
        drive = self._state.drives["hours"](HEAD) + pair["access_hours"](TAIL)
        driven = self.sum_to(TAIL, layout.choices_by_slot, all=weight, hours=weight * drive)
        sums: dict[str, Any] = {"all": driven["all"], "way": driven["hours"], "once": 0}
        if layout.has_choice:
            free = self.places["free"] / (1 + self._state.places["pressure"])
            near = self.options["appeal"] * free(TAIL) + NO_APPEAL
            onward = option["onward_hours"] + self.options["dislike"]
            targets = self.sum_to(HEAD, layout.options, all=near, onward=near * onward)
            onward = (targets["onward"] / targets["all"])(HEAD)
            once = self._targets["cost"](HEAD) - onward
            parked = self.sum_to(TAIL, layout.choices, way=weight * onward, once=weight * once)
            sums |= {"way": sums["way"] + parked["way"], "once": parked["once"]}
        visit = self.sum_to(TAIL, layout.pairs, **sums)
        hours = (visit["way"] * (1 + layout.visit["returns"]) + visit["once"]) / (
            visit["all"] + NO_APPEAL
        )
        return self.at(layout.visit_items, hours=ufl.max_value(hours, search.CHEAPEST_TRIP))

    def _going_home(self, booked: Expr) -> Expr:
        """Those who leave a target go home as its visitors came."""
        layout, state = self._layout, self._state
        visitors = state.visitors["vehicles"] + booked * layout.pair["is_first"](TAIL)
        visitors = self.gives(self.at(layout.choices, vehicles=visitors), updating=state.visitors)
        weight = visitors["vehicles"] + TRACE * layout.pair["trips"](TAIL)
        total = self.sum_to(HEAD, layout.choices, sum=weight)["sum"]
        leaving = self.sum_to(HEAD, layout.options, sum=self._leaving)["sum"]
        return weight * (leaving / (total + NO_APPEAL))(HEAD)


def waiting(layout: Layout, is_limited: bool, rules: Columns, place: Columns, free: Expr) -> Any:
    """The hours that each place's lack of free spaces adds to a search."""
    if not is_limited:
        return 0
    wait = search.wait(free, place["scarcity"], place["rate"], rules["longest_search"])
    return layout.place["has_spaces"] * wait


class _Cheapest:
    """Picks the entry with the least value from each run of equal ``items``."""

    def __init__(self, items: np.ndarray) -> None:
        self._items, self._starts = items, np.flatnonzero(np.diff(items, prepend=-1))

    def __call__(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        least = np.flatnonzero(values == np.minimum.reduceat(values, self._starts)[self._items])
        least = least[np.diff(self._items[least], prepend=-1) > 0]
        return least, self._items[least]
