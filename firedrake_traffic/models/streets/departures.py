"""The start of a step: whose stay ends, and who sets off for where.

Three kinds of driver set off: those of the trips' tables, those whose stay has ended, and those who
gave up searching. Each is booked to a target, and joins the group that heads for it.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import ufl
from ufl.core.expr import Expr

from firedrake_traffic.engine.items.program import ItemProgram
from firedrake_traffic.engine.items.tables import Columns
from firedrake_traffic.engine.program import HEAD, TAIL
from firedrake_traffic.model import search
from firedrake_traffic.model.inputs import Model
from firedrake_traffic.models.streets.layout import Layout
from firedrake_traffic.models.streets.places import is_plain, is_priced
from firedrake_traffic.models.streets.state import Clock, State
from firedrake_traffic.models.streets.supply import Inputs, Supply, at_car_parks

#: Vehicles that keep shares defined where there is nobody, and the same for a place's appeal.
TRACE, NO_APPEAL = 1e-9, 1e-200


def is_elastic(model: Model) -> bool:
    return not all(is_plain(table.elasticity, 0) for table in model.demand.trips)


class _Choice(NamedTuple):
    """How drivers choose, if each option has some cost."""

    #: Of each option, and each choice's share of its pair.
    appeal: Any
    share: Any
    #: For each pair, in hours: the mean cost there and back, and the log-sum of its choices.
    mean: Any
    log_sum: Any = 0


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
        options, pair, due = self._options(), layout.pair, self._due()
        choice = self._choose(options["cost"], options) if layout.has_choice else self._only_way()
        share = choice.share
        self.options = self.gives(
            self.at(
                layout.options_by_visit,
                appeal=choice.appeal,
                leaving=self._leaving,
                **{name: options[name] for name in ("price", "dislike", "bonus")},
            )
        )

        cost, displaced = choice.mean, 0
        has_prices = layout.has_choice and is_priced(model.parking)
        if has_prices:
            # People differ in the places that suit them, so what prices cost them is the rise in
            # the log-sum. By the mean alone, pricing them out of a place could seem a gain.
            unpriced = self._choose(options["unpriced"], options)
            cost = unpriced.mean + choice.log_sum - unpriced.log_sum
        if has_prices or is_elastic(model):
            means = self._by_visit(due, hours=cost, displaced=cost - choice.mean)
            displaced = means["displaced"]

        response, forgone = ufl.as_ufl(1), 0
        if is_elastic(model):
            hours = ufl.max_value(means["hours"], search.CHEAPEST_TRIP)
            self.costs = self.gives(self.at(layout.visit_items, hours=hours))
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
                unseen_hours=wished * (responses["forgone"] + responses["made"] * displaced),
            )
        )
        turned = self.transfer(state.search, layout.pair_items, layout.turned_away)["turning"]
        pairs = self.at(layout.pairs, vehicles=due * responses["made"](TAIL) + turned)
        #: The cars that are driven off from each option at home.
        self.fetched = self._fetched(pairs) if layout.at_home.nnz else 0
        booked = self.at(layout.choices, vehicles=pairs["vehicles"](TAIL) * share)["vehicles"]

        def counts(vehicles: Expr) -> dict[str, Expr]:
            access, is_first = pair["access_hours"](TAIL), pair["is_first"](TAIL)
            departed = vehicles * is_first
            return {"vehicles": vehicles, "departed": departed, "access_hours": vehicles * access}

        by_slot: list[Any] = [self.sum_to(HEAD, layout.choices_by_slot, **counts(booked))]
        by_target: list[Any] = [self.sum_to(HEAD, layout.choices, **counts(booked))]
        if layout.has_returns:
            cars = self._going_home(booked) * pair["goes_home"](TAIL)
            home = self.at(layout.choices, cars=cars, hours=cars * pair["access_hours"](TAIL))
            for end, tables in (TAIL, by_slot), (HEAD, by_target):
                sums = self.sum_to(end, layout.ways_home, **home.expressions())
                cars, hours = sums["cars"], sums["hours"]
                tables.append({"vehicles": cars, "departed": cars, "access_hours": hours})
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
        """What each costs now, but for the wait that full places add."""
        layout, place, option = self._layout, self._layout.place, self._supply.options
        rules, tariff, stay = self._inputs.laws, self._supply.places, option["stay"]
        hours, is_charged, now = stay, 1, self._clock.time_of_day
        if (layout.places.columns["charged_hours"] < 24).any():
            span = place["charged_from"](TAIL), place["charged_hours"](TAIL)
            hours = search.charged_hours(now, stay, *span)
            is_charged = ufl.conditional(search.charged_hours(now, stay + 1e-6, *span) > 0, 1, 0)
        price = is_charged * tariff["price"](TAIL) + hours * tariff["hourly_price"](TAIL)
        price += (self.places["surcharge"] + place["fare"])(TAIL)
        if starts := self._inputs.tariff_starts:
            spans = enumerate(zip(starts, np.diff([*starts, 24]).tolist(), strict=True))
            stay = self._inputs.purposes["stay"]
            parts = {f"period_{n}": search.charged_hours(now, stay, *span) for n, span in spans}
            stays = self.at(layout.purposes, **parts)
            price += sum(tariff[name](TAIL) * stays[name](HEAD) for name in parts)
        # What drivers mind, beyond their time and money.
        dislike = (rules["walk_weight"] - 1) * option["walk_hours"]
        bonus = rules["kerb_preference"] * place["kerb"](TAIL) / option["value_of_time"]
        unpriced = option["search_hours"] + option["onward_hours"] + dislike - bonus
        return self.at(
            layout.options_by_purpose,
            price=price,
            dislike=dislike,
            bonus=bonus,
            unpriced=unpriced,
            cost=unpriced + price / option["value_of_time"],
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

    def _outlook(self, appeal: Expr, cost: Expr, free: Expr) -> Columns:
        """Each target's appeal and its mean cost in hours, if places have these ``free`` spaces."""
        layout, rules, place = self._layout, self._inputs.laws, self._supply.places
        wait = waiting(layout, self._parking.limited, rules, place, free)
        places = self.at(layout.place_items, free=free, wait=wait)
        weight = appeal * places["free"](TAIL) + NO_APPEAL
        sums = self.sum_to(
            HEAD,
            layout.options,
            weight=weight,
            free=places["free"](TAIL),
            wait=weight * places["wait"](TAIL),
            cost=weight * cost,
        )
        wait = sums["wait"] / sums["weight"]
        appeal = sums["weight"] * search.logit(wait, rules["choice_smoothing"], 30)
        if self._parking.limited:
            appeal *= search.success(sums["free"]) ** 2
            wait += layout.target["seeks"] * search.retrying(sums["free"], rules["longest_search"])
        cost = sums["cost"] / sums["weight"] + wait
        return self.at(layout.target_items, appeal=appeal + NO_APPEAL, cost=cost)

    def _choose(self, cost: Expr, options: Columns) -> _Choice:
        """A logit of the options' costs, and of the drive to them."""
        layout, state, sigma = self._layout, self._state, self._inputs.laws["choice_smoothing"]
        place, returns = self._supply.places, layout.visit["returns"]
        # Only differences count, so the cheapest with spaces is taken off, lest all underflow.
        is_empty = ufl.conditional(place["spaces"](TAIL) > 0, 0, int(self._parking.limited))
        open_costs = self.at(layout.options, cost=cost + 1e4 * is_empty)
        least = self.select(open_costs, layout.visit_items, _Cheapest(layout.places.options.visit))
        way_back = returns(HEAD) * (self._supply.options["onward_hours"] + options["dislike"])
        own = self.at(
            layout.options_by_visit,
            appeal=place["appeal"](TAIL)
            * search.logit(cost - least(HEAD), sigma, search.DEAREST_PLACE),
            cost=cost + way_back,
        )
        # Drivers reckon with the spaces that will be left after a step like the last.
        free = self.places["free"] / (1 + state.places["pressure"])
        targets = self._outlook(own["appeal"], own["cost"], free)
        appeal = targets["appeal"](HEAD)
        if self._parking.limited and not self._parking.choice:
            by_size = self._outlook(own["appeal"], own["cost"], place["spaces"])["appeal"](HEAD)
            appeal = ufl.conditional(layout.pair["is_first"](TAIL) > 0, by_size, appeal)
        weight = self._drives["ease"] * appeal
        sums = self.sum_to(
            TAIL,
            layout.choices,
            all=weight,
            drive=weight * self._drives["hours"],
            stop=weight * targets["cost"](HEAD),
        )
        pairs = self.at(
            layout.pairs,
            mean=self._both_ways(sums["drive"] / sums["all"]) + sums["stop"] / sums["all"],
            log_sum=least(TAIL) - sigma * ufl.ln(sums["all"]),
        )
        return _Choice(own["appeal"], weight / sums["all"](TAIL), pairs["mean"], pairs["log_sum"])

    def _only_way(self) -> _Choice:
        """Where trips end at the door."""
        layout, drive = self._layout, self._state.drives["hours"](HEAD)
        drive = self.sum_to(TAIL, layout.choices_by_slot, hours=drive)["hours"]
        return _Choice(1, 1, self.at(layout.pairs, hours=self._both_ways(drive))["hours"])

    @cached_property
    def _drives(self) -> Columns:
        """The hours of each choice's drive, and the share of its appeal that they leave."""
        layout, hours = self._layout, self._state.drives["hours"]
        ease = search.logit(hours, self._inputs.laws["choice_smoothing"], search.LONGEST_DRIVE)
        ease = self.at(layout.slot_items, ease=ease)["ease"]
        return self.at(layout.choices_by_slot, ease=ease(HEAD), hours=hours(HEAD))

    def _both_ways(self, drive: Expr) -> Expr:
        layout = self._layout
        return (drive + layout.pair["access_hours"]) * (1 + layout.visit["returns"](TAIL))

    def _by_visit(self, due: Expr, **values: Expr) -> Columns:
        """The means over each visit's pairs, by the trips that are due."""
        layout, weight = self._layout, due + TRACE * self._layout.pair["trips"]
        sums = {name: weight * value for name, value in values.items()}
        total = self.sum_to(TAIL, layout.pairs, all=weight, **sums)
        means = {name: total[name] / (total["all"] + 1e-100) for name in values}
        return self.at(layout.visit_items, **means)

    def _fetched(self, pairs: Columns) -> Expr:
        layout, parked = self._layout, self._state.parked["vehicles"]
        going = self.transfer(pairs, layout.visit_items, layout.at_home)["vehicles"]
        there = self.sum_to(HEAD, layout.options_by_visit, cars=parked)["cars"]
        share = ufl.min_value(going / (there + TRACE), 1)
        return self.gives(self.at(layout.options_by_visit, cars=parked * share(HEAD)))["cars"]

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
