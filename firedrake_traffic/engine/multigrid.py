"""Find the logarithm of the solution of Aψ = b by algebraic multigrid.

A Krylov method's tolerance says nothing of small entries, so the unknown is ψ divided by an
estimate of itself, which is the last solution where there is one.
"""

from __future__ import annotations

import numpy as np
from firedrake.petsc import PETSc

from firedrake_traffic.engine.linear import PetscSolver
from firedrake_traffic.parallel import largest, smallest

OPTIONS = {
    "ksp_type": "gmres",
    "ksp_gmres_restart": 60,
    "ksp_pc_side": "right",
    "ksp_rtol": 1e-12,
    "ksp_max_it": 600,
    "pc_type": "gamg",
    # Smoothed aggregates need a symmetric matrix, and plain ones keep an M-matrix.
    "pc_gamg_agg_nsmooths": 0,
    "pc_gamg_reuse_interpolation": True,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "sor",
}
#: The least entry, relative to the greatest, that is good enough for the next estimate.
RANGE = 1e-9
#: A solve is final once the estimate was right to within this factor.
SPREAD = 1e3
MOST_RESCALINGS = 2000


class Multigrid:
    """Arrays have a row for each right-hand side, and a column for each owned node."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        self._original, self._comm = matrix, matrix.comm.tompi4py()
        self._starts, self._columns, values = matrix.getValuesCSR()
        self._matrix = PETSc.Mat().createAIJ(
            matrix.sizes, csr=(self._starts, self._columns, values), comm=matrix.comm
        )
        self._level = matrix.createVecRight()
        needed, self._neighbour = np.unique(self._columns, return_inverse=True)
        self._nearby = PETSc.Vec().createSeq(len(needed))
        indices = PETSc.IS().createGeneral(needed, comm=PETSc.COMM_SELF)
        self._gather = PETSc.Scatter().create(self._level, indices, self._nearby, None)
        self._solver = PetscSolver(self._matrix, OPTIONS)
        self._estimates: dict[int, np.ndarray] = {}

    def logs(self, log_loads: np.ndarray) -> np.ndarray:
        """ln ψ from ln b."""
        return np.array([self._iterate(load, row) for row, load in enumerate(log_loads)])

    def pull_back(self, logs: np.ndarray, adjoints: np.ndarray) -> np.ndarray:
        """ψ A⁻¹(adjoint / ψ). A is symmetric, so the opposite scaling gives the transpose."""
        return np.array(list(map(self._solve, -logs, adjoints)))

    def _iterate(self, log_load: np.ndarray, row: int) -> np.ndarray:
        level = self._estimates.pop(row, None)
        # A source that has grown since the last solve must not overflow.
        if level is None or not largest(self._comm, log_load - level) < 100:
            level = np.full_like(log_load, largest(self._comm, log_load))
        for _ in range(MOST_RESCALINGS):
            ratio = self._solve(level, np.exp(log_load - level))
            most, least = largest(self._comm, ratio), smallest(self._comm, ratio)
            if not most > 0:
                break
            level = level + np.log(np.maximum(ratio, most * RANGE))
            if most < least * SPREAD:
                self._estimates[row] = level
                return level
        return np.full_like(level, np.nan)

    def _solve(self, level: np.ndarray, load: np.ndarray) -> np.ndarray:
        """With the matrix exp(−level) A exp(level). Only differences are exponentiated."""
        self._level.array_w[:] = level
        self._gather.scatter(self._level, self._nearby)
        rise = self._nearby.array_r[self._neighbour] - level.repeat(np.diff(self._starts))
        values = self._original.getValuesCSR()[2]
        values[values != 0] *= np.exp(rise[values != 0])
        self._matrix.setValuesCSR(self._starts, self._columns, values)
        self._matrix.assemble()
        return self._solver.solve(load[None])[0]
