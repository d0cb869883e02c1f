"""The content of ``summary.json``."""

from __future__ import annotations

import math
import platform
from collections.abc import Mapping
from dataclasses import asdict, fields, is_dataclass
from importlib import metadata
from typing import TYPE_CHECKING, Any

import numpy as np

import firedrake_traffic

if TYPE_CHECKING:
    from firedrake_traffic.solver.result import Result

#: Of ``summary.json`` and ``fields.npz``. It rises when an older reader would misread them.
FORMAT_VERSION = 1
DEPENDENCIES = ("firedrake", "pyadjoint-ad", "fenics-ufl", "petsc4py", "mpi4py", "numpy", "gmsh")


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


def versions() -> dict[str, str]:
    """The versions of the software that computed a result."""
    found = {
        "firedrake-traffic": firedrake_traffic.__version__,
        "python": platform.python_version(),
    }
    for package in DEPENDENCIES:
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return found


def totals(result: Result) -> dict[str, Any]:
    """A run's figures."""
    names = [place.name for place in result.model.destinations]
    if len(names) != len(result.groups):
        names = [""] * len(result.groups)
    figures = {
        "nodes": result.nodes,
        "ranks": result.ranks,
        "area_km2": result.area_km2,
        "steps": result.steps,
        "time_step": result.time_step,
        "end_time": result.final.time,
        "vehicle_hours": result.vehicle_hours,
        "density_min": result.density_min,
        "density_max": result.density_max,
        "jam_density": float(result.model.traffic.max_density),
        "vehicles": asdict(result.vehicles),
        "imbalance": max(each.imbalance for each in (result.vehicles, *result.groups)),
        "groups": [
            {"name": name, **asdict(group)}
            for name, group in zip(names, result.groups, strict=True)
        ],
        "measures": result.measures,
        "seconds": result.seconds,
    }
    if result.spaces is not None:
        figures["spaces"] = result.spaces
    return plain(figures)


def describe(value: Any) -> Any:
    """A model's inputs as plain data, for a run that came from a script and has no scenario."""
    if is_dataclass(value):
        names = [each.name for each in fields(value) if each.name != "mesh"]
        return {name: describe(getattr(value, name)) for name in names}
    if isinstance(value, list | tuple):
        return [describe(item) for item in value]
    if hasattr(value, "ufl_shape"):
        return "a field given in Python"
    return plain(getattr(value, "__name__", value))
