"""A run and its objective on the tape, as a function of a design variable."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import firedrake as fd
import numpy as np
import pyadjoint

from firedrake_traffic.errors import TrafficWarning
from firedrake_traffic.model.inputs import Model
from firedrake_traffic.optimise.variable import DesignVariable
from firedrake_traffic.solver.result import Result
from firedrake_traffic.solver.simulation import Observer, Simulation

#: Runs a simulation and scores it, on the tape if that is on.
Goal = Callable[[Simulation, Observer | None], tuple[float, Result]]


def judged_by(objective: Callable[[Result], float]) -> Goal:
    """The goal of an objective that needs only the end of a run."""

    def goal(simulation: Simulation, observer: Observer | None) -> tuple[float, Result]:
        result = simulation.run(observer)
        return objective(result), result

    return goal


class Functional:
    """A goal as a function of a point. The run is taped once, and then replayed."""

    def __init__(self, simulation: Simulation, variable: DesignVariable, goal: Goal) -> None:
        self._simulation, self._variable, self._goal = simulation, variable, goal
        self._reduced: pyadjoint.ReducedFunctional | None = None

    def value(self, point: np.ndarray) -> float:
        self._point = point
        model = self._variable.apply(self._simulation.model, point)
        inputs = self._variable.inputs(model)
        fd.PETSc.garbage_cleanup(self._simulation.space.comm)
        if self._reduced is not None:
            return float(self._reduced(inputs))
        simulation = with_model(self._simulation, model)
        with simulation.taping(), quietly():
            value, _ = self._goal(simulation, None)
            self._reduced = pyadjoint.ReducedFunctional(value, [*map(pyadjoint.Control, inputs)])
        return float(value)

    def derivative(self) -> np.ndarray:
        assert self._reduced is not None
        gather = self._variable.nodes.gather
        derivatives = [
            float(each) if isinstance(each, float) else gather(each.dat.data_ro)
            for each in self._reduced.derivative()
        ]
        return self._variable.pull_back(self._simulation.model, self._point, derivatives)


def with_model(simulation: Simulation, model: Model) -> Simulation:
    """A simulation of another model with the same steps, so that the two can be compared."""
    if model is simulation.model:
        return simulation
    return simulation.replace(model, time_step=simulation.time_step)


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
