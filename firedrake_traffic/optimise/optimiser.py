"""The one way from an objective to a plan, which ``ParkingProblem`` and ``Study`` both take."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from firedrake_traffic.errors import InputError
from firedrake_traffic.optimise.constraints import violation
from firedrake_traffic.optimise.evaluator import Evaluation, Evaluator, excess_over
from firedrake_traffic.optimise.functional import Goal, judged_by
from firedrake_traffic.optimise.progress import SavedSearches
from firedrake_traffic.optimise.search import Differentiable, Search, minimise
from firedrake_traffic.optimise.variable import DesignVariable
from firedrake_traffic.simulation import Observer
from firedrake_traffic.solver.result import Result

#: The KKT residual at which a search has converged.
TOLERANCE = 0.01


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
    tolerance: float = TOLERANCE
    #: How far below today's a search keeps each of the limited measures.
    margins: np.ndarray | float = 0.0
    #: Whether a search also ends when a step adds less than the tolerance to the gain. That is
    #: enough for a plan's gain, which is flat near the optimum, but not for its shape.
    settles_for_gain: bool = True
    #: Why each search stopped.
    stop_reasons: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.evaluations < 1:
            raise InputError(f"optimise.evaluations is {self.evaluations}, but must be 1 or more.")
        if not 0 <= self.tolerance < 1:
            raise InputError(
                f"optimise.tolerance is {self.tolerance:g}, but must be a share, such as 0.01."
            )

    @cached_property
    def goal(self) -> Goal:
        return judged_by(self.objective)

    @cached_property
    def today(self) -> Evaluation:
        return self.evaluator.run(self.goal, observer=self.today_observer)

    def search(
        self, name: str, variable: DesignVariable, goal: Goal, start: np.ndarray, share: float = 1.0
    ) -> np.ndarray:
        """The best point that this share of the evaluations finds. Names must not repeat."""

        def negligible(value: float) -> float:
            first = self.progress.searches[name].history[0]
            return self.tolerance * abs((self.today.value if goal is self.goal else first) - value)

        ceilings = self.today.limited - self.margins if self.evaluator.limits else None
        function = self.evaluator.functional(variable, goal, ceilings)
        constrained = None if ceilings is None else function
        options: dict[str, Any] = {"constrained": constrained, "tolerance": self.tolerance}
        options |= {"negligible": negligible} if self.settles_for_gain else {}
        return self.descend(name, function, variable, start, share, **options).point

    def descend(
        self,
        name: str,
        function: Differentiable,
        variable: DesignVariable,
        start: np.ndarray,
        share: float = 1.0,
        **options: Any,
    ) -> Search:
        """As ``search``, of any function of the variable. ``options`` are those of ``minimise``."""
        most = max(1, int(share * self.evaluations))

        def keep(search: Search) -> None:
            self.progress.save(name, search)
            self.observer(name, search, most)

        search, self.stop_reasons[name] = minimise(
            function,
            variable.region,
            self.progress.start(name, start),
            evaluations=most,
            first_move=variable.first_move,
            observer=keep,
            **options,
        )
        return search

    def evaluate(
        self, variable: DesignVariable, point: np.ndarray, observer: Observer | None = None
    ) -> Candidate:
        """Settle a point, and simulate it."""
        point = point if point is variable.unchanged else variable.settled(point)
        change = partial(variable.built, point=point)
        return Candidate(point, self.evaluator.run(self.goal, change, observer))

    def raised(self, evaluation: Evaluation) -> dict[str, float]:
        """The measures that a plan raises although it may not, and by what share."""
        excess = excess_over(self.today.limited, evaluation.limited)
        names = np.array([name for name, _ in self.evaluator.limits])
        worst = {name: violation(excess[names == name]) for name in names.tolist()}
        return {name: share for name, share in worst.items() if share}

    def rank(self, plan: Candidate) -> tuple[float, float]:
        """Sorts plans, the best first. One that breaks a limit comes after all that do not."""
        return max(self.raised(plan.evaluation).values(), default=0.0), plan.evaluation.value

    def conclude(
        self, variable: DesignVariable, plan: Candidate, observer: Observer | None = None
    ) -> Candidate:
        """The plan if it keeps the limits, but today's if that is allowed and does better."""
        if variable.unchanged is not None and self.rank(plan) > (0.0, self.today.value):
            return self.evaluate(variable, variable.unchanged, observer)
        if raised := self.raised(plan.evaluation):
            rises = " and ".join(f"{name} by {100 * share:.2g}%" for name, share in raised.items())
            raise InputError(
                f"no plan was found that keeps to optimise.no_worse: the nearest raises {rises}. "
                "Take that out of no_worse, ease the other limits, or allow more evaluations."
            )
        return plan
