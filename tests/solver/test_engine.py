"""The engine's geometry and compiler, against Firedrake and exact values."""

import firedrake as fd
import numpy as np
import pytest
import ufl
from hypothesis import given, settings
from hypothesis import strategies as st

from firedrake_traffic import InputError
from firedrake_traffic.engine.grid import Grid
from firedrake_traffic.engine.program import Program
from firedrake_traffic.engine.screened import screened_poisson_form
from firedrake_traffic.engine.symbols import Bundle
from firedrake_traffic.engine.tuned import TunedEngine
from firedrake_traffic.models.porous.state import nodal_gradient


def crooked_grid(seed):
    """The unit square, with its nodes shaken until many triangles are obtuse."""
    mesh = fd.UnitSquareMesh(6, 6)
    points = mesh.coordinates.dat.data
    inside = ((points > 0) & (points < 1)).all(axis=1)
    points[inside] += np.random.default_rng(seed).uniform(-0.04, 0.04, (inside.sum(), 2))
    return Grid(mesh)


def evaluate(program, bundle, inputs=()):
    program.returns(bundle)
    runner = TunedEngine(program.grid).prepare(program)
    return runner, runner.run(dict(inputs), [{}])[bundle.symbol][:, : program.grid.size]


@settings(max_examples=5)
@given(st.integers(0, 2**32))
def test_geometry_of_any_mesh(seed):
    grid = crooked_grid(seed)
    assert grid.area.sum() == pytest.approx(1)
    assert grid.boundary_normal([2]).sum(axis=1) == pytest.approx([1, 0])

    program, (x, y) = Program(grid), fd.SpatialCoordinate(grid.mesh)
    _, slope = evaluate(program, program.at_nodes(slope=nodal_gradient(program, 2 * x - 3 * y)))
    assert pytest.approx(np.tile([2, -3], (grid.size, 1))) == slope.T

    trial, test = fd.TrialFunction(grid.space), fd.TestFunction(grid.space)
    matrix = fd.assemble(screened_poisson_form(grid, 0, trial, test)).M.values
    assert (matrix - np.diag(matrix.diagonal())).max() < 1e-13
    assert np.abs(matrix.sum(axis=1)).max() < 1e-13


def test_every_function_and_its_derivative_match_ufl():
    grid = crooked_grid(0)
    given = Bundle(grid.mesh, a=(), b=())
    a, b = given["a"], given["b"]
    unary = [
        "sqrt",
        "exp",
        "ln",
        "sin",
        "cos",
        "tan",
        "sinh",
        "cosh",
        "tanh",
        "asin",
        "acos",
        "atan",
        "erf",
    ]
    pair = ufl.as_vector([a, b])
    values = ufl.as_vector(
        [
            *(getattr(ufl, name)(a * b) for name in unary),
            *(a**b, a**-3, a**2.5, a / b, abs(a - b), ufl.atan2(a, b)),
            *(ufl.max_value(a, b), ufl.min_value(a, b), ufl.det(ufl.outer(pair, ufl.perp(pair)))),
            ufl.conditional(ufl.And(ufl.Not(a > b), ufl.Or(a < 0.3, b >= 0.6)), a * a, b),
        ]
    )
    program, random = Program(grid), np.random.default_rng(1)
    result = program.at_nodes(values=values)
    inputs = {given.symbol: grid.stack(*random.uniform(0.1, 0.9, (2, grid.size)))}
    seed = grid.stack(*random.normal(size=(len(values), grid.size)))
    runner, computed = evaluate(program, result, inputs)
    adjoint = runner.pull_back(inputs, [{}], {result.symbol: seed}, [given.symbol])[given.symbol]

    def by_firedrake(expression):
        function = grid.write(inputs[given.symbol], fd.Function(grid.function_space((2,))))
        expression = ufl.algorithms.expand_derivatives(expression)
        expression = ufl.replace(expression, {given.symbol: function})
        return fd.Function(grid.function_space(expression.ufl_shape)).interpolate(expression)

    assert pytest.approx(by_firedrake(values).dat.data_ro, abs=1e-12) == computed.T
    for row, direction in enumerate(ufl.unit_vectors(2)):
        slopes = by_firedrake(ufl.derivative(values, given.symbol, direction)).dat.data_ro
        expected = (slopes.T * seed[:, : grid.size]).sum(axis=0)
        assert adjoint[row, : grid.size] == pytest.approx(expected)


def test_a_derivative_at_a_node_is_refused():
    grid = crooked_grid(0)
    program, field = Program(grid), fd.Function(grid.space)
    with pytest.raises(InputError, match="Grad"):
        evaluate(program, program.at_nodes(slope=ufl.grad(field)))
