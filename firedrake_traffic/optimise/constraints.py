"""Nonlinear constraints in a search, by conservative convex approximations, after Svanberg.

Near the search's point each constraint is its tangent plus a round bowl, which is kept a little
steeper than the last step showed it to be. So nearly every point that is tried is feasible.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import optimize

from firedrake_traffic.optimise.region import Region

#: An excess below this is rounding.
ROUNDING = 1e-12
#: How much steeper than was seen a bowl is made, and the most that it flattens in one step.
CAUTION, EASING = 1.5, 3.0
#: A constraint that holds by less than this share may be active, so its slope is kept up to date.
NEAR = 1e-3
#: A step back into the feasible set aims this share of the way further.
OVERSHOOT = 0.1
#: A constraint with this multiplier cannot be met, and is only come as near to as can be.
HIGHEST_MULTIPLIER = 1e4


class Constrained(Protocol):
    #: At the point last given, the share by which each constraint is broken; negative if it holds.
    excess: np.ndarray

    def slope(self, number: int) -> np.ndarray:
        """The partial derivatives of one excess there."""


@dataclass(frozen=True, eq=False)
class Approximation:
    """After a move, the excesses are about excess + slopes · move + curvatures × |move|²."""

    excess: np.ndarray
    slopes: np.ndarray
    curvatures: np.ndarray

    @classmethod
    def at_start(cls, function: Constrained | None, size: int) -> Approximation:
        if function is None:
            return cls(np.empty(0), np.empty((0, size)), np.empty(0))
        slopes = [function.slope(number) for number in range(len(function.excess))]
        return cls(function.excess, np.array(slopes), 0 * function.excess)

    def after(self, region: Region, move: np.ndarray) -> np.ndarray:
        return self.excess + self.slopes @ move + self.curvatures * region.length(move) ** 2

    def corrected(self, region: Region, move: np.ndarray, excess: np.ndarray) -> Approximation:
        """At the same point, knowing the ``excess`` that a move led to."""
        seen = self._curvatures_seen(region, move, excess)
        return Approximation(self.excess, self.slopes, np.fmax(seen, self.curvatures))

    def moved(self, region: Region, move: np.ndarray, function: Constrained) -> Approximation:
        """At the end of a move, where the function now stands."""
        excess, slopes = function.excess, self.slopes.copy()
        # Each slope costs an adjoint run, which is not spent on a constraint that is far off.
        nearness = np.maximum(excess + 2 * np.abs(excess - self.excess), self.after(region, move))
        for number in np.flatnonzero(nearness >= -NEAR).tolist():
            slopes[number] = function.slope(number)
        seen = self._curvatures_seen(region, move, excess)
        return Approximation(excess, slopes, np.fmax(seen, self.curvatures / EASING))

    def _curvatures_seen(self, region: Region, move: np.ndarray, excess: np.ndarray) -> np.ndarray:
        return CAUTION * (excess - self.excess - self.slopes @ move) / region.length(move) ** 2


def violation(excess: np.ndarray) -> float:
    """The largest excess, or 0 if all constraints hold."""
    worst = float(np.max(excess, initial=0))
    return 0.0 if worst <= ROUNDING else worst


class FeasibleSet:
    """The part of a region in which an approximation about ``centre`` holds."""

    def __init__(self, region: Region, centre: np.ndarray, approximation: Approximation) -> None:
        self._region, self._centre = region, centre
        # In units of length, so that all multipliers are of one size.
        sizes = np.sqrt((approximation.slopes**2 / region.metric).sum(axis=1))
        sizes[sizes == 0] = 1
        excess = approximation.excess + OVERSHOOT * np.maximum(approximation.excess, 0)
        self._limits = Approximation(
            excess / sizes, approximation.slopes / sizes[:, None], approximation.curvatures / sizes
        )
        self._multipliers = np.zeros(len(sizes))

    def project(self, point: np.ndarray) -> np.ndarray:
        return self.projection(point)[0]

    def projection(self, point: np.ndarray) -> tuple[np.ndarray, float]:
        """The nearest point of the set, from the dual problem, and the budget's multiplier."""
        region, limits, wish = self._region, self._limits, point - self._centre
        if not len(limits.excess):
            return region.projection(point)
        unit = max(region.length(wish), limits.excess.max()) or 1.0

        def nearest(multipliers: np.ndarray) -> tuple[np.ndarray, float]:
            pushed = wish - unit * multipliers @ limits.slopes / region.metric
            stiffness = 1 + 2 * unit * multipliers @ limits.curvatures
            found, of_budget = region.projection(self._centre + pushed / stiffness)
            return found, of_budget * stiffness

        def dual(multipliers: np.ndarray) -> tuple[float, np.ndarray]:
            move = nearest(multipliers)[0] - self._centre
            excess = limits.after(region, move) / unit
            return -((region.length(move - wish) / unit) ** 2) / 2 - multipliers @ excess, -excess

        self._multipliers = optimize.minimize(
            dual,
            self._multipliers,
            jac=True,
            bounds=[(0, HIGHEST_MULTIPLIER)] * len(self._multipliers),
            method="L-BFGS-B",
            options={"ftol": 1e-15, "gtol": 1e-8, "maxfun": 50},
        ).x
        return nearest(self._multipliers)
