"""The one way from an objective to a plan, which ``ParkingProblem`` and ``Study`` both take."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from firedrake_traffic.errors import InputError
from firedrake_traffic.optimise.evaluator import Evaluation, Evaluator
from firedrake_traffic.optimise.functional import Goal, judged_by
from firedrake_traffic.optimise.progress import SavedSearches
from firedrake_traffic.optimise.search import Search, minimise
from firedrake_traffic.optimise.variable import DesignVariable
from firedrake_traffic.solver.result import Result
from firedrake_traffic.solver.simulation import Observer


class Candidate(NamedTuple):
    """A plan that can be carried out, and how it does."""

    point: np.ndarray
    evaluation: Evaluation


@dataclass(eq=False)
class Optimiser:
    """The searches of one question. Each has a name, under which it is saved and resumed."""

    evaluator: Evaluator
    objective: Callable[[Result], float]
    evaluations: int
    progress: SavedSearches = field(default_factory=SavedSearches)
    #: Is given a search's name, its state and its most evaluations, after each of them.
    observer: Callable[[str, Search, int], object] = lambda name, search, most: None
    today_observer: Observer | None = None
    #: Why each search stopped.
    stop_reasons: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.evaluations < 1:
            raise InputError(f"optimise.evaluations is {self.evaluations}, but must be 1 or more.")

    @property
    def goal(self) -> Goal:
        return judged_by(self.objective)

    @cached_property
    def today(self) -> Evaluation:
        return self.evaluator.run(self.goal, observer=self.today_observer)

    def search(
        self, name: str, variable: DesignVariable, goal: Goal, start: np.ndarray, share: float = 1.0
    ) -> np.ndarray:
        """The best point that this share of the evaluations finds. Names must not repeat."""
        most = max(1, int(share * self.evaluations))

        def keep(search: Search) -> None:
            self.progress.save(name, search)
            self.observer(name, search, most)

        search, self.stop_reasons[name] = minimise(
            self.evaluator.functional(variable, goal),
            variable.region,
            self.progress.searches.get(name, start),
            evaluations=most,
            first_move=variable.first_move,
            observer=keep,
        )
        return search.point

    def evaluate(
        self, variable: DesignVariable, point: np.ndarray, observer: Observer | None = None
    ) -> Candidate:
        """Settle a point, and simulate it."""
        point = variable.settled(point)
        change = partial(variable.built, point=point)
        return Candidate(point, self.evaluator.run(self.goal, change, observer))

    def conclude(
        self, variable: DesignVariable, point: np.ndarray, observer: Observer | None = None
    ) -> Candidate:
        """The plan at a search's point, or today's if that is allowed and does better."""
        today, plan = self.today, self.evaluate(variable, point, observer)
        if variable.unchanged is not None and today.value < plan.evaluation.value:
            return self.evaluate(variable, variable.unchanged, observer)
        return plan
