"""What a plan is judged by."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from math import isfinite

from pyadjoint import AdjFloat

from firedrake_traffic.errors import InputError
from firedrake_traffic.model.emissions import co2_kg
from firedrake_traffic.solver.result import Result

#: The speed in km/h at which the rest of an unfinished trip is taken to emit.
UNFINISHED_SPEED = 20.0


@dataclass(frozen=True, kw_only=True)
class Objective:
    """A weighted sum of measures, in which every trip is paid for to its end.

    No plan can win by stranding cars: each measure also counts the time spent queued at home,
    and ``unfinished_hours`` for each vehicle that has not parked by the end. One that left
    across the city limit is charged for the whole run as well.
    """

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
            raise InputError(
                "optimise.objective.search_time needs parking that can fill. Give parking.spaces "
                "or parking.car_parks."
            )
        timed = self.vehicle_hours + self.delay + self.congestion + self.search_time
        emitting = self.co2 * co2_kg(UNFINISHED_SPEED, model.emissions.coefficients)
        unfinished = timed + emitting + self.onward_trip
        weights = {
            "vehicle_hours": self.vehicle_hours,
            "delay_hours": self.delay,
            "congested_hours": self.congestion,
            "search_hours": self.search_time,
            "co2_kg": self.co2,
            "onward_hours": self.onward_trip,
            "unfinished_onward_hours": self.onward_trip,
            "queued_hours": unfinished,
            "under_way": unfinished * self.unfinished_hours,
            "lost": unfinished * (self.unfinished_hours + final.time),
        }
        return sum(weight * final.integral(name) for name, weight in weights.items() if weight)
