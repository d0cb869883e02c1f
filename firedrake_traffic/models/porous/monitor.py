"""Keep the figures of a run as it goes, and notice if it blows up."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import fields
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np
from pyadjoint import AdjFloat
from scipy import sparse

from firedrake_traffic.engine.blocks import weigh
from firedrake_traffic.engine.parameters import as_number
from firedrake_traffic.engine.program import Program
from firedrake_traffic.engine.symbols import Bundle
from firedrake_traffic.errors import InputError
from firedrake_traffic.models.porous.loop import Loop
from firedrake_traffic.models.porous.parameters import Parameters
from firedrake_traffic.parallel import largest, smallest
from firedrake_traffic.solver.guards import guard
from firedrake_traffic.solver.log import NEAR_KM, Log, Sample
from firedrake_traffic.solver.result import FULL, CarParkUse, VehicleCount, minutes_per_trip
from firedrake_traffic.solver.settings import Settings
from firedrake_traffic.solver.stepper import Moment, Monitor, Stepper, Values

#: A run has blown up beyond these multiples of the jam density, or this speed in km/h.
WILD_BELOW, WILD_ABOVE, WILD_SPEED = -1, 50, 1e4
#: Added to a count that divides, since a replay may make it zero.
NOBODY = 1e-50


def owned_fields(stepper: Stepper, values: Values, bundle: Bundle) -> dict[str, np.ndarray]:
    """A bundle's fields at the owned nodes, each with a row for each component."""
    rows = stepper.engine.to_array(values[bundle.symbol])
    return {name: rows[part, : stepper.grid.owned] for name, part in bundle.slices.items()}


class PorousMonitor(Monitor):
    def __init__(
        self,
        stepper: Stepper,
        p: Parameters,
        loop: Loop,
        ledger: tuple[Program, Bundle],
        settings: Settings,
        values: Values,
    ) -> None:
        self._stepper, self._loop, self._grid, self._ledger = stepper, loop, stepper.grid, ledger
        model, owned = stepper.model, stepper.grid.owned
        self._is_gated = settings.scheme == "bounded"
        self._area = self._grid.area[:owned]
        self._street = self._area * p.values(model.city.porosity)
        self._near = p.places.distances[:, :owned].min(axis=0) <= NEAR_KM
        self._max_density = float(as_number(self._grid, model.traffic.max_density))
        self._jam_density = settings.jam_threshold * self._max_density
        self._rows = self._loop.state.slices

        # A node's cars are shared among its car parks and its kerbside by their spaces.
        self._spaces = [as_number(self._grid, c.spaces) for c in model.parking.car_parks]
        self._footprints = p.footprints
        garages = p.footprints * np.array(self._spaces, float)[:, None]
        kerbside = 0 if model.parking.spaces is None else p.values(model.parking.spaces)
        everywhere = kerbside + garages.sum(axis=0)
        self._attribution = (garages * (self._area / np.maximum(everywhere, 1e-300))).tocsr()

        self._low, self._high = np.inf, -np.inf
        self._steps_seen = 0
        self._trouble: tuple[int, float, float] | None = None
        self._initial = self._count(self._ledger_of(values), "on_street")
        self.log = self._first_log = Log(tuple(map(float, self._initial)))

    def __call__(self, *carried: np.ndarray) -> None:
        self._steps_seen += 1
        groups = carried[0][self._rows["density"], : self._grid.owned]
        density = groups[0] if len(groups) == 1 else groups.sum(axis=0)
        low, high = density.min(initial=np.inf), density.max(initial=-np.inf)
        self._low, self._high = min(self._low, low), max(self._high, high)
        if self._is_wild(low, high):
            self._note_trouble(density)

    def trouble(self, values: Values) -> tuple[int, float, float] | None:
        state = owned_fields(self._stepper, values, self._loop.state)
        for name, rows in state.items():
            if not np.abs(rows).max(initial=0) < (WILD_SPEED if name == "velocity" else np.inf):
                self._note_trouble(np.abs(rows).sum(axis=0))
        self._steps_seen = 0
        return min(filter(None, self._grid.comm.allgather(self._trouble)), default=None)

    def _note_trouble(self, values: np.ndarray) -> None:
        if self._trouble is None:
            x, y = self._grid.points[np.abs(values).argmax()]
            self._trouble = self._steps_seen, float(x), float(y)

    def sample(self, values: Values, time: float) -> None:
        loop, log = self._loop, self.log
        state = owned_fields(self._stepper, values, loop.state)
        parked = owned_fields(self._stepper, values, loop.totals)["parked"]
        vehicles, density = state["density"] * self._street, state["density"].sum(axis=0)
        speeds = np.sqrt(state["velocity"][0::2] ** 2 + state["velocity"][1::2] ** 2)
        taken = state["occupied"][0] if "occupied" in state else np.zeros_like(density)
        gate = 1 - (density / self._max_density) ** 8 if self._is_gated else 1
        sums = [
            vehicles.sum(),
            (parked @ self._area).sum(),
            np.vdot(vehicles, speeds),
            (vehicles @ self._near).sum(),
            self._area @ (density > self._jam_density),
            (state["queued"] @ self._area).sum(),
            taken @ self._area,
            np.vdot(state["density"] * (self._area * gate), speeds),
        ]
        extremes = density.min(initial=self._low), density.max(initial=self._high)
        parts = np.array(self._grid.comm.allgather([*extremes, *sums, *self._attribution @ taken]))
        on_street, parked_so_far, distance, *others, on_ground = parts[:, 2:10].sum(axis=0).tolist()
        speed, on_ground = (
            each / on_street if on_street > 0 else 0.0 for each in (distance, on_ground)
        )
        figures = [on_street, parked_so_far, speed, *others, on_ground]
        self.log = Log(
            log.initial,
            min(log.density_min, float(parts[:, 0].min())),
            max(log.density_max, float(parts[:, 1].max())),
            (*log.history, Sample(time, *figures)),
            (*log.occupied, tuple(parts[:, 10:].sum(axis=0).tolist())),
        )

    def figures(self, moment: Moment) -> dict[str, Any]:
        stepper, grid, log = self._stepper, self._grid, moment.log
        integral = partial(stepper.integral, moment)
        loop = self._loop
        guard(self._check_end, moment.values[loop.state.symbol])
        # After a restart, the vehicles at the start are the checkpoint's.
        initial = self._initial if log.initial is self._first_log.initial else log.initial
        ledger = self._ledger_of(moment.values)
        counts = [initial, *(self._count(ledger, each.name) for each in fields(VehicleCount)[1:])]
        vehicles = VehicleCount(*(reduce(add, each) for each in counts))

        names = [*loop.measures, "onward_hours", "door_to_door_hours"]
        measures = {name: integral(name) for name in names}
        measures["mean_onward_km"] = integral("onward_km") / (vehicles.parked + NOBODY)
        spaces = None
        if stepper.model.parking.limited:
            spaces = integral("spaces")
            measures["found_no_space"] = integral("searching")
        finished = vehicles.parked + vehicles.left_city - integral("lost") + NOBODY
        return {
            "area_km2": grid.integral(np.ones(grid.owned)),
            "vehicle_hours": measures.pop("vehicle_hours"),
            "vehicles": vehicles,
            "groups": tuple(map(VehicleCount, *counts)),
            "measures": measures,
            "spaces": spaces,
            "car_parks": tuple(self._car_parks(log, ledger)),
            "mean_trip_minutes": minutes_per_trip(measures["door_to_door_hours"], finished),
        }

    def _ledger_of(self, values: Values) -> Any:
        return self._stepper.run(self._ledger[0], dict(values), 0)[self._ledger[1].symbol]

    def _count(self, ledger: Any, name: str) -> list[AdjFloat]:
        """Each group's vehicles of one kind."""
        rows = range(self._ledger[1].rows)[self._ledger[1].slices[name]]
        return [self._stepper.engine.integral(ledger, row) for row in rows]

    def _check_end(self, state: Any) -> None:
        """No monitor watches a replay, but a run that has blown up stays so to its end."""
        rows = self._stepper.engine.to_array(state)[self._rows["density"], : self._grid.owned]
        comm, density = self._grid.comm, rows.sum(axis=0)
        if self._is_wild(smallest(comm, density), largest(comm, density)):
            raise InputError("the run diverges. Shorten time.step, or use the bounded scheme.")

    def _is_wild(self, low: float, high: float) -> bool:
        return not (low > WILD_BELOW * self._max_density and high < WILD_ABOVE * self._max_density)

    def _car_parks(self, log: Log, ledger: Any) -> Iterator[CarParkUse]:
        if not (parks := self._stepper.model.parking.car_parks):
            return
        parked = self._stepper.engine.to_function(ledger, self._ledger[1], "parked_per_space")
        per_space = weigh(self._grid, parked, sparse.csr_array(self._footprints * self._area))
        for number, park in enumerate(parks):
            spaces, taken = self._spaces[number], tuple(each[number] for each in log.occupied)
            nearly = FULL * float(spaces)
            full = (s.time_h for s, n in zip(log.history, taken, strict=True) if n >= nearly)
            use = per_space[number] * spaces, max(taken), next(full, None), taken
            yield CarParkUse(park.name, park.at, float(spaces), *use)
