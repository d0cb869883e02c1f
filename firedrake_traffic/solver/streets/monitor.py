"""Keep the figures of a run on real streets."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from firedrake_traffic.model.streets import JAM_DENSITY
from firedrake_traffic.solver.log import NEAR_KM, Log, Sample
from firedrake_traffic.solver.result import FULL, CarParkUse, VehicleCount, minutes_per_trip
from firedrake_traffic.solver.stepper import Moment, Monitor, Stepper, Values
from firedrake_traffic.solver.streets.engine.tables import Table
from firedrake_traffic.solver.streets.layout import Layout
from firedrake_traffic.solver.streets.places import Kind
from firedrake_traffic.solver.streets.state import State


def arrays(values: Values, table: Table) -> dict[str, np.ndarray]:
    """A table's numbers by name, off the tape."""
    return table.split(values[table.symbol].array)


class StreetMonitor(Monitor):
    """All that it reads is the same on every rank."""

    def __init__(
        self, stepper: Stepper, layout: Layout, state: State, supply: Table, jam_threshold: float
    ) -> None:
        self._stepper, self._layout, self._state, self._supply = stepper, layout, state, supply
        self._jam_threshold, self.log = float(jam_threshold), Log((0.0,))
        places, flows, points = layout.places, layout.flows, layout.medium.points
        self._parks, self._outside = places.of_kind(Kind.CAR_PARK), places.kind == Kind.OUTSIDE
        self._place_of_stage = layout.lot_ends.ends[0].index[layout.stages.ends[1].index]
        self._has_spaces = (places.kind <= Kind.PRIVATE) & stepper.model.parking.limited
        middle = np.average(points[flows.destination], axis=0, weights=flows.count)
        self._near = np.linalg.norm(points - middle, axis=1) <= NEAR_KM

    def __call__(self, *carried: np.ndarray) -> None:
        """The steps keep their own extremes."""

    def trouble(self, values: Values) -> tuple[int, float, float] | None:
        on_street = arrays(values, self._state.street)["on_street"]
        wrong = np.flatnonzero(~np.isfinite(on_street))
        if not len(wrong):
            return None
        x, y = self._layout.medium.points[wrong[0]]
        return 1, x, y

    def sample(self, values: Values, time: float) -> None:
        layout, state, log = self._layout, self._state, self.log
        on_street, links = arrays(values, state.street)["on_street"], arrays(values, state.links)
        extremes, taken = arrays(values, state.extremes), self._occupied(values)
        flow = links["flow"] + 1e-12 * layout.medium.capacity[layout.districts.links.original]
        speed = (
            flow
            @ layout.link_km
            / np.sum(links["vehicles"] + (flow - links["flow"]) * links["hours"])
        )
        count = self._count(values)
        sample = Sample(
            time_h=time,
            on_street=count.on_street,
            parked=count.parked,
            mean_speed=float(speed),
            near_destination=float(on_street[self._near].sum()),
            jam_area_km2=float(
                layout.cell_area @ (on_street > self._jam_threshold * layout.storage)
            ),
            queued=count.queued,
            occupied=float(taken.sum()),
            mean_ground_speed=float(speed),
        )
        self.log = replace(
            log,
            density_min=JAM_DENSITY * float(extremes["least"].min()),
            density_max=JAM_DENSITY * float(extremes["most"].max()),
            history=(*log.history, sample),
            occupied=(*log.occupied, tuple(taken[self._parks].tolist())),
        )

    def figures(self, moment: Moment) -> dict[str, Any]:
        values, state, grid = moment.values, self._state, self._stepper.grid
        tables = state.cell_totals, state.place_totals
        total = {name: float(row.sum()) for t in tables for name, row in arrays(values, t).items()}
        vehicles, search = self._count(values), arrays(values, state.search)
        on_road = total["driving_hours"] + total["search_hours"]
        names = "delay_hours congested_hours queued_hours onward_hours vehicle_km co2_kg"
        measures = {name: total[name] for name in names.split()}
        measures["door_to_door_hours"] = on_road + total["queued_hours"] + total["onward_hours"]
        visitors = arrays(values, state.visit_totals)["arrivals"][self._layout.places.chooses].sum()
        measures["mean_onward_km"] = total["onward_km"] / (float(visitors) or 1)
        spaces = None
        if self._layout.has_choice:
            measures["search_hours"] = total["search_hours"]
        if self._stepper.model.parking.limited:
            spaces = float(arrays(values, self._supply)["spaces"].sum())
            measures["search_hours"], measures["takings"] = total["search_hours"], total["takings"]
            measures["found_no_space"] = float(np.sum(search["searching"] + search["turning"]))
        return {
            "area_km2": grid.integral(np.ones(grid.owned)),
            "vehicle_hours": on_road,
            "vehicles": vehicles,
            "groups": (vehicles,),
            "measures": measures,
            "spaces": spaces,
            "car_parks": self._car_parks(moment),
            "mean_trip_minutes": minutes_per_trip(
                measures["door_to_door_hours"], total["arrivals"]
            ),
            "jam_density": JAM_DENSITY,
        }

    def _count(self, values: Values) -> VehicleCount:
        state = self._state
        arrivals = arrays(values, state.place_totals)["arrivals"]
        queued = float(arrays(values, state.queue)["queued"].sum())
        return VehicleCount(
            initial=0.0,
            entered=float(arrays(values, state.cell_totals)["departed"].sum()) - queued,
            parked=float(arrivals[~self._outside].sum()),
            left_city=float(arrivals[self._outside].sum()),
            on_street=float(arrays(values, state.street)["on_street"].sum()),
            queued=queued,
        )

    def _occupied(self, values: Values) -> np.ndarray:
        parked = arrays(values, self._state.stays)["parked"]
        return np.bincount(self._place_of_stage, parked) * self._has_spaces

    def _car_parks(self, moment: Moment) -> tuple[CarParkUse, ...]:
        totals, log, uses = arrays(moment.values, self._state.place_totals), moment.log, []
        all_spaces = arrays(moment.values, self._supply)["spaces"]
        for number, park in enumerate(self._stepper.model.parking.car_parks):
            spaces, taken = float(all_spaces[number]), tuple(each[number] for each in log.occupied)
            full = (s.time_h for s, n in zip(log.history, taken, strict=True) if n >= FULL * spaces)
            names = "arrivals", "turned_away", "search_hours", "takings"
            uses.append(
                CarParkUse(
                    park.name,
                    park.at,
                    spaces,
                    peak_occupied=max(taken),
                    full_at_h=next(full, None),
                    occupied=taken,
                    **{name: float(totals[name][number]) for name in names},
                )
            )
        return tuple(uses)
