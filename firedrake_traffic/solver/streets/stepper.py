"""Move the traffic on real streets through time: departures, some steps, and arrivals."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from pyadjoint import annotate_tape

from firedrake_traffic import adapter
from firedrake_traffic.model.inputs import Model
from firedrake_traffic.solver.engine.grid import Grid
from firedrake_traffic.solver.engine.program import Program
from firedrake_traffic.solver.engine.rows import Rows
from firedrake_traffic.solver.engine.symbols import Bundle
from firedrake_traffic.solver.engine.tuned import TunedEngine
from firedrake_traffic.solver.log import Log
from firedrake_traffic.solver.parameters import as_function
from firedrake_traffic.solver.records import JourneyTimes, LinkTraffic
from firedrake_traffic.solver.settings import Settings
from firedrake_traffic.solver.stepper import Moment, Monitor, Piece, Stepper, Values
from firedrake_traffic.solver.streets import storage
from firedrake_traffic.solver.streets.arrivals import Arrivals
from firedrake_traffic.solver.streets.checks import check_streets
from firedrake_traffic.solver.streets.departures import Departures
from firedrake_traffic.solver.streets.driving import Driving
from firedrake_traffic.solver.streets.engine.numbers import from_numbers
from firedrake_traffic.solver.streets.engine.tables import zeros
from firedrake_traffic.solver.streets.journeys import Periods, journey_times
from firedrake_traffic.solver.streets.layout import Layout
from firedrake_traffic.solver.streets.monitor import StreetMonitor, arrays
from firedrake_traffic.solver.streets.state import Clock, Phase, State
from firedrake_traffic.solver.streets.supply import Inputs, Supply
from firedrake_traffic.solver.streets.timeline import street_timeline
from firedrake_traffic.solver.streets.views import TRICKLE, Fields, Readings


class StreetStepper(Stepper):
    """Its values are keyed by symbols, by (table, period) for those that change with the time of
    day, and by ("seen", period) for the links' times that the journeys need."""

    #: A day's tape would not fit in memory, so it is recomputed in parts.
    memory_limit = 1024.0

    def __init__(self, model: Model, grid: Grid, settings: Settings) -> None:
        check_streets(grid, model, settings)
        self.model, self.grid, self._settings = model, grid, settings
        self.engine = TunedEngine(grid)
        self.timeline = timeline = street_timeline(model, settings)
        self.layout = layout = Layout(grid, model, timeline.routing_interval)
        self._state, self._clock, rules = State(layout), Clock(layout), model.parking
        state, clock, self._periods = self._state, self._clock, Periods(model.demand.trips)
        self._inputs = inputs = Inputs(layout, model, settings.jam_threshold)
        self._supply = supply = Supply(layout, inputs, state)
        self._departures = plan = Departures(layout, rules, inputs, supply, state, clock)
        self._driving = Driving(layout, inputs, plan, state, clock)
        self._arrivals = Arrivals(rules, inputs, supply, plan, self._driving, state, clock)
        for phase in (supply, plan, self._driving, self._arrivals):
            self.engine.prepare(phase)
            phase.library.compile()
        sums = self._driving.since, self._driving.cells, self._driving.links
        self._fresh = {table.symbol: self.engine.from_array(zeros(table.symbol)) for table in sums}
        # Until the first trip nothing happens, unless the cars parked at the start leave.
        self._idle_until = 0.0 if rules.stay else layout.flows.start.min()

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
            values[table.symbol] = engine.from_array(zeros(table.symbol))
        arrays(values, self._state.links)["hours"][:] = self.layout.districts.links.hours
        self._take(self._supply, values, range(1))
        return values

    def monitor(self, values: Values) -> Monitor:
        threshold = self._settings.jam_threshold
        return StreetMonitor(self, self.layout, self._state, self._supply.places, threshold)

    def advance(self, values: Values, steps: range, monitor: Monitor) -> None:
        inputs, start, end = self._inputs, *map(self.timeline.time, (steps.start, steps.stop))
        if end <= self._idle_until:
            return
        now = values | self._fresh
        for table, periods in (
            (inputs.speeds, inputs.speed_periods),
            (inputs.surcharge, inputs.surcharge_periods),
            (inputs.park_surcharge, inputs.park_periods),
        ):
            begun = sum(time < start + self.timeline.time_step / 2 for time, _ in periods)
            now[table.symbol] = values[table, begun - 1]
        self._take(self._departures, now, steps)
        self._take(self._driving, now, steps, repeats=len(steps))
        self._take(self._arrivals, now, steps)
        values |= {table.symbol: now[table.symbol] for table in self._state.tables().values()}

        links, key = (
            arrays(now, self._arrivals.delays),
            ("seen", self._periods.at((start + end) / 2)),
        )
        seen = (end - start) * np.array(
            [links["hours"], links["delay"], np.ones_like(links["hours"])]
        )
        values[key] = self.engine.from_array(seen + values[key].array if key in values else seen)

    def field_programs(self) -> Iterator[tuple[Program, Bundle]]:
        yield self._fields, self._fields.bundle

    def run(self, program: Program, values: Values, step: int) -> Values:
        return self.engine.run(program, values, [{}])

    def reading(self, moment: Moment, name: str) -> Rows:
        """One of ``Readings`` as a single row, which is taped and the same on all ranks."""
        symbol = self._readings.tables[name].symbol
        return self.run(self._readings, moment.values, moment.step)[symbol]

    def links(self, moment: Moment) -> LinkTraffic:
        layout, count = self.layout, len(self.layout.medium.tail)
        state = self._state
        now, totals = (arrays(moment.values, table) for table in (state.links, state.link_totals))
        speed = (
            layout.link_km * (now["flow"] + TRICKLE) / (now["vehicles"] + TRICKLE * now["hours"])
        )
        rows = now["flow"], speed, totals["volume"], totals["delay_hours"]
        return LinkTraffic(*(row[:count].copy() for row in rows))

    def journeys(self, moment: Moment) -> tuple[JourneyTimes, ...]:
        layout, values, count = self.layout, moment.values, len(self.layout.medium.tail)
        sums = {n: values.get(("seen", n)) for n in range(self._periods.count)}
        seen = {n: (s.array[:2] / s.array[2])[:, :count] for n, s in sums.items() if s is not None}
        totals, last = arrays(values, self._state.cell_totals), moment.log.history[-1]
        is_all = not (layout.has_choice or len(layout.visits.returning))
        is_all &= last.time_h >= layout.flows.end.max()
        is_all &= last.on_street + last.queued < 0.01 * totals["departed"].sum()
        hours = np.sum(totals["driving_hours"] + totals["queued_hours"]) if is_all else None
        return journey_times(layout.medium, layout.tables, self._periods, seen, hours)

    def stored(self, values: Values) -> dict[str, Piece]:
        return storage.pieces(self.layout, self._state, values)

    def read(self, file: Mapping[str, Any], log: Log) -> dict[Any, np.ndarray]:
        return storage.read(self.layout, self._state, file)

    def resume(self, values: Values, step: int, log: Log) -> None:
        """A checkpoint holds all of the state."""

    def tape_bytes(self) -> tuple[float, float]:
        def size(symbols: Any) -> float:
            return sum(self._driving.allocate(symbol).nbytes for symbol in symbols)

        phases = self._departures, self._driving, self._arrivals
        state = size(symbol for phase in phases for symbol in phase.results)
        return state, size(operation.output for operation in self._driving.operations)

    @cached_property
    def _fields(self) -> Fields:
        return Fields(self.layout, self.model.parking, self._inputs, self._supply, self._state)

    @cached_property
    def _readings(self) -> Readings:
        return Readings(self.layout, self._state)

    def _take(self, phase: Phase, values: Values, steps: range, repeats: int = 1) -> None:
        """Run a phase of the interval of these steps, and keep its results."""
        clock, time = self._clock, self.timeline.time
        times = {clock.start: time(steps.start), clock.end: time(steps.stop)}
        schedule = [times | {clock.step: self.timeline.time_step}] + [{}] * (repeats - 1)
        values |= self.engine.run(phase, values, schedule)
        values |= {old: values[new] for old, new in phase.updates.items()}

    def _read(self, field: Any) -> Any:
        function = as_function(self.grid, field)
        value = self.engine.from_function(function)
        if annotate_tape():
            adapter.save_on_tape(function)
        return value
