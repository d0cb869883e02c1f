"""Inputs as P1 Functions or as numbers, by operations that are taped."""

from __future__ import annotations

from numbers import Real
from typing import Any, cast

import firedrake as fd
import numpy as np

from firedrake_traffic.solver.engine.blocks import combine
from firedrake_traffic.solver.engine.grid import Grid


def as_function(grid: Grid, field: Any) -> fd.Function:
    """Any field as a P1 Function, by taped operations. A P1 Function is returned itself."""
    if isinstance(field, Real):
        return combine(grid, [cast(float, field)], np.ones((1, grid.owned)))
    space = grid.function_space(field.ufl_shape)
    if isinstance(field, fd.Function) and field.function_space() == space:
        return field
    return fd.Function(space).interpolate(field)


def as_number(grid: Grid, field: Any) -> Any:
    """A field that is the same everywhere as a number, which is an ``AdjFloat`` on the tape."""
    if isinstance(field, Real):
        return field
    return fd.assemble(field * grid.lumped) / grid.integral(np.ones(grid.owned))
