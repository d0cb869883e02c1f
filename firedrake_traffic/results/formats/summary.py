"""What ``summary.json`` says of where a result came from."""

from __future__ import annotations

import platform
from dataclasses import fields, is_dataclass
from importlib import metadata
from typing import Any

import firedrake_traffic
from firedrake_traffic.results.totals import plain

#: Of ``summary.json`` and ``fields.npz``. It rises when an older reader would misread them.
FORMAT_VERSION = 3
DEPENDENCIES = ("firedrake", "pyadjoint-ad", "fenics-ufl", "petsc4py", "mpi4py", "numpy", "gmsh")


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
