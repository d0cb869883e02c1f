"""The plans that are allowed: within bounds, and within one linear budget."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

#: The share of a budget that may be left unspent through rounding.
SLACK = 1e-13
MOST_ITERATIONS = 200


@dataclass(frozen=True, eq=False, kw_only=True)
class Region:
    """lower ≤ x ≤ upper and cost · x ≤ budget. The lower bounds must be within the budget."""

    lower: np.ndarray | float
    upper: np.ndarray | float
    #: The weight of each entry in the inner product: for a field, its node's area.
    metric: np.ndarray
    #: Not negative.
    cost: np.ndarray | float = 0.0
    budget: float = np.inf
    #: Whether cost · x must be the whole budget, as far as the upper bounds allow.
    spends_all: bool = False
    #: Any filter that a point passes through before it acts. It is self-adjoint in the metric.
    smoothed: Callable[[np.ndarray], np.ndarray] | None = None
    #: How the objective's curvature is expected to differ among the entries at a point, up to 1.
    curvature: Callable[[np.ndarray], np.ndarray | float] = lambda point: 1.0

    def spending(self, point: np.ndarray) -> float:
        return float((self.cost * point).sum())

    def length(self, move: np.ndarray) -> float:
        return float(np.sqrt((self.metric * move) @ move))

    def project(self, point: np.ndarray) -> np.ndarray:
        """The nearest allowed point."""
        return self.projection(point)[0]

    def projection(self, point: np.ndarray) -> tuple[np.ndarray, float]:
        """The nearest allowed point, and the budget's Lagrange multiplier in finding it."""
        nearest = self._bounded(point)
        excess = self.spending(nearest) - self.budget
        if not (excess > 0 or (self.spends_all and excess < -SLACK * self.budget)):
            return nearest, 0.0
        cut, sign = self.cost / self.metric, float(np.sign(excess))
        nearest, distance = self._on_budget(point, -sign * cut, abs(excess) / self.spending(cut))
        return nearest, sign * distance

    def in_proportion(self, weights: np.ndarray) -> np.ndarray:
        """The budget spent in proportion to the weights, as far as the bounds allow."""
        weights = np.maximum(weights, 0) + 1e-9 * (weights.max() or 1)
        fullest = np.broadcast_to(self.upper, weights.shape).astype(float)
        if self.spending(fullest) <= self.budget:
            return fullest
        return self._on_budget(0 * weights, weights, self.budget / self.spending(weights))[0]

    def in_order(self, ranking: np.ndarray) -> np.ndarray:
        """The budget spent on one entry after another, the lowest ranking first."""
        point = self._bounded(np.full(len(ranking), -np.inf))
        order = np.argsort(ranking, kind="stable")
        wanted = (self.cost * (self.upper - point))[order]
        left = self.budget - self.spending(point) - (np.cumsum(wanted) - wanted)
        shares = np.clip(left, 0, wanted) / np.where(wanted > 0, wanted, 1)
        point[order] += shares * (self.upper - point)[order]
        return self.project(point)

    def _bounded(self, point: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(point, self.lower), self.upper)

    def _on_budget(
        self, origin: np.ndarray, direction: np.ndarray, guess: float
    ) -> tuple[np.ndarray, float]:
        """Where the line, held within the bounds, spends just the budget, and at what distance."""
        aim = self.budget * (1 - SLACK / 2)

        def excess(distance: float) -> float:
            return self.spending(self._bounded(origin + distance * direction)) - aim

        distance = _root(excess, guess, SLACK / 2 * self.budget)
        return self._bounded(origin + distance * direction), distance


def _root(function: Callable[[float], float], guess: float, tolerance: float) -> float:
    """A positive root of a monotone function, by the Illinois method. It errs to the low values."""
    old, new = (0.0, function(0.0)), (guess, function(guess))
    for _ in range(MOST_ITERATIONS):
        if abs(new[1]) <= tolerance:
            return new[0]
        if (old[1] > 0) == (new[1] > 0):
            old, new = new, (4 * new[0], function(4 * new[0]))
            continue
        between = (old[0] * new[1] - new[0] * old[1]) / (new[1] - old[1])
        value = function(between)
        old = (old[0], old[1] / 2) if (value > 0) == (new[1] > 0) else new
        new = between, value
    return new[0] if new[1] <= old[1] else old[0]
