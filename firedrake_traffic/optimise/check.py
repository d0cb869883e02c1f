"""Test a gradient against the objective's own values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import firedrake as fd
import numpy as np
from pyadjoint import ReducedFunctional, no_annotations

from firedrake_traffic import adapter
from firedrake_traffic.optimise.problem import ParkingProblem
from firedrake_traffic.parallel import largest, smallest

PASSING_RATE = 1.9
#: The largest step of the Taylor test, as a share of the direction.
FIRST_STEP = 2e-3
#: How many rates in a row must pass, and the most steps in which to find them.
RATES, MOST_STEPS = 3, 12


@dataclass(frozen=True, eq=False)
class GradientCheck:
    """The outcome of a Taylor test at a problem's starting plan."""

    #: How fast the error of the linear prediction falls with the step: 2 if the gradient is right.
    taylor_rates: tuple[float, ...]
    value: float
    #: The change in the objective for a unit more of κ over a km², and its L² norm.
    gradient: fd.Function
    gradient_norm: float
    directional_derivative: float
    #: "value" and "value_and_gradient", without compilation.
    seconds: dict[str, float]

    @property
    def passed(self) -> bool:
        return all(rate >= PASSING_RATE for rate in self.taylor_rates)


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
    derivatives = functional.derivative() if several else [functional.derivative()]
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
    """A Taylor test along a smooth direction that is the same on any number of ranks."""
    functional, rate = problem.reduced_functional, problem.rate
    nodes = problem.variable.nodes
    direction, area = _direction(problem), nodes.area[nodes.owned]
    rates = taylor_rates(functional, rate, direction)

    started = perf_counter()
    value = float(functional(rate))
    halfway = perf_counter()
    derivative = functional.derivative()
    seconds = {"value": halfway - started, "value_and_gradient": perf_counter() - started}
    gradient = fd.Function(rate.function_space(), name="gradient")
    gradient.dat.data_wo[:] = derivative.dat.data_ro / area
    norm, slope = (
        np.sqrt(adapter.pairing(derivative, gradient)),
        adapter.pairing(derivative, direction),
    )
    return GradientCheck(rates, value, gradient, float(norm), float(slope), seconds)


def _direction(problem: ParkingProblem) -> fd.Function:
    """Waves across the city. They are positive, so that no step makes a rate negative."""
    space, comm = problem.simulation.space, problem.rate.comm
    x, y = (
        (values - smallest(comm, values)) / (largest(comm, values) - smallest(comm, values))
        for values in space.mesh().coordinates.dat.data_ro.T
    )
    size = problem.rate.dat.data_ro + 0.1 * (largest(comm, problem.rate.dat.data_ro) or 10.0)
    direction = fd.Function(space)
    direction.dat.data_wo[:] = size * (1 + 0.5 * np.sin(7 * x + 1) * np.cos(5 * y))
    return direction
