"""Solve −Δψ + rψ = exp(g) for ln ψ, accurately however small ψ is.

ψ spans hundreds of orders of magnitude, and thousands in a large city that is jammed.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from pyadjoint import no_annotations
from ufl.core.expr import Expr

from firedrake_traffic.engine.bands import InBands
from firedrake_traffic.engine.grid import Grid, tagged_nodes
from firedrake_traffic.engine.linear import ChosenSolver, direct_solver
from firedrake_traffic.engine.multigrid import Multigrid
from firedrake_traffic.parallel import largest

#: "auto", "direct", "multigrid", or PETSc's options.
Method = str | Mapping[str, Any]

#: Nodes from which "auto" means multigrid, since a factor would take several GiB.
MULTIGRID_FROM = 4_000_000


def screened_poisson_form(grid: Grid, reaction: Expr | float, trial: Expr, test: Expr) -> ufl.Form:
    """The bilinear form. Lumping the reaction keeps ψ positive."""
    diffusion = ufl.dot(ufl.dot(grid.monotone_metric, ufl.grad(trial)), ufl.grad(test))
    return diffusion * fd.dx(domain=grid.mesh, degree=0) + reaction * trial * test * grid.lumped


class ScreenedPoisson:
    """Only the diagonal depends on r, so the form is assembled once.

    Arrays have a column for each owned node, and those of g and ψ a row for each source.
    """

    @no_annotations
    def __init__(self, grid: Grid, fixed: tuple[int, ...], method: Method) -> None:
        self._comm = grid.comm
        form = screened_poisson_form(
            grid, 0, fd.TrialFunction(grid.space), fd.TestFunction(grid.space)
        )
        self._matrix = fd.assemble(form, mat_type="aij").petscmat
        self._matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        self._mass = grid.area[: grid.owned].copy()
        known, lift = self._matrix.createVecs()
        if fixed:
            nodes = tagged_nodes(grid.space, fixed)
            nodes = nodes[nodes < grid.owned]
            known.array_w[nodes], self._mass[nodes] = 1, 0
            rows = nodes + self._matrix.owner_range[0]
            self._matrix.zeroRowsColumns(rows.astype(PETSc.IntType), 1, known, lift)
        self._lifted = np.flatnonzero(lift.array_r > 0)
        self._log_lift = np.log(lift.array_r[self._lifted])
        with np.errstate(divide="ignore"):
            self._log_mass = np.log(self._mass)
        self._diagonal = self._matrix.getDiagonal()
        self._stiffness = self._diagonal.array_r.copy()
        # Without a reaction the matrix may be singular.
        self.set_reaction(np.ones(grid.owned))
        self._solver = _solver(self._matrix, method)

    # A diverging run is reported by its caller, not by numpy.
    @np.errstate(all="ignore")
    def set_reaction(self, reaction: np.ndarray) -> bool:
        """Use this r from now on, and say whether it is sound."""
        diagonal = self._stiffness + self._mass * reaction
        change = largest(self._comm, np.abs(diagonal - self._diagonal.array_r))
        if 0 < change < np.inf:
            self._diagonal.array_w[:] = diagonal
            self._matrix.setDiagonal(self._diagonal)
        return change < np.inf

    @np.errstate(all="ignore")
    def solve(self, log_sources: np.ndarray) -> np.ndarray:
        """ln ψ."""
        log_loads = log_sources + self._log_mass
        log_loads[:, self._lifted] = np.logaddexp(log_loads[:, self._lifted], self._log_lift)
        return self._solver.logs(log_loads)

    @np.errstate(all="ignore")
    def push_forward(self, given: np.ndarray, logs: np.ndarray, move: np.ndarray) -> np.ndarray:
        """The tangent of the solutions ``logs``. ``given`` is r and each g, and they ``move``."""
        loads = self._mass * (np.exp(given[1:] - logs) * move[1:] - move[0])
        # The matrix is symmetric, so the opposite scaling gives the transpose.
        return self._solver.pull_back(-logs, loads)

    @np.errstate(all="ignore")
    def pull_back(self, given: np.ndarray, logs: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        """The adjoints of r and g. A first axis has each array's values, and then any tangents."""
        weights = self._mass * self._solver.pull_back(logs[0], seeds[0])
        shares = np.exp(given[0, 1:] - logs[0])
        adjoints = [np.vstack([-weights.sum(axis=0), weights * shares])]
        if len(seeds) == 2:
            loads = seeds[1] - seeds[0] * logs[1] - given[1, 0] * weights
            moved = self._mass * self._solver.pull_back(logs[0], loads)
            to_reaction = -(moved + weights * logs[1]).sum(axis=0)
            adjoints.append(np.vstack([to_reaction, (moved + weights * given[1, 1:]) * shares]))
        return np.array(adjoints)


def _solver(matrix: PETSc.Mat, method: Method) -> InBands | Multigrid:
    if not isinstance(method, str):
        return InBands(matrix, ChosenSolver(matrix, method))
    if method == "multigrid" or (method == "auto" and matrix.size[0] >= MULTIGRID_FROM):
        return Multigrid(matrix)
    return InBands(matrix, direct_solver(matrix))
