"""The Helmholtz filter, which keeps a plan from depending on the mesh."""

from __future__ import annotations

import firedrake as fd
import numpy as np
from pyadjoint import no_annotations

from firedrake_traffic.engine.linear import direct_solver
from firedrake_traffic.engine.screened import screened_poisson_form
from firedrake_traffic.optimise.nodes import Nodes


class Filter:
    """Solves (1 − length² Δ/4) smooth = rough, on the values at the nodes, or on each row of them.

    ``length`` is the root-mean-square distance over which a value is spread.
    Each smooth value is a weighted mean of the rough ones, so bounds and totals are kept.
    """

    @no_annotations
    def __init__(self, nodes: Nodes, length: float) -> None:
        self._nodes, self._solver, grid = nodes, None, nodes.grid
        if length > 0:
            self._weights = nodes.area * 4 / length**2
            trial, test = fd.TrialFunction(grid.space), fd.TestFunction(grid.space)
            form = screened_poisson_form(grid, fd.Constant(4 / length**2), trial, test)
            matrix = fd.assemble(form, mat_type="aij").petscmat
            self._solver = direct_solver(matrix)

    def __call__(self, rough: np.ndarray) -> np.ndarray:
        return self._solve(self._weights * rough) if self._solver else rough

    def pull_back(self, derivative: np.ndarray) -> np.ndarray:
        """Partial derivatives with respect to the rough values, from those for the smooth."""
        return self._weights * self._solve(derivative) if self._solver else derivative

    def _solve(self, right: np.ndarray) -> np.ndarray:
        assert self._solver
        solutions = self._solver.solve(np.atleast_2d(right)[:, self._nodes.owned])
        return self._nodes.gather(solutions.T).T.reshape(right.shape)
