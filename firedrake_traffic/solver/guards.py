"""Keep a tape from giving a wrong number in silence: what it cannot follow, it refuses."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from math import nan
from typing import Any

import firedrake as fd
import numpy as np
from pyadjoint import AdjFloat, Block, annotate_tape, get_working_tape, stop_annotating

from firedrake_traffic import adapter
from firedrake_traffic.engine.grid import Grid
from firedrake_traffic.engine.parameters import as_function, variables_in
from firedrake_traffic.engine.rows import Rows, is_taped, record
from firedrake_traffic.errors import InputError, ReplayError
from firedrake_traffic.model.inputs import Model, declared_inputs
from firedrake_traffic.model.parameters import leaves
from firedrake_traffic.solver import validation
from firedrake_traffic.solver.settings import Settings
from firedrake_traffic.solver.stepper import Monitor


class GuardBlock(Block):
    """Repeats a check in each replay. The values at ``places`` are its dependencies."""

    def __init__(
        self, check: Callable[..., None], values: Sequence[Any], places: list[int]
    ) -> None:
        super().__init__()
        self._check, self._places = check, places
        self._given = {n: None if n in places else value for n, value in enumerate(values)}

    def recompute(self, markings: bool = False) -> None:
        replayed = (each.saved_output for each in self.get_dependencies())
        try:
            self._check(*(self._given | dict(zip(self._places, replayed, strict=True))).values())
        except InputError as error:
            raise ReplayError(f"The tape cannot be replayed at these values: {error}") from None


def guard(check: Callable[..., None], *values: Any) -> None:
    """Call ``check`` on these values now, and on those that they take in each replay."""
    with stop_annotating():
        check(*values)
    places = [
        place
        for place, value in enumerate(values)
        if isinstance(value, AdjFloat | fd.Function) or isinstance(value, Rows) and is_taped(value)
    ]
    if annotate_tape() and places:
        record(GuardBlock(check, values, places), [values[place] for place in places], [])


def guard_ranges(grid: Grid, model: Model) -> None:
    """Every input that can have changed since the model was checked is still in its range."""
    limits, values = [], []
    for key, value, declared in declared_inputs(model):
        for leaf in leaves(declared.without_times(value)):
            if isinstance(leaf, AdjFloat) or variables_in(leaf):
                limits.append((key, declared.parameter.allowed))
                values.append(leaf if isinstance(leaf, AdjFloat) else as_function(grid, leaf))

    def check(density: Any, max_density: Any, *values: Any) -> None:
        for (key, allowed), value in zip(limits, values, strict=True):
            if allowed is not None:
                validation.check_range(grid, key, value, allowed)
        validation.check_initial_density(grid, density, max_density)

    densities = model.traffic.initial_density, model.traffic.max_density
    guard(check, *(as_function(grid, x) if variables_in(x) else x for x in densities), *values)


def read_once(model: Model) -> list[tuple[str, Any]]:
    """The Functions and Constants that a run reads at its start for all its length, by key."""
    inputs = (each for each in declared_inputs(model) if not each[0].startswith("traffic.initial_"))
    return [
        (key, x) for key, value, _ in inputs for leaf in leaves(value) for x in variables_in(leaf)
    ]


@contextmanager
def unchanged(grid: Grid, variables: Sequence[tuple[str, Any]]) -> Iterator[None]:
    """Refuse a change to any of these, which the run would pass over."""
    held = [(key, each, np.array(each.dat.data_ro)) for key, each in variables]
    yield
    changed = [key for key, each, first in held if not np.array_equal(each.dat.data_ro, first)]
    if changed := sum(grid.comm.allgather(changed), []):
        raise InputError(
            f"{changed[0]} was changed during the run, which reads it only at its start. Give "
            "parking.rate as [(hour, field), ...], give demand.profile, or use a term's time."
        )


class RunBlock(Block):
    """Marks a run on the tape, and notes its inputs' Constants, of which no tape keeps a copy."""

    def __init__(self, monitor: Monitor, model: Model) -> None:
        super().__init__()
        inputs = ((key, leaf) for key, value, _ in declared_inputs(model) for leaf in leaves(value))
        found = ((key, each) for key, leaf in inputs for each in variables_in(leaf))
        self.monitor, self._constants = monitor, [x for x in found if isinstance(x[1], fd.Constant)]
        self.recompute()

    def recompute(self, markings: bool = False) -> None:
        self._values = [constant.values().copy() for _, constant in self._constants]

    def evaluate_adj(self, markings: bool = False) -> None:
        for (key, constant), values in zip(self._constants, self._values, strict=True):
            if not np.array_equal(constant.values(), values):
                raise InputError(
                    f"A Constant in {key} has changed since the tape was last evaluated. Evaluate "
                    'it again first, or use a Function in the space "R".'
                )

    evaluate_tlm = evaluate_adj


def guard_run(monitor: Monitor, model: Model, is_restart: bool) -> None:
    """Mark a taped run. It may not go on from a file that another run on its tape wrote."""
    tape, history = get_working_tape(), monitor.log.history
    for block in tape.get_blocks() if is_restart else ():
        if isinstance(block, RunBlock) and block.monitor.log.history[: len(history)] == history:
            raise InputError(
                "restart: this checkpoint comes from a run on the same tape, and no derivative "
                "passes through a file. Tape the whole run at once, with numerics.memory_limit "
                "if it is long."
            )
    tape.add_block(RunBlock(monitor, model))


class OffTapeBlock(Block):
    """Gives figures that no tape follows. A replay makes them NaN, and a derivative raises."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self._name = name

    def recompute_component(self, *unused: Any) -> AdjFloat:
        return AdjFloat(nan)

    def evaluate_adj(self, markings: bool = False) -> None:
        if any(output.adj_value is not None for output in self.get_outputs()):
            raise InputError(
                f"{self._name} has no derivative in this model. Make the functional of "
                "result.final's fields, or use float() of it to hold it fixed."
            )


def off_tape(name: str, value: float) -> AdjFloat:
    """A number for which a derivative is refused, where it would else be a silent zero."""
    record(OffTapeBlock(name), [], [number := AdjFloat(value)])
    return number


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
        elif declared.is_in_time(value):
            numbers += [(f"A time in {key}", time) for time in leaves(value)[::2]]
    for key, number in numbers:
        if isinstance(number, AdjFloat):
            get_working_tape().add_block(FixedBlock(key, number))
