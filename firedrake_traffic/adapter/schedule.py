"""Make pyadjoint's checkpoint schedules keep all that a gradient needs.

Left alone, a schedule drops a timestep's inputs just before its adjoint, and stores a timestep
before it knows all that later ones will use. A block is then given the value from the first run,
without a word.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

from checkpoint_schedules import Forward, StorageType
from firedrake.adjoint_utils.checkpointing import disk_checkpointing
from pyadjoint import Tape, get_working_tape, set_working_tape
from pyadjoint.block_variable import BlockVariable
from pyadjoint.checkpointing import CheckpointManager, Mode


class CarefulManager(CheckpointManager):
    """Follows the same schedule, and keeps the values that the stock manager loses."""

    @classmethod
    def take_over(cls, tape: Tape) -> None:
        """Manage a tape's schedule, if it has one. Do so before its first timestep ends."""
        if type(manager := tape._checkpoint_manager) is CheckpointManager:
            manager.__class__ = cls
            manager._made, manager._given = set(), {}

    #: What the tape's blocks computed, and the values of all else that they use.
    _made: set[BlockVariable]
    _given: dict[BlockVariable, Any]

    def end_timestep(self, timestep: int) -> None:
        *earlier, ending = self.tape.timesteps
        self._made.update(output for block in ending for output in block.get_outputs())
        # A timestep in which nothing happens is stored too, though it holds nothing as yet.
        restarts = {a.n0 for a in self.forward_schedule if isinstance(a, Forward) and a.write_ics}
        stored = [step for n, step in enumerate(earlier) if step._checkpoint or n in restarts]
        for variable in ending.checkpointable_state:
            if variable not in self._made:
                self._given.setdefault(variable, variable.checkpoint)
            for step in reversed(stored):
                if variable in step._checkpoint or variable not in step.checkpointable_state:
                    break
                step._checkpoint[variable] = variable.checkpoint
        self._global_deps.update(self._given)
        super().end_timestep(timestep)
        self._global_deps.update(self._given)
        _put_back(self._given)

    def end_taping(self) -> None:
        with set_working_tape(self.tape):
            super().end_taping()
        for step in self.tape.timesteps:
            # Else the first gradient would narrow these to what its own functional needs.
            step.adjoint_dependencies |= step.checkpointable_state
            step._revised_adj_deps = True

    def evaluate_adj(self, last_block: int, markings: bool) -> None:
        if self.mode is Mode.EVALUATE_ADJOINT:
            # The last gradient used up the checkpoints.
            self.recompute()
        super().evaluate_adj(last_block, markings)

    def process_operation(self, action: Any, *arguments: Any, **keywords: Any) -> None:
        inputs = {}
        is_for_adjoint = isinstance(action, Forward) and action.write_adj_deps
        if is_for_adjoint and action.storage is StorageType.WORK:
            state = self.tape.timesteps[action.n0].checkpointable_state
            inputs = {variable: variable.checkpoint for variable in state}
        # Firedrake looks for its folder on the working tape.
        with set_working_tape(self.tape):
            super().process_operation(action, *arguments, **keywords)
        _put_back(inputs)


def _put_back(values: dict[BlockVariable, Any]) -> None:
    for variable, value in values.items():
        if variable.checkpoint is None:
            variable.checkpoint = value


def disk_folder() -> Path | None:
    """Where ``enable_disk_checkpointing`` keeps its files, if a schedule is writing to disk now."""
    if not disk_checkpointing():
        return None
    files = get_working_tape()._package_data["firedrake"]
    return Path(files._local_dirname or files.dirname)
