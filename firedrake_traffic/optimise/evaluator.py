"""Simulate a plan on one day, or on several that the members of an ensemble share out."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from firedrake_traffic.errors import DivergedError, InputError
from firedrake_traffic.model.inputs import Model
from firedrake_traffic.optimise.functional import (
    Functional,
    Goal,
    pivoted,
    unpivoted,
    with_fixed_demand,
    with_model,
)
from firedrake_traffic.optimise.objective import Measure
from firedrake_traffic.optimise.variable import DesignVariable
from firedrake_traffic.parallel import on_all, on_root
from firedrake_traffic.simulation import Observer, Simulation
from firedrake_traffic.solver.result import Result

if TYPE_CHECKING:
    from firedrake import Ensemble

T = TypeVar("T")
Change = Callable[[Model], Model]

#: In the smooth worst case, a day that is better by this share counts for 1/e as much.
WORST_CASE_BLUR = 0.01


@dataclass(frozen=True, eq=False)
class Day:
    """Another demand on the same mesh and parking. ``weight`` is how often it comes."""

    name: str
    model: Model
    weight: float = 1.0


@dataclass(frozen=True, eq=False)
class Evaluation:
    """How a plan does on all the days."""

    value: float
    by_day: tuple[float, ...]
    #: The means over the days of the runs' figures.
    measures: dict[str, float]
    #: The means of the measures that a plan may not raise.
    limited: np.ndarray
    #: The run of this member's first day, and what made it.
    result: Result
    simulation: Simulation


class Evaluator:
    """Runs plans on every day, and judges them by the mean or by a smooth worst case."""

    def __init__(
        self,
        simulation: Simulation,
        days: Sequence[Day] = (),
        risk: str = "mean",
        ensemble: Ensemble | None = None,
        figures: Callable[[Result], dict[str, float]] = lambda result: {},
        limits: Sequence[tuple[str, Measure]] = (),
    ) -> None:
        days = days or [Day("", simulation.model)]
        self._ensemble, self.risk, self._figures = ensemble, risk, figures
        #: The measures that a plan may not raise, each with its name.
        self.limits = limits
        self.comm = ensemble.global_comm if ensemble else simulation.space.comm
        #: This rank's place in the ensemble.
        self.member = ensemble.ensemble_rank if ensemble else 0
        self._members = ensemble.ensemble_size if ensemble else 1
        self._check(simulation, days)
        self.names = [day.name for day in days]
        self.weights = np.array([day.weight for day in days]) / sum(day.weight for day in days)
        self.models = [with_fixed_demand(day.model) for day in days]
        #: Of the days that fall to this member.
        self.simulations = self._together(
            lambda: [
                pivoted(simulation if model is simulation.model else simulation.replace(model))
                for model in self.models[self.member :: self._members]
            ]
        )
        self.duration = simulation.duration
        #: What each model goes through before it is run.
        self.finish: Change = lambda model: model

    @property
    def simulation(self) -> Simulation:
        """Of this member's first day."""
        return self.simulations[0]

    def limit_step(self, longest: float) -> None:
        """From now on, take no time step longer than this."""
        self.simulations = [
            each.replace(time_step=longest) if each.time_step > longest else each
            for each in self.simulations
        ]

    def refined(self, refinement: Change, change: Change) -> Evaluator:
        """These days on a finer mesh, with steps that suit a change made on the coarse one."""

        def refine(coarse: Simulation) -> Simulation:
            today, changed = (
                coarse.replace(coarse.stepper.finer(refinement(unpivoted(model))), time_step=None)
                for model in (coarse.model, change(coarse.model))
            )
            today = with_model(changed, today.model) if changed.steps > today.steps else today
            return pivoted(today)

        finer = copy(self)
        finer.finish = refinement
        finer.simulations = self._together(lambda: [*map(refine, self.simulations)])
        return finer

    def coarsened(self, coarsening: Change) -> Evaluator:
        """These days in a rougher form. The mesh must stay, and with it every design variable."""
        coarser = copy(self)
        coarser.finish = coarsening
        coarser.simulations = self._together(
            lambda: [
                pivoted(day.replace(coarsening(unpivoted(day.model)))) for day in self.simulations
            ]
        )
        return coarser

    def run(
        self, goal: Goal, change: Change | None = None, observer: Observer | None = None
    ) -> Evaluation:
        """Simulate every day, as it is or changed. ``observer`` sees this member's first."""
        runs: list[Evaluation] = []

        def run(simulation: Simulation, model: Model) -> tuple[float, Any, np.ndarray]:
            if change is not None:
                simulation = with_model(simulation, self.finish(change(model)))
            runs.append(self.record(*goal(simulation, None if runs else observer), simulation))
            return runs[-1].value, runs[-1].measures, runs[-1].limited

        own = zip(self.simulations, self.models[self.member :: self._members], strict=True)
        days = self.gathered(lambda: [run(*day) for day in own])
        values, measures, limited = zip(*days, strict=True)
        return replace(
            runs[0],
            value=self.combined(values)[0],
            by_day=values,
            measures={
                name: float(self.weights @ [each[name] for each in measures])
                for name in measures[0]
                if all(name in each for each in measures)
            },
            limited=self.weights @ np.array(limited),
        )

    def record(self, value: float, result: Result, simulation: Simulation) -> Evaluation:
        """The evaluation of a single day's run."""
        value, limited = float(value), np.array([float(each(result)) for _, each in self.limits])
        return Evaluation(value, (value,), self._figures(result), limited, result, simulation)

    def functional(
        self, variable: DesignVariable, goal: Goal, ceilings: np.ndarray | None = None
    ) -> CombinedFunctional:
        """With ``ceilings`` for the limited measures, it also says by how much they are passed."""
        measures = [] if ceilings is None else [each for _, each in self.limits]
        days = [Functional(each, variable, goal, measures) for each in self.simulations]
        return CombinedFunctional(self, days, np.empty(0) if ceilings is None else ceilings)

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
            if not 0 < day.weight < np.inf:
                raise InputError(
                    f"study.days.{number}.weight is {day.weight:g}, but must be more than 0."
                )
            same_parks = [park.name for park in day.model.parking.car_parks] == parks
            if day.model.city.mesh is not simulation.model.city.mesh or not same_parks:
                raise InputError(f"study.days.{number} must keep the mesh and the car parks.")


def excess_over(ceilings: np.ndarray, values: np.ndarray) -> np.ndarray:
    """As shares of the ceilings."""
    return (values - ceilings) / _scale(ceilings)


def _scale(ceilings: np.ndarray) -> np.ndarray:
    # Less than an hour or a kilogram in a whole city is nothing to divide by.
    return np.maximum(np.abs(ceilings), 1.0)


class CombinedFunctional:
    """A goal and its constraints on all the days, as functions of one plan."""

    def __init__(
        self, evaluator: Evaluator, functionals: Sequence[Functional], ceilings: np.ndarray
    ) -> None:
        self._evaluator, self._functionals, self._ceilings = evaluator, functionals, ceilings

    def value(self, point: np.ndarray) -> float:
        values = self._by_day(lambda day: day.values(point))
        value, self._shares = self._evaluator.combined(values[:, 0].tolist())
        self.excess = excess_over(self._ceilings, self._evaluator.weights @ values[:, 1:])
        return value

    def derivative(self) -> np.ndarray:
        return self._shares @ self._by_day(Functional.derivative)

    def slope(self, number: int) -> np.ndarray:
        slopes = self._by_day(lambda day: day.derivative(1 + number))
        return self._evaluator.weights @ slopes / _scale(self._ceilings)[number]

    def _by_day(self, work: Callable[[Functional], Any]) -> np.ndarray:
        return np.array(self._evaluator.gathered(lambda: [*map(work, self._functionals)]))
