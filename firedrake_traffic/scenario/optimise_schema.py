"""The scenario's table on what plans are judged by, and on the optimisation of κ."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from firedrake_traffic.errors import InputError
from firedrake_traffic.scenario.keys import Count, File, Keys, Number, OneOrMore, dotted, key
from firedrake_traffic.scenario.sources import Bounds

MAX_RATE = 60.0
Measure = Literal[
    "door_to_door", "vehicle_hours", "delay", "congestion", "onward_trip", "search_time", "co2"
]


class ObjectiveTable(Keys):
    """The weights of the sum that is minimised. With none given, `vehicle_hours` is 1."""

    door_to_door: Number = key(
        0.0, "per hour", "The whole trip: queueing, driving, searching and walking.", ge=0
    )
    vehicle_hours: Number = key(0.0, "per vehicle-hour", "Time on the road.", ge=0)
    delay: Number = key(0.0, "per vehicle-hour", "Time lost against free flow.", ge=0)
    congestion: Number = key(
        0.0, "per vehicle-hour", "Time in traffic above `traffic.jam_threshold`.", ge=0
    )
    onward_trip: Number = key(0.0, "per hour", "Time from parking to the destination.", ge=0)
    search_time: Number = key(0.0, "per vehicle-hour", "Time spent looking for a space.", ge=0)
    co2: Number = key(0.0, "per kg", "CO₂ emitted.", ge=0)
    social_cost: Number = key(
        0.0,
        "per unit of money",
        "All travellers' time at its value, and the worth of the trips that they give up. What "
        "they pay is a transfer, and does not count. On real streets alone.",
        ge=0,
    )
    unfinished_hours: Number = key(
        0.25, "h", "No weight, but the time charged for each trip that the run leaves open.", ge=0
    )

    @model_validator(mode="before")
    @classmethod
    def _fill_in_a_weight(cls, given: Any) -> Any:
        if isinstance(given, str):
            return {given: 1.0}
        if isinstance(given, dict) and set(given) <= {"unfinished_hours"}:
            return {"vehicle_hours": 1.0, **given}
        return given

    @model_validator(mode="after")
    def _has_a_weight(self) -> Self:
        if not any(self.model_dump(exclude={"unfinished_hours"}).values()):
            raise InputError("all weights are 0. Give one, as in { vehicle_hours = 1 }")
        return self


def _by_key(value: Any) -> Any:
    """TOML splits the keys at their dots."""
    return dotted(value) if isinstance(value, dict) else value


class OptimiseTable(Keys):
    """What `optimise` and `check-gradient` work on. They start from `parking.rate`."""

    objective: ObjectiveTable = key({}, "", "What to minimise: a table, or one weight's name.")
    no_worse: Annotated[tuple[Measure, ...], OneOrMore] = key(
        (), "", "Measures that a plan may not raise, named as the objective's weights."
    )
    min_rate: Number = key(0.0, "1/h", "The lowest κ allowed.", ge=0)
    max_rate: Number | None = key(
        None,
        "1/h",
        f"The highest κ allowed. If absent, {MAX_RATE:g} or the peak of `parking.rate`, "
        "whichever is more.",
        gt=0,
    )
    budget: Number | None = key(
        None,
        "km²/h",
        "The limit on ∫εκ, or on its mean in time; what `parking.rate` uses if absent.",
        ge=0,
    )
    controls: Annotated[dict[str, Bounds], BeforeValidator(_by_key)] | None = key(
        None,
        "",
        "Further fields that `optimise` chooses with κ, each with its [lowest, highest] value, as "
        "in `{ city.porosity = [0.3, 0.9] }`.",
    )
    filter_length: Number = key(0.5, "km", "The plan is smoothed over this length.", ge=0)
    evaluations: Count = key(25, "", "The most evaluations of the objective.", ge=1)
    tolerance: Number = key(
        0.01,
        "share",
        "The KKT residual at which a search has converged. A study's search also ends when a "
        "step adds less than this share to the gain.",
        ge=0,
        lt=1,
    )
    finer_mesh: bool = key(True, "", "Whether the gain is checked on a finer mesh.")
    coarse_search: bool = key(
        True, "", "Whether a search on real streets may merge its many destinations."
    )
    uncertainty: File | None = key(
        None, "path", "The doubt that a calibration left. Each gain is then given as a range."
    )
