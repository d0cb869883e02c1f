"""What a calibration needs of any kind of observation, and the misfit that follows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from firedrake_traffic.errors import InputError, warn
from firedrake_traffic.model.inputs import Model
from firedrake_traffic.results import Curves
from firedrake_traffic.results.content.findings import Block
from firedrake_traffic.simulation import Observer, Simulation
from firedrake_traffic.solver.result import Result
from firedrake_traffic.studies.calibration.parameters import ENDS
from firedrake_traffic.studies.readings import Gauges

#: Takes a derivative with respect to the modelled values back to the gauges' readings.
PullBack = Callable[[np.ndarray], np.ndarray]
#: A chart shows no more points than this.
MOST_POINTS = 2000


class Evidence(ABC):
    """Observations of one kind. Arrays have an entry for each."""

    #: What they are, the unit of their values, and the unit and the kind of their ``error``.
    noun: str = "observations"
    unit: str
    error_unit: str
    measure: str = "root mean square"
    #: What the model is before the fit.
    starting_point: str = "The scenario's values"
    #: The parameters that are fitted unless the user names others.
    usual: tuple[str, ...] = ()
    ends: tuple[str, ...] = ENDS
    #: Whether the fit is checked on a finer mesh.
    suits_any_mesh: bool = True

    observed: np.ndarray
    is_held: np.ndarray
    #: Those with one number here are near copies, such as the readings of one counter.
    place: np.ndarray
    weight: np.ndarray | float = 1.0
    #: The error to expect of a good fit, on the ``scaled`` values. It weighs them against the
    #: prior. If the fit is robust, greater errors count by their size and not by its square.
    noise: float
    is_robust: bool = True

    @abstractmethod
    def gauges(self, simulation: Simulation) -> Gauges: ...

    @abstractmethod
    def rules(self) -> dict[str, np.ndarray]:
        """What simple rules predict, having seen only the fitted observations."""

    @abstractmethod
    def blocks(self, before: np.ndarray, after: np.ndarray) -> list[Block]:
        """Charts and tables of the observations beside the model's values."""

    def references(self) -> dict[str, np.ndarray]:
        """Predictions that are shown beside the rules, but that no model is expected to beat."""
        return {}

    def assumptions(self) -> list[str]:
        return []

    def figures(self, after: np.ndarray) -> dict[str, Any]:
        """More for the summary."""
        return {}

    def predicted(self, model: Model, readings: np.ndarray) -> tuple[np.ndarray, PullBack]:
        """The model's counterpart of each observation."""
        return readings, lambda slope: slope

    def scaled(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """Values on a scale on which errors are all of a size, and that scale's slope."""
        return values, 1.0

    def error(self, modelled: np.ndarray, part: np.ndarray) -> float:
        return float(np.sqrt(np.mean((modelled - self.observed)[part] ** 2)))

    @property
    def is_tested(self) -> np.ndarray:
        return self.is_held if self.is_held.any() else ~self.is_held

    @property
    def fitted_weight(self) -> np.ndarray:
        return self.weight * ~self.is_held

    def digest(self) -> list[float]:
        """A few numbers by which a resumed search knows that the observations are the same."""
        return (np.array([self.observed, self.is_held]) @ np.sqrt(self.place + 1)).tolist()

    def residuals(self, modelled: np.ndarray) -> np.ndarray:
        return self.scaled(modelled)[0] - self.scaled(self.observed)[0]

    def loss(self, modelled: np.ndarray) -> tuple[float, np.ndarray]:
        """The mean over the fitted observations, and its derivative."""
        errors, weight = self.residuals(modelled), self.fitted_weight / self.fitted_weight.sum()
        size = np.hypot(1, errors / self.noise) if self.is_robust else 1.0
        slope = 2 * weight * errors / size * self.scaled(modelled)[1]
        return float(weight @ (2 * errors**2 / (1 + size))), slope

    def scatter(self, before: np.ndarray, after: np.ndarray) -> Curves:
        shown = np.arange(len(after)) % (1 + len(after) // MOST_POINTS) == 0
        series = {
            "Before": (before, shown),
            "Calibrated, fitted": (after, shown & ~self.is_held),
            "Calibrated, held out": (after, shown & self.is_held),
        }
        return Curves(
            {name: (self.observed[on], y[on]) for name, (y, on) in series.items() if on.any()},
            f"Observed ({self.unit})",
            f"Modelled ({self.unit})",
            name="fit",
            lines=False,
            markers=True,
        )

    def uses(self) -> list[str]:
        return np.where(self.is_held, "held out", "fitted").tolist()


class Misfit:
    """A goal: the loss of the fitted observations, or else the error of those that test."""

    def __init__(self, evidence: Evidence, *, testing: bool = False) -> None:
        self._evidence, self._testing = evidence, testing
        #: The model's counterpart of every observation, in the last run or replay.
        self.modelled = np.empty(0)

    def __call__(self, simulation: Simulation, observer: Observer | None) -> tuple[float, Result]:
        evidence = self._evidence

        def loss(readings: np.ndarray) -> tuple[float, Callable[[], np.ndarray]]:
            self.modelled, pull_back = evidence.predicted(simulation.model, readings)
            value, slope = evidence.loss(self.modelled)
            return value, lambda: pull_back(slope)

        watch, score = evidence.gauges(simulation).watching(simulation, observer)
        result = simulation.run(watch)
        value = score(loss)
        return evidence.error(self.modelled, evidence.is_tested) if self._testing else value, result


def held_places(place: np.ndarray, share: float) -> np.ndarray:
    """Whole places are held out, so that the test is not of near copies."""
    if not 0 <= share < 1:
        raise InputError(f"study.held_out is {share:g}, but must be a share, such as 0.25.")
    count = place.max() + 1
    if count == 1:
        place, count = np.arange(len(place)), len(place)
    # The golden ratio spreads the choice evenly, and the same way every time.
    order = np.argsort((np.arange(1, count + 1) * (np.sqrt(5) - 1) / 2) % 1)
    return np.isin(place, order[: min(int(np.ceil(share * count)), count - 1)])


def by_group(
    statistic: Callable[..., Any], values: np.ndarray, group: np.ndarray, known: np.ndarray
) -> np.ndarray:
    """For each entry, a statistic of the ``known`` values in its group, or else of all of them."""
    result = np.full(len(values), statistic(values[known]), float)
    order = np.argsort(group, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
        if known[members].any():
            result[members] = statistic(values[members[known[members]]])
    return result


def with_traffic(
    model: Model, duration: float, start: np.ndarray, end: np.ndarray, noun: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Spans of time cut to the hours in which trips set off, and those that have any left."""
    if not (tables := model.demand.trips):
        return start, np.minimum(end, start + 1), np.arange(len(start))
    first = min(table.start.min(initial=np.inf) for table in tables)
    last = max(np.inf if table.stay else table.end.max(initial=0) for table in tables)
    last = min(max(last, first + 0.1), duration)
    start, end = np.maximum(start, first), np.minimum(end, last)
    rows, span = np.flatnonzero(end > start), f"the hours of the trips, {first:.3g} to {last:.3g}"
    if not len(rows):
        raise InputError(
            f"study.observations: none of the {noun} is within {span}. Give start, the time in "
            "the file at which the run starts, or change the trips' period."
        )
    if len(rows) < len(start):
        warn(f"study.observations: {len(start) - len(rows):,} {noun} outside {span}, are left out.")
    return start, end, rows
