"""The pyadjoint blocks of the tuned path."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import firedrake as fd
import numpy as np
from pyadjoint import AdjFloat, Block, annotate_tape
from pyadjoint.block_variable import BlockVariable
from ufl.core.expr import Expr

from firedrake_traffic.solver.engine.grid import Grid
from firedrake_traffic.solver.engine.rows import Rows, record
from firedrake_traffic.solver.engine.runner import Arrays, Runner, Schedule


class FirstOrderBlock(Block):
    def evaluate_tlm_component(self, *arguments: Any, **keywords: Any) -> None:
        raise NotImplementedError(
            "The tuned path gives gradients alone. For tangents and Hessians, make the "
            "Simulation with tape='stock'."
        )


class ProgramBlock(FirstOrderBlock):
    """Some repeats of a program. The adjoint repeats them once more, so only inputs are stored."""

    def __init__(
        self,
        runner: Runner,
        schedule: Schedule,
        constants: Arrays,
        variables: Sequence[Expr],
        results: Sequence[Expr],
    ) -> None:
        super().__init__()
        self._runner, self._schedule, self._constants = runner, schedule, constants
        self._variables, self._results = variables, results

    def __str__(self) -> str:
        return f"program × {len(self._schedule)}"

    def _arrays(self, inputs: Sequence[Rows]) -> Arrays:
        arrays = (rows.array for rows in inputs)
        return self._constants | dict(zip(self._variables, arrays, strict=True))

    def prepare_recompute_component(self, inputs: Sequence[Rows], relevant_outputs: Any) -> Arrays:
        return self._runner.run(self._arrays(inputs), self._schedule)

    def recompute_component(
        self, inputs: Any, block_variable: BlockVariable, idx: int, prepared: Arrays
    ) -> Rows:
        return Rows(prepared[self._results[idx]])

    def prepare_evaluate_adj(
        self, inputs: Sequence[Rows], adj_inputs: Any, relevant_dependencies: Any
    ) -> Arrays:
        pairs = zip(self._results, adj_inputs, strict=True)
        seeds = {symbol: seed for symbol, seed in pairs if seed is not None}
        wanted = [self._variables[index] for index, _ in relevant_dependencies]
        for output in self.get_outputs():
            # Left in place, the adjoints would double the size of the tape.
            output.reset_variables(("adjoint",))
        return self._runner.pull_back(self._arrays(inputs), self._schedule, seeds, wanted)

    def evaluate_adj_component(
        self, inputs: Any, adj_inputs: Any, block_variable: Any, idx: int, prepared: Any = None
    ) -> np.ndarray:
        return prepared[self._variables[idx]]


class ReadBlock(FirstOrderBlock):
    """From P1 Functions to rows: those of one Function, or one for each of several."""

    def __init__(self, grid: Grid) -> None:
        super().__init__()
        self._grid = grid

    def recompute_component(self, inputs: Sequence[fd.Function], *unused: Any) -> Rows:
        return Rows(self._grid.read(*inputs))

    def prepare_evaluate_adj(self, inputs: Any, adj_inputs: Any, *unused: Any) -> list[np.ndarray]:
        seed = adj_inputs[0].copy()
        self._grid.halo.add_up(seed)
        return np.split(seed, len(inputs))

    def evaluate_adj_component(
        self, inputs: Any, adj_inputs: Any, block_variable: Any, idx: int, prepared: Any = None
    ) -> fd.Cofunction:
        return self._grid.write(prepared[idx], fd.Cofunction(inputs[idx].function_space().dual()))


class WriteBlock(FirstOrderBlock):
    """From some rows to a P1 Function."""

    def __init__(self, grid: Grid, chosen: slice, shape: tuple[int, ...]) -> None:
        super().__init__()
        self._grid, self._chosen, self._shape = grid, chosen, shape

    def recompute_component(self, inputs: Sequence[Rows], *unused: Any) -> fd.Function:
        function = fd.Function(self._grid.function_space(self._shape))
        return self._grid.write(inputs[0].array[self._chosen], function)

    def evaluate_adj_component(
        self, inputs: Sequence[Rows], adj_inputs: Sequence[fd.Cofunction], *unused: Any
    ) -> np.ndarray:
        adjoint, owned = np.zeros_like(inputs[0].array), self._grid.owned
        if owned:
            adjoint[self._chosen, :owned] = adj_inputs[0].dat.data_ro.reshape(owned, -1).T
        return adjoint


class IntegralBlock(FirstOrderBlock):
    """From one row to its integral."""

    def __init__(self, grid: Grid, row: int) -> None:
        super().__init__()
        self._grid, self._row = grid, row

    def recompute_component(self, inputs: Sequence[Rows], *unused: Any) -> AdjFloat:
        return AdjFloat(self._grid.integral(inputs[0].array[self._row]))

    def evaluate_adj_component(
        self, inputs: Sequence[Rows], adj_inputs: Sequence[float], *unused: Any
    ) -> np.ndarray:
        adjoint, owned = np.zeros_like(inputs[0].array), self._grid.owned
        adjoint[self._row, :owned] = float(adj_inputs[0]) * self._grid.area[:owned]
        return adjoint


class CombinationBlock(Block):
    """A sum of fixed fields with taped numbers as weights. It serves the stock tape too."""

    def __init__(self, grid: Grid, fields: Any) -> None:
        super().__init__()
        self._grid, self._fields = grid, fields

    def recompute_component(self, inputs: Sequence[float], *unused: Any) -> fd.Function:
        values = self._fields.T @ np.array([float(weight) for weight in inputs])
        return self._grid.write(values[None], fd.Function(self._grid.space))

    def prepare_evaluate_adj(self, inputs: Any, adj_inputs: Any, *unused: Any) -> np.ndarray:
        return self._grid.comm.allreduce(self._fields @ adj_inputs[0].dat.data_ro)

    def evaluate_adj_component(
        self, inputs: Any, adj_inputs: Any, block_variable: Any, idx: int, prepared: Any = None
    ) -> float:
        return float(prepared[idx])

    def evaluate_tlm_component(self, inputs: Any, tlm_inputs: Any, *unused: Any) -> fd.Function:
        return self.recompute_component([tangent or 0.0 for tangent in tlm_inputs])

    def prepare_evaluate_hessian(self, inputs: Any, hessians: Any, *unused: Any) -> np.ndarray:
        return self.prepare_evaluate_adj(inputs, hessians)

    def evaluate_hessian_component(self, *arguments: Any) -> float:
        *_, index, _, prepared = arguments
        return float(prepared[index])


def combine(grid: Grid, weights: Sequence[float], fields: Any) -> fd.Function:
    """Σ weight × field, taped. ``fields`` is a matrix with a column for each owned node."""
    block = CombinationBlock(grid, fields)
    function = block.recompute_component(weights)
    if annotate_tape() and any(isinstance(weight, AdjFloat) for weight in weights):
        record(block, [w if isinstance(w, AdjFloat) else AdjFloat(w) for w in weights], [function])
    return function
