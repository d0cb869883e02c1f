"""Keep the figures of a run as it goes, and notice if it blows up."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyadjoint import no_annotations

from firedrake_traffic.solver.engine.symbols import Bundle
from firedrake_traffic.solver.log import NEAR_KM, Log, Sample
from firedrake_traffic.solver.parameters import as_number
from firedrake_traffic.solver.porous.loop import Loop
from firedrake_traffic.solver.porous.parameters import Parameters
from firedrake_traffic.solver.result import FULL, CarParkUse, VehicleCount, minutes_per_trip
from firedrake_traffic.solver.settings import Settings
from firedrake_traffic.solver.stepper import Moment, Monitor, Stepper, Values

#: No sound run comes near this many jam densities, or this speed in km/h.
WILD_DENSITY, WILD_SPEED = 50, 1e4


def owned_fields(stepper: Stepper, values: Values, bundle: Bundle) -> dict[str, np.ndarray]:
    """A bundle's fields at the owned nodes, each with a row for each component."""
    rows = stepper.engine.to_array(values[bundle.symbol])
    return {name: rows[part, : stepper.grid.owned] for name, part in bundle.slices.items()}


class PorousMonitor(Monitor):
    @no_annotations
    def __init__(
        self, stepper: Stepper, p: Parameters, loop: Loop, settings: Settings, values: Values
    ) -> None:
        self._stepper, self._loop, self._grid = stepper, loop, stepper.grid
        model, owned = stepper.model, stepper.grid.owned
        self._is_gated = settings.scheme == "bounded"
        self._area = self._grid.area[:owned]
        self._street = self._area * p.values(model.city.porosity)
        self._near = p.places.distances[:, :owned].min(axis=0) <= NEAR_KM
        self._max_density = float(as_number(self._grid, model.traffic.max_density))
        self._jam_density = settings.jam_threshold * self._max_density
        self._rows = self._loop.state.slices

        # A node's cars are shared among its car parks and its kerbside by their spaces.
        self._spaces = np.array(
            [as_number(self._grid, c.spaces) for c in model.parking.car_parks], float
        )
        garages = p.footprints * self._spaces[:, None]
        kerbside = 0 if model.parking.spaces is None else p.values(model.parking.spaces)
        everywhere = kerbside + garages.sum(axis=0)
        self._attribution = (garages * (self._area / np.maximum(everywhere, 1e-300))).tocsr()

        density = owned_fields(stepper, values, self._loop.state)["density"]
        self._low, self._high = np.inf, -np.inf
        self._steps_seen = 0
        self._trouble: tuple[int, float, float] | None = None
        self.log = Log(tuple(self._sum(density @ self._street)))

    def __call__(self, *carried: np.ndarray) -> None:
        self._steps_seen += 1
        groups = carried[0][self._rows["density"], : self._grid.owned]
        density = groups[0] if len(groups) == 1 else groups.sum(axis=0)
        low, high = density.min(initial=np.inf), density.max(initial=-np.inf)
        self._low, self._high = min(self._low, low), max(self._high, high)
        if not max(high, -low) < WILD_DENSITY * self._max_density:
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
        state = owned_fields(stepper, moment.values, self._loop.state)
        totals = owned_fields(stepper, moment.values, self._loop.totals)
        counts = np.array(
            [
                log.initial,
                *(self._sum(totals[name] @ self._area) for name in ("entered", "parked", "left")),
                self._sum(state["density"] @ self._street),
                self._sum(state["queued"] @ self._area),
            ]
        )
        vehicles = VehicleCount(*counts.sum(axis=1).tolist())

        def integral(name: str) -> float:
            return float(stepper.integral(moment, name))

        names = [*self._loop.measures, "onward_hours", "door_to_door_hours"]
        measures = {name: integral(name) for name in names}
        measures["mean_onward_km"] = integral("onward_km") / (vehicles.parked or 1)
        spaces = None
        if stepper.model.parking.limited:
            spaces = integral("spaces")
            measures["found_no_space"] = integral("searching")
        finished = vehicles.parked + vehicles.left_city - integral("lost")
        return {
            "area_km2": grid.integral(np.ones(grid.owned)),
            "vehicle_hours": measures.pop("vehicle_hours"),
            "vehicles": vehicles,
            "groups": tuple(VehicleCount(*column) for column in counts.T.tolist()),
            "measures": measures,
            "spaces": spaces,
            "car_parks": self._car_parks(log, totals["parked"].sum(axis=0)),
            "mean_trip_minutes": minutes_per_trip(measures["door_to_door_hours"], finished),
        }

    def _car_parks(self, log: Log, parked: np.ndarray) -> tuple[CarParkUse, ...]:
        uses = []
        arrivals = self._sum(self._attribution @ parked)
        for number, park in enumerate(self._stepper.model.parking.car_parks):
            spaces = float(self._spaces[number])
            taken = tuple(each[number] for each in log.occupied)
            full = (s.time_h for s, n in zip(log.history, taken, strict=True) if n >= FULL * spaces)
            use = arrivals[number], max(taken), next(full, None), taken
            uses.append(CarParkUse(park.name, park.at, spaces, *use))
        return tuple(uses)

    def _sum(self, values: np.ndarray) -> list[float]:
        return self._grid.comm.allreduce(values).tolist()
