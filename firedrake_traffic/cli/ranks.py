"""Start MPI and Firedrake quietly, and end a failed run without leaving a rank waiting."""

from __future__ import annotations

import os
import sys
import time

from firedrake_traffic import processor
from firedrake_traffic.errors import InputError
from firedrake_traffic.parallel import hold_petsc_communicator

#: Seconds that a failed rank waits to learn whether the others failed too.
PATIENCE = 10.0
_ALONE = "FIREDRAKE_TRAFFIC_SEPARATE_TASKS"


def launched_as_root() -> bool:
    """Whether this is rank 0, or no MPI job at all, without the cost of starting MPI."""
    names = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")
    return all(os.environ.get(name, "0") == "0" for name in names)


def check_job_size(size: int) -> None:
    """Refuse to be one of several copies, each of which takes itself for the whole job."""
    names = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
    started = next(filter(None, map(os.environ.get, names)), "1")
    if size == 1 and started.isdecimal() and int(started) > 1 and not os.environ.get(_ALONE):
        raise InputError(
            f"{started} tasks were started, but MPI has not joined them, so each would do all the "
            "work and write the same files. Start them with srun --mpi=pmix, or with the mpiexec "
            f"of the MPI that Firedrake was built with. If they are separate runs, set {_ALONE}=1."
        )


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
        check_job_size(self._comm.size)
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
