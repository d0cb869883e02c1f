"""Fit parameters to some observations, and measure the error on the others."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from firedrake_traffic.errors import InputError
from firedrake_traffic.optimise.functional import quietly
from firedrake_traffic.optimise.nodes import Nodes
from firedrake_traffic.results import Check, Curves, Findings, KeyFigure, Recorder, Section, Table
from firedrake_traffic.results.content.wording import number
from firedrake_traffic.solver.result import Result
from firedrake_traffic.solver.simulation import Observer, Simulation
from firedrake_traffic.studies import comparison
from firedrake_traffic.studies.answer import Answer
from firedrake_traffic.studies.context import StudyContext
from firedrake_traffic.studies.fitting import UNITS, Bounds, Parameters, gauges_for, usable
from firedrake_traffic.studies.planning import convergence, search_figures

if TYPE_CHECKING:
    from firedrake_traffic.city.placing.places import Observation

BEFORE, GUESS, AFTER = "The scenario's values", "The mean of the observations", "Calibrated"


class Misfit:
    """A goal: the mean square error of the chosen observations, on any mesh, or its root."""

    def __init__(
        self, observations: Sequence[Observation], quantity: str, chosen: np.ndarray, root: bool
    ) -> None:
        self._observations, self._quantity = observations, quantity
        self._weights, self._power = chosen / chosen.sum(), 0.5 if root else 1.0
        #: The model's counterpart of every observation, in the last run.
        self.modelled = np.empty(0)

    def __call__(self, simulation: Simulation, observer: Observer | None) -> tuple[float, Result]:
        gauges = gauges_for(Nodes(simulation), simulation.model, self._observations, self._quantity)
        observed = np.array([each.value for each in self._observations])

        def loss(readings: np.ndarray) -> tuple[float, np.ndarray]:
            errors = readings - observed
            return float(self._weights @ errors**2), 2 * self._weights * errors

        watch, score = gauges.watching(simulation, observer)
        result = simulation.run(watch)
        value, self.modelled = score(loss), gauges.readings
        return value**self._power, result


def calibrate(
    context: StudyContext,
    bounds: Bounds,
    observations: Sequence[Observation],
    quantity: str,
    held_out: float,
) -> Answer:
    """Least squares. Whole places are held out, so that the test is not of near copies."""
    if len(context.evaluator.names) > 1:
        raise InputError("study.days cannot go with a calibration, which is of one day.")
    if quantity == "ground-speed" and "city.porosity" in bounds:
        raise InputError('city.porosity cannot be fitted to ground speeds. Use quantity = "speed".')
    observations = usable(context.model, observations, quantity, context.evaluator.duration)
    variable, is_held = (
        Parameters(context.nodes, context.model, bounds),
        _held(observations, held_out),
    )
    if (~is_held).sum() < len(bounds):
        raise InputError(
            f"study.observations leaves {(~is_held).sum()} to fit {len(bounds)} parameters to. "
            "Give more of them, or fewer parameters."
        )
    harshest = variable.apply(context.model, variable.harshest, float)
    context.evaluator.limit_step(
        context.evaluator.simulation.replace(harshest, time_step=None).time_step
    )
    fit = Misfit(observations, quantity, ~is_held, root=False)
    point = context.optimiser.search("Calibration", variable, fit, np.zeros(len(bounds)))

    is_tested, unit = is_held if is_held.any() else ~is_held, UNITS[quantity]
    test, recorder = Misfit(observations, quantity, is_tested, root=True), Recorder()
    change = partial(variable.apply, point=point, kind=float)
    observed = np.array([each.value for each in observations])
    with quietly():
        before = context.evaluator.run(test, observer=context.recorder)
    modelled = {BEFORE: test.modelled, GUESS: np.full(len(observed), observed[~is_held].mean())}
    after = context.evaluator.run(test, change, recorder)
    modelled[AFTER] = test.modelled
    errors = {
        name: [_rms((values - observed)[part]) for part in (~is_held, is_held)]
        for name, values in modelled.items()
    }
    finer, on_finer = comparison.on_finer_mesh(
        context, test, change, before.value - after.value, unit
    )
    guess = _rms((modelled[GUESS] - observed)[is_tested]) or 0.0
    checks = [_bounds_check(variable, point), _guess_check(after.value, guess, unit), finer]

    values = variable.means * np.exp(point)
    which = "held-out observations" if is_held.any() else "the fitted observations (none held out)"
    share = comparison.gain(before.value, after.value)
    findings = Findings(
        f"Calibration takes the error on {which} from {number(before.value)} to "
        f"{number(after.value)} ({unit}, root mean square).{comparison.caveats(share, checks)}",
        figures=[
            KeyFigure(key, number(new), f"from {number(old)}")
            for key, old, new in zip(variable.keys, variable.means, values, strict=True)
        ],
        checks=checks,
        sections=[
            Section("The fit", [_values(variable, point), _errors(errors, unit)], leads=True),
            Section("The observations", _each(observations, modelled, is_held, unit), leads=True),
        ],
    )
    figures = {
        "parameters": dict(zip(variable.keys, values.tolist(), strict=True)),
        "error_before": before.value,
        "error_after": after.value,
        "unit": unit,
        "held_out": int(is_held.sum()),
        "finer_mesh": on_finer,
        **search_figures(context),
    }
    return Answer(
        findings + convergence(context),
        figures=figures,
        before=before.result,
        after=after.result,
        _context=context,
        _change=change,
        _recorder=recorder,
        _label=AFTER,
    )


def _held(observations: Sequence[Observation], share: float) -> np.ndarray:
    if not 0 <= share < 1:
        raise InputError(f"study.held_out is {share:g}, but must be a share, such as 0.25.")
    _, places = np.unique([str(each.at or each.name) for each in observations], return_inverse=True)
    count = places.max() + 1
    if count == 1:
        places, count = np.arange(len(places)), len(places)
    # The golden ratio spreads the choice evenly, and the same way every time.
    order = np.argsort((np.arange(1, count + 1) * (np.sqrt(5) - 1) / 2) % 1)
    return np.isin(places, order[: min(int(np.ceil(share * count)), count - 1)])


def _rms(errors: np.ndarray) -> float | None:
    return float(np.sqrt(np.mean(errors**2))) if len(errors) else None


def _values(variable: Parameters, point: np.ndarray) -> Table:
    logs = 0 * point, point, variable.region.lower, variable.region.upper
    cells = np.transpose([*(variable.means * np.exp(each) for each in logs), np.exp(point)])
    return Table(
        ["Parameter", "Before", "Calibrated", "Lowest allowed", "Highest allowed", "Factor"],
        [[key, *row] for key, row in zip(variable.keys, cells, strict=True)],
        title="Of a field, the mean over the land is shown",
        name="parameters",
    )


def _errors(errors: dict[str, list[float | None]], unit: str) -> Table:
    columns = ["Prediction", f"Error where fitted ({unit})", f"Error where held out ({unit})"]
    return Table(columns, [[name, *pair] for name, pair in errors.items()], name="errors")


def _each(
    observations: Sequence[Observation],
    modelled: dict[str, np.ndarray],
    is_held: np.ndarray,
    unit: str,
) -> list[Any]:
    observed = np.array([each.value for each in observations])
    series = {
        "Before": (observed, modelled[BEFORE]),
        "Calibrated, fitted": (observed[~is_held], modelled[AFTER][~is_held]),
        "Calibrated, held out": (observed[is_held], modelled[AFTER][is_held]),
    }
    series = {name: pair for name, pair in series.items() if len(pair[0])}
    labels = f"Observed ({unit})", f"Modelled ({unit})"
    rows = [
        [o.name, o.time, "held out" if held else "fitted", o.value, old, new]
        for o, held, old, new in zip(
            observations, is_held, modelled[BEFORE], modelled[AFTER], strict=True
        )
    ]
    columns = ["Place", "Time (h)", "Use", labels[0], f"Before ({unit})", f"Calibrated ({unit})"]
    return [
        Curves(series, *labels, name="fit", lines=False, markers=True),
        Table(columns, rows, name="fit"),
    ]


def _bounds_check(variable: Parameters, point: np.ndarray) -> Check:
    gaps = np.minimum(point - variable.region.lower, variable.region.upper - point)
    if stuck := [key for key, gap in zip(variable.keys, gaps, strict=True) if gap < 1e-6]:
        return Check("Bounds", False, f"On a bound, so not fitted freely: {', '.join(stuck)}.")
    return Check("Bounds", True, "No parameter ended on a bound.")


def _guess_check(error: float, guess: float, unit: str) -> Check:
    detail = (
        f"The model's error is {number(error)} ({unit}). Guessing the mean of the fitted "
        f"observations everywhere gives {number(guess)}."
    )
    return Check("Simple rules", error <= guess, detail)
