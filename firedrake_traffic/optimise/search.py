"""A projected quasi-Newton method, after Schmidt, van den Berg, Friedlander and Murphy.

Every point that it tries is in the region, which TAO's methods do not offer with a budget. Its
metric is mass-weighted, so a finer mesh is harder only as far as it sharpens the objective.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import isfinite
from typing import NamedTuple, Protocol

import numpy as np

from firedrake_traffic.errors import DivergedError, ReplayError
from firedrake_traffic.optimise.constraints import (
    Approximation,
    Constrained,
    FeasibleSet,
    violation,
)
from firedrake_traffic.optimise.region import Region

#: The steps from which the curvature is estimated.
MEMORY = 25
#: The curvature that is assumed for what a filter removes, as a share of that for what it passes.
ROUGH = 0.02
#: The most by which one estimate of the curvature may lengthen the step.
GROWTH = 8.0
#: A search has levelled off when this many steps gain less than these shares of both the value
#: and the gain so far.
STALLED_STEPS, OF_VALUE, OF_GAIN = 3, 1e-5, 1e-3
#: Iterations on the quadratic model, which cost no simulation: for a field, and for a few numbers.
FEWEST_ITERATIONS, MOST_ITERATIONS = 50, 300

CONVERGED, OUT_OF_EVALUATIONS, INTERRUPTED = "converged", "evaluations used up", "interrupted"
LEVELLED = "the gain levelled off"
#: Below this KKT residual, rounding hides what a step gains.
LEAST_TOLERANCE = 1e-5
INFEASIBLE = "the constraints cannot be met"
#: After more failed steps in a row than this, the objective is too rough for its gradient.
FAILED_STEPS, STUCK = 5, "no step helped"
#: A step towards the constraints is not tried unless it promises to close this share of the gap.
WORTH_TRYING = 0.01


class Differentiable(Protocol):
    def value(self, point: np.ndarray) -> float:
        """The objective, or NaN where it has none."""

    def derivative(self) -> np.ndarray:
        """The partial derivatives at the point that ``value`` was last given."""


@dataclass(frozen=True, eq=False)
class Search:
    """Where a search stands. It can go on from here exactly as if it had never stopped."""

    #: The best point so far, or the nearest to feasible, with its value and derivative.
    point: np.ndarray
    value: float
    derivative: np.ndarray
    #: A row for each of the last steps, and for the change that it made in the derivative.
    moves: np.ndarray
    changes: np.ndarray
    #: The curvature that is assumed in all other directions.
    stiffness: float
    #: The length of the longest step that is trusted.
    reach: float
    #: The value at every evaluation, or NaN where a constraint was broken.
    history: tuple[float, ...]
    constraints: Approximation


class Optimality(NamedTuple):
    """How nearly a point meets the Karush-Kuhn-Tucker conditions."""

    #: How far a projected gradient step moves the point, as a share of its length. The step suits
    #: the least curvature that the search has met, so this estimates the distance to the optimum.
    residual: float
    #: By how much the objective falls for a unit more of the budget.
    multiplier: float


def optimality(region: Region, search: Search) -> Optimality:
    pairs = zip(search.moves, search.changes, strict=True)
    least = min((_curvature(region, *pair) for pair in pairs), default=search.stiffness)
    tangents = replace(search.constraints, curvatures=0 * search.constraints.curvatures)
    allowed = FeasibleSet(region, search.point, tangents)
    moved, multiplier = allowed.projection(search.point - search.derivative / region.metric / least)
    return Optimality(_distance(region, search.point, moved), multiplier * least)


def _distance(region: Region, *points: np.ndarray) -> float:
    """Between two points as they act, and as a share of the longer."""
    one, other = map(region.smoothed or np.asarray, points)
    return region.length(one - other) / (max(map(region.length, (one, other))) or 1)


def _has_converged(region: Region, search: Search, tolerance: float) -> bool:
    """The residual dips after a step along the stiff directions, so the step must be short too."""
    point, residual = search.point, optimality(region, search).residual
    last = _distance(region, point, point - search.moves[-1]) if len(search.moves) else np.inf
    return residual <= LEAST_TOLERANCE or max(residual, last) <= tolerance


def minimise(
    function: Differentiable,
    region: Region,
    start: np.ndarray | Search,
    *,
    evaluations: int,
    first_move: float,
    observer: Callable[[Search], object] = lambda search: None,
    constrained: Constrained | None = None,
    tolerance: float = 0.0,
    negligible: Callable[[float], float] | None = None,
) -> tuple[Search, str]:
    """Search until the KKT residual is within the tolerance, or say why the search ended before.

    ``first_move`` is the most by which the first step may change an entry. ``observer`` sees
    the search after each evaluation. ``constrained`` follows the points that ``function`` is
    given. ``negligible`` says, from the best value, what further gain is not worth waiting for.
    """
    if isinstance(start, Search):
        search = start
    else:
        observer(search := _begin(function, constrained, region, start, first_move))
    while True:
        move = _target(region, search) - search.point
        hope = -float(search.derivative @ move)
        move *= min(1, search.reach / (region.length(move) or 1))
        promise = float(search.derivative @ move)
        if gap := violation(search.constraints.excess):
            if violation(search.constraints.after(region, move)) > (1 - WORTH_TRYING) * gap:
                return search, INFEASIBLE
        elif _has_converged(region, search, tolerance):
            return search, CONVERGED
        elif negligible and _has_levelled(search, hope, promise, negligible(search.value)):
            return search, LEVELLED
        elif (
            -promise <= 1e-13 * abs(search.value)
            or (np.array(search.history[-FAILED_STEPS - 1 :]) > search.value).sum() > FAILED_STEPS
        ):
            return search, STUCK
        if len(search.history) >= evaluations:
            return search, OUT_OF_EVALUATIONS
        observer(search := _try_step(function, constrained, region, search, move, promise))


def _begin(
    function: Differentiable,
    constrained: Constrained | None,
    region: Region,
    start: np.ndarray,
    move: float,
) -> Search:
    point = region.project(start)
    value, derivative = function.value(point), function.derivative()
    steepest = float(np.abs(derivative / region.metric).max())
    if not (isfinite(value) and isfinite(steepest)):
        raise DivergedError(
            "The starting plan has no finite objective or gradient. Simulate it to see why."
        )
    none, constraints = np.empty((0, len(point))), Approximation.at_start(constrained, len(point))
    history = (np.nan if violation(constraints.excess) else value,)
    stiffness = (steepest or 1) / move
    return Search(point, value, derivative, none, none, stiffness, np.inf, history, constraints)


def _target(region: Region, search: Search) -> np.ndarray:
    """The least of the BFGS model in the region, by accelerated projected gradients."""
    signs = np.tile([-1.0, 1.0], len(search.moves))
    vectors, local = np.zeros((len(signs), len(search.point))), region.curvature(search.point)

    def bend(move: np.ndarray) -> np.ndarray:
        return (
            search.stiffness * _first_hessian(region, move, local)
            + signs * (vectors @ move) @ vectors
        )

    for number, (move, change) in enumerate(zip(search.moves, search.changes, strict=True)):
        expected = bend(move)
        vectors[2 * number] = expected / np.sqrt(expected @ move)
        vectors[2 * number + 1] = change / np.sqrt(change @ move)
    products = signs[:, None] * (vectors / region.metric @ vectors.T)
    step = 1 / (
        (search.stiffness + np.linalg.eigvals(products).real.max(initial=0)) * region.metric
    )
    iterations = np.clip(100_000 // len(step), FEWEST_ITERATIONS, MOST_ITERATIONS)
    allowed = FeasibleSet(region, search.point, search.constraints)
    if len(search.constraints.excess):
        iterations = FEWEST_ITERATIONS
    cautious = ahead = target = allowed.project(search.point - step * search.derivative)
    for iteration in range(iterations if len(signs) else 0):
        slope = search.derivative + bend(ahead - search.point)
        last, target = target, allowed.project(ahead - step * slope)
        ahead = target + iteration / (iteration + 3) * (target - last)
    return target if search.derivative @ (target - search.point) < 0 else cautious


def _first_hessian(region: Region, move: np.ndarray, local: np.ndarray | float) -> np.ndarray:
    """The matrix that BFGS starts from, times a move. A filter F makes a Hessian H into FHF."""
    if region.smoothed is None:
        return region.metric * local * move
    passed = region.smoothed(local * region.smoothed(move))
    return region.metric * ((1 - ROUGH) * passed + ROUGH * local * move)


def _curvature(
    region: Region, move: np.ndarray, change: np.ndarray, local: np.ndarray | float = 1.0
) -> float:
    """Along a move that made this change in the derivative, in units of that matrix."""
    return float(change @ move / (_first_hessian(region, move, local) @ move))


def _gains(search: Search) -> np.ndarray:
    """What the last 0, 1, 2, ... successful steps have gained together."""
    records = np.unique(np.fmin.accumulate(search.history))
    return records[np.isfinite(records)] - search.value


def _has_levelled(search: Search, hope: float, promise: float, negligible: float) -> bool:
    """Whether the last steps gained next to nothing, and a whole next one could gain no more."""
    gains = _gains(search)
    small = min(OF_VALUE * abs(search.value), OF_GAIN * gains[-1])
    if -promise <= small / 100 or (len(gains) > STALLED_STEPS and gains[STALLED_STEPS] <= small):
        return True
    return bool(len(gains) > 1 and max(gains[1], hope) <= negligible)


def _try_step(
    function: Differentiable,
    constrained: Constrained | None,
    region: Region,
    search: Search,
    move: np.ndarray,
    promise: float,
) -> Search:
    # A region need not be convex, so even a part of a step may leave it.
    point = region.project(search.point + move)
    try:
        value, constraints = function.value(point), search.constraints
    except ReplayError:
        return replace(search, reach=region.length(move) / 2, history=(*search.history, np.nan))
    excess = constrained.excess if constrained else constraints.excess
    length, gap, old_gap = region.length(move), violation(excess), violation(constraints.excess)
    history = (*search.history, np.nan if gap else value)
    if not (gap < old_gap if old_gap else value < search.value and not gap):
        if old_gap or value < search.value:
            shrink = 0.5 if old_gap else 1.0
        else:
            # The least of the parabola through the two values and the slope.
            shrink = -promise / (2 * (value - search.value - promise))
        return replace(
            search,
            reach=length * (shrink if shrink > 0.1 else 0.1),
            history=history,
            constraints=constraints.corrected(region, move, excess),
        )

    derivative, move = function.derivative(), point - search.point
    if not np.isfinite(derivative).all():
        return replace(search, reach=length / 2, history=(*search.history, np.nan))
    # What happens to the entries that rest on a bound says nothing of the way ahead.
    change = np.where(move == 0, 0, derivative - search.derivative)
    curvature = _curvature(region, move, change, region.curvature(point))
    stiffness = max(curvature, search.stiffness / GROWTH)
    moves, changes = search.moves[:0], search.changes[:0]
    if curvature > 0:
        moves = np.vstack([search.moves, move])[-MEMORY:]
        changes = np.vstack([search.changes, change])[-MEMORY:]
    if constrained:
        constraints = constraints.moved(region, move, constrained)
    as_promised = old_gap or value - search.value < promise / 4
    reach = max(min(search.reach, 6 * length), 3 * length) if as_promised else length
    return Search(point, value, derivative, moves, changes, stiffness, reach, history, constraints)
