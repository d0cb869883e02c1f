"""A design variable as a planner sees it: with simple rules to beat, and a plan to read."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from firedrake_traffic.optimise.evaluator import Evaluation
from firedrake_traffic.optimise.functional import Goal
from firedrake_traffic.optimise.region import Region
from firedrake_traffic.optimise.variable import DesignVariable
from firedrake_traffic.results import Check, Findings, Map, Table
from firedrake_traffic.studies.context import StudyContext

UNIFORM, CENTRE, TRAFFIC = "Uniform", "All at the centre", "In proportion to traffic"
#: A number of spaces this near to a whole one is that.
SLACK = 1e-6


@dataclass(frozen=True, eq=False)
class Description:
    """A plan in words, in a table and on maps."""

    #: The subject of the headline, and a sentence that says where.
    action: str
    detail: str
    table: Table
    maps: Sequence[Map]
    checks: Sequence[Check] = ()
    assumptions: Sequence[str] = ()
    #: Whether the districts' table gives the change in spaces. A plan by zone has its own.
    shows_spaces: bool = False
    #: What follows from the plan's run for those who pay.
    accounts: Callable[[Evaluation], Findings] = lambda plan: Findings()


class Policy(DesignVariable):
    """Subclasses give the three methods of a ``DesignVariable``, ``rules`` and ``describe``."""

    #: The budget and its unit, if there is one, and what the simple rules have in common.
    budget: float
    unit = ""
    fairness = "Each rule has the same budget as the plan."
    #: Whether a simple rule that does better than the search may stand as the plan.
    rules_are_plans = True
    #: Whether every plan is expected to be worse than today, and the least harm is sought.
    is_harm = False

    def __init__(self, context: StudyContext) -> None:
        self.context, self.nodes, self.optimiser = context, context.nodes, context.optimiser

    @abstractmethod
    def rules(self, plan: np.ndarray | None) -> dict[str, np.ndarray]:
        """The points of the simple rules that a plan is compared with."""

    @abstractmethod
    def describe(self, point: np.ndarray) -> Description:
        """What a settled point means."""

    def start(self) -> np.ndarray:
        """A blend of the rules. It is spread out, for land with no spaces draws no drivers."""
        return np.mean(list(self.rules(None).values()), axis=0)

    def search(self, name: str, goal: Goal, warm: np.ndarray | None = None) -> np.ndarray:
        """The best point, from scratch or from that of a like problem."""
        return self.search_from(self.start() if warm is None else warm, name, goal)

    def search_from(
        self, start: np.ndarray, name: str, goal: Goal, share: float = 1.0
    ) -> np.ndarray:
        """With merged destinations if that is worth while. Limits are then met with them all."""
        context = self.context
        if (coarse := context.coarse_optimiser) and goal is self.optimiser.goal:
            start = coarse.search(
                f"{name}, with merged destinations", self, coarse.goal, start, share
            )
            if not context.evaluator.limits:
                return start
        return self.optimiser.search(name, self, goal, start, share)

    def warmed(self, point: np.ndarray, budget: float) -> np.ndarray:
        """A start from the plan for a smaller budget. What is left over is spread out."""
        return point + (1 - budget / self.budget) * self.start()

    def spending(self, point: np.ndarray) -> float:
        return self.region.spending(point)


def simple_rules(
    region: Region, size: np.ndarray, distance: np.ndarray, traffic: np.ndarray
) -> dict[str, np.ndarray]:
    """The three ways to spend a budget without a model."""
    return {
        UNIFORM: region.in_proportion(size),
        CENTRE: region.in_order(distance),
        TRAFFIC: region.in_proportion(size * traffic),
    }


def whole_numbers(amounts: np.ndarray, cost: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Round down, and then up by the largest remainders, spending no more than before."""
    whole, most = np.floor(amounts + SLACK), np.floor(upper + SLACK)
    left = cost @ (amounts - whole) + SLACK * cost.min()
    for entry in np.argsort(whole - amounts, kind="stable"):
        if cost[entry] <= left and whole[entry] < min(amounts[entry], most[entry]):
            whole[entry] += 1
            left -= cost[entry]
    return whole
