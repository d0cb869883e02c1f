"""A run and its objective on the tape, as a function of a design variable."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import firedrake as fd
import numpy as np
import pyadjoint

from firedrake_traffic import adapter
from firedrake_traffic.errors import TrafficWarning
from firedrake_traffic.model.inputs import Model
from firedrake_traffic.optimise.objective import Measure
from firedrake_traffic.optimise.variable import DesignVariable
from firedrake_traffic.simulation import Observer, Simulation
from firedrake_traffic.solver.result import Result

#: Runs a simulation and scores it, on the tape if that is on.
Goal = Callable[[Simulation, Observer | None], tuple[float, Result]]


def judged_by(objective: Callable[[Result], float]) -> Goal:
    """The goal of an objective that needs only the end of a run."""

    def goal(simulation: Simulation, observer: Observer | None) -> tuple[float, Result]:
        result = simulation.run(observer)
        return objective(result), result

    return goal


class Functional:
    """A goal and further measures as functions of a point. The run is taped once, and replayed."""

    def __init__(
        self,
        simulation: Simulation,
        variable: DesignVariable,
        goal: Goal,
        measures: Sequence[Measure] = (),
    ) -> None:
        self._simulation, self._variable = simulation, variable
        self._goal, self._measures = goal, measures
        self._reduced: pyadjoint.ReducedFunctional | None = None
        self._outputs = _Outputs()

    def values(self, point: np.ndarray) -> list[float]:
        """The goal's value, and then the measures."""
        self._point, self._is_spent = point, False
        model = self._variable.apply(self._simulation.model, point)
        inputs = self._variable.inputs(model)
        fd.PETSc.garbage_cleanup(self._simulation.space.comm)
        if self._reduced is not None:
            self._reduced(inputs)
            return self._outputs.values
        simulation = with_model(self._simulation, model)
        with simulation.taping(), quietly():
            value, result = self._goal(simulation, None)
            output = self._outputs.record([value, *(each(result) for each in self._measures)])
            self._reduced = pyadjoint.ReducedFunctional(output, [*map(pyadjoint.Control, inputs)])
        return self._outputs.values

    def derivative(self, number: int = 0) -> np.ndarray:
        """Of one of the values, at the last point."""
        assert self._reduced is not None
        if self._is_spent:
            self.values(self._point)
        # An adjoint run uses up a schedule's checkpoints.
        self._outputs.chosen, self._is_spent = number, adapter.has_schedule(self._reduced.tape)
        gather = self._variable.nodes.gather
        derivatives = [
            float(each) if isinstance(each, float) else gather(each.dat.data_ro)
            for each in self._reduced.derivative()
        ]
        return self._variable.pull_back(self._simulation.model, self._point, derivatives)


class _Outputs(pyadjoint.Block):
    """Lets one tape give several numbers, and the derivative of whichever is ``chosen``."""

    chosen = 0

    def record(self, numbers: Sequence[Any]) -> pyadjoint.AdjFloat:
        for number in numbers:
            self.add_dependency(pyadjoint.create_overloaded_object(number))
        pyadjoint.get_working_tape().add_block(self)
        output = self.recompute_component(numbers)
        self.add_output(output.create_block_variable())
        return output

    def recompute_component(self, inputs: Sequence[Any], *unused: Any) -> pyadjoint.AdjFloat:
        self.values = [float(each) for each in inputs]
        return pyadjoint.AdjFloat(self.values[0])

    def evaluate_adj_component(
        self, inputs: Any, adj_inputs: Any, block_variable: Any, idx: int, prepared: Any = None
    ) -> float | None:
        return adj_inputs[0] if idx == self.chosen else None


def with_model(simulation: Simulation, model: Model) -> Simulation:
    """A simulation of another model with the same steps and the same today, to compare them."""
    if model is simulation.model:
        return simulation
    if (today := simulation.model.demand.today) is not None:
        model = replace(model, demand=replace(model.demand, today=today))
    return simulation.replace(model, time_step=simulation.time_step)


@pyadjoint.no_annotations
def pivoted(simulation: Simulation) -> Simulation:
    """The simulation whose elastic trips respond to any change from what they cost in this one."""
    model = simulation.model
    if model.demand.today is not None or not model.demand.responds:
        return simulation
    with quietly():
        today = simulation.stepper.trip_costs(simulation.run().final.moment)
    return simulation.replace(replace(model, demand=replace(model.demand, today=today)))


def unpivoted(model: Model) -> Model:
    return replace(model, demand=replace(model.demand, today=None))


def with_fixed_demand(model: Model) -> Model:
    """The model with its elastic demand frozen, so that no plan wins by putting people off."""
    if not model.demand.elastic or model.demand.frozen:
        return model
    warnings.warn(
        "Plans are compared with demand.frozen = true: the elastic factor keeps its value at the "
        "start, so that no plan wins by putting people off their trips.",
        TrafficWarning,
        stacklevel=3,
    )
    return replace(model, demand=replace(model.demand, frozen=True))


@contextmanager
def quietly() -> Iterator[None]:
    """Keep the warnings of a plan that is only being tried from the user."""
    with warnings.catch_warnings(action="ignore", category=TrafficWarning):
        yield
