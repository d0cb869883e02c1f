"""Prices by place and period as a policy, with a cap on occupancy."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from firedrake_traffic.errors import InputError
from firedrake_traffic.model.inputs import Model
from firedrake_traffic.optimise.functional import Goal, quietly
from firedrake_traffic.optimise.optimiser import Optimiser
from firedrake_traffic.optimise.region import Region
from firedrake_traffic.results import Check, Table
from firedrake_traffic.results.content.wording import clock, percent
from firedrake_traffic.simulation import Observer, Simulation
from firedrake_traffic.solver.result import Result
from firedrake_traffic.studies.areas import valued
from firedrake_traffic.studies.context import StudyContext
from firedrake_traffic.studies.options import Prices, require_limited
from firedrake_traffic.studies.policy import CENTRE, TRAFFIC, UNIFORM, Description, Policy
from firedrake_traffic.studies.readings import Gauges
from firedrake_traffic.studies.tariffs import tariff_for

#: Occupancy is read at least this many times, and at most this many hours apart.
FEWEST_READINGS, LONGEST_GAP = 12, 0.25
#: It may end this far above its cap.
LEEWAY = 0.01
#: The weights of the squared excess in the augmented Lagrangian's rounds, in today's objectives.
PENALTIES = 2.0, 5.0, 15.0, 45.0
MOST_MAPS = 4
FIXED_TRIPS = (
    "Prices move drivers between places, but put nobody off driving, so only their differences "
    "act. What drivers pay is not counted as a cost."
)


class Pricing(Policy):
    """What prices by the visit and by the hour share: the cap on their places' occupancy."""

    #: The rounds of a search under the cap, and the share of the evaluations that each may use.
    penalties: Sequence[float] = PENALTIES
    share_of_a_round = 0.5
    _names: list[str]
    #: Of the share of each place that is taken, at each of the times.
    _gauges: Gauges

    def __init__(self, context: StudyContext, options: Prices) -> None:
        super().__init__(context)
        duration, self._cap = context.evaluator.duration, options.max_occupancy
        _check(options, context.model, duration)
        self.rules_are_plans = self._cap is None
        readings = max(FEWEST_READINGS, int(np.ceil(duration / LONGEST_GAP)))
        self._times = np.linspace(0, duration, readings + 1)[1:]
        #: It searches under the cap.
        self._seeker = self.optimiser
        self._known: dict[Any, tuple[float, np.ndarray]] = {}

    def search(self, name: str, goal: Goal, warm: np.ndarray | None = None) -> np.ndarray:
        if self._cap is None:
            return super().search(name, goal, warm)
        point = self.start() if warm is None else warm
        scale = abs(self._value_today(goal)) / len(self._names)
        multipliers = np.zeros(len(self._times) * len(self._names))
        for turn, penalty in enumerate(self.penalties, start=1):
            limits = self._cap - multipliers / penalty
            capped = self.capped(goal, limits, penalty * scale)
            point = self._seeker.search(
                f"{name}, round {turn}", self, capped, point, self.share_of_a_round
            )
            if turn == len(self.penalties):
                break
            occupancy = self._reading(point, goal, self._seeker)[1].ravel()
            if turn > 1 and occupancy.max() <= self._cap + LEEWAY / 2:
                break
            multipliers = penalty * np.maximum(occupancy - limits, 0)
        return point

    def capped(self, goal: Goal, limits: np.ndarray | float, weight: float) -> Goal:
        """The goal, with a penalty on the occupancy above these limits."""

        def loss(occupancy: np.ndarray) -> tuple[float, Callable[[], np.ndarray]]:
            excess = np.maximum(occupancy - limits, 0)
            return weight * float(excess @ excess), lambda: 2 * weight * excess

        def penalised(simulation: Simulation, observer: Observer | None) -> tuple[float, Result]:
            watch, penalty = self._gauges.watching(simulation, observer)
            value, result = goal(simulation, watch)
            return value + penalty(loss), result

        return penalised

    def _value_today(self, goal: Goal) -> float:
        if goal is self.optimiser.goal:
            return self.optimiser.today.value
        with quietly():
            return self.context.evaluator.run(goal).value

    def _cap_check(self, peaks: np.ndarray) -> list[Check]:
        if self._cap is None:
            return []
        holds = bool(peaks.max() <= self._cap + LEEWAY)
        detail = (
            f"The fullest is {self._names[peaks.argmax()]}, at {percent(peaks.max())} against a "
            f"cap of {percent(self._cap)}."
        )
        cure = " Allow higher prices or more evaluations, or there may be too few spaces."
        return [Check("Occupancy cap", holds, detail + ("" if holds else cure))]

    def _occupancy(self, point: np.ndarray) -> np.ndarray:
        """Of each place at each reading, on its fullest day."""
        return self._reading(point, self.optimiser.goal, self.optimiser)[1]

    def _reading(self, point: np.ndarray, goal: Goal, by: Optimiser) -> tuple[float, np.ndarray]:
        """The goal's value and the occupancy. No plan is simulated twice for them."""
        is_today = self.built(self.context.model, point) is self.context.model
        key = goal, by, point.tobytes(), is_today
        readings = []

        def read(simulation: Simulation, observer: Observer | None) -> tuple[float, Result]:
            evaluation = self.capped(goal, 1.0, 0.0)(simulation, observer)
            readings.append(self._gauges.readings)
            return evaluation

        if key not in self._known:
            days = by.evaluator
            with quietly():
                value = days.run(read, lambda model: self.built(model, point)).value
            fullest = np.max(days.gathered(lambda: readings), axis=0)
            self._known[key] = value, fullest.reshape(len(self._times), -1)
        return self._known[key]


class NewPrices(Pricing):
    """Its vector is the change in each place's price, period after period."""

    fairness = "Each rule raises the mean price of a space by as much as the plan moves it."

    def __init__(self, context: StudyContext, options: Prices) -> None:
        super().__init__(context, options)
        nodes, model, duration = self.nodes, context.model, context.evaluator.duration
        if not options.zones and not any(park.spaces > 0 for park in model.parking.car_parks):
            raise InputError("there is nothing to price. Give study.zones or parking.car_parks.")
        self._starts = sorted({0.0, *options.periods})
        self._tariff = tariff = tariff_for(context, options.zones, self._starts)
        self._today, self._names = tariff.today.ravel(), tariff.names
        self._weights = np.outer(
            np.diff([*self._starts, duration]) / duration, tariff.spaces / tariff.spaces.sum()
        ).ravel()
        lower, upper = options.min_price - self._today, options.max_price - self._today
        self.region = Region(lower=lower, upper=upper, metric=self._weights)
        if self._cap is None and (lower <= 0).all() and (upper >= 0).all():
            self.unchanged = self.start()
        # The price at which a place loses a factor e of its appeal.
        hours = nodes.stepper.choice_smoothing
        self.first_move = 2 * hours * float(nodes.values(model.parking.value_of_time).mean())
        self._gauges = tariff.gauges(self._times)

    def apply(self, model: Model, point: np.ndarray) -> Model:
        return self._tariff.apply(model, point.reshape(len(self._starts), -1))

    def built(self, model: Model, point: np.ndarray) -> Model:
        return self._tariff.apply(model, point.reshape(len(self._starts), -1), float)

    def inputs(self, planned: Model) -> list[Any]:
        return self._tariff.inputs(planned)

    def pull_back(self, model: Model, point: np.ndarray, derivatives: Sequence[Any]) -> np.ndarray:
        return self._tariff.pull_back(model, derivatives).ravel()

    def start(self) -> np.ndarray:
        return np.zeros_like(self._today)

    def rules(self, plan: np.ndarray | None) -> dict[str, np.ndarray]:
        assert plan is not None
        rise = float(self._weights @ np.abs(plan))
        lower = self.region.project(self.start())
        budget = max(rise, self._weights @ lower) + 1e-12
        region = replace(self.region, lower=lower, cost=self._weights, budget=budget)

        def each_period(field: np.ndarray) -> np.ndarray:
            return np.tile(self._tariff.means @ field, len(self._starts))

        return {
            UNIFORM: region.in_proportion(np.ones(len(plan))),
            CENTRE: region.in_order(each_period(self.context.from_centre)),
            TRAFFIC: region.in_proportion(each_period(self.context.traffic)),
        }

    def settled(self, point: np.ndarray) -> np.ndarray:
        return self.region.project(np.round(self._today + point, 2) - self._today)

    def describe(self, point: np.ndarray) -> Description:
        today, changes = (each.reshape(len(self._starts), -1) for each in (self._today, point))
        before, after = (self._occupancy(each).max(axis=0) for each in (0 * point, point))
        figures = [self._tariff.spaces.round(), today[0].round(2), *(today + changes).round(2)]
        figures += [(100 * before).round(1), (100 * after).round(1)]
        periods = [f"from {start:g} h" for start in self._starts]
        columns = [self._tariff.heading, "Spaces", "Price today", *(f"Price {p}" for p in periods)]
        columns += ["Peak occupancy today (%)", "Peak occupancy (%)"]
        rows = [[name, *row] for name, row in zip(self._names, np.transpose(figures), strict=True)]
        period, place = np.unravel_index(np.abs(changes).argmax(), changes.shape)
        old, new = today[period, place], (today + changes)[period, place]
        shapes = self._tariff.shapes
        maps = [
            self.context.map(
                by_place @ self._tariff.shares,
                f"From {clock(start)}" if len(changes) > 1 else "New prices",
                "Change in price",
                colours="diverging",
                areas=valued(self.nodes, shapes, by_place) if shapes else (),
            )
            for start, by_place in zip(self._starts[:MOST_MAPS], changes, strict=False)
        ]
        at = (self._tariff.means @ self.nodes.points)[place]
        where = self.context.gazetteer.name(self._names[place], at)
        return Description(
            "Changing the prices",
            f"The largest change is at {where}, from {old:.2f} to {new:.2f}.",
            Table(columns, rows, name="plan"),
            maps,
            checks=self._cap_check(after),
            assumptions=[
                *[FIXED_TRIPS] * (not self.context.model.demand.responds),
                "The prices are those of a visit. Any price by the hour comes on top, as it is.",
            ],
        )


def _check(options: Prices, model: Model, duration: float) -> None:
    require_limited(model)
    if not model.parking.choice or model.city.exits:
        raise InputError("prices move nobody unless parking.choice is true and there are no exits.")
    if not all(0 <= start < duration for start in options.periods):
        raise InputError(f"study.periods must start from 0 h to before the end, {duration:g} h.")
    if not -np.inf < options.min_price < options.max_price < np.inf:
        raise InputError(f"study.max_price must be more than min_price, {options.min_price:g}.")
    if options.max_occupancy is not None and not 0 < options.max_occupancy <= 1:
        raise InputError(
            f"study.max_occupancy is {options.max_occupancy:g}, but must be a share, such as 0.85."
        )
