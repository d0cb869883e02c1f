"""How much of a run the tape can keep under a memory limit."""

from __future__ import annotations

import numpy as np

from firedrake_traffic.errors import InputError
from firedrake_traffic.solver.stepper import Stepper

MIB = 2**20
#: The fewest that a limit may leave, and that a model's own limit does.
FEWEST_CHECKPOINTS, USUAL_CHECKPOINTS = 2, 12


def affordable_checkpoints(stepper: Stepper, limit: float | None) -> int | None:
    """The number of states that fit in ``limit`` MiB, or None if the whole tape does."""
    is_given, limit = limit is not None, limit or stepper.memory_limit
    if limit is None:
        return None
    stretches = stepper.timeline.stretches()
    state, per_step = np.max(stepper.grid.comm.allgather(stepper.tape_bytes()), axis=0) / MIB
    # The adjoint of a block holds all that its steps computed, and one step's adjoints.
    working = per_step * (max(map(len, stretches)) + 1) + 2 * state
    count = int((limit - working) / state)
    if not is_given:
        count = max(count, USUAL_CHECKPOINTS)
    if count >= len(stretches):
        return None
    if count < FEWEST_CHECKPOINTS:
        raise InputError(
            f"numerics.memory_limit is {limit:g} MiB, but a gradient on this mesh needs at least "
            f"{working + FEWEST_CHECKPOINTS * state + 0.5:.0f}. Raise it, or use more MPI ranks."
        )
    return count
