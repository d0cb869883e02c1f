"""What a run returns. Every rank holds the same numbers."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from firedrake_traffic.errors import ShortageWarning, TrafficWarning
from firedrake_traffic.model.inputs import Model
from firedrake_traffic.solver.log import Sample
from firedrake_traffic.solver.records import JourneyTimes
from firedrake_traffic.solver.snapshot import Snapshot

#: A car park counts as full from this share of its spaces, for the last ones fill ever slower.
FULL = 0.95
#: The share of the journeys on real streets that may be unfinished without a warning.
UNFINISHED = 0.01
#: The share of the jam density by which the density may pass its bounds without a warning.
OVERSHOOT = 0.25


@dataclass(frozen=True)
class VehicleCount:
    """initial + entered = parked + left_city + on_street. The queued have not entered yet."""

    initial: float
    entered: float
    parked: float
    left_city: float
    on_street: float
    queued: float

    @property
    def imbalance(self) -> float:
        """Vehicles made or lost, as a share of all that took part."""
        supplied = self.initial + self.entered
        return abs(supplied - self.parked - self.left_city - self.on_street) / (supplied or 1.0)


@dataclass(frozen=True)
class CarParkUse:
    """How one car park was used."""

    name: str
    at: tuple[float, float]
    spaces: float
    arrivals: float
    peak_occupied: float
    #: When 95% of the spaces were first taken, if ever.
    full_at_h: float | None
    #: Spaces taken at each time of the run's history.
    occupied: tuple[float, ...]
    #: On real streets: the drivers who gave up here, the hours that drivers searched here, and
    #: the money that it took.
    turned_away: float | None = None
    search_hours: float | None = None
    takings: float | None = None


@dataclass(frozen=True, eq=False)
class Result:
    """The totals, history and last state of a run."""

    model: Model
    nodes: int
    ranks: int
    area_km2: float
    steps: int
    time_step: float
    vehicle_hours: float
    #: Over all nodes and steps.
    density_min: float
    density_max: float
    vehicles: VehicleCount
    #: One count for each group of drivers.
    groups: tuple[VehicleCount, ...]
    #: delay_hours, congested_hours, queued_hours, onward_hours, door_to_door_hours,
    #: mean_onward_km, vehicle_km and co2_kg; with limited parking, search_hours and
    #: found_no_space too.
    measures: dict[str, float]
    #: All spaces in the city, or None where parking is unlimited.
    spaces: float | None
    car_parks: tuple[CarParkUse, ...]
    history: tuple[Sample, ...]
    final: Snapshot
    #: "setup", which includes compilation, and "solve".
    seconds: dict[str, float]
    #: The door-to-door time of all trips, finished or not, for each trip that was finished. So
    #: stranded cars lengthen it. It is None if no trip was finished.
    mean_trip_minutes: float | None = None
    #: On real streets: that of a standing queue, in vehicles per km of lane.
    jam_density: float | None = None
    #: On real streets: the mean km by which merging destinations has moved the end of a drive.
    moved_km: float = 0.0
    _run_on: Callable[[], Result | None] = field(default=lambda: None, repr=False)

    @cached_property
    def completed(self) -> Result | None:
        """The same run, with no further demand, carried on until its trips have ended.

        It is None if they do not end, or if an input has been changed since. It is collective.
        """
        return self._run_on()

    @cached_property
    def journeys(self) -> tuple[JourneyTimes, ...]:
        """On real streets: the times of each table of trips, by row. It is not collective."""
        return self.final.stepper.journeys(self.final.moment)

    @property
    def door_to_door_hours(self) -> float:
        """Queueing, driving, searching and walking together, up to the end of the run."""
        return self.measures["door_to_door_hours"]


def minutes_per_trip(hours: float, finished_trips: float) -> float | None:
    """``Result.mean_trip_minutes``, by Little's law."""
    return 60 * hours / finished_trips if finished_trips >= 0.5 else None


def warn_of_overshoot(result: Result, max_density: float) -> None:
    """Say so if a scheme that does not bound the density has strayed far, short of blowing up."""
    low, high = result.density_min, result.density_max
    if max(-low, high - max_density) > OVERSHOOT * max_density:
        warnings.warn(
            f"The density spans {low:,.0f} to {high:,.0f}, but a jam holds {max_density:,.0f}, so "
            'the jams of this run cannot be trusted. Use numerics.scheme = "bounded".',
            TrafficWarning,
            stacklevel=3,
        )


def warn_of_shortage(result: Result) -> None:
    """Say so if those still under way could not all park, however long the run went on."""
    if result.spaces is None or result.model.parking.stay or result.model.city.exits:
        return
    under_way = result.vehicles.on_street + result.vehicles.queued
    free = max(result.spaces - result.history[-1].occupied, 0)
    if under_way > free + 0.5:
        warnings.warn(
            f"There are more cars than spaces: {under_way:,.0f} are still under way at the end, "
            f"and {free:,.0f} of {result.spaces:,.0f} spaces are free.",
            ShortageWarning,
            stacklevel=3,
        )


def warn_of_unfinished(result: Result) -> None:
    """On real streets, say why a run ended with trips not begun or not finished."""
    count, measures, end = result.vehicles, result.measures, result.final.time
    tables, kind = result.model.demand.trips, TrafficWarning
    late = sum(
        table.count[(table.end > end + 1e-9) | (table.start >= end)].sum() for table in tables
    )
    under_way, begun = count.on_street + count.queued, count.entered + count.queued
    message = f"{under_way:,.0f} of {begun:,.0f} journeys are unfinished at the end"
    if late:
        last = max(table.end.max(initial=0) for table in tables)
        message = (
            f"time.duration is {end:g} h, but trips set off until {last:.3g} h, so some are left "
            "out. Lengthen it."
        )
    elif under_way <= max(UNFINISHED * begun, 0.5):
        return
    elif result.spaces is not None and measures["found_no_space"] > 0.25 * under_way:
        free, kind = max(result.spaces - result.history[-1].occupied, 0), ShortageWarning
        message += (
            f", and {measures['found_no_space']:,.0f} of them are searching for a space, of which "
            "there are too few near their destinations. In the whole city, "
            f"{free:,.0f} of {result.spaces:,.0f} spaces are free."
        )
    elif measures["queued_hours"] + measures["delay_hours"] > result.vehicle_hours / 2:
        message += (
            ": there are more trips than the streets can carry. Check the trips' period and "
            "factor and the streets' capacities, or lengthen time.duration."
        )
    else:
        message += ". Lengthen time.duration to see them all arrive."
    warnings.warn(message, kind, stacklevel=3)
