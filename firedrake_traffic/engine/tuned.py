"""Run programs through compiled kernels, with one block on the tape for each run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import firedrake as fd
import numpy as np
from pyadjoint import AdjFloat, annotate_tape
from ufl.core.expr import Expr

from firedrake_traffic import adapter
from firedrake_traffic.engine import blocks
from firedrake_traffic.engine.grid import Grid
from firedrake_traffic.engine.lowering import is_uniform
from firedrake_traffic.engine.program import Program
from firedrake_traffic.engine.rows import Rows, is_taped, record
from firedrake_traffic.engine.runner import (
    Differentiable,
    Runner,
    Schedule,
    Watcher,
    needed_tasks,
)
from firedrake_traffic.engine.screened import Method
from firedrake_traffic.engine.symbols import Bundle
from firedrake_traffic.engine.tasks import Tasks


class TunedEngine:
    """Its values are ``Rows``."""

    def __init__(self, grid: Grid, routing: Method = "auto") -> None:
        self.grid = grid
        self._tasks = Tasks(grid, routing)
        self._runners: dict[Program, Runner] = {}

    def prepare(self, program: Program) -> Runner:
        """Compile a program, if that has not been done."""
        if program not in self._runners:
            self._runners[program] = Runner(program, needed_tasks(program, self._tasks))
        return self._runners[program]

    def run(
        self,
        program: Program,
        values: Mapping[Expr, Rows],
        schedule: Schedule,
        watch: Watcher | None = None,
    ) -> dict[Expr, Rows]:
        """Repeat a program once for each entry of the schedule, and return its results."""
        inputs = {symbol: values[symbol] for symbol in program.inputs if not is_uniform(symbol)}
        return self.call(self.prepare(program), inputs, schedule, watch)

    def call(
        self,
        runner: Differentiable,
        inputs: Mapping[Expr, Rows],
        schedule: Schedule = ({},),
        watch: Watcher | None = None,
    ) -> dict[Expr, Rows]:
        """Do some work, and put it on the tape if any of its inputs is there."""
        arrays = {symbol: rows.array for symbol, rows in inputs.items()}
        results = {symbol: Rows(a) for symbol, a in runner.run(arrays, schedule, watch).items()}
        if taped := {symbol: rows for symbol, rows in inputs.items() if is_taped(rows)}:
            constants = {symbol: arrays[symbol] for symbol in arrays if symbol not in taped}
            block = blocks.ProgramBlock(runner, schedule, constants, list(taped), list(results))
            record(block, list(taped.values()), list(results.values()))
        return results

    def from_function(self, function: fd.Function) -> Rows:
        """The value of a P1 Function as it is now."""
        return self.from_functions([function])

    def from_functions(self, functions: Sequence[fd.Function]) -> Rows:
        """The values of scalar P1 Functions as they are now, as the rows of one."""
        rows = Rows(self.grid.read(*functions))
        if annotate_tape():
            record(blocks.ReadBlock(self.grid), functions, [rows])
            adapter.save_on_tape(*functions)
        return rows

    def from_array(self, array: np.ndarray) -> Rows:
        """A value that depends on no control."""
        return Rows(array)

    def to_array(self, rows: Rows) -> np.ndarray:
        """The numbers, off the tape. They must not be changed."""
        return rows.array

    def integral(self, rows: Rows, row: int) -> AdjFloat:
        """The integral of one row, by the vertex rule."""
        block = blocks.IntegralBlock(self.grid, row)
        value = block.recompute_component([rows])
        if is_taped(rows):
            record(block, [rows], [value])
        return value

    def to_function(self, rows: Rows, bundle: Bundle, name: str) -> fd.Function:
        """One field of a bundle's value."""
        block = blocks.WriteBlock(self.grid, bundle.slices[name], bundle.shapes[name])
        function = block.recompute_component([rows])
        function.rename(name)
        if is_taped(rows):
            record(block, [rows], [function])
        return function
