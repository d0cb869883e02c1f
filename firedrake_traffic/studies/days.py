"""One plan on several days, which the members of an ensemble share out."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from firedrake_traffic.errors import DivergedError, InputError
from firedrake_traffic.model.inputs import Model
from firedrake_traffic.optimise.control import (
    Control,
    Functional,
    Goal,
    with_fixed_demand,
    with_model,
)
from firedrake_traffic.optimise.nodes import Nodes
from firedrake_traffic.parallel import on_all, on_root
from firedrake_traffic.results.totals import figures_of
from firedrake_traffic.solver.result import Result
from firedrake_traffic.solver.simulation import Observer, Simulation
from firedrake_traffic.studies.options import Day, require_positive

if TYPE_CHECKING:
    from firedrake import Ensemble

T = TypeVar("T")
Change = Callable[[Model], Model]

#: In the smooth worst case, a day that is better by this share counts for 1/e as much.
WORST_CASE_BLUR = 0.01


@dataclass(frozen=True, eq=False)
class Outcome:
    """How a plan does on all the days."""

    value: float
    by_day: tuple[float, ...]
    #: The means over the days of the runs' figures.
    measures: dict[str, float]
    #: The run of this member's first day.
    result: Result

    @classmethod
    def of(cls, value: float, result: Result) -> Outcome:
        """Of a single day."""
        return cls(float(value), (float(value),), figures_of(result), result)


class Days:
    """Runs plans on every day, and judges them by the mean or by a smooth worst case."""

    def __init__(
        self,
        simulation: Simulation,
        days: Sequence[Day] = (),
        risk: str = "mean",
        ensemble: Ensemble | None = None,
    ) -> None:
        days = days or [Day("", simulation.model)]
        self._ensemble, self.risk = ensemble, risk
        self.comm = ensemble.global_comm if ensemble else simulation.space.comm
        self._member = ensemble.ensemble_rank if ensemble else 0
        self._members = ensemble.ensemble_size if ensemble else 1
        self._check(simulation, days)
        self.names = [day.name for day in days]
        self.weights = np.array([day.weight for day in days]) / sum(day.weight for day in days)
        self.models = [with_fixed_demand(day.model) for day in days]
        self._simulations = self._together(
            lambda: [
                simulation if model is simulation.model else simulation.replace(model)
                for model in self.models[self._member :: self._members]
            ]
        )
        self.duration = simulation.duration
        #: What each model goes through before it is run.
        self._finish: Change = lambda model: model

    @property
    def simulation(self) -> Simulation:
        """Of this member's first day."""
        return self._simulations[0]

    def with_step(self, longest: float) -> Days:
        """These days, with no time step longer than this."""
        days = copy(self)
        days._simulations = [
            each.replace(time_step=longest) if each.time_step > longest else each
            for each in self._simulations
        ]
        return days

    def refined(self, refinement: Change, change: Change) -> Days:
        """These days on a finer mesh, with steps that suit a change made on the coarse one."""

        def refine(coarse: Simulation) -> Simulation:
            today, changed = (
                coarse.replace(refinement(model), time_step=None)
                for model in (coarse.model, change(coarse.model))
            )
            return with_model(changed, today.model) if changed.steps > today.steps else today

        days = copy(self)
        days._finish = refinement
        days._simulations = self._together(lambda: [*map(refine, self._simulations)])
        return days

    def run(
        self, goal: Goal, change: Change | None = None, observer: Observer | None = None
    ) -> Outcome:
        """Simulate every day, as it is or changed. ``observer`` sees this member's first."""
        results: list[Result] = []

        def run(simulation: Simulation, model: Model) -> tuple[float, dict[str, float]]:
            if change is not None:
                simulation = with_model(simulation, self._finish(change(model)))
            outcome = Outcome.of(*goal(simulation, None if results else observer))
            results.append(outcome.result)
            return outcome.value, outcome.measures

        own = zip(self._simulations, self.models[self._member :: self._members], strict=True)
        values, measures = zip(*self.gathered(lambda: [run(*day) for day in own]), strict=True)
        means = {name: float(self.weights @ [m[name] for m in measures]) for name in measures[0]}
        return Outcome(self.combined(values)[0], values, means, results[0])

    def traffic(self, nodes: Nodes, outcome: Outcome) -> np.ndarray:
        """The first day's vehicle-hours per km²."""
        return self.on_first(lambda: nodes.values(outcome.result.final.field("vehicle_hours")))

    def functional(self, control: Control, goal: Goal) -> CombinedFunctional:
        return CombinedFunctional(self, [Functional(s, control, goal) for s in self._simulations])

    def combined(self, values: Sequence[float]) -> tuple[float, np.ndarray]:
        """One value for all the days, and its derivative with respect to each day's."""
        days = np.array(values)
        if self.risk == "mean" or not days.max() > 0:
            return float(self.weights @ days), self.weights
        # A p-norm, which needs no scale.
        power, shares = 1 / WORST_CASE_BLUR, np.maximum(days, 0) / days.max()
        norm = np.sum(shares**power) ** (1 / power)
        return float(days.max() * norm), (shares / norm) ** (power - 1)

    def gathered(self, work: Callable[[], list[T]]) -> list[T]:
        """An entry for every day, from the lists that each member makes for its own."""
        mine = self._together(work)
        parts = self._ensemble.ensemble_comm.allgather(mine) if self._ensemble else [mine]
        return [parts[n % self._members][n // self._members] for n in range(len(self.names))]

    def on_first(self, work: Callable[[], T]) -> T:
        """Do ``work`` on the member that has the first day, and tell the others."""
        return on_root(self._ensemble.ensemble_comm, work) if self._ensemble else work()

    def _together(self, work: Callable[[], T]) -> T:
        """If one member fails, all do."""

        def without_result() -> T:
            try:
                return work()
            except DivergedError as error:
                raise DivergedError(str(error)) from None

        return on_all(self._ensemble.ensemble_comm, without_result) if self._ensemble else work()

    def _check(self, simulation: Simulation, days: Sequence[Day]) -> None:
        if self.risk not in ("mean", "worst"):
            raise InputError(f"study.risk is {self.risk!r}. Choose one of: mean, worst.")
        if self._members > len(days):
            raise InputError(
                f"The ensemble has {self._members} members, but there are only {len(days)} days."
            )
        if self._ensemble and simulation.space.comm.size != self._ensemble.comm.size:
            raise InputError("With an ensemble, make the mesh with comm=ensemble.comm.")
        parks = [park.name for park in simulation.model.parking.car_parks]
        for number, day in enumerate(days):
            require_positive(f"days.{number}.weight", day.weight)
            same_parks = [park.name for park in day.model.parking.car_parks] == parks
            if day.model.city.mesh is not simulation.model.city.mesh or not same_parks:
                raise InputError(f"study.days.{number} must keep the mesh and the car parks.")


class CombinedFunctional:
    """A goal on all the days, as a function of one plan."""

    def __init__(self, days: Days, functionals: Sequence[Functional]) -> None:
        self._days, self._functionals = days, functionals

    def value(self, point: np.ndarray) -> float:
        values = self._days.gathered(lambda: [each.value(point) for each in self._functionals])
        value, self._slopes = self._days.combined(values)
        return value

    def derivative(self) -> np.ndarray:
        return self._slopes @ self._days.gathered(
            lambda: [each.derivative() for each in self._functionals]
        )
