"""The steps of a run on real streets, in intervals that each have their own routes."""

from __future__ import annotations

from itertools import pairwise
from math import ceil

from firedrake_traffic.errors import InputError
from firedrake_traffic.model.inputs import Model
from firedrake_traffic.solver.settings import Settings
from firedrake_traffic.solver.streets.supply import by_class
from firedrake_traffic.solver.timeline import LONGEST_STRETCH, StepLimits, Timeline

#: Hours between updates of the routes and of the choice of places, unless the scenario gives them.
INTERVAL = 0.02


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
    """No vehicle may cross more than a link in a step."""
    medium, interval = model.city.streets, model.routing.interval
    assert medium is not None
    factors = [float(each) for _, factor in medium.speed_factors for each in by_class(factor)]
    longest = medium.shortest_hours / max([1.0, *factors])
    if interval == 0:
        raise InputError("routing.interval is 0, but on real streets it must be more. Remove it.")
    asked = settings.time_step
    interval = min(interval or INTERVAL, LONGEST_STRETCH * (asked or longest))
    usual = interval / ceil(interval / longest - 1e-9)
    steps = Timeline.count_steps(
        settings.duration, asked or usual, StepLimits(usual, longest * (1 + 1e-8))
    )
    changes = [time for time, _ in (*model.parking.surcharges, *medium.speed_factors)]
    changes += [time for park in model.parking.car_parks for time, _ in park.surcharges]
    return StreetTimeline(settings.duration, steps, interval, changes)
