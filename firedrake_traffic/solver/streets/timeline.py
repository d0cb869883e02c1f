"""The steps of a run on real streets, in intervals that each have their own routes."""

from __future__ import annotations

from itertools import pairwise
from math import ceil

import numpy as np
from scipy.optimize import brentq

from firedrake_traffic.errors import InputError
from firedrake_traffic.model.inputs import Model
from firedrake_traffic.solver.settings import Settings
from firedrake_traffic.solver.timeline import LONGEST_STRETCH, StepLimits, Timeline
from firedrake_traffic.streets.medium import StreetMedium

#: Hours between updates of the routes and of the choice of places, unless the scenario gives them.
INTERVAL = 0.025
#: The share of the links' time that holding the quickest for a whole step may add.
HELD_BACK = 0.03


class StreetTimeline(Timeline):
    """Every stretch is an interval, and is sampled. Speeds count among the prices that change."""

    def samples_at(self, step: int) -> bool:
        return True

    def stretches(self, first: int = 0) -> list[range]:
        stride = max(1, round(self.routing_interval / self.time_step))
        changes = (round(time / self.time_step) for time in self.price_changes)
        breaks = {first, self.steps, *range(0, self.steps, stride), *changes}
        return [
            range(*ends) for ends in pairwise(sorted(n for n in breaks if first <= n <= self.steps))
        ]


def street_timeline(model: Model, settings: Settings) -> StreetTimeline:
    """A step is about as long as the quickest links take, since a vehicle crosses one at most."""
    medium, interval = model.city.streets, model.routing.interval
    assert medium is not None
    longest = _longest_step(medium)
    if interval == 0:
        raise InputError("routing.interval is 0, but on real streets it must be more. Remove it.")
    asked = settings.time_step
    interval = min(interval or INTERVAL, LONGEST_STRETCH * (asked or longest))
    usual = interval / ceil(interval / longest - 1e-9)
    steps = Timeline.count_steps(settings.duration, asked or usual, StepLimits(usual, 2 * longest))
    changes = [time for time, _ in (*model.parking.surcharges, *medium.speed_factors)]
    changes += [time for park in model.parking.car_parks for time, _ in park.surcharges]
    return StreetTimeline(settings.duration, steps, interval, changes)


def _longest_step(medium: StreetMedium) -> float:
    def excess(step: float) -> float:
        return medium.capacity @ (np.maximum(medium.hours, step) - (1 + HELD_BACK) * medium.hours)

    return brentq(excess, 0, 2 * medium.hours.max())
