"""Simulate a city's traffic as flow through a porous medium, and optimise its parking."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from firedrake_traffic import processor

if TYPE_CHECKING:
    from firedrake_traffic.city import guadalajara_mesh
    from firedrake_traffic.errors import DivergedError, InputError, TrafficError, TrafficWarning
    from firedrake_traffic.model.inputs import (
        CarPark,
        City,
        Demand,
        Destination,
        Driving,
        Emissions,
        HourlyTariff,
        Model,
        Parking,
        Ride,
        Routing,
        Traffic,
    )
    from firedrake_traffic.model.terms import Terms
    from firedrake_traffic.optimise.check import check_gradient
    from firedrake_traffic.optimise.objective import Objective
    from firedrake_traffic.optimise.problem import ParkingProblem, Plan
    from firedrake_traffic.results import Map, Output, Recorder, draw_maps, save_plan, save_result
    from firedrake_traffic.scenario import load_scenario
    from firedrake_traffic.simulation import Simulation
    from firedrake_traffic.solver.checkpoint import save_checkpoint
    from firedrake_traffic.solver.result import Result
    from firedrake_traffic.solver.snapshot import Snapshot
    from firedrake_traffic.studies import Study

__version__ = "0.3.0"

# Before any kernel is looked for in a cache that other machines may share.
processor.compile_for()

__all__ = [
    "CarPark",
    "City",
    "Demand",
    "Destination",
    "DivergedError",
    "Driving",
    "Emissions",
    "HourlyTariff",
    "InputError",
    "Map",
    "Model",
    "Objective",
    "Output",
    "Parking",
    "ParkingProblem",
    "Plan",
    "Recorder",
    "Result",
    "Ride",
    "Routing",
    "Simulation",
    "Snapshot",
    "Study",
    "Terms",
    "Traffic",
    "TrafficError",
    "TrafficWarning",
    "check_gradient",
    "draw_maps",
    "guadalajara_mesh",
    "load_scenario",
    "save_checkpoint",
    "save_plan",
    "save_result",
]

# Names are imported when first used, so that --help does not wait for Firedrake.
_MODULES = {
    "city": "guadalajara_mesh",
    "errors": "DivergedError InputError TrafficError TrafficWarning",
    "model.inputs": "CarPark City Demand Destination Emissions HourlyTariff Model Parking Ride "
    "Routing Traffic",
    "model.streets": "Driving",
    "model.terms": "Terms",
    "optimise.check": "check_gradient",
    "optimise.objective": "Objective",
    "optimise.problem": "ParkingProblem Plan",
    "results": "Map Output Recorder draw_maps save_plan save_result",
    "scenario": "load_scenario",
    "solver.checkpoint": "save_checkpoint",
    "solver.result": "Result",
    "simulation": "Simulation",
    "solver.snapshot": "Snapshot",
    "studies": "Study",
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names.split():
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
