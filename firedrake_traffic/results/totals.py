"""A run's figures as plain data, which summaries hold and headlines compare."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from firedrake_traffic.model.inputs import Model
    from firedrake_traffic.solver.result import Result
    from firedrake_traffic.solver.traits import Traits

#: A run's figures in one flat table. Those of several days can be averaged key by key.
Figures: TypeAlias = Mapping[str, float]


def plain(value: Any) -> Any:
    """A value as strict JSON can hold it. What is not a finite number becomes None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int) else str(value)


def traits_of(result: Result) -> Traits:
    """What a run's model says of itself."""
    return result.final.stepper.traits(result.model)


def totals(result: Result) -> dict[str, Any]:
    """A run's entries in ``summary.json``."""
    model, vehicles = result.model, asdict(result.vehicles)
    traits = traits_of(result)
    names = [place.name for place in model.destinations]
    if len(names) != len(result.groups):
        names = [""] * len(result.groups)
    entries: dict[str, Any] = {
        "nodes": result.nodes,
        "ranks": result.ranks,
        "area_km2": result.area_km2,
        "steps": result.steps,
        "time_step": result.time_step,
        "end_time": result.final.time,
        "vehicle_hours": result.vehicle_hours,
        "door_to_door_hours": result.door_to_door_hours,
        "mean_trip_minutes": result.mean_trip_minutes,
        **trip_counts(vehicles, traits.may_leave),
        "guessed_share": _guessed_share(model),
        "density_min": result.density_min,
        "density_max": result.density_max,
        "jam_density": result.jam_density or float(model.traffic.max_density),
        "density_unit": traits.density_unit,
        "vehicles": vehicles,
        "imbalance": max(each.imbalance for each in (result.vehicles, *result.groups)),
        "groups": [
            {"name": name, **asdict(group)}
            for name, group in zip(names, result.groups, strict=True)
            if traits.has_groups
        ],
        "measures": result.measures,
        "seconds": result.seconds,
    }
    if model.demand.trips:
        entries["trips_to_come"] = max(_journeys_asked_for(model) - entries["trips"], 0)
    if result.spaces is not None:
        entries["spaces"] = result.spaces
    return plain(entries)


def trip_counts(vehicles: Figures, may_leave: bool) -> dict[str, float]:
    """All trips, and those that did not get where they were going."""
    lost = 0.0 if may_leave else vehicles["left_city"]
    return {
        "trips": vehicles["initial"] + vehicles["entered"] + vehicles["queued"],
        "unfinished_trips": vehicles["on_street"] + vehicles["queued"] + lost,
    }


def _journeys_asked_for(model: Model) -> float:
    tables = model.demand.trips
    return sum(each.scaled_count.sum() * (1 + (each.stay is not None)) for each in tables)


def _guessed_share(model: Model) -> float:
    counts = [(float(each.scaled_count.sum()), each.is_guess) for each in model.demand.trips]
    return sum(count for count, is_guess in counts if is_guess) / (sum(c for c, _ in counts) or 1)


def figures_in(entries: Mapping[str, Any]) -> dict[str, float]:
    """The numbers in a run's totals. One that is not finite is left out."""
    merged = {**entries, **entries["vehicles"], **entries["measures"]}
    return {key: value for key, value in merged.items() if isinstance(value, int | float)}


def figures_of(result: Result) -> dict[str, float]:
    """The numbers of a run."""
    return figures_in(totals(result))
