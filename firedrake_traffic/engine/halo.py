"""Add up partial sums at the nodes that MPI ranks share."""

from __future__ import annotations

from math import prod

import numpy as np
from firedrake.functionspaceimpl import WithGeometry
from firedrake.petsc import PETSc
from mpi4py import MPI

from firedrake_traffic import adapter


def as_rows(array: np.ndarray) -> np.ndarray:
    """A view in which a dual array's tangents are further rows, as a linear map may take them."""
    return array.reshape(prod(array.shape[:-1]), array.shape[-1])


class Halo:
    """Exchanges for arrays with a row for each field and a column for each local node."""

    def __init__(self, space: WithGeometry) -> None:
        self._nodes = adapter.halo_forest(space) if space.comm.size > 1 else None
        self._forests: dict[tuple[int, ...], PETSc.SF] = {}

    def add_up(self, rows: np.ndarray) -> None:
        """Replace every rank's part of a shared node's value by the sum of the parts."""
        if self._nodes is None:
            return
        rows = as_rows(rows)
        forest = self._forests.get(rows.shape) or self._forest(rows.shape)
        forest.reduceBegin(MPI.DOUBLE, rows, rows, MPI.SUM)
        forest.reduceEnd(MPI.DOUBLE, rows, rows, MPI.SUM)
        forest.bcastBegin(MPI.DOUBLE, rows, rows, MPI.REPLACE)
        forest.bcastEnd(MPI.DOUBLE, rows, rows, MPI.REPLACE)

    def _forest(self, shape: tuple[int, ...]) -> PETSc.SF:
        """One star forest for all the rows, so that they travel in one message."""
        assert self._nodes is not None
        count, width = shape
        _, leaves, roots = self._nodes.getGraph()
        widths = np.array(self._nodes.comm.tompi4py().allgather(width))
        row = np.arange(count)[:, None]
        owner, node = roots.reshape(-1, 2).T
        remote = np.stack(np.broadcast_arrays(owner, node + row * widths[owner]), axis=-1)
        forest = PETSc.SF().create(self._nodes.comm)
        forest.setGraph(
            count * width,
            (leaves + row * width).astype(PETSc.IntType).ravel(),
            remote.astype(PETSc.IntType).ravel(),
        )
        self._forests[shape] = forest
        return forest
