"""A step on the streets: the weights of the turns, the queues, and moving the groups.

The groups are moved twice. The first pass gives the shares at the turns. With those, all groups as
one find each street's time in some sweeps, and the second pass moves them by those times.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import ufl
from mpi4py import MPI
from ufl.core.expr import Expr

from firedrake_traffic.engine.items.program import ItemProgram
from firedrake_traffic.engine.items.tables import GLOBAL, Columns
from firedrake_traffic.engine.program import HEAD, TAIL
from firedrake_traffic.engine.runner import Arrays
from firedrake_traffic.model import emissions
from firedrake_traffic.model import streets as laws
from firedrake_traffic.model.smooth import ramp
from firedrake_traffic.model.streets import TRICKLE, Driving
from firedrake_traffic.model.traffic import congestion
from firedrake_traffic.models.streets.layout import FASTEST, UNLIMITED, Layout
from firedrake_traffic.models.streets.places import is_plain
from firedrake_traffic.models.streets.state import Clock, State
from firedrake_traffic.models.streets.supply import Inputs
from firedrake_traffic.streets.journeys import DEEPEST, LongestTrip

#: The sweeps in a step. A queue can spill back over one street in each.
SWEEPS = 24


class Routes(ItemProgram):
    """The streets as they are in this step, and the weights of the turns between them."""

    def __init__(self, layout: Layout, driving: Driving, inputs: Inputs, state: State) -> None:
        super().__init__(layout.store)
        self._layout, self._driving, self._laws = layout, driving, inputs.laws
        street, rules, turn = layout.street, inputs.laws, layout.turn
        free = street["hours"] / inputs.speeds["factor"](TAIL)
        capacity = street["capacity"] * inputs.capacities["factor"](TAIL) * inputs.lane_factor
        # Those who look for a space at the kerb are in the way.
        searching = self.transfer(state.places, layout.streets, layout.kerbs)["searching"]
        cruising = searching * rules["cruising_speed"] / (street["km"] + 1e-9)
        capacity *= capacity / (capacity + street["is_limited"] * cruising)
        empty = free + laws.signal_delay(0, street["cycle"], street["green"])
        least = laws.LEAST_STORAGE * capacity * self.hours(free, 1)
        storage = ufl.max_value(
            rules["jam_density"] * street["lane_km"] * inputs.lane_factor, least
        )
        self.streets = self.gives(
            self.at(
                layout.of_class,
                free=free,
                empty=empty,
                capacity=capacity,
                limit=ufl.conditional(street["is_limited"] > 0, capacity, UNLIMITED),
                storage=storage,
                # A queue that moves is looser than one that stands.
                looseness=ufl.min_value(
                    street["km"] / rules["wave_speed"], (storage - least) / capacity
                ),
            )
        )
        money = street["toll"] + rules["distance_cost"] * street["km"]
        expected = self.streets["empty"] + state.streets["slowing"] + state.streets["waiting"]
        costs = self.at(layout.streets, cost=expected + money / rules["value_of_time"])
        self.smoothing = self.gives(self._smoothing(costs, state))
        eta = self.smoothing["hours"]
        cost = (
            costs["cost"](HEAD)
            + turn["hours"]
            + turn["is_u_turn"] * laws.u_turn_cost(rules["u_turn_time"], eta)
        )
        if layout.highest_entry_toll:
            cost += turn["toll"] / rules["value_of_time"]
        crowding = self.sum_to(TAIL, layout.turns, sum=laws.opening(cost, eta))["sum"]
        log_weight = laws.log_turn_weight(cost, crowding(TAIL), eta)
        self.weights = self.gives(self.at(layout.turns, log=log_weight))

    def hours(self, free: Expr, load: Any) -> Expr:
        """A street's time at a flow of ``load`` times its capacity, before any queue."""
        layout, street, rules = self._layout, self._layout.street, self._laws
        is_usual = street["is_limited"] > 0
        factor = ufl.conditional(is_usual, rules["delay_factor"], street["factor"])
        power = ufl.conditional(is_usual, rules["delay_power"], street["power"])
        # A power that is one plain number is far quicker.
        powers = [*layout.powers, *[self._driving.delay_power] * layout.has_limits]
        usual = float([*powers, 1][0])
        if all(is_plain(each, usual) for each in powers):
            power = usual
        delay = laws.signal_delay(load, street["cycle"], street["green"])
        return free * self._driving.volume_delay(load, factor, power) + delay

    def _smoothing(self, costs: Columns, state: State) -> Columns:
        """η, which also rises where ψ would otherwise leave the range of doubles."""
        layout, now, longest_trip = self._layout, state.streets, LongestTrip(self._layout.medium)
        street, flow = layout.street, now["flow"]
        counts = self.at(
            layout.streets,
            driving=street["is_street"] * now["vehicles"],
            queued=flow * now["waiting"],
            free=flow * street["hours"],
            choosing=flow * street["forks"],
        )
        city = self.transfer(counts, GLOBAL, np.ones((1, layout.streets.size)))
        between_choices = city["free"] / (city["choosing"] + 1)
        least = self._laws["route_smoothing"] + laws.queue_smoothing(
            self._laws["queue_smoothing"], city["queued"], city["driving"], between_choices
        )

        def along_it(hours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            streets = longest_trip.streets(hours)
            return streets, 0 * streets

        toll = layout.highest_entry_toll / self._laws["value_of_time"]
        needed = (self.select(costs, GLOBAL, along_it) + toll) / DEEPEST
        return self.at(GLOBAL, hours=least + ramp(needed - least, least / 5))


class Move:
    """Routes and moves the groups, from the tables ``given`` to those ``found``, both by name."""

    def __init__(
        self, layout: Layout, given: Mapping[str, Columns], found: Collection[str]
    ) -> None:
        items = {"leaving": layout.streets, "turning": layout.turns.items}
        items |= {"arrived": layout.group_items, "log_psi": layout.slot_items}
        items |= {"still_held": given["held"].items} if "held" in given else {}
        self._groups, self._comm = layout.groups, layout.grid.comm
        self.given = {name: table.symbol for name, table in given.items()}
        self.found = {name: layout.store.table(items[name], [name]) for name in found}
        self.updates: dict[Expr, Expr] = {}

    def __getitem__(self, name: str) -> Expr:
        return self.found[name][name]

    def run(self, inputs: Arrays, *unused: Any) -> Arrays:
        results = self._summed(self._groups.move(self._named(inputs), self.found))
        return {self.found[name].symbol: array for name, array in results.items()}

    def pull_back(
        self, inputs: Arrays, schedule: Any, seeds: Arrays, wanted: Collection[Expr]
    ) -> Arrays:
        named = {n: seeds[table.symbol] for n, table in self.found.items() if table.symbol in seeds}
        adjoints = self._groups.pull_back(self._named(inputs), self._summed(named))
        return {symbol: adjoints[name] for name, symbol in self.given.items()}

    def with_tangents(self, inputs: Collection[Expr]) -> tuple[Move, frozenset[Expr]]:
        return self, frozenset(self.given.values())

    def _named(self, inputs: Arrays) -> dict[str, np.ndarray]:
        return {name: inputs[symbol] for name, symbol in self.given.items()}

    def _summed(self, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Over the ranks, but for the groups' own vehicles."""
        sums = dict(arrays)
        for name in sorted(arrays.keys() - {"still_held"}) if self._comm.size > 1 else ():
            sums[name] = np.array(arrays[name])
            self._comm.Allreduce(MPI.IN_PLACE, sums[name])
        return sums


class Shares(ItemProgram):
    """From the first pass: the share of each turn, and where the sweeps start."""

    def __init__(
        self, layout: Layout, first: Move, setting_off: Columns, state: State, clock: Clock
    ) -> None:
        super().__init__(layout.store)
        share = first["turning"] / (first["leaving"](TAIL) + TRICKLE)
        self.turns = self.gives(self.at(layout.turns, share=share))
        turning = self.sum_to(TAIL, layout.turns, hours=self.turns["share"] * layout.turn["hours"])
        offered = (state.streets["vehicles"] + setting_off["vehicles"]) / clock.step
        self.streets = self.gives(
            self.at(layout.streets, offered=offered, turn_hours=turning["hours"])
        )
        flow, hindrance = first["leaving"] / clock.step, state.streets["hindrance"]
        self.start = self.gives(
            self.at(
                layout.streets,
                flow=flow,
                hindrance=hindrance,
                queue=0,
                backlog=state.streets["backlog"],
            )
        )


class Sweep(ItemProgram):
    """Brings the flows nearer to those that the delays, capacities and storage allow.

    Every street is updated at once, so the order of the streets does not matter.
    """

    def __init__(
        self,
        layout: Layout,
        inputs: Inputs,
        routes: Routes,
        shares: Shares,
        state: State,
        clock: Clock,
    ) -> None:
        super().__init__(layout.store)
        road, old, step, share = routes.streets, shares.start, clock.step, shares.turns["share"]
        turning, capacity = share * old["flow"](TAIL), road["capacity"]
        # The busiest approach, for its priority, is held back first.
        priority = laws.priority(capacity, state.streets["claim"])(TAIL)
        load, behind = turning / priority + 1e-9, share * old["backlog"](TAIL)
        into = self.sum_to(HEAD, layout.turns, flow=turning, loads=load**16, behind=behind)
        busiest = ufl.sqrt(ufl.sqrt(ufl.sqrt(ufl.sqrt(into["loads"] + 1e-150))))
        limit = road["limit"] / (1 + old["hindrance"])
        room = road["storage"] - road["looseness"] * limit - state.streets["vehicles"]
        admitted = laws.receiving(limit, room, inputs.laws["creep"] * capacity, step)
        headway = layout.street["is_limited"] * into["flow"] / (busiest * admitted)
        ahead = self.at(layout.streets, headway=headway)["headway"](HEAD)
        excess = ufl.max_value(share * ahead * road["limit"](TAIL) / priority - 1, 0)
        hindrance = laws.hindrance(self.sum_to(TAIL, layout.turns, sum=excess**4)["sum"])

        # One step of Newton's method on flow × (1 + hours/step) = offered.
        flow = ufl.variable(old["flow"] + TRICKLE)
        hours = routes.hours(road["free"], flow / capacity) + shares.streets["turn_hours"]
        steepness = flow * ufl.diff(hours, flow) / step
        slope = 1 + hours / step + steepness
        wanted = (shares.streets["offered"] + into["flow"] + steepness * flow) / slope
        limit = road["limit"] / (1 + hindrance)
        held = laws.queued_flow(wanted, limit, road["empty"], state.streets["queue"], step)
        new = self.at(
            layout.streets,
            flow=wanted - held,
            hindrance=hindrance,
            queue=held * slope * step,
            backlog=layout.street["is_street"]
            * laws.backlog(state.streets["queue"], into["behind"]),
        )
        self.carried[old.symbol] = self.gives(new).symbol
        self.found = new


class Times(ItemProgram):
    """Each street's time in this step, queue and all."""

    def __init__(
        self,
        layout: Layout,
        routes: Routes,
        shares: Shares,
        sweep: Sweep,
        state: State,
        clock: Clock,
    ) -> None:
        super().__init__(layout.store)
        road, flow = routes.streets, sweep.found["flow"] + TRICKLE
        hours = routes.hours(road["free"], flow / road["capacity"]) + shares.streets["turn_hours"]
        ratio = (hours + sweep.found["queue"] / flow) / clock.step
        self.gives(self.at(layout.streets, ratio=ratio), updating=state.ratio)


class Driven(ItemProgram):
    """From the second pass: the streets' new state, and what the step adds to their totals."""

    def __init__(
        self,
        layout: Layout,
        inputs: Inputs,
        routes: Routes,
        shares: Shares,
        sweep: Sweep,
        second: Move,
        setting_off: Columns,
        state: State,
        clock: Clock,
    ) -> None:
        super().__init__(layout.store)
        street, step, rules, leaving = layout.street, clock.step, inputs.laws, second["leaving"]
        hours, is_street = state.ratio["ratio"] * step, street["is_street"]
        empty = routes.streets["empty"] + shares.streets["turn_hours"]
        delay = is_street * (hours - empty)
        queue, flow = is_street * sweep.found["queue"], sweep.found["flow"]
        waiting, seeming = (
            queue / (flow + TRICKLE),
            laws.expected_wait(queue, flow, rules["slowest_queue"]),
        )

        def learnt(name: str, seen: Expr, lag: str) -> Expr:
            return state.streets[name] + (seen - state.streets[name]) * step / (step + rules[lag])

        streets = self.at(
            layout.streets,
            vehicles=state.ratio["ratio"] * leaving,
            flow=leaving / step,
            hours=hours,
            queue=sweep.found["queue"],
            hindrance=sweep.found["hindrance"],
            backlog=sweep.found["backlog"],
            claim=learnt("claim", sweep.found["backlog"], "learning_time"),
            slowing=learnt("slowing", delay - waiting, "learning_time"),
            waiting=learnt("waiting", seeming, "queue_learning_time"),
        )
        self.streets = self.gives(streets, updating=state.streets)

        # A driveway's own driving is that off the network, as on a zone's connectors.
        spent, access = is_street * leaving * hours, setting_off["access_hours"]
        per_hour = is_street / (hours + (1 - is_street))
        speed = ufl.min_value(street["km"] * per_hour, FASTEST) + (1 - is_street) * street["speed"]
        slowness = delay * per_hour
        toll = street["toll"]
        if layout.highest_entry_toll:
            paid = shares.turns["share"] * layout.turn["toll"]
            toll += self.sum_to(TAIL, layout.turns, toll=paid)["toll"]
        self.raises(
            state.street_totals,
            departed=setting_off["departed"],
            volume=leaving,
            driving_hours=spent + access,
            queued_hours=(1 - is_street) * leaving * hours,
            delay_hours=leaving * delay,
            congested_hours=spent * congestion(slowness, rules["jam_threshold"]),
            vehicle_km=leaving * street["km"] + access * speed,
            co2_kg=(spent + access) * emissions.co2_kg(speed, inputs.emissions),
            tolls=leaving * toll,
        )


class Expectations(ItemProgram):
    """The hours that drivers expect from each slot, tolls included: φ = −η ln ψ."""

    def __init__(self, layout: Layout, routes: Routes, log_psi: Columns, state: State) -> None:
        super().__init__(layout.store)
        hours = -routes.smoothing["hours"] * log_psi["log_psi"]
        self.gives(self.at(layout.slot_items, hours=hours), updating=state.drives)
