"""Parts of one's own on real streets. Their fields and measures live on the mesh, as ever.

In each step they see the traffic round each node, and their fields take as many steps of SSP-RK2
as they need.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np
import ufl
from firedrake import Constant
from pyadjoint import stop_annotating
from scipy import sparse
from ufl.core.expr import Expr

from firedrake_traffic.engine.items.program import ItemProgram
from firedrake_traffic.engine.items.tables import NODES
from firedrake_traffic.engine.lowering import is_uniform
from firedrake_traffic.engine.program import Program
from firedrake_traffic.engine.symbols import Bundle, Uniform
from firedrake_traffic.engine.tuned import TunedEngine
from firedrake_traffic.errors import InputError
from firedrake_traffic.model.inputs import Demand, Model, Parking
from firedrake_traffic.model.part import Driver, Now
from firedrake_traffic.models.porous import parts, storage
from firedrake_traffic.models.porous.parameters import Parameters
from firedrake_traffic.models.streets.layout import FASTEST, Layout
from firedrake_traffic.models.streets.state import State
from firedrake_traffic.models.streets.supply import Inputs
from firedrake_traffic.parallel import largest
from firedrake_traffic.solver.stepper import Piece, Values

#: A node's vehicles are shared between the nearest two of these speeds in km/h. That is exact for
#: whatever is linear in the speed.
SPEEDS = np.arange(0, FASTEST + 1, 10.0).tolist()
#: The share of the longest stable step that the parts' fields take.
COURANT = 0.8


class Surroundings(ItemProgram):
    """The traffic of the last step round each node, per km²."""

    def __init__(self, layout: Layout, inputs: Inputs, state: State) -> None:
        super().__init__(layout.store)
        street, now = layout.street, state.streets
        driving = street["is_street"] * now["vehicles"]
        speed = ufl.min_value(street["km"] / (now["hours"] + 1e-30), FASTEST)
        columns = {"driving": driving, "queued": now["vehicles"] - driving}
        for number, near in enumerate(SPEEDS):
            share = driving * ufl.max_value(1 - abs(speed - near) / SPEEDS[1], 0)
            columns |= {f"at_{number}": share, f"free_{number}": share * street["speed"]}
        table = self.at(layout.streets, **columns)
        streets = self.transfer(table, NODES, layout.land.writing(layout.on_nodes))
        searching, parked = state.places["searching"], state.place_totals["arrivals"]
        table = self.at(
            layout.place_items,
            searching=searching,
            cruising=searching * layout.place["kerb"],
            parked=parked * (1 - layout.place["outside"]),
        )
        places = self.transfer(table, NODES, layout.land.writing(layout.places.on_nodes()))
        area, laws = self.grid.node["area"], inputs.laws
        counts = streets.expressions() | places.expressions()
        self.bundle = self.returns(self.at_nodes(**{n: each / area for n, each in counts.items()}))
        numbers = self.at(laws.items, cruising=laws["cruising_speed"])
        everywhere = layout.land.writing(sparse.csr_array(np.ones((1, len(layout.land.area)))))
        self.speed = self.gives(self.transfer(numbers, NODES, everywhere))["cruising"]


class OwnParts:
    """``bundles`` are all that they add to a run's state."""

    def __init__(
        self,
        engine: TunedEngine,
        layout: Layout,
        model: Model,
        inputs: Inputs,
        state: State,
        jam_threshold: float,
    ) -> None:
        self._engine, self._grid, mesh = engine, layout.grid, layout.grid.mesh
        bare = replace(model, parking=Parking(), demand=Demand())
        self._p = p = Parameters(layout.grid, bare, jam_threshold)
        p.parts = p.own_parts
        self._time, self._step, self._whole_step = (Uniform(mesh) for _ in range(3))
        self._surroundings = Surroundings(layout, inputs, state)
        self._before = Bundle(mesh, **self._surroundings.bundle.shapes)

        # The clock is a field too, so that there is one even if the parts only measure.
        self._start = p.program()
        self._first = self._start.returns(self._start.at_nodes(clock=0, **parts.first_fields(p)))
        self._fields = fields = Bundle(mesh, **self._first.shapes)
        self._rates = p.program()
        rates = parts.courant_rates(self._rates, p, self._now(fields))
        self._courant = self._rates.returns(self._rates.at_nodes(clock=0, **rates))

        self._advance = program = p.program()
        ahead = self._euler(program.at_nodes(**self._euler(fields)))
        averaged = program.at_nodes(**{name: (fields[name] + ahead[name]) / 2 for name in ahead})
        self._next = program.returns(averaged, replacing=fields)
        middle = {name: (fields[name] + averaged[name]) / 2 for name in ahead}
        measured = parts.measured(p, self._now(middle))
        increments = {name: self._step * rate for name, rate in measured.items()}
        totals = program.accumulate(clock=0, **increments)
        self.measures, self._totals = list(measured), totals
        self.bundles = {"fields": fields, "totals": totals, "before": self._before}

        self.views = p.program()
        shown = {n: each[n] for each in (fields, totals) for n in each.shapes if n != "clock"}
        self.shown = self.views.returns(self.views.at_nodes(**shown))

    def start(self, values: Values) -> None:
        engine, p = self._engine, self._p
        values |= {symbol: engine.from_functions(source()) for symbol, source in p.fields.items()}
        values[p.places.bundle.symbol] = engine.from_array(p.places.values)
        for bundle in (self._totals, self._before):
            values[bundle.symbol] = engine.from_array(self._grid.empty(bundle.rows))
        values[self._fields.symbol] = self._run(self._start, values, [{}])[self._first.symbol]

    def advance(self, values: Values, start: float, step: float) -> None:
        now = values | self._engine.run(self._surroundings, values, [{}])
        times = {self._time: start, self._whole_step: step}
        with stop_annotating():
            rates = self._run(self._rates, now, [times])[self._courant.symbol].array
        count = max(
            ceil(step * largest(self._grid.comm, rates[:, : self._grid.owned]) / COURANT), 1
        )
        schedule = [{self._time: start + (n + 0.5) * step / count} for n in range(count)]
        schedule[0] = times | schedule[0] | {self._step: step / count}
        found = self._run(self._advance, now, schedule)
        values[self._fields.symbol] = found[self._next.symbol]
        values[self._totals.symbol] = found[self._totals.symbol]
        values[self._before.symbol] = now[self._surroundings.bundle.symbol]

    def totals(self, values: Values) -> dict[str, float]:
        rows, slices = values[self._totals.symbol].array, self._totals.slices
        return {name: self._grid.integral(rows[slices[name].start]) for name in self.measures}

    def stored(self, values: Values) -> dict[str, Piece]:
        arrays = {f"parts/{name}": values[b.symbol].array for name, b in self.bundles.items()}
        owned = {path: array[:, : self._grid.owned] for path, array in arrays.items()}
        return storage.pieces(self._grid, owned)

    def read(self, file: Mapping[str, Any]) -> dict[Any, np.ndarray]:
        arrays = {f"parts/{name}": self._grid.empty(b.rows) for name, b in self.bundles.items()}
        if not storage.fits(file, arrays):
            raise InputError(f"its parts differ. {storage.SAME_SCENARIO}")
        storage.fill(self._grid, file, arrays)
        return {bundle.symbol: arrays[f"parts/{name}"] for name, bundle in self.bundles.items()}

    def _run(self, program: Program, values: Values, schedule: list[dict[Expr, Any]]) -> Values:
        """Functions and Constants that a part's terms bring are read as they are now."""
        first, own = schedule[0] | self._p.numbers, dict(values)
        for symbol in program.inputs:
            if isinstance(symbol, Constant):
                first[symbol] = symbol.values().copy()
            elif not is_uniform(symbol) and symbol not in own:
                own[symbol] = self._engine.from_function(self._p.function(symbol))
        return self._engine.run(program, own, [first, *schedule[1:]])

    def _euler(self, fields: Bundle) -> dict[str, Expr]:
        slopes = {"clock": 1, **parts.slopes(self._advance, self._p, self._now(fields))}
        return {name: fields[name] + self._step * slope for name, slope in slopes.items()}

    def _now(self, fields: Bundle | Mapping[str, Expr]) -> Now:
        """The vehicles are counted as ``density`` with a ``porosity`` of 1."""
        near, cruising, p = self._surroundings.bundle, self._surroundings.speed, self._p

        def driver(speed: Any, free_speed: Any, searching: int) -> Driver:
            moving = ufl.as_ufl(speed)
            return Driver(
                speed=moving, ground_speed=moving, free_speed=free_speed, searching=searching
            )

        def sum_over_drivers(value: Callable[[Driver], Expr]) -> Expr:
            total = near["cruising"] * value(driver(cruising, cruising, 1))
            total += (near["searching"] - near["cruising"]) * value(driver(0, cruising, 1))
            for number, speed in enumerate(SPEEDS):
                count = near[f"at_{number}"]
                free = (near[f"free_{number}"] + 1e-30) / (count + 1e-30)
                total += count * value(driver(speed, free, 0))
            return total

        return Now(
            time=self._time,
            density=near["driving"] + near["searching"],
            porosity=ufl.as_ufl(1),
            traffic=p.traffic,
            fields={name: fields[name] for part in p.parts for name in part.fields()},
            queued=near["queued"],
            parking=(near["parked"] - self._before["parked"]) / self._whole_step,
            jam_threshold=p.jam_threshold,
            sum_over_drivers=sum_over_drivers,
        )
