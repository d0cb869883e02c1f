"""Read a field at places and times during a run, and score the readings on the tape."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import firedrake as fd
import numpy as np
from pyadjoint import AdjFloat, annotate_tape
from scipy import sparse

from firedrake_traffic.engine.blocks import FirstOrderBlock, record
from firedrake_traffic.models.streets.stepper import StreetStepper
from firedrake_traffic.optimise.nodes import Nodes
from firedrake_traffic.simulation import Observer, Simulation
from firedrake_traffic.solver.snapshot import Snapshot

#: From all the readings to a number, and to a function that gives its partial derivatives.
Loss = Callable[[np.ndarray], tuple[float, Callable[[], np.ndarray]]]


class Gauges:
    """Reading i is ``rows[i]`` times the field at ``times[i]``, or over the run if that is NaN."""

    def __init__(self, nodes: Nodes, field: str, rows: sparse.csr_array, times: np.ndarray) -> None:
        self._field, self._times, self._weights = field, times[None], np.ones(1)
        self._rows = rows[:, nodes.owned]
        #: Those of the last run.
        self.readings = np.empty(0)

    def watching(
        self, simulation: Simulation, observer: Observer | None
    ) -> tuple[Observer, Callable[[Loss], AdjFloat]]:
        """An observer for one run, and a function that then gives a loss of the readings."""
        shares, fields, self._comm = self._shares(simulation), list[Any](), simulation.grid.comm
        needed = np.diff(shares.indptr) > 0
        is_needed = iter(needed)

        def observe(snapshot: Snapshot) -> None:
            if next(is_needed):
                fields.append(self.take(snapshot))
            if observer is not None:
                observer(snapshot)

        def score(loss: Loss) -> AdjFloat:
            block = _LossBlock(self, shares[np.flatnonzero(needed)], self._rows, loss)
            value = block.recompute_component(fields)
            self.readings = block.readings
            if annotate_tape():
                record(block, fields, [value])
            return value

        return observe, score

    def take(self, snapshot: Snapshot) -> Any:
        """The field, on the tape."""
        return snapshot.field(self._field)

    def total(self, parts: list[sparse.csr_array], fields: Sequence[Any]) -> np.ndarray:
        """The sum of each matrix times its field."""
        return self._comm.allreduce(
            sum(part @ field.dat.data_ro for part, field in zip(parts, fields, strict=True))
        )

    def adjoint(self, field: Any, values: np.ndarray) -> Any:
        adjoint = fd.Cofunction(field.function_space().dual())
        adjoint.dat.data_wo[:] = values
        return adjoint

    def _shares(self, simulation: Simulation) -> sparse.csr_array:
        """How much each snapshot counts in each reading."""
        timeline = simulation.timeline
        ends = [steps.stop for steps in timeline.stretches() if timeline.samples_at(steps.stop)]
        times = np.array([timeline.time(step) for step in (0, *ends)])
        term, reading = np.nonzero(np.isfinite(self._times))
        place = np.interp(self._times[term, reading], times, np.arange(len(times))).round(9)
        earlier, later, weight = np.floor(place), np.ceil(place), self._weights[term]
        values = np.r_[weight * (1 - (place - earlier)), weight * (place - earlier)]
        entries = values, (np.r_[earlier, later].astype(int), np.r_[reading, reading])
        timed = sparse.csr_array(entries, (len(times), self._times.shape[1]))
        spans = np.convolve(np.diff(times), [0.5, 0.5])[:, None] / times[-1]
        return timed + sparse.csr_array(spans) @ sparse.csr_array(1.0 * np.isnan(self._times[:1]))


class StreetGauges(Gauges):
    """Of one of a ``StreetStepper``'s readings, which every rank holds whole.

    ``times`` may have several rows, whose readings are summed with ``weights``, or else averaged.
    """

    def __init__(
        self, name: str, rows: sparse.csr_array, times: np.ndarray, weights: Sequence[float] = ()
    ) -> None:
        self._field, self._rows, self._times = name, rows, np.atleast_2d(times)
        self._weights = np.array(weights or [1 / len(self._times)] * len(self._times))

    def take(self, snapshot: Snapshot) -> Any:
        assert isinstance(snapshot.stepper, StreetStepper)
        return snapshot.stepper.reading(snapshot.moment, self._field)

    def total(self, parts: list[sparse.csr_array], fields: Sequence[Any]) -> np.ndarray:
        return np.asarray(sum(p @ field.array[0] for p, field in zip(parts, fields, strict=True)))

    def adjoint(self, field: Any, values: np.ndarray) -> Any:
        """The engine adds up the ranks' adjoints, so only one gives any."""
        return values[None] * (self._comm.rank == 0)


class _LossBlock(FirstOrderBlock):
    def __init__(
        self, gauges: Gauges, shares: sparse.csr_array, rows: sparse.csr_array, loss: Loss
    ) -> None:
        super().__init__()
        self._gauges, self._loss = gauges, loss
        #: For each field: the matrix that gives its part of the readings.
        self._parts = [
            (sparse.diags_array(shares[[n]].toarray()[0]) @ rows).tocoo()
            for n in range(shares.shape[0])
        ]

    def recompute_component(self, inputs: Sequence[Any], *unused: Any) -> AdjFloat:
        self.readings = self._gauges.total(self._parts, inputs)
        # The slope is kept, for a checkpoint schedule drops the fields before the adjoint runs.
        value, self._slope = self._loss(self.readings)
        return AdjFloat(value)

    def prepare_evaluate_adj(self, inputs: Any, adj_inputs: Any, *unused: Any) -> np.ndarray:
        return float(adj_inputs[0]) * self._slope()

    def evaluate_adj_component(
        self, inputs: Any, adj_inputs: Any, block_variable: Any, idx: int, prepared: Any = None
    ) -> Any:
        return self._gauges.adjoint(inputs[idx], self._parts[idx].T @ prepared)
