"""Test a gradient against the objective's own values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import firedrake as fd
import numpy as np
from pyadjoint import ReducedFunctional, no_annotations
from pyadjoint.enlisting import Enlist

from firedrake_traffic import adapter
from firedrake_traffic.optimise.functional import quietly
from firedrake_traffic.optimise.problem import ParkingProblem
from firedrake_traffic.parallel import largest, smallest

PASSING_RATE, PASSING_ERROR = 1.9, 1e-6
#: The largest step of the Taylor test, as a share of the direction.
FIRST_STEP = 2e-3
#: The step at which a replay is compared with a fresh run.
FRESH_STEP = 0.02
#: How many rates in a row must pass, and the most steps in which to find them.
RATES, MOST_STEPS = 3, 12


@dataclass(frozen=True, eq=False)
class GradientCheck:
    """The outcome of a Taylor test at a problem's starting plan."""

    #: How fast the error of the linear prediction falls with the step: 2 if the gradient is right.
    taylor_rates: tuple[float, ...]
    value: float
    #: The change in the objective for a unit more of κ over a km² at all times, and its L² norm.
    gradient: fd.Function
    gradient_norm: float
    directional_derivative: float
    #: "value" and "value_and_gradient", without compilation.
    seconds: dict[str, float]
    #: By how much a replay misses a fresh run with another κ, as a share of the change in the
    #: objective. More than rounding means that a part of the objective is not on the tape.
    replay_error: float = 0.0

    @property
    def replays(self) -> bool:
        return self.replay_error <= PASSING_ERROR

    @property
    def passed(self) -> bool:
        return self.replays and all(rate >= PASSING_RATE for rate in self.taylor_rates)


def taylor_rates(
    functional: ReducedFunctional, point: Any, direction: Any, first_step: float = FIRST_STEP
) -> tuple[float, ...]:
    """The orders at which the remainder falls as a step along ``direction`` is halved.

    A rough objective shows its order only at small steps, so the halving goes on until the
    last rates pass. With a wrong gradient they tend to 1. A functional of several controls
    takes lists.
    """
    several = isinstance(point, Sequence)
    points, directions = (point, direction) if several else ([point], [direction])

    def value(step: float) -> float:
        moved = [adapter.moved(p, d, step) for p, d in zip(points, directions, strict=True)]
        return float(functional(moved if several else moved[0]))

    base = value(0.0)
    derivatives = Enlist(functional.derivative())
    slope = sum(adapter.pairing(g, d) for g, d in zip(derivatives, directions, strict=True))
    remainders = []
    for halvings in range(MOST_STEPS):
        step = first_step / 2**halvings
        remainders.append(abs(value(step) - base - step * slope))
        with np.errstate(all="ignore"):
            rates = -np.diff(np.log2(remainders))[-RATES:]
        if len(rates) == RATES and (rates >= PASSING_RATE).all():
            break
    return tuple(rates.tolist())


@no_annotations
def check_gradient(problem: ParkingProblem) -> GradientCheck:
    """A Taylor test along a smooth direction that is the same on any number of ranks.

    The test replays the tape, and so cannot see what has dropped off it. A fresh run can.
    """
    functional, nodes = problem.reduced_functional, problem.variable.nodes
    points = [control.control for control in functional.controls]
    rates = len(problem.simulation.model.parking.rates)
    directions = [_direction(each, is_rate=n < rates) for n, each in enumerate(points)]
    taylor = taylor_rates(functional, points, directions)

    moved = [adapter.moved(*pair, FRESH_STEP) for pair in zip(points, directions, strict=True)]
    replayed, kept = float(functional(moved)), [each.copy(deepcopy=True) for each in points]
    try:
        for point, value in zip(points, moved, strict=True):
            point.assign(value)
        with quietly():
            fresh = float(problem.objective(problem.simulation.run()))
    finally:
        for point, value in zip(points, kept, strict=True):
            point.assign(value)

    started = perf_counter()
    value = float(functional(points))
    halfway = perf_counter()
    derivatives = Enlist(functional.derivative())
    seconds = {"value": halfway - started, "value_and_gradient": perf_counter() - started}
    steady = sum(nodes.gather(each.dat.data_ro) for each in derivatives[:rates]) / nodes.area
    norm, slope = (
        np.sqrt(nodes.area @ steady**2),
        sum(map(adapter.pairing, derivatives, directions)),
    )
    error = abs(replayed - fresh) / (abs(fresh - value) + 1e-6 * abs(value) or 1)
    gradient = nodes.function(steady, "gradient")
    return GradientCheck(taylor, value, gradient, float(norm), float(slope), seconds, error)


def _direction(field: fd.Function, is_rate: bool) -> fd.Function:
    """Waves across the city. They raise a rate and shrink any other field, so all stay in range."""
    space, comm, values = field.function_space(), field.comm, field.dat.data_ro
    x, y = (
        (axis - smallest(comm, axis)) / (largest(comm, axis) - smallest(comm, axis))
        for axis in space.mesh().coordinates.dat.data_ro.T
    )
    size = values + 0.1 * (largest(comm, values) or 10.0) if is_rate else -values
    direction = fd.Function(space)
    direction.dat.data_wo[:] = size * (1 + 0.5 * np.sin(7 * x + 1) * np.cos(5 * y))
    return direction
