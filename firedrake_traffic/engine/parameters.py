"""Inputs as P1 Functions or as numbers, by operations that are taped."""

from __future__ import annotations

from numbers import Real
from typing import Any, cast

import firedrake as fd
import numpy as np
import ufl
from pyadjoint import annotate_tape
from ufl.algorithms import extract_type
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from firedrake_traffic import adapter
from firedrake_traffic.engine.blocks import combine
from firedrake_traffic.engine.grid import Grid
from firedrake_traffic.engine.stock import DIAGONAL


def variables_in(field: Any) -> list[Any]:
    """The Functions and Constants that an input is made of."""
    if not isinstance(field, Expr):
        return []
    nodes = unique_pre_traversal(field)
    return [node for node in nodes if isinstance(node, fd.Function | fd.Constant)]


def as_function(grid: Grid, field: Any) -> fd.Function:
    """Any field as a P1 Function, by taped operations. A P1 Function is returned itself.

    A field with no single value at a node takes there its mean over the cells round it, by area.
    """
    if isinstance(field, Real):
        return combine(grid, [cast(float, field)], np.ones((1, grid.owned)))
    functions = [each for each in variables_in(field) if isinstance(each, fd.Function)]
    if annotate_tape():
        adapter.save_on_tape(*functions)
    space = grid.function_space(field.ufl_shape)
    if isinstance(field, fd.Function) and field.function_space() == space:
        return field
    elements = [f.ufl_element() for f in functions if f.function_space().mesh() is grid.mesh]
    is_broken = any(each not in ufl.H1 and each.family() != "Real" for each in elements)
    if not (is_broken or elements and extract_type(field, ufl.classes.Derivative)):
        return fd.Function(space).interpolate(field)
    dx = grid.lumped
    for each in elements:
        if each.family() == "Quadrature":
            dx = fd.dx(domain=grid.mesh, degree=each.degree(), scheme=each.quadrature_scheme())
    trial, test, mean = fd.TrialFunction(space), fd.TestFunction(space), fd.Function(space)
    mass, load = ufl.inner(trial, test) * grid.lumped, ufl.inner(field, test) * dx
    fd.solve(mass == load, mean, solver_parameters=DIAGONAL)
    return mean


def as_number(grid: Grid, field: Any) -> Any:
    """A field that is the same everywhere as a number, which is an ``AdjFloat`` on the tape."""
    if isinstance(field, Real):
        return field
    return fd.assemble(field * grid.lumped) / grid.integral(np.ones(grid.owned))
