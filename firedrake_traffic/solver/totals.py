"""A run's totals: on a tape each has its derivative or refuses one, and off it they are floats."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from pyadjoint import AdjFloat, annotate_tape

from firedrake_traffic.solver.guards import off_tape
from firedrake_traffic.solver.result import CarParkUse, VehicleCount
from firedrake_traffic.solver.snapshot import Snapshot

OF_CAR_PARKS = "arrivals", "peak_occupied", "turned_away", "search_hours", "takings"


def as_totals(figures: dict[str, Any], final: Snapshot) -> dict[str, Any]:
    """From a monitor's figures. One that it did not tape is the integral of its field, if any."""

    def total(name: str, value: float | None, is_whole: bool = True) -> float | None:
        if value is None or not annotate_tape():
            return value if value is None else float(value)
        if isinstance(value, AdjFloat):
            return value
        if is_whole and final.stepper.has_field(name):
            return final.integral(name)
        return off_tape(name, value)

    def totals(table: Any, names: Any, is_whole: bool) -> Any:
        return replace(table, **{n: total(n, getattr(table, n), is_whole) for n in names})

    def of_park(use: CarParkUse) -> CarParkUse:
        return totals(use, OF_CAR_PARKS, False)

    def of_vehicles(count: VehicleCount) -> VehicleCount:
        return totals(count, vars(count), count is figures["vehicles"])

    return figures | {
        **{n: total(n, figures[n]) for n in ("vehicle_hours", "spaces", "mean_trip_minutes")},
        "measures": {name: total(name, value) for name, value in figures["measures"].items()},
        "vehicles": of_vehicles(figures["vehicles"]),
        "groups": tuple(map(of_vehicles, figures["groups"])),
        "car_parks": tuple(map(of_park, figures["car_parks"])),
    }
