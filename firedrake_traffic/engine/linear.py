"""Linear solvers for PETSc's matrices, on the owned part of numpy rows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from firedrake.petsc import PETSc
from petsctools import OptionsManager, flatten_parameters

from firedrake_traffic.engine.cholesky import Cholesky
from firedrake_traffic.errors import InputError

#: A factorisation is shared only if there are more ranks and more nodes than this.
SHARED_ABOVE_RANKS, SHARED_ABOVE_NODES = 4, 20_000

SHARED_CHOLESKY = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
}


class LinearSolver(Protocol):
    #: The relative residual of its solutions, which is 0 for a direct solver.
    tolerance: float

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """A solution for each row. It is not finite if the solver failed."""


def direct_solver(matrix: PETSc.Mat) -> LinearSolver:
    """For a symmetric positive definite matrix, of which only the diagonal may change."""
    is_large = matrix.comm.size > SHARED_ABOVE_RANKS and matrix.size[0] > SHARED_ABOVE_NODES
    if is_large and PETSc.Sys.hasExternalPackage("mumps"):
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        return PetscSolver(matrix, SHARED_CHOLESKY)
    return WholeFactor(matrix)


class WholeFactor:
    """Rank 0 factorises the whole matrix, and solves for all."""

    tolerance = 0.0

    def __init__(self, matrix: PETSc.Mat) -> None:
        self._matrix, self._comm, self._state = matrix, matrix.comm.tompi4py(), None
        self._diagonal, self._splits = matrix.createVecLeft(), matrix.owner_ranges[1:-1]
        starts, *entries = matrix.getValuesCSR()
        lengths, columns, self._values = map(self._gather, (np.diff(starts), *entries))
        if self._comm.rank == 0:
            self._cholesky = Cholesky(np.append(0, lengths.cumsum()), columns)
            self._on_diagonal = np.flatnonzero(np.arange(len(lengths)).repeat(lengths) == columns)

    def solve(self, loads: np.ndarray) -> np.ndarray:
        if self._state != self._matrix.stateGet():
            self._state = self._matrix.stateGet()
            self._factorise(self._gather(self._matrix.getDiagonal(self._diagonal).array_r))
        if self._comm.size == 1:
            return self._cholesky.solve(loads)
        loads, parts = self._gather(loads), None
        if self._comm.rank == 0:
            parts = np.hsplit(self._cholesky.solve(loads), self._splits)
        return self._comm.scatter(parts)

    def _factorise(self, diagonal: np.ndarray) -> None:
        if self._comm.rank == 0:
            self._values[self._on_diagonal] = diagonal
            self._cholesky.factorise(self._values)

    def _gather(self, part: np.ndarray) -> np.ndarray:
        """On rank 0, the parts of all ranks side by side."""
        parts = self._comm.gather(part) if self._comm.size > 1 else None
        return np.hstack(parts) if parts else part


class PetscSolver:
    """A KSP for a matrix whose values may change. What follows from its pattern is kept."""

    def __init__(self, matrix: PETSc.Mat, options: Mapping[str, Any]) -> None:
        self._options = OptionsManager(dict(options), options_prefix=None)
        self._ksp = PETSc.KSP().create(matrix.comm)
        self._ksp.setOperators(matrix)
        self._options.set_from_options(self._ksp)
        self._solution, self._load = matrix.createVecs()
        self.tolerance = 0.0 if self._ksp.getType() == "preonly" else self._ksp.rtol

    def solve(self, loads: np.ndarray) -> np.ndarray:
        return np.array([self._solve(load) for load in loads])

    def _solve(self, load: np.ndarray) -> np.ndarray:
        self._load.array_w[:] = load
        with self._options.inserted_options():
            self._ksp.solve(self._load, self._solution)
        solution = self._solution.array_r
        return solution.copy() if self._ksp.is_converged else np.full_like(solution, np.nan)


class ChosenSolver(PetscSolver):
    """The user's ``solver_parameters``, whose failure must not pass for a run that diverged."""

    def __init__(self, matrix: PETSc.Mat, options: Mapping[str, Any]) -> None:
        try:
            super().__init__(matrix, {"ksp_rtol": 1e-12} | flatten_parameters(options))
            with self._options.inserted_options():
                self._ksp.setUp()
        except PETSc.Error as error:
            reason = str(error).splitlines()[-1].partition("] ")[2]
            raise InputError(f"solver_parameters: PETSc cannot use them. {reason}") from error

    def _solve(self, load: np.ndarray) -> np.ndarray:
        solution = super()._solve(load)
        if not self._ksp.is_converged and np.isfinite(self._load.norm()):
            reasons = vars(PETSc.KSP.ConvergedReason)
            reason = next(name for name in reasons if reasons[name] == self._ksp.reason)
            raise InputError(
                f"solver_parameters: the solve for ψ failed with {reason} after "
                f"{self._ksp.its} iterations. Choose a stronger pc_type, or leave them out."
            )
        return solution
