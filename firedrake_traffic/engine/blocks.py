"""The pyadjoint blocks of the tuned path."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import firedrake as fd
import numpy as np
from pyadjoint import AdjFloat, Block, annotate_tape, get_working_tape
from pyadjoint.block_variable import BlockVariable
from ufl.core.expr import Expr

from firedrake_traffic import adapter
from firedrake_traffic.engine.grid import Grid
from firedrake_traffic.engine.rows import Rows, record
from firedrake_traffic.engine.runner import Arrays, Differentiable, Schedule
from firedrake_traffic.errors import TrafficError


class FirstOrderBlock(Block):
    def evaluate_tlm_component(self, *arguments: Any, **keywords: Any) -> None:
        raise NotImplementedError("This has a gradient, but no tangents or Hessians.")


class LinearBlock(Block):
    """A linear map: it is its own tangent, and its adjoint is its second-order adjoint too."""

    def prepare_evaluate_tlm(self, inputs: Any, tlm_inputs: Any, relevant: Any) -> Any:
        tangents = [*map(_as_value, inputs, tlm_inputs)]
        return tangents, self.prepare_recompute_component(tangents, relevant)

    def evaluate_tlm_component(self, *arguments: Any) -> Any:
        *_, variable, index, (tangents, prepared) = arguments
        tangent = self.recompute_component(tangents, variable, index, prepared)
        return tangent.array if isinstance(tangent, Rows) else tangent

    def prepare_evaluate_hessian(self, inputs: Any, hessians: Any, _: Any, relevant: Any) -> Any:
        return self.prepare_evaluate_adj(inputs, hessians, relevant)

    def evaluate_hessian_component(self, inputs: Any, hessians: Any, *others: Any) -> Any:
        _, variable, index, _, prepared = others
        return self.evaluate_adj_component(inputs, hessians, variable, index, prepared)


def _as_value(value: Any, tangent: Any) -> Any:
    """A tangent, which is None for zero, as the same kind of thing as its value."""
    if isinstance(value, Rows):
        return Rows(np.zeros_like(value.array) if tangent is None else tangent)
    if tangent is not None:
        return tangent
    return fd.Function(value.function_space()) if isinstance(value, fd.Function) else 0.0


class ProgramBlock(Block):
    """Some repeats of a program. The adjoint repeats them once more, so only inputs are stored."""

    def __init__(
        self,
        runner: Differentiable,
        schedule: Schedule,
        constants: Arrays,
        variables: Sequence[Expr],
        results: Sequence[Expr],
    ) -> None:
        super().__init__()
        self._runner, self._schedule, self._constants = runner, schedule, constants
        self._variables, self._results = variables, results
        self._tape = get_working_tape()
        #: Whether the outputs' adjoints are those of the last replay, and have been dropped.
        self._is_differentiated = self._has_dropped = False
        #: Left in place they double the size of the tape, so they are only once tangents are taken.
        self._keeps_adjoints = False

    def __str__(self) -> str:
        return f"program × {len(self._schedule)}"

    def _arrays(self, inputs: Sequence[Rows]) -> Arrays:
        arrays = (rows.array for rows in inputs)
        return self._constants | dict(zip(self._variables, arrays, strict=True))

    def prepare_recompute_component(self, inputs: Sequence[Rows], relevant_outputs: Any) -> Arrays:
        self._is_differentiated = False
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
        self._is_differentiated, self._has_dropped = True, not self._keeps_adjoints
        for output in self.get_outputs() if self._has_dropped else ():
            output.reset_variables(("adjoint",))
        return self._runner.pull_back(self._arrays(inputs), self._schedule, seeds, wanted)

    def evaluate_adj_component(
        self, inputs: Any, adj_inputs: Any, block_variable: Any, idx: int, prepared: Any = None
    ) -> np.ndarray:
        return prepared[self._variables[idx]]

    def evaluate_tlm(self, markings: bool = False) -> None:
        if adapter.has_schedule(self._tape):
            raise TrafficError(
                "pyadjoint takes no tangents or Hessians under a checkpoint schedule. Leave the "
                "schedule out, or raise numerics.memory_limit until the whole tape fits."
            )
        self._keeps_adjoints = True
        super().evaluate_tlm(markings)

    def prepare_evaluate_tlm(self, inputs: Sequence[Rows], *unused: Any) -> Arrays:
        runner, arrays = self._dual(inputs, ())
        return runner.run(arrays, self._schedule)

    def evaluate_tlm_component(self, *arguments: Any) -> np.ndarray | None:
        *_, index, prepared = arguments
        result = prepared[self._results[index]]
        return result[1].copy() if result.ndim == 3 else None

    def prepare_evaluate_hessian(self, inputs: Any, hessians: Any, _: Any, relevant: Any) -> Arrays:
        if not self._is_differentiated:
            raise TrafficError(
                "A Hessian needs the adjoint. Call derivative() at this point first."
            )
        if self._has_dropped:
            adapter.restore_adjoints(self._tape)
        seeds = {}
        for symbol, output, second in zip(self._results, self.get_outputs(), hessians, strict=True):
            if second is not None or output.adj_value is not None:
                seeds[symbol] = _stacked(output.adj_value, second)
            output.reset_variables(("hessian",))
        wanted = [self._variables[index] for index, _ in relevant]
        runner, arrays = self._dual(inputs, wanted)
        return runner.pull_back(arrays, self._schedule, seeds, wanted)

    def evaluate_hessian_component(self, *arguments: Any) -> np.ndarray:
        *_, index, _, prepared = arguments
        return prepared[self._variables[index]][1]

    def _dual(
        self, inputs: Sequence[Rows], wanted: Sequence[Expr]
    ) -> tuple[Differentiable, Arrays]:
        """The runner that takes tangents, and its inputs."""
        pairs = zip(self._variables, self.get_dependencies(), strict=True)
        tangents = {symbol: each.tlm_value for symbol, each in pairs if each.tlm_value is not None}
        (runner, moving), arrays = (
            self._runner.with_tangents([*tangents, *wanted]),
            self._arrays(inputs),
        )
        return runner, arrays | {s: _stacked(arrays[s], tangents.get(s)) for s in moving}


def _stacked(value: Any, tangent: Any) -> np.ndarray:
    """A dual array. One of its parts may be None for zero."""
    return np.array(np.broadcast_arrays(*(0 if x is None else x for x in (value, tangent))))


class ReadBlock(LinearBlock):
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


class WriteBlock(LinearBlock):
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


class IntegralBlock(LinearBlock):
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


class CombinationBlock(LinearBlock):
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


class WeighingBlock(LinearBlock):
    """The transpose of a combination: from a P1 Function to its product with each fixed field."""

    def __init__(self, grid: Grid, fields: Any) -> None:
        super().__init__()
        self._grid, self._fields = grid, fields

    def prepare_recompute_component(self, inputs: Any, *unused: Any) -> np.ndarray:
        return self._grid.comm.allreduce(self._fields @ inputs[0].dat.data_ro)

    def recompute_component(self, inputs: Any, variable: Any, idx: int, prepared: Any) -> AdjFloat:
        return AdjFloat(prepared[idx])

    def evaluate_adj_component(self, inputs: Any, adj_inputs: Any, *unused: Any) -> fd.Cofunction:
        values = self._fields.T @ np.array([float(each or 0) for each in adj_inputs])
        return self._grid.write(values[None], fd.Cofunction(self._grid.space.dual()))


def weigh(grid: Grid, function: fd.Function, fields: Any) -> list[AdjFloat]:
    """Σ field × function over the nodes, for each row of ``fields``, taped."""
    block = WeighingBlock(grid, fields)
    sums = [*map(AdjFloat, block.prepare_recompute_component([function]))]
    if annotate_tape():
        record(block, [function], sums)
    return sums


def combine(grid: Grid, weights: Sequence[float], fields: Any) -> fd.Function:
    """Σ weight × field, taped. ``fields`` is a matrix with a column for each owned node."""
    block = CombinationBlock(grid, fields)
    function = block.recompute_component(weights)
    if annotate_tape() and any(isinstance(weight, AdjFloat) for weight in weights):
        record(block, [w if isinstance(w, AdjFloat) else AdjFloat(w) for w in weights], [function])
    return function
