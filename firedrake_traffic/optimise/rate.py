"""The parking rate κ(x) as a design variable."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from firedrake_traffic.errors import InputError
from firedrake_traffic.model.inputs import Model
from firedrake_traffic.optimise.nodes import Nodes
from firedrake_traffic.optimise.region import Region
from firedrake_traffic.optimise.smoothing import Filter
from firedrake_traffic.optimise.variable import DesignVariable, with_parking
from firedrake_traffic.solver.timeline import PARKING_PER_STEP
from firedrake_traffic.solver.validation import NOT_NEGATIVE, ROUNDING, check_range

#: Stands for today's rate, which no filtered vector gives exactly.
TODAY = np.empty(0)


class RateVariable(DesignVariable):
    """Its vector is filtered to give κ. The budget limits ∫εκ, or on real streets ∫κ."""

    def __init__(
        self,
        nodes: Nodes,
        model: Model,
        *,
        min_rate: float,
        max_rate: float,
        budget: float | None,
        filter_length: float,
    ) -> None:
        check_range(nodes.grid, "optimise.min_rate", min_rate, NOT_NEGATIVE)
        if not min_rate < max_rate < np.inf:
            raise InputError(
                f"optimise.max_rate is {max_rate:g}, but must be more than optimise.min_rate, "
                f"{min_rate:g}."
            )
        check_range(nodes.grid, "optimise.filter_length", filter_length, NOT_NEGATIVE)
        self.nodes, self._filter = nodes, Filter(nodes, filter_length)
        self.today = nodes.values(model.parking.rate_or_default)
        on_streets = model.city.streets is not None
        if on_streets and model.parking.rate is None and not model.parking.limited:
            raise InputError(
                "trips end at their destinations, so there is no parking to place. Give "
                "parking.rate, or give parking.spaces or parking.car_parks and ask for a study."
            )
        #: The km² round each node over which the budget is summed.
        self.street = nodes.area * (
            nodes.have_street(model) if on_streets else nodes.values(model.city.porosity)
        )
        self.budget = float(self.street @ self.today) if budget is None else budget
        self._check_budget(min_rate, is_default=budget is None)
        self.region = Region(
            lower=min_rate,
            upper=max_rate,
            metric=nodes.area,
            cost=self._filter.pull_back(self.street),
            # The filter rounds, which must not take a plan over the budget.
            budget=self.budget * (1 - ROUNDING),
        )
        typical = max(self.today.max(), self.budget / self.street.sum())
        self.first_move = min(typical, max_rate - min_rate)
        #: The longest time step that suits every plan.
        self.longest_step = np.inf if on_streets else PARKING_PER_STEP / max_rate
        is_inside = min_rate <= self.today.min() and self.today.max() <= max_rate
        if is_inside and self.street @ self.today <= self.budget:
            self.unchanged = TODAY

    def start(self) -> np.ndarray:
        return self.today

    def rate(self, point: np.ndarray) -> np.ndarray:
        if point is TODAY:
            return self.today
        # The filter keeps the bounds but for rounding.
        return np.clip(self._filter(point), self.region.lower, self.region.upper)

    def apply(self, model: Model, point: np.ndarray) -> Model:
        return with_parking(model, rate=self.nodes.function(self.rate(point), "parking_rate"))

    def inputs(self, planned: Model) -> list[Any]:
        return [planned.parking.rate]

    def pull_back(self, model: Model, point: np.ndarray, derivatives: Sequence[Any]) -> np.ndarray:
        return self._filter.pull_back(derivatives[0])

    def _check_budget(self, min_rate: float, is_default: bool) -> None:
        least = min_rate * self.street.sum()
        origin = ", which is what parking.rate uses" if is_default else ""
        if not 0 < self.budget < np.inf:
            raise InputError(
                f"optimise.budget is {self.budget:g}{origin}, so there is no parking to place. "
                "Give a budget above 0."
            )
        if self.budget < least * (1 - ROUNDING):
            raise InputError(
                f"optimise.budget is {self.budget:.6g}{origin}, but optimise.min_rate alone uses "
                f"{least:.6g}. Raise the budget, or lower the least rate."
            )
