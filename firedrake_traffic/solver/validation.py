"""Refuse a model that cannot be run, by the name that the value has in a scenario."""

from __future__ import annotations

from collections.abc import Collection
from numbers import Real
from typing import Any

import numpy as np
import ufl
from pyadjoint import no_annotations

from firedrake_traffic import adapter
from firedrake_traffic.engine.grid import Grid
from firedrake_traffic.engine.parameters import as_function, as_number
from firedrake_traffic.errors import InputError
from firedrake_traffic.model.inputs import City, Model, declared_inputs
from firedrake_traffic.model.parameters import (
    FINITE,
    NOT_NEGATIVE,
    POSITIVE,
    ROUNDING,
    Declared,
    Range,
    is_list,
    leaves,
)
from firedrake_traffic.model.part import Part
from firedrake_traffic.parallel import largest, smallest

__all__ = [
    "NOT_NEGATIVE",
    "POSITIVE",
    "ROUNDING",
    "check_choice",
    "check_initial_density",
    "check_mesh",
    "check_model",
    "check_range",
]


def check_choice(key: str, value: object, choices: Collection[object]) -> None:
    if value not in choices:
        raise InputError(f"{key} is {value!r}. Choose one of: {', '.join(map(str, choices))}.")


def check_mesh(city: City) -> None:
    """The mesh is of straight triangles in a plane, and has the tags that the city names."""
    mesh = city.mesh
    coordinates = mesh.coordinates
    is_flat = coordinates.ufl_shape == (2,) and coordinates.ufl_element().family() == "Lagrange"
    if mesh.ufl_cell() != ufl.triangle or not is_flat or coordinates.ufl_element().degree() != 1:
        raise InputError("city.mesh must be of straight triangles in a plane, and not periodic.")
    present = adapter.boundary_tags(mesh)
    for key, tags in (("limit", city.limit), ("exits", city.exits)):
        if missing := [tag for tag in tags if tag not in present]:
            raise InputError(
                f"city.{key} names the boundary tag {missing[0]}, which the mesh does not have. "
                f"Its tags are: {', '.join(map(str, present)) or 'none'}."
            )


@no_annotations
def check_model(grid: Grid, model: Model) -> None:
    """Every value is in its range, at every node."""
    if stray := [part for part in model.parts if not isinstance(part, Part)]:
        raise InputError(f"parts: {stray[0]!r} is no instance of a class derived from Part.")
    if not (is_list(velocity := model.traffic.initial_velocity) and len(velocity) == 2):
        raise InputError("traffic.initial_velocity must be two fields, or one of vectors.")
    for key, value, declared in declared_inputs(model):
        _check_input(grid, key, value, declared)
    check_initial_density(grid, model.traffic.initial_density, model.traffic.max_density)


def check_initial_density(grid: Grid, density: Any, max_density: Any) -> None:
    most = float(as_number(grid, max_density))
    below_jam = Range(f"from 0 to traffic.max_density, {most:g}", -ROUNDING * most, most)
    check_range(grid, "traffic.initial_density", density, below_jam)


def check_range(grid: Grid, key: str, field: Any, allowed: Range) -> None:
    """Raise on all ranks if a number or field is out of range anywhere."""
    if isinstance(field, Real):
        faults = [] if allowed.holds(float(field)) else [f"{float(field):.6g}"]
    elif getattr(field, "ufl_shape", None) == ():
        values = as_function(grid, field).dat.data_ro
        wrong = np.flatnonzero(~allowed.holds(values))
        worst = wrong[np.argsort(-np.abs(values[wrong]))[:1]]
        here = ["{:.6g} at ({:.3g}, {:.3g}) km".format(values[n], *grid.points[n]) for n in worst]
        faults = sum(grid.comm.allgather(here), [])
    else:
        raise InputError(f"{key} must be a number, a Function or a scalar UFL expression.")
    if faults:
        raise InputError(f"{key} is {faults[0]}, but must be {allowed.description}.")


def _check_input(grid: Grid, key: str, value: Any, declared: Declared) -> None:
    parameter = declared.parameter
    if parameter.allowed is None or (value is None and declared.default is None):
        return
    if value is None or (is_list(value) and not len(value) and declared.default != ()):
        raise InputError(f"{key} is empty. Give it a value, or leave it out.")
    if declared.is_in_time(value):
        if not (is_list(value) and all(is_list(pair) and len(pair) == 2 for pair in value)):
            raise InputError(f"{key} must be a list of (time, value) pairs.")
        times, value = [pair[0] for pair in value], [pair[1] for pair in value]
        if not all(isinstance(time, Real) and FINITE.holds(float(time)) for time in times):
            raise InputError(f"{key}: the times must be finite numbers.")
        if not (np.diff(times) > 0).all():
            raise InputError(f"{key}: the times must increase. Put them in order, each once.")
        key = f"a value in {key}"
    for leaf in leaves(value):
        if not (isinstance(leaf, Real) or parameter.is_control):
            raise InputError(f"{key} must be a plain number.")
        check_range(grid, key, leaf, parameter.allowed)
        if not (isinstance(leaf, Real) or declared.varies_in_space):
            values = as_function(grid, leaf).dat.data_ro
            if not np.isclose(largest(grid.comm, values), smallest(grid.comm, values), atol=0):
                raise InputError(f"{key} varies in space, but must be one number.")
