"""Numbers that shape a run, such as a place or a time, and so cannot be its controls."""

from __future__ import annotations

from typing import Any

from pyadjoint import AdjFloat, Block, get_working_tape

from firedrake_traffic import adapter
from firedrake_traffic.errors import InputError
from firedrake_traffic.model.inputs import Model, declared_inputs
from firedrake_traffic.model.parameters import leaves
from firedrake_traffic.solver.settings import Settings


class FixedBlock(Block):
    """Refuses to let a number vary, where the derivative would else be a silent zero."""

    def __init__(self, key: str, number: AdjFloat) -> None:
        super().__init__()
        self._key, self._number = key, float(number)
        self.add_dependency(number)

    def _check(self, *unused: Any, **unused_keywords: Any) -> None:
        (variable,) = self.get_dependencies()
        if adapter.is_varied(variable) or variable.saved_output != self._number:
            raise InputError(
                f"{self._key} cannot be a control, or depend on one. Make a Simulation for each "
                "of its values instead."
            )

    recompute = evaluate_adj = evaluate_tlm = _check


def tape_fixed_numbers(model: Model, settings: Settings) -> None:
    """Put a ``FixedBlock`` on the tape for each that was given as an ``AdjFloat``."""
    numbers = [("time.duration", settings.duration), ("time.step", settings.time_step)]
    for key, value, declared in declared_inputs(model):
        if not declared.parameter.is_control:
            numbers += [(key, leaf) for leaf in leaves(value)]
        elif declared.parameter.in_time:
            numbers += [(f"A time in {key}", time) for time in leaves(value)[::2]]
    for key, number in numbers:
        if isinstance(number, AdjFloat):
            get_working_tape().add_block(FixedBlock(key, number))
