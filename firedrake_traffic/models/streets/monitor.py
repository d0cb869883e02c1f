"""Keep the figures of a run on real streets."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from firedrake_traffic.engine.items.tables import Columns
from firedrake_traffic.models.streets.layout import Layout
from firedrake_traffic.models.streets.places import Kind
from firedrake_traffic.models.streets.state import State
from firedrake_traffic.models.streets.supply import Inputs
from firedrake_traffic.models.streets.views import SHOWN_FLOW
from firedrake_traffic.solver.log import NEAR_KM, Log, Sample
from firedrake_traffic.solver.result import FULL, CarParkUse, VehicleCount, minutes_per_trip
from firedrake_traffic.solver.stepper import Moment, Monitor, Stepper, Values

#: The share of the vehicles that may be made or lost before a run counts as blown up.
IMBALANCE = 1e-6


def arrays(values: Values, table: Columns) -> dict[str, np.ndarray]:
    """A table's numbers by name, off the tape."""
    return table.split(values[table.symbol].array)


class StreetMonitor(Monitor):
    """All that it reads is the same on every rank."""

    def __init__(
        self, stepper: Stepper, layout: Layout, state: State, inputs: Inputs, supply: Columns
    ) -> None:
        self._stepper, self._layout, self._state = stepper, layout, state
        self._laws, self._supply, self.log = inputs.laws, supply, Log((0.0,))
        places, visits, medium = layout.places, layout.visits, layout.medium
        self._parks, self._outside = places.of_kind(Kind.CAR_PARK), places.kind == Kind.OUTSIDE
        self._has_spaces = (places.kind <= Kind.PRIVATE) & stepper.model.parking.limited
        self._streets = len(medium.tail)
        middle = np.average(visits.points, axis=0, weights=visits.trips)
        self._near = np.hypot(*(medium.points[medium.head] - middle).T) <= NEAR_KM

    def __call__(self, *carried: np.ndarray) -> None:
        """Every step is sampled."""

    def trouble(self, values: Values) -> tuple[int, float, float] | None:
        if self._count(values).imbalance < IMBALANCE:
            return None
        worst = arrays(values, self._state.streets)["hours"].argmax()
        x, y = self._layout.medium.points[self._layout.graph.head[worst]]
        return 1, x, y

    def sample(self, values: Values, time: float) -> None:
        layout, log, count = self._layout, self.log, self._count(values)
        now = {n: row[: self._streets] for n, row in arrays(values, self._state.streets).items()}
        flow, taken, on_nodes = (
            now["flow"] + SHOWN_FLOW**3,
            self.occupied(values),
            layout.land.streets,
        )
        lane_km = layout.street.split(layout.store.constants[layout.street.symbol])["lane_km"]
        density = now["vehicles"] @ on_nodes / (lane_km[: self._streets] @ on_nodes + 1e-12)
        laws = arrays(values, self._laws)
        is_jammed = density > laws["jam_threshold"] * laws["jam_density"]
        speed = float(flow @ layout.medium.km / (flow @ now["hours"]))
        sample = Sample(
            time_h=time,
            on_street=count.on_street,
            parked=count.parked,
            mean_speed=speed,
            near_destination=float(now["vehicles"][self._near].sum()),
            jam_area_km2=float(layout.land.area @ is_jammed),
            queued=count.queued,
            occupied=float(taken.sum()),
            mean_ground_speed=speed,
        )
        self.log = replace(
            log,
            density_min=min(log.density_min, float(density.min())),
            density_max=max(log.density_max, float(density.max())),
            history=(*log.history, sample),
            occupied=(*log.occupied, tuple(taken[self._parks].tolist())),
        )

    def figures(self, moment: Moment) -> dict[str, Any]:
        values, state, layout = moment.values, self._state, self._layout
        street, place, visit, search = (
            {name: float(row.sum()) for name, row in arrays(values, table).items()}
            for table in (state.street_totals, state.place_totals, state.visit_totals, state.search)
        )
        vehicles, on_road = self._count(values), street["driving_hours"] + place["search_hours"]
        measures = {n: street[n] for n in ("delay_hours", "congested_hours", "queued_hours")}
        measures["onward_hours"] = place["onward_hours"]
        measures |= {name: street[name] + place[name] for name in ("vehicle_km", "co2_kg")}
        measures["door_to_door_hours"] = on_road + street["queued_hours"] + place["onward_hours"]
        visitors = arrays(values, state.visit_totals)["arrivals"][layout.places.chooses].sum()
        measures["mean_onward_km"] = place["onward_km"] / (float(visitors) or 1)
        measures |= {"car_trips": visit["trips"], "social_cost": visit["social_cost"]}
        measures |= self._stepper.own_measures(values)
        spaces, model = None, self._stepper.model
        if model.demand.today is not None:
            measures["deterred_trips"] = visit["deterred"]
        if layout.has_choice or model.parking.limited:
            measures["search_hours"] = place["search_hours"]
        if model.parking.limited or street["tolls"]:
            measures["takings"] = place["takings"] + street["tolls"]
        if model.parking.limited:
            spaces = float(arrays(values, self._supply)["spaces"].sum())
            measures["found_no_space"] = search["searching"] + search["turning"]
        return {
            "area_km2": float(layout.land.area.sum()),
            "vehicle_hours": on_road,
            "vehicles": vehicles,
            "groups": (vehicles,),
            "measures": measures,
            "spaces": spaces,
            "car_parks": self._car_parks(moment),
            "mean_trip_minutes": minutes_per_trip(
                measures["door_to_door_hours"], place["arrivals"]
            ),
            "moved_km": float(layout.visits.moved_km),
            "jam_density": float(arrays(values, self._laws)["jam_density"][0]),
        }

    def occupied(self, values: Values) -> np.ndarray:
        """The spaces taken at each place."""
        layout, parked = self._layout, arrays(values, self._state.stays)["vehicles"]
        lots = np.bincount(layout.stages.ends[1].index, parked)
        return np.bincount(layout.lots.ends[0].index, lots) * self._has_spaces

    def _count(self, values: Values) -> VehicleCount:
        state = self._state
        arrivals = arrays(values, state.place_totals)["arrivals"]
        driving, queued = np.split(arrays(values, state.streets)["vehicles"], [self._streets])
        return VehicleCount(
            initial=0.0,
            entered=float(arrays(values, state.street_totals)["departed"].sum() - queued.sum()),
            parked=float(arrivals[~self._outside].sum()),
            left_city=float(arrivals[self._outside].sum()),
            on_street=float(driving.sum() + values[state.search.symbol].array.sum()),
            queued=float(queued.sum()),
        )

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
