"""Put numbers, which may be controls, into a table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyadjoint import AdjFloat, annotate_tape

from firedrake_traffic.engine.blocks import LinearBlock
from firedrake_traffic.engine.grid import Grid
from firedrake_traffic.engine.parameters import as_number
from firedrake_traffic.engine.rows import Rows, record


class NumbersBlock(LinearBlock):
    """From some numbers to an array that has them at these flat positions."""

    def __init__(self, grid: Grid, array: np.ndarray, positions: Sequence[int]) -> None:
        super().__init__()
        self._comm, self._array, self._positions = grid.comm, array, positions

    def recompute_component(self, inputs: Sequence[float], *unused: Any) -> Rows:
        array = self._array.copy()
        array.flat[self._positions] = [float(each) for each in inputs]
        return Rows(array)

    def evaluate_tlm_component(self, inputs: Any, tlm_inputs: Any, *unused: Any) -> np.ndarray:
        tangent = np.zeros_like(self._array)
        tangent.flat[self._positions] = [float(each or 0) for each in tlm_inputs]
        return tangent

    def prepare_evaluate_adj(self, inputs: Any, adj_inputs: Any, *unused: Any) -> np.ndarray:
        return self._comm.allreduce(adj_inputs[0]).flat[self._positions]

    def evaluate_adj_component(
        self, inputs: Any, adj_inputs: Any, block_variable: Any, idx: int, prepared: Any = None
    ) -> float:
        return float(prepared[idx])


def from_numbers(grid: Grid, rows: Sequence[Sequence[Any]]) -> Rows:
    """Lists of floats, ``AdjFloat`` controls, or fields that are the same everywhere."""
    numbers = [as_number(grid, each) for row in rows for each in row]
    value = Rows(np.array([float(each) for each in numbers]).reshape(len(rows), -1))
    controls = [n for n, each in enumerate(numbers) if isinstance(each, AdjFloat)]
    if controls and annotate_tape():
        record(NumbersBlock(grid, value.array, controls), [numbers[n] for n in controls], [value])
    return value
