"""What a plan is judged by, and what it may not make worse."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from math import isfinite

from pyadjoint import AdjFloat

from firedrake_traffic.errors import InputError
from firedrake_traffic.model.emissions import co2_kg
from firedrake_traffic.model.inputs import Model
from firedrake_traffic.solver.result import Result

#: The speed in km/h at which the rest of an unfinished trip is taken to emit.
UNFINISHED_SPEED = 20.0
#: The total of a run that each weight is for.
MEASURES = {
    "door_to_door": "door_to_door_hours",
    "vehicle_hours": "vehicle_hours",
    "delay": "delay_hours",
    "congestion": "congested_hours",
    "onward_trip": "onward_hours",
    "search_time": "search_hours",
    "co2": "co2_kg",
}
NEEDS_SPACES = "search_time needs parking that can fill. Give parking.spaces or parking.car_parks."

Measure = Callable[[Result], float]


@dataclass(frozen=True, kw_only=True)
class Objective:
    """A weighted sum of measures, in which every trip is paid for to its end.

    No plan can win by stranding cars: each measure also counts the time spent queued at home,
    and ``unfinished_hours`` for each vehicle that has not parked by the end. One that left
    across the city limit is charged for the whole run as well.
    """

    #: Hours of queueing, driving, searching and walking together.
    door_to_door: float = 0.0
    vehicle_hours: float = 0.0
    #: Hours lost against free flow, and hours spent above the jam threshold.
    delay: float = 0.0
    congestion: float = 0.0
    #: Hours from the parking place to the destination, and hours of looking for a space.
    onward_trip: float = 0.0
    search_time: float = 0.0
    #: The weight of a kilogram.
    co2: float = 0.0
    unfinished_hours: float = 0.25
    #: On real streets, in money: all travellers' time, and the worth of trips given up.
    social_cost: float = 0.0

    def __post_init__(self) -> None:
        weights = asdict(self)
        for name, weight in weights.items():
            if not (isfinite(weight) and weight >= 0):
                raise InputError(f"optimise.objective.{name} is {weight}, but must be 0 or more.")
        del weights["unfinished_hours"]
        if not any(weights.values()):
            raise InputError(
                f"optimise.objective has no weight above 0. Weight any of {', '.join(weights)}."
            )

    def __call__(self, result: Result) -> AdjFloat:
        """The objective of a run, which is taped if the run was."""
        final, model = result.final, result.model
        if self.search_time and not model.parking.limited:
            raise InputError(f"optimise.objective.{NEEDS_SPACES}")
        timed = self.vehicle_hours + self.delay + self.congestion + self.search_time
        emitting = self.co2 * co2_kg(UNFINISHED_SPEED, model.emissions.coefficients)
        unfinished = timed + emitting + self.onward_trip
        charged = unfinished + self.door_to_door
        weights = {total: getattr(self, name) for name, total in MEASURES.items()} | {
            "unfinished_onward_hours": self.onward_trip + self.door_to_door,
            "queued_hours": unfinished,
            "under_way": charged * self.unfinished_hours,
            "lost": charged * (self.unfinished_hours + final.time),
        }
        if self.social_cost:
            if not final.stepper.has_field("social_cost"):
                raise InputError("optimise.objective.social_cost needs real streets, city.streets.")
            weights["social_cost"] = weights["unfinished_walks_cost"] = self.social_cost
            weights["cost_of_an_hour"] = self.social_cost * self.unfinished_hours
        return sum(weight * final.integral(name) for name, weight in weights.items() if weight)


def limited_measures(
    no_worse: str | Sequence[str], objective: Measure, model: Model
) -> list[tuple[str, Measure]]:
    """What must not rise, with its name in ``no_worse``.

    Each name gives two: the total that is reported, and that with an objective's charge for
    unfinished trips, so that no plan meets its limit by stranding cars.
    """
    hours = getattr(objective, "unfinished_hours", Objective.unfinished_hours)
    measures: list[tuple[str, Measure]] = []
    for name in dict.fromkeys([no_worse] if isinstance(no_worse, str) else no_worse):
        if name not in MEASURES:
            raise InputError(
                f"optimise.no_worse has {name!r}. Choose among: {', '.join(MEASURES)}."
            )
        if name == "search_time" and not model.parking.limited:
            raise InputError(f"optimise.no_worse: {NEEDS_SPACES}")
        charged = Objective(**{name: 1.0}, unfinished_hours=hours)
        measures += [(name, partial(_total, MEASURES[name])), (name, charged)]
    return measures


def _total(name: str, result: Result) -> AdjFloat:
    return result.final.integral(name)
