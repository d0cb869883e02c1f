"""The parking rate κ(x, t) as a design variable, with any further fields of the model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from firedrake_traffic.errors import InputError
from firedrake_traffic.model.inputs import Model, declared_inputs
from firedrake_traffic.model.parameters import is_list
from firedrake_traffic.optimise.nodes import Nodes
from firedrake_traffic.optimise.region import Region
from firedrake_traffic.optimise.smoothing import Filter
from firedrake_traffic.optimise.variable import DesignVariable, with_inputs
from firedrake_traffic.solver.validation import NOT_NEGATIVE, ROUNDING, check_range

#: Stands for today's rate, which no filtered vector gives exactly.
TODAY = np.empty(0)
#: The lowest and the highest value of further fields, by their keys in a scenario.
Controls = Mapping[str, Sequence[float]]


class RateVariable(DesignVariable):
    """Its vector has κ at each of its times and then each further control, all to be filtered.

    The budget limits the mean over the run of ∫εκ, or on real streets of ∫κ, with today's ε. A
    plan that ``is_steady`` has one κ for all times.
    """

    def __init__(
        self,
        nodes: Nodes,
        model: Model,
        duration: float,
        *,
        min_rate: float,
        max_rate: float,
        budget: float | None,
        filter_length: float,
        controls: Controls | None = None,
        is_steady: bool = False,
    ) -> None:
        check_range(nodes.grid, "optimise.min_rate", min_rate, NOT_NEGATIVE)
        if not min_rate < max_rate < np.inf:
            raise InputError(
                f"optimise.max_rate is {max_rate:g}, but must be more than optimise.min_rate, "
                f"{min_rate:g}."
            )
        check_range(nodes.grid, "optimise.filter_length", filter_length, NOT_NEGATIVE)
        self.nodes, self._filter = nodes, Filter(nodes, filter_length)
        if not nodes.stepper.has_parking:
            raise InputError(
                "trips end at their destinations, so there is no parking to place. Give "
                "parking.rate, or give parking.spaces or parking.car_parks and ask for a study."
            )
        self.controls = _checked(nodes, model, controls or {})
        hours, rates = zip(*model.parking.rates, strict=True)
        self._shares, fields = _shares_of_run(hours, duration), [*map(nodes.values, rates)]
        #: Today's κ, as its mean over the run.
        self.today = self._shares @ fields
        self._hours = hours if is_list(model.parking.rate) and not is_steady else None
        if self._hours is None:
            self._shares, fields = np.ones(1), [self.today]
        self._today = np.array(
            [*fields, *(nodes.values(attrgetter(k)(model)) for k in self.controls)]
        )
        # Every control is stretched to the range of κ, so that all weigh alike in the search.
        bounds = [(min_rate, max_rate)] * len(fields) + list(self.controls.values())
        self._low, self._high = np.array(bounds, float).T[..., None]
        self._scales = (self._high - self._low) / (max_rate - min_rate)
        self._origins = self._low - self._scales * min_rate

        #: The km² round each node over which the budget is summed.
        self.street = nodes.area * nodes.usable * nodes.values(nodes.stepper.street_share)
        self.budget = float(self.street @ self.today) if budget is None else budget
        self._check_budget(min_rate, is_default=budget is None)
        others = np.ones(len(self.controls))
        self.region = Region(
            lower=min_rate,
            upper=max_rate,
            # A time that is outside the run has no share of it.
            metric=np.kron([*np.maximum(self._shares, 1e-6), *others], nodes.area),
            cost=np.kron([*self._shares, *0 * others], self._filter.pull_back(self.street)),
            # The filter rounds, which must not take a plan over the budget.
            budget=self.budget * (1 - ROUNDING),
            smoothed=lambda point: self._filter(point.reshape(self._today.shape)).ravel(),
            curvature=self._curvature,
        )
        typical = max(self.today.max(), self.budget / self.street.sum())
        self.first_move = min(typical, max_rate - min_rate)
        #: The longest time step that suits every κ.
        self.longest_step = nodes.stepper.longest_step(max_rate)
        is_inside = ((self._low <= self._today) & (self._today <= self._high)).all()
        if is_inside and len(fields) == len(rates) and self.street @ self.today <= self.budget:
            self.unchanged = TODAY

    def start(self) -> np.ndarray:
        return ((self._today - self._origins) / self._scales).ravel()

    def rate(self, point: np.ndarray) -> np.ndarray:
        """κ, as its mean over the run."""
        return self._shares @ self._fields(point)[: len(self._shares)]

    def apply(self, model: Model, point: np.ndarray) -> Model:
        names = ["parking_rate"] * len(self._shares) + [k.partition(".")[2] for k in self.controls]
        fields, count = [*map(self.nodes.function, self._fields(point), names)], len(self._shares)
        rate = fields[0] if self._hours is None else [*zip(self._hours, fields, strict=False)]
        further = dict(zip(self.controls, fields[count:], strict=True))
        return with_inputs(model, {"parking.rate": rate, **further})

    def inputs(self, planned: Model) -> list[Any]:
        further = (attrgetter(key)(planned) for key in self.controls)
        return [*(rate for _, rate in planned.parking.rates), *further]

    def pull_back(self, model: Model, point: np.ndarray, derivatives: Sequence[Any]) -> np.ndarray:
        return self._filter.pull_back(self._scales * derivatives).ravel()

    def _fields(self, point: np.ndarray) -> np.ndarray:
        if point is TODAY:
            return self._today
        fields = self._origins + self._scales * self._filter(point.reshape(self._today.shape))
        # The filter keeps the bounds but for rounding.
        return np.clip(fields, self._low, self._high)

    def _curvature(self, point: np.ndarray) -> np.ndarray:
        """More parking changes less where there is much already, since few cars are left."""
        local, count = np.ones(self._today.shape), len(self._shares)
        typical = min(self.budget / self.street.sum(), self._high[0])
        local[:count] = typical / (typical + self._fields(point)[:count])
        return local.ravel()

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


def _shares_of_run(hours: Sequence[float], duration: float) -> np.ndarray:
    """The weight of the value at each time in the mean over a run, with straight lines between."""
    times = np.unique(np.clip([0, *hours, duration], 0, duration))
    hats = np.array([np.interp(times, hours, peak) for peak in np.eye(len(hours))])
    integrals = (hats[:, 1:] + hats[:, :-1]) @ np.diff(times)
    return integrals / integrals.sum()


def _checked(nodes: Nodes, model: Model, controls: Controls) -> dict[str, Sequence[float]]:
    ranges = {
        key: declared.parameter.allowed
        for key, value, declared in declared_inputs(model)
        if declared.varies_in_space and not (value is None or is_list(value))
        if key != "parking.rate" and hasattr(model, key.rpartition(".")[0])
    }
    for key, bounds in controls.items():
        if (allowed := ranges.get(key)) is None:
            raise InputError(f"optimise.controls has {key!r}. Choose among: {', '.join(ranges)}.")
        if np.shape(bounds) != (2,) or not bounds[0] < bounds[1]:
            raise InputError(f"optimise.controls: give {key} as [lowest, highest], in that order.")
        for bound in bounds:
            check_range(nodes.grid, f"optimise.controls: a bound of {key}", bound, allowed)
    return dict(controls)
