"""The length of the time step, and what happens at which step."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import ceil, inf

import numpy as np

from firedrake_traffic.engine.grid import Grid
from firedrake_traffic.errors import InputError
from firedrake_traffic.model.smooth import UNLIMITED_UP_TO
from firedrake_traffic.parallel import largest

#: Hours between samples, and by default between route updates.
INTERVAL = 0.01
MOST_STEPS = 5_000_000
#: Steps in one block of the tape. Its adjoint holds all their intermediate values at once.
LONGEST_STRETCH = 20
#: The step times the parking rate, or times the rate at which spaces are given up.
PARKING_PER_STEP = 0.25
#: The share of the nodes, those of the smallest cells, at which the limiter may act in free flow.
LIMITED_SHARE = 0.01
#: The longest step, as a share of that up to which the density keeps its bounds.
MARGIN = 0.95


@dataclass(frozen=True)
class StepLimits:
    """The step to choose, and the longest that may be asked for."""

    good: float
    longest: float

    def check(self, step: float, chosen_for: StepLimits) -> None:
        """Refuse a step that was chosen for other inputs, unless it suits these about as well."""
        slack = max(2, 1.25 * step / chosen_for.good)
        if not step <= min(slack * self.good, self.longest / MARGIN):
            raise InputError(
                f"time.step is {step:.3g} h, which was chosen for other inputs and is too long for "
                f"these. Make the Simulation with time_step={self.good:.3g} or less."
            )


def step_limits(grid: Grid, scheme: str, courant_rates: Mapping[str, np.ndarray]) -> StepLimits:
    """From the rates per hour at which things can change at each owned node."""
    parking_rate = largest(grid.comm, courant_rates["parking"])
    if scheme == "paper":
        # The consistent mass matrix has eigenvalues down to a quarter of the lumped one's.
        local = (courant_rates["stiffness"] + parking_rate) / 2
        rate = largest(
            grid.comm, 3 * courant_rates["diffusion"] + courant_rates["velocity"] + local
        )
        return StepLimits(1 / rate, 2 / rate)
    rates = np.maximum(courant_rates["density"], courant_rates["velocity"])
    fastest = largest(grid.comm, rates)
    # The bounds on the density rest on this limit. The others are for accuracy.
    certain = MARGIN / largest(grid.comm, courant_rates["mixing"])
    parking = PARKING_PER_STEP / parking_rate if parking_rate > 0 else inf
    good = min(certain, 1 / fastest, UNLIMITED_UP_TO / _near_top(grid, rates), parking)
    return StepLimits(good, min(certain, 1.5 / fastest, 4 * parking))


def _near_top(grid: Grid, values: np.ndarray) -> float:
    count = ceil(LIMITED_SHARE * grid.space.dim())
    candidates = np.concatenate(grid.comm.allgather(np.sort(values)[-count:]))
    return float(np.sort(candidates)[-count])


@dataclass(frozen=True)
class Timeline:
    """Equal steps from 0 to ``duration``."""

    duration: float
    steps: int
    #: Hours between route updates, and the times at which prices change.
    routing_interval: float
    price_changes: Sequence[float]

    @staticmethod
    def count_steps(duration: float, time_step: float | None, limits: StepLimits) -> int:
        """The number of steps, which are never longer than was asked for."""
        if time_step is not None and time_step > limits.longest:
            raise InputError(
                f"time.step is {time_step:g} h, which is too long to be stable on this mesh. Use "
                f"at most {0.995 * limits.longest:.3g}, or leave it out to have it chosen."
            )
        step = time_step or INTERVAL / ceil(INTERVAL / limits.good)
        if duration / step > MOST_STEPS:
            cure = "Lengthen time.step" if time_step else "Use larger cells or milder rates"
            raise InputError(
                f"time.duration, {duration:g} h, needs {duration / step:.3g} steps of {step:.3g} "
                f"h, and the limit is {MOST_STEPS:,}. {cure}, or shorten the run."
            )
        return max(1, ceil(duration / step - 1e-6))

    @property
    def time_step(self) -> float:
        return self.duration / self.steps

    def time(self, step: int) -> float:
        return self.duration * step / self.steps

    def period(self, step: int) -> int:
        """How many price changes have come by this step."""
        return sum(change <= step for change in self._price_steps)

    def routes_at(self, step: int) -> bool:
        return step % self._stride(self.routing_interval) == 0 or step in self._price_steps

    def samples_at(self, step: int) -> bool:
        return step % self._stride(INTERVAL) == 0 or step == self.steps

    def stretches(self, first: int = 0) -> list[range]:
        """The steps from ``first`` on, in runs within which nothing else happens."""
        breaks = {first, self.steps, *self._price_steps}
        for interval in (INTERVAL, self.routing_interval or INTERVAL):
            breaks.update(range(0, self.steps, self._stride(interval)))
        stretches = []
        for start, end in pairwise(sorted(step for step in breaks if first <= step <= self.steps)):
            length = ceil((end - start) / ceil((end - start) / LONGEST_STRETCH))
            stretches += [range(n, min(n + length, end)) for n in range(start, end, length)]
        return stretches

    @cached_property
    def _price_steps(self) -> list[int]:
        return [round(time / self.time_step) for time in self.price_changes]

    def _stride(self, interval: float) -> int:
        return max(1, round(interval / self.time_step))
