"""Read a field at places and times during a run, and score the readings on the tape."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import firedrake as fd
import numpy as np
from pyadjoint import AdjFloat, annotate_tape
from scipy import sparse

from firedrake_traffic.optimise.nodes import Nodes
from firedrake_traffic.solver.engine.blocks import FirstOrderBlock, record
from firedrake_traffic.solver.simulation import Observer, Simulation
from firedrake_traffic.solver.snapshot import Snapshot

#: From all the readings to a number and its partial derivatives.
Loss = Callable[[np.ndarray], tuple[float, np.ndarray]]


class Gauges:
    """Reading i is ``rows[i]`` times the field at ``times[i]``, or over the run if that is NaN."""

    def __init__(self, nodes: Nodes, field: str, rows: sparse.csr_array, times: np.ndarray) -> None:
        self._field, self._times = field, times
        self._rows, self._comm = rows[:, nodes.owned], nodes.grid.comm
        #: Those of the last run.
        self.readings = np.empty(0)

    def watching(
        self, simulation: Simulation, observer: Observer | None
    ) -> tuple[Observer, Callable[[Loss], AdjFloat]]:
        """An observer for one run, and a function that then gives a loss of the readings."""
        shares, fields = self._shares(simulation), list[fd.Function]()
        is_needed = (row.any() for row in shares)

        def observe(snapshot: Snapshot) -> None:
            if next(is_needed):
                fields.append(snapshot.field(self._field))
            if observer is not None:
                observer(snapshot)

        def score(loss: Loss) -> AdjFloat:
            block = _LossBlock(self._rows, shares[shares.any(axis=1)], self._comm, loss)
            value = block.recompute_component(fields)
            self.readings = block.readings
            if annotate_tape():
                record(block, fields, [value])
            return value

        return observe, score

    def _shares(self, simulation: Simulation) -> np.ndarray:
        """How much each snapshot counts in each reading."""
        timeline = simulation.timeline
        ends = [steps.stop for steps in timeline.stretches() if timeline.samples_at(steps.stop)]
        times = np.array([timeline.time(step) for step in (0, *ends)])
        is_timed, spans = np.isfinite(self._times), np.convolve(np.diff(times), [0.5, 0.5])
        return np.array(
            [
                np.where(is_timed, np.interp(self._times, times, pulse), span / times[-1])
                for pulse, span in zip(np.eye(len(times)), spans, strict=True)
            ]
        )


class _LossBlock(FirstOrderBlock):
    def __init__(self, rows: sparse.csr_array, shares: np.ndarray, comm: Any, loss: Loss) -> None:
        super().__init__()
        self._rows, self._shares, self._comm, self._loss = rows, shares, comm, loss

    def recompute_component(self, inputs: Sequence[fd.Function], *unused: Any) -> AdjFloat:
        values = np.array([self._rows @ field.dat.data_ro for field in inputs])
        #: They are kept, for a checkpoint schedule drops the fields before the adjoint runs.
        self.readings = self._comm.allreduce((self._shares * values).sum(axis=0))
        return AdjFloat(self._loss(self.readings)[0])

    def prepare_evaluate_adj(self, inputs: Any, adj_inputs: Any, *unused: Any) -> np.ndarray:
        return float(adj_inputs[0]) * self._loss(self.readings)[1]

    def evaluate_adj_component(
        self, inputs: Any, adj_inputs: Any, block_variable: Any, idx: int, prepared: Any = None
    ) -> fd.Cofunction:
        adjoint = fd.Cofunction(inputs[idx].function_space().dual())
        adjoint.dat.data_wo[:] = (prepared * self._shares[idx]) @ self._rows
        return adjoint
