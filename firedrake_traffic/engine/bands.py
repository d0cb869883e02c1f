"""Find the logarithm of the solution of Aψ = b, a band of magnitudes at a time.

A is a symmetric M-matrix and b ≥ 0. One solve gives the greater entries of ψ: a direct solver's
until they underflow, and a Krylov method's until its tolerance swamps them. Say that those above c
are known. Then so is A min(ψ, c), which is not negative, and a solve with the same matrix gives
the next band.
"""

from __future__ import annotations

import numpy as np
from firedrake.petsc import PETSc

from firedrake_traffic.engine.linear import LinearSolver
from firedrake_traffic.parallel import largest

#: The least entry, relative to the greatest, that a direct solve can be trusted with.
DIRECT_RANGE = 1e-250
MOST_BANDS = 10_000


class InBands:
    """Arrays have a row for each right-hand side, and a column for each owned node."""

    def __init__(self, matrix: PETSc.Mat, solver: LinearSolver) -> None:
        self._matrix, self._solver, self._comm = matrix, solver, matrix.comm.tompi4py()
        # A third of a Krylov method's digits go to the range, and the rest to accuracy.
        self._range = solver.tolerance ** (1 / 3) or DIRECT_RANGE

    def logs(self, log_loads: np.ndarray) -> np.ndarray:
        """ln ψ from ln b."""
        levels = self._largest(log_loads)
        levels[levels == -np.inf] = 0
        ratios = self._solver.solve(np.exp(log_loads - levels))
        logs = levels + np.log(ratios)
        for row in np.flatnonzero(self._is_too_wide(ratios)):
            logs[row] = self._descend(log_loads[row], levels[row, 0], ratios[row])
        return logs

    def pull_back(self, logs: np.ndarray, adjoints: np.ndarray) -> np.ndarray:
        """ψ A⁻¹(adjoint / ψ), which is the adjoint of b, times ψ."""
        psi = np.exp(logs - self._largest(logs))
        if not self._is_too_wide(psi).any():
            return psi * self._solver.solve(adjoints / psi)
        parts = np.maximum([adjoints, -adjoints], 0)
        gain, loss = (np.exp(logs + self.logs(np.log(part) - logs)) for part in parts)
        return gain - loss

    def _descend(self, log_load: np.ndarray, level: float, ratio: np.ndarray) -> np.ndarray:
        """ln ψ, from a solve that gave ``ratio`` for ψ / exp(level)."""
        log, is_open = np.full_like(ratio, -np.inf), np.ones(len(ratio), bool)
        for _ in range(MOST_BANDS):
            if not 0 < (cut := self._range * largest(self._comm, ratio)) < np.inf:
                break
            found = is_open & (ratio >= cut)
            log[found], is_open[found] = level + np.log(ratio[found]), False
            level, ratio = level + np.log(cut), ratio / cut
            inflow = -self._times(np.maximum(ratio - 1, 0))
            # ψ is zero in a part of the mesh that nothing reaches.
            if not largest(self._comm, is_open & ((inflow > 0) | (log_load > -np.inf))) > 0:
                return log
            load = self._times(np.clip(ratio, 0, 1))
            load[is_open] = inflow[is_open] + np.exp(log_load[is_open] - level)
            (ratio,) = self._solver.solve(load[None])
        return np.full_like(log, np.nan)

    def _is_too_wide(self, values: np.ndarray) -> np.ndarray:
        least = -self._largest(-values.min(axis=1, keepdims=True, initial=np.inf))
        return least < self._range * self._largest(values)

    def _largest(self, rows: np.ndarray) -> np.ndarray:
        """Each row's greatest entry on any rank, as a column."""
        local = rows.max(axis=1, keepdims=True, initial=-np.inf)
        return local if self._comm.size == 1 else np.max(self._comm.allgather(local), axis=0)

    def _times(self, values: np.ndarray) -> np.ndarray:
        operand, product = self._matrix.createVecs()
        operand.array_w[:] = values
        self._matrix.mult(operand, product)
        return product.array_r.copy()
