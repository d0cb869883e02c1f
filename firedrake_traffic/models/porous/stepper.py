"""Feed the programs of a run with values, and move them on in time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from firedrake import Constant
from pyadjoint import stop_annotating

from firedrake_traffic.engine.grid import Grid
from firedrake_traffic.engine.lowering import is_uniform
from firedrake_traffic.engine.parameters import as_number
from firedrake_traffic.engine.program import Program
from firedrake_traffic.engine.runner import Watcher
from firedrake_traffic.engine.stock import StockEngine
from firedrake_traffic.engine.symbols import Bundle
from firedrake_traffic.engine.tuned import TunedEngine
from firedrake_traffic.errors import InputError
from firedrake_traffic.model.inputs import Destination, Field, Model
from firedrake_traffic.models.porous import storage
from firedrake_traffic.models.porous.checks import check_porous
from firedrake_traffic.models.porous.fields import FIELD_PROGRAMS, vehicles
from firedrake_traffic.models.porous.loop import Loop
from firedrake_traffic.models.porous.monitor import PorousMonitor, owned_fields
from firedrake_traffic.models.porous.parameters import Parameters
from firedrake_traffic.models.porous.traits import porous_traits
from firedrake_traffic.parallel import largest
from firedrake_traffic.solver.guards import guard
from firedrake_traffic.solver.log import Log
from firedrake_traffic.solver.result import Result, warn_of_overshoot, warn_of_shortage
from firedrake_traffic.solver.settings import Settings
from firedrake_traffic.solver.stepper import Monitor, Piece, Stepper, Values
from firedrake_traffic.solver.timeline import (
    INTERVAL,
    PARKING_PER_STEP,
    StepLimits,
    Timeline,
    step_limits,
)


class PorousStepper(Stepper):
    """Its values are keyed by symbols, and each period's surcharge by its number."""

    traits = staticmethod(porous_traits)

    def __init__(self, model: Model, grid: Grid, settings: Settings) -> None:
        check_porous(grid, model, settings)
        self.model, self.grid, self._settings = model, grid, settings
        scheme, duration, time_step = settings.scheme, settings.duration, settings.time_step
        routing = settings.solver_parameters or settings.routing_solver
        self.engine = TunedEngine(grid, routing) if settings.tape == "tuned" else StockEngine(grid)
        self.parameters = parameters = Parameters(grid, model, settings.jam_threshold)
        interval = model.routing.interval
        if interval is None:
            interval = INTERVAL if scheme == "bounded" else 0.0
        self.loop = Loop(parameters, scheme, settings.order, routes_every_stage=interval == 0)
        self._field_program = cache(lambda make: make(parameters, self.loop))
        self._surcharges = [0.0, *(field for _, field in model.parking.surcharges)]
        launch = np.hypot(*map(parameters.values, model.traffic.initial_velocity))
        self._numbers = parameters.numbers | {self.loop.launch_speed: self._most(launch)}

        changes = [time for time, _ in model.parking.surcharges]
        # How fast things change does not depend on the step, so any timeline serves to find out.
        self.timeline = Timeline(duration, 1, interval, changes)
        with stop_annotating():
            self._first_limits = self._limits(*self._begin()[1])
        steps = Timeline.count_steps(duration, time_step, self._first_limits)
        self.timeline = Timeline(duration, steps, interval, changes)
        for program in filter(None, (self.loop.start, self.loop.reroute, self.loop.step)):
            self.engine.prepare(program)

    def field_programs(self) -> Iterator[tuple[Program, Bundle]]:
        return map(self._field_program, FIELD_PROGRAMS)

    def start(self) -> Values:
        values, rates = self._begin()
        step = self.timeline.time_step
        guard(lambda *rates: self._limits(*rates).check(step, self._first_limits), *rates)
        return values

    def monitor(self, values: Values) -> Monitor:
        ledger = self._field_program(vehicles)
        return PorousMonitor(self, self.parameters, self.loop, ledger, self._settings, values)

    def advance(self, values: Values, steps: range, monitor: Monitor) -> None:
        loop = self.loop
        if loop.reroute is not None and self.timeline.routes_at(steps.start):
            values |= self.run(loop.reroute, values, steps.start)
        values |= self.run(loop.step, values, steps.start, len(steps), monitor)
        values[loop.state.symbol] = values.pop(loop.next_state.symbol)

    def run(
        self,
        program: Program,
        values: Values,
        step: int,
        repeats: int = 1,
        watch: Watcher | None = None,
    ) -> Values:
        """Run a program at a step's time. Fields that a user's term brings are added to values."""
        loop, timeline = self.loop, self.timeline
        times = [timeline.time(step + n) for n in range(repeats + 1)]
        schedule = loop.profile.schedule(times)
        for number, uniforms in enumerate(schedule):
            uniforms |= zip(loop.times, times[number : number + 2], strict=True)
        schedule[0] |= self._numbers | {loop.time_step: timeline.time_step}
        if self.parameters.chooses:
            values[self.parameters.surcharge] = values[timeline.period(step)]
        for symbol in program.inputs:
            if isinstance(symbol, Constant):
                schedule[0][symbol] = symbol.values().copy()
            elif not is_uniform(symbol) and symbol not in values:
                values[symbol] = self.engine.from_function(self.parameters.function(symbol))
        return self.engine.run(program, values, schedule, watch)

    def stored(self, values: Values) -> dict[str, Piece]:
        fields = {
            f"{folder}/{name}": rows
            for folder, bundle in self._bundles().items()
            if bundle.symbol in values
            for name, rows in owned_fields(self, values, bundle).items()
        }
        return storage.pieces(self.grid, fields)

    def read(self, file: Mapping[str, Any], log: Log) -> dict[Any, np.ndarray]:
        arrays: dict[Any, np.ndarray] = {}
        targets: dict[str, np.ndarray] = {}
        for folder, bundle in self._bundles().items():
            array = self.grid.empty(bundle.rows)
            rows = {f"{folder}/{name}": array[part] for name, part in bundle.slices.items()}
            if folder == "totals":
                rows = storage.saved_totals(file, rows)
            if folder == "state":
                storage.check_fields(file, bundle.shapes)
            if storage.fits(file, rows):
                arrays[bundle.symbol] = array
                targets |= rows
            elif folder != "route":
                raise InputError(f"it has other groups of drivers. {storage.SAME_SCENARIO}")
        storage.fill(self.grid, file, targets)
        return arrays

    def resume(self, values: Values, step: int, log: Log) -> None:
        loop = self.loop
        density = owned_fields(self, values, loop.state)["density"].sum(axis=0)
        porosity = self.parameters.values(self.model.city.porosity)
        if not np.isclose(self.grid.integral(porosity * density), log.history[-1].on_street):
            raise InputError(
                "it has another city.porosity, so vehicles would be made or lost. "
                + storage.SAME_SCENARIO
            )
        if loop.reroute and loop.route and loop.route.symbol not in values:
            values |= self.run(loop.reroute, values, step)

    def tape_bytes(self) -> tuple[float, float]:
        state = sum(bundle.rows for bundle in self._bundles().values())
        step = sum(operation.output.layout.rows for operation in self.loop.step.operations)
        return 8 * self.grid.size * state, 8 * self.grid.size * step

    def warn(self, result: Result) -> None:
        warn_of_shortage(result)
        warn_of_overshoot(result, float(as_number(self.grid, self.model.traffic.max_density)))

    def centres(self, nodes: np.ndarray) -> Sequence[Destination]:
        return self.model.destinations

    @property
    def choice_smoothing(self) -> float:
        return float(self.model.parking.choice_smoothing or self.model.routing.smoothing)

    @property
    def street_share(self) -> Field:
        return self.model.city.porosity

    def longest_step(self, parking_rate: float) -> float:
        return PARKING_PER_STEP / parking_rate

    def _bundles(self) -> dict[str, Bundle]:
        """All that changes in a run."""
        bundles = {"state": self.loop.state, "totals": self.loop.totals, "route": self.loop.route}
        return {name: bundle for name, bundle in bundles.items() if bundle}

    def _read_fields(self) -> Values:
        p, engine = self.parameters, self.engine
        values = {symbol: engine.from_functions(source()) for symbol, source in p.fields.items()}
        values[p.places.bundle.symbol] = engine.from_array(p.places.values)
        if p.chooses:
            functions = map(p.function, self._surcharges)
            values |= dict(enumerate(map(engine.from_function, functions)))
        return values

    def _begin(self) -> tuple[Values, list[Any]]:
        """The values at time zero, and those that say how fast things can change."""
        loop, values = self.loop, self._read_fields()
        for program in (loop.prepare, loop.start):
            values |= self.run(program, values, 0)
        values[loop.state.symbol] = values.pop(loop.first_state.symbol)
        values[loop.totals.symbol] = self.engine.from_array(self.grid.empty(loop.totals.rows))
        rates = [values[loop.courant_rates.symbol]]
        if any(part.fields() for part in self.parameters.own_parts):
            program, bundle = loop.own_courant_rates
            rates.append(self.run(program, values, 0)[bundle.symbol])
        return values, rates

    def _limits(self, rates: Any, of_parts: Any = None) -> StepLimits:
        bundle = self.loop.courant_rates
        found = {n: r[0] for n, r in owned_fields(self, {bundle.symbol: rates}, bundle).items()}
        limits = step_limits(self.grid, self._settings.scheme, found)
        if of_parts is None:
            return limits
        step = 1 / max(self._most(self.engine.to_array(of_parts)[:, : self.grid.owned]), 1e-300)
        return StepLimits(min(limits.good, 0.9 * step), min(limits.longest, step))

    def _most(self, values: np.ndarray) -> float:
        return largest(self.grid.comm, values)
