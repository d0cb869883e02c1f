"""Move the traffic on real streets through time, a step of some minutes at once."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from pyadjoint import annotate_tape
from scipy.spatial import KDTree

from firedrake_traffic import adapter
from firedrake_traffic.engine.grid import Grid
from firedrake_traffic.engine.items.numbers import from_numbers
from firedrake_traffic.engine.items.program import ItemProgram
from firedrake_traffic.engine.parameters import as_function
from firedrake_traffic.engine.program import Program
from firedrake_traffic.engine.rows import Rows
from firedrake_traffic.engine.symbols import Bundle
from firedrake_traffic.engine.tuned import TunedEngine
from firedrake_traffic.errors import InputError
from firedrake_traffic.model.inputs import Destination, Model
from firedrake_traffic.model.search import CHOICE_SMOOTHING
from firedrake_traffic.models.streets import driving, storage
from firedrake_traffic.models.streets.arrivals import ROUNDS, Arrivals, Reaching, Search
from firedrake_traffic.models.streets.checks import check_streets
from firedrake_traffic.models.streets.departures import Departures, is_elastic
from firedrake_traffic.models.streets.driving import Move
from firedrake_traffic.models.streets.journeys import Periods, journey_times
from firedrake_traffic.models.streets.layout import Layout
from firedrake_traffic.models.streets.monitor import StreetMonitor, arrays
from firedrake_traffic.models.streets.parts import OwnParts
from firedrake_traffic.models.streets.state import Clock, State
from firedrake_traffic.models.streets.supply import Inputs, Supply
from firedrake_traffic.models.streets.traits import street_traits
from firedrake_traffic.models.streets.views import Fields, Readings
from firedrake_traffic.solver.log import Log
from firedrake_traffic.solver.records import JourneyTimes, LinkTraffic, Payments, VisitAccounts
from firedrake_traffic.solver.result import Result, warn_of_unfinished
from firedrake_traffic.solver.settings import Settings
from firedrake_traffic.solver.stepper import Moment, Monitor, Piece, Stepper, Values
from firedrake_traffic.solver.timeline import StepLimits, Timeline
from firedrake_traffic.streets.trips import TripCosts

#: In hours: the longest step that a scenario may give.
LONGEST_STEP = 0.5
#: The centre is the middle of the circle of this many km in which most trips end.
CENTRE_RADIUS = 1.0
#: A search merges the destinations into so many, where streets × groups, or the drivers' choices,
#: are over the second number.
SEARCH_GROUPS, WORTH_MERGING = 64, 500_000
#: Its steps are then up to twice as long, in a run that has more than so many.
SEARCH_STEPS = 240


class StreetTimeline(Timeline):
    """Every step has its own routes, and is sampled."""

    def samples_at(self, step: int) -> bool:
        return True

    def stretches(self, first: int = 0) -> list[range]:
        return [range(step, step + 1) for step in range(first, self.steps)]


class StreetStepper(Stepper):
    """Its values are keyed by symbols, and by (table, period) for those that change with the time
    of day. ("seen", period) has the streets' times for the journeys, and ("cost", step) the trips'.
    ("hourly", hour) has the cars along each street.
    """

    #: A day's tape would not fit in memory, so it is recomputed in parts.
    memory_limit = 1024.0
    engine: TunedEngine

    traits = staticmethod(street_traits)

    def __init__(self, model: Model, grid: Grid, settings: Settings) -> None:
        check_streets(grid, model, settings)
        self.model, self.grid, self._settings = model, grid, settings
        self.engine, asked = TunedEngine(grid), settings.time_step or model.routing.interval
        self.layout = layout = Layout(grid, model, asked)
        limits = StepLimits(layout.step, LONGEST_STEP)
        steps = Timeline.count_steps(settings.duration, layout.step, limits)
        self.timeline = StreetTimeline(settings.duration, steps, settings.duration / steps, ())
        self._state, self._clock = state, clock = State(layout), Clock(layout)
        self._periods, is_limited = Periods(model.demand.trips), model.parking.limited
        self._inputs = inputs = Inputs(layout, model, settings.jam_threshold)
        self._supply = supply = Supply(layout, inputs, state)
        self._plan = plan = Departures(layout, model, inputs, supply, state, clock)
        self._routes = routes = driving.Routes(layout, model.driving, inputs, state)
        self._look = Move(layout, {"log_weight": routes.weights}, ["log_psi"])
        self._expecting = driving.Expectations(layout, routes, self._look.found["log_psi"], state)
        self._looks_ahead = layout.has_choice or is_elastic(model)

        given = {"log_weight": routes.weights, "ratio": state.ratio}
        given |= {"departures": plan.slots, "held": state.held}
        first = Move(layout, given, ["leaving", "turning"])
        second = Move(layout, given, ["leaving", "arrived", "still_held"])
        second.updates = {state.held.symbol: second.found["still_held"].symbol}
        if self._looks_ahead:
            second.found |= self._look.found
        shares = driving.Shares(layout, first, plan.streets, state, clock)
        sweep = driving.Sweep(layout, inputs, routes, shares, state, clock)
        times = driving.Times(layout, routes, shares, sweep, state, clock)
        driven = driving.Driven(
            layout, inputs, routes, shares, sweep, second, plan.streets, state, clock
        )
        reaching = Reaching(layout, plan, second, state)
        search = layout, is_limited, inputs, supply, plan, reaching
        #: What a step does in turn, and how often it repeats each.
        self._phases: list[tuple[ItemProgram | Move, int]] = [(plan, 1), (routes, 1), (first, 1)]
        self._phases += [(shares, 1), (sweep, driving.SWEEPS), (times, 1), (second, 1), (driven, 1)]
        self._phases += [(self._expecting, 1)] * self._looks_ahead + [(reaching, 1)]
        self._phases += [(Search(*search, clock), ROUNDS - 1)] if is_limited else []
        self._phases += [(Arrivals(*search, driven, state, clock), 1)]
        for phase, _ in [(supply, 1), *self._phases]:
            if isinstance(phase, ItemProgram):
                self.engine.prepare(phase)
        layout.store.library.compile()
        self.parts = None
        if model.parts:
            self.parts = OwnParts(self.engine, layout, model, inputs, state, settings.jam_threshold)
        # Until the first trip nothing happens, unless the cars parked at the start leave.
        self._idle_until = (
            0.0 if model.parking.stay or model.parts else layout.visits.flow_start.min()
        )
        today = model.demand.today
        if today is not None and today.hours.shape[1] != layout.visits.count:
            raise InputError("demand.today is of other trips, or of another routing.groups.")

    def start(self) -> Values:
        inputs, engine = self._inputs, self.engine
        values: Values = {t.symbol: from_numbers(self.grid, n) for t, n in inputs.numbers.items()}
        values |= {table.symbol: self._read(field) for table, field in inputs.fields.items()}
        for period, (_, factors) in enumerate(inputs.speed_periods):
            values[inputs.speeds, period] = from_numbers(self.grid, factors)
        for period, (_, charges) in enumerate(inputs.park_periods):
            values[inputs.park_surcharge, period] = from_numbers(self.grid, charges)
        for period, (_, field) in enumerate(inputs.surcharge_periods):
            values[inputs.surcharge, period] = self._read(field)
        for table in self._state.tables().values():
            values[table.symbol] = engine.from_array(table.zeros())
        hours = arrays(values, self._state.streets)["hours"]
        hours[: len(self.layout.medium.hours)] = self.layout.medium.hours
        self._take(self._supply, values, 0)
        if self.parts:
            self.parts.start(values)
        if self._looks_ahead:
            step = int(self._idle_until / self.timeline.time_step)
            now = self._now(values, step)
            for phase in (self._routes, self._look, self._expecting):
                self._take(phase, now, step)
            values[self._state.drives.symbol] = now[self._state.drives.symbol]
        return values

    def monitor(self, values: Values) -> Monitor:
        return StreetMonitor(self, self.layout, self._state, self._inputs, self._supply.places)

    def advance(self, values: Values, steps: range, monitor: Monitor) -> None:
        start, end = map(self.timeline.time, (steps.start, steps.stop))
        if self.model.parking.limited:
            self._note_parked(values, int((start + end) / 2), monitor)
        if end <= self._idle_until:
            return
        now = self._now(values, steps.start)
        for phase, repeats in self._phases:
            self._take(phase, now, steps.start, repeats)
        values |= {table.symbol: now[table.symbol] for table in self._state.tables().values()}
        if self.parts:
            self.parts.advance(values, start, end - start)

        key, hours = ("seen", self._periods.at((start + end) / 2)), self._state.streets
        seen = arrays(now, self._routes.streets)["empty"], arrays(now, hours)["hours"]
        sums = (end - start) * np.array([*seen, np.ones_like(seen[0])])
        values[key] = self.engine.from_array(sums + values[key].array if key in values else sums)
        if is_elastic(self.model):
            values["cost", steps.start] = self.engine.from_array(now[self._plan.costs.symbol].array)

    def field_programs(self) -> Iterator[tuple[Program, Bundle]]:
        yield self._fields, self._fields.bundle
        if self.parts:
            yield self.parts.views, self.parts.shown

    def run(self, program: Program, values: Values, step: int) -> Values:
        return self.engine.run(program, values, [{}])

    def reading(self, moment: Moment, name: str) -> Rows:
        """One of ``Readings`` as a single row, which is taped and the same on all ranks."""
        symbol = self._readings.tables[name].symbol
        return self.run(self._readings, moment.values, moment.step)[symbol]

    def links(self, moment: Moment) -> LinkTraffic:
        layout, state, values = self.layout, self._state, moment.values
        now, totals, peaks = (
            arrays(values, table) for table in (state.streets, state.street_totals, state.peaks)
        )
        count, monitor = len(layout.medium.tail), self.monitor(values)
        assert isinstance(monitor, StreetMonitor)
        kerbs = arrays(values, self._supply.places)["spaces"], monitor.occupied(values)
        rows = [now["flow"], totals["volume"], totals["delay_hours"], peaks["flow"]]
        rows += [*(layout.kerbs @ each for each in kerbs), peaks["occupied"]]
        flow, volume, delay, peak, spaces, cars, most = (row[:count].copy() for row in rows)
        hours = [n for n in range(int(self.timeline.duration) + 1) if ("hourly", n) in values]
        by_hour = {hour: values["hourly", hour].array[0, :count] for hour in hours}
        speed = layout.medium.km / now["hours"][:count]
        return LinkTraffic(flow, speed, volume, delay, peak, spaces, cars, most, by_hour)

    def journeys(self, moment: Moment) -> tuple[JourneyTimes, ...]:
        sums = {n: moment.values.get(("seen", n)) for n in range(self._periods.count)}
        seen = {n: s.array[:2] / s.array[2] for n, s in sums.items() if s is not None}
        return journey_times(self.layout, self._periods, seen)

    def accounts(self, moment: Moment) -> VisitAccounts:
        layout, visits, values = self.layout, self.layout.visits, moment.values
        totals = arrays(values, self._state.visit_totals)
        factors = arrays(values, self._inputs.factors)["factor"][visits.flow_factor]
        trips, back = (
            np.bincount(visits.flow_pair, visits.flow_trips * factors),
            visits.pair_home >= 0,
        )
        ends = np.r_[visits.pair_visit, visits.pair_home[back]]
        served, cut_off = (
            np.bincount(ends, np.r_[each, each[back]], visits.count)
            for each in (trips * layout.is_served, trips * ~layout.is_served)
        )
        entrances = layout.places.columns["ends"][: len(self.model.parking.car_parks), 0]
        origins, origin = np.unique(visits.pair_origin, return_inverse=True)
        reaching = np.bincount(origin, trips) @ layout.places.reach(origins[:, None], entrances)
        return VisitAccounts(
            visits.table,
            visits.junction,
            visits.points,
            visits.is_home,
            served,
            cut_off,
            arrays(values, self._supply.visits)["value_of_time"],
            totals["social_cost"] + totals["paid"],
            np.flatnonzero(reaching < trips.sum() / 2),
        )

    def payments(self, moment: Moment) -> Payments:
        """Each visit's are shared among its origins as its trips are."""
        visits, totals = self.layout.visits, arrays(moment.values, self._state.visit_totals)
        visit, home = visits.pair_visit, self.layout.medium.points[visits.pair_origin]
        share = visits.pair_trips / visits.trips[visit]
        trips, paid = (share * totals[name][visit] for name in ("trips", "paid"))
        return Payments(visits.table[visit], home, visits.pair_outside, trips, paid)

    def arrivals(self, moment: Moment) -> np.ndarray:
        """The cars that have parked at each place."""
        return arrays(moment.values, self._state.place_totals)["arrivals"]

    def spaces_and_prices(self) -> tuple[np.ndarray, np.ndarray]:
        """Each place's spaces, and its price of an hour unless it is under a tariff."""
        places = arrays(self.start(), self._supply.places)
        return places["spaces"], places["hourly_price"]

    def own_measures(self, values: Values) -> dict[str, float]:
        return self.parts.totals(values) if self.parts else {}

    def warn(self, result: Result) -> None:
        warn_of_unfinished(result)

    def centres(self, nodes: np.ndarray) -> Sequence[Destination]:
        visits, tree = self.layout.visits, KDTree(nodes)
        trips = visits.trips * (1e-9 + ~visits.outside)
        at_nodes = np.bincount(tree.query(visits.points)[1], trips, len(nodes))
        circles = tree.query_ball_point(nodes, CENTRE_RADIUS)
        near = circles[np.argmax([at_nodes[each].sum() for each in circles])]
        x, y = np.average(nodes[near], axis=0, weights=at_nodes[near] + 1e-12).tolist()
        return [Destination((x, y))]

    def usable(self, nodes: np.ndarray) -> np.ndarray:
        return np.isin(nodes @ [1, 1j], self.layout.medium.node_points @ [1, 1j])

    @property
    def choice_smoothing(self) -> float:
        return float(self.model.parking.choice_smoothing or CHOICE_SMOOTHING)

    @property
    def has_parking(self) -> bool:
        return self.model.parking.limited or self.model.parking.rate is not None

    def rougher(self, model: Model) -> Model:
        layout, groups = self.layout, len(np.unique(self.layout.visits.junction))
        work = max(groups * len(layout.medium.tail), layout.choices.items.size)
        if groups < 2 * SEARCH_GROUPS or work < WORTH_MERGING:
            return model
        step = max(layout.step, min(self.timeline.duration / SEARCH_STEPS, 2 * layout.step))
        return replace(model, routing=replace(model.routing, groups=SEARCH_GROUPS, interval=step))

    def finer(self, model: Model) -> Model:
        return replace(model, routing=replace(model.routing, interval=self.timeline.time_step / 2))

    def trip_costs(self, moment: Moment) -> TripCosts | None:
        steps = [step for step in range(moment.step) if ("cost", step) in moment.values]
        if not steps:
            return None
        hours = np.concatenate([moment.values["cost", step].array for step in steps])
        return TripCosts(np.array([self.timeline.time(step) for step in steps]), hours)

    def stored(self, values: Values) -> dict[str, Piece]:
        own = self.parts.stored(values) if self.parts else {}
        return storage.pieces(self.layout, self._state, values) | own

    def read(self, file: Mapping[str, Any], log: Log) -> dict[Any, np.ndarray] | None:
        found = storage.read(self.layout, self._state, file)
        return found | self.parts.read(file) if found and self.parts else found

    def resume(self, values: Values, step: int, log: Log) -> None:
        """A checkpoint holds all of the state."""

    def tape_bytes(self) -> tuple[float, float]:
        def size(program: ItemProgram, symbols: Any) -> float:
            return sum(program.allocate(symbol).nbytes for symbol in symbols)

        held = 8.0 * self._state.held.items.size
        programs = [(p, n) for p, n in self._phases if isinstance(p, ItemProgram)]
        kept = sum(size(program, program.results) for program, _ in programs)
        working = sum(n * size(p, (op.output for op in p.operations)) for p, n in programs)
        return held + kept, held + working

    @cached_property
    def _fields(self) -> Fields:
        return Fields(self.layout, self.model.parking, self._inputs, self._supply, self._state)

    @cached_property
    def _readings(self) -> Readings:
        return Readings(self.layout, self._state)

    def _note_parked(self, values: Values, hour: int, monitor: Monitor) -> None:
        """Keep the hour's mean of the cars along each street, and after it the steps counted."""
        assert isinstance(monitor, StreetMonitor)
        cars = self.layout.kerbs @ monitor.occupied(values)
        so_far = values["hourly", hour].array[0] if ("hourly", hour) in values else np.zeros(2)
        steps = so_far[-1] + 1
        mean = so_far[:-1] + (cars - so_far[:-1]) / steps
        values["hourly", hour] = self.engine.from_array(np.append(mean, steps)[None])

    def _now(self, values: Values, step: int) -> Values:
        """The values, with those that are in force in the middle of a step."""
        inputs, now, timeline = self._inputs, dict(values), self.timeline
        for table, periods in (
            (inputs.speeds, inputs.speed_periods),
            (inputs.surcharge, inputs.surcharge_periods),
            (inputs.park_surcharge, inputs.park_periods),
        ):
            begun = sum(time < timeline.time(step) + timeline.time_step / 2 for time, _ in periods)
            now[table.symbol] = values[table, begun - 1]
        if (today := self.model.demand.today) is not None:
            nearest = np.abs(today.times - timeline.time(step)).argmin()
            now[inputs.today.symbol] = self.engine.from_array(today.hours[[nearest]])
        return now

    def _take(self, phase: ItemProgram | Move, values: Values, step: int, repeats: int = 1) -> None:
        """Run a phase of a step, and keep its results."""
        if isinstance(phase, Move):
            values |= self.engine.call(phase, {s: values[s] for s in phase.given.values()})
        else:
            clock, start, length = self._clock, self.timeline.time(step), self.timeline.time_step
            times = {clock.start: start, clock.end: self.timeline.time(step + 1)}
            times |= {clock.step: length, clock.time_of_day: (start + length / 2) % 24}
            values |= self.engine.run(phase, values, [times] + [{}] * (repeats - 1))
            values |= {old: values[new] for old, new in phase.carried.items()}
        values |= {old: values[new] for old, new in phase.updates.items()}

    def _read(self, field: Any) -> Any:
        function = as_function(self.grid, field)
        value = self.engine.from_function(function)
        if annotate_tape():
            adapter.save_on_tape(function)
        return value
