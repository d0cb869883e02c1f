"""Keep MPI ranks in step when only some of them work or fail."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

T = TypeVar("T")


def on_root(comm: Comm, work: Callable[[], T]) -> T:
    """Do ``work`` on rank 0 alone. Every rank gets its result, or its exception."""
    if comm.size == 1:
        return work()
    result, failure = None, None
    if comm.rank == 0:
        try:
            result = work()
        except Exception as error:
            failure = error
    result, shared_failure = comm.bcast((result, failure))
    if shared_failure is not None:
        raise failure or shared_failure
    return result


def on_all(comm: Comm, work: Callable[[], T]) -> T:
    """Do ``work``, which is not collective, on every rank. If it fails on one, all raise."""
    result, failure = None, None
    try:
        result = work()
    except Exception as error:
        failure = error
    if shared_failure := next(filter(None, comm.allgather(failure)), None):
        raise failure or shared_failure
    return cast(T, result)


def in_turn(comm: Comm, work: Callable[[], None]) -> None:
    """Do ``work`` on one rank after another. If it fails on one, all raise."""
    for rank in range(comm.size):
        on_all(comm, work if comm.rank == rank else lambda: None)


def hold_petsc_communicator(comm: Comm) -> None:
    """Keep PETSc's copy of a communicator alive on every rank, for good.

    PetscFinalize does a collective only on the ranks that still have that copy, and a rank
    frees it with its last object. So unless one object is never freed, a job can hang at exit.
    """
    if comm.size > 1:
        from firedrake import PETSc

        PETSc.Vec().create(comm).incRef()


def total(comm: Comm, values: np.ndarray) -> float:
    """The sum of every rank's values."""
    return float(comm.allreduce(float(np.sum(values))))


def largest(comm: Comm, values: np.ndarray) -> float:
    """The greatest of every rank's values, or NaN if there is one among them."""
    local = float(np.asarray(values, dtype=float).max(initial=-np.inf))
    return local if comm.size == 1 else float(np.max(comm.allgather(local)))


def smallest(comm: Comm, values: np.ndarray) -> float:
    """The least of every rank's values, or NaN if there is one among them."""
    return -largest(comm, -np.asarray(values))
