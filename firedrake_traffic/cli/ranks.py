"""Start MPI and Firedrake quietly, and end a failed run without leaving a rank waiting."""

from __future__ import annotations

import os
import sys
import time

from firedrake_traffic import processor
from firedrake_traffic.parallel import hold_petsc_communicator

#: Seconds that a failed rank waits to learn whether the others failed too.
PATIENCE = 10.0


def launched_as_root() -> bool:
    """Whether this is rank 0, or no MPI job at all, without the cost of starting MPI."""
    names = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")
    return all(os.environ.get(name, "0") == "0" for name in names)


def hide_arguments_from_petsc() -> None:
    """PETSc takes ``sys.argv`` for its own options, and warns of those it does not know."""
    del sys.argv[1:]


class Ranks:
    """The ranks of this job. Creating it starts MPI."""

    def __init__(self) -> None:
        # Ranks, not threads, share out the work. Firedrake warns if this is unset.
        os.environ.setdefault("OMP_NUM_THREADS", "1")
        from mpi4py import MPI

        self._comm = MPI.COMM_WORLD
        processor.compile_for(self._comm)
        self.is_root = self._comm.rank == 0
        # A communicator of its own, because the others may be inside a collective on the world.
        self._failures = self._comm.Dup() if self._comm.size > 1 else self._comm

    def all_failed(self) -> bool:
        """Called by a rank that has failed: whether every rank soon does the same."""
        arrival = self._failures.Ibarrier()
        deadline = time.monotonic() + PATIENCE
        while not arrival.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.01)
        return True

    def prepare_to_exit(self) -> None:
        """Leave PETSc in the same state on every rank, so that none waits at exit."""
        if self._comm.size > 1 and "firedrake" in sys.modules:
            from firedrake import PETSc

            hold_petsc_communicator(self._comm)
            PETSc.garbage_cleanup(self._comm)

    def abort(self, message: str, code: int) -> None:
        """End every rank from this one, which alone knows why."""
        print(f"{message} (on rank {self._comm.rank})", file=sys.stderr, flush=True)
        self._comm.Abort(code)
