"""A plan's gain as a range, over the values that a calibration left in doubt."""

from __future__ import annotations

import re
from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np

from firedrake_traffic.errors import InputError, listing, warn
from firedrake_traffic.model.inputs import Model
from firedrake_traffic.optimise.evaluator import Change
from firedrake_traffic.optimise.functional import Goal, quietly
from firedrake_traffic.results import Check, Findings, KeyFigure
from firedrake_traffic.results.content.wording import number
from firedrake_traffic.studies.calibration.families import SPEEDS
from firedrake_traffic.studies.calibration.parameters import ENDS, Parameters
from firedrake_traffic.studies.calibration.posterior import NINE_IN_TEN
from firedrake_traffic.studies.calibration.uncertainty import Uncertainty
from firedrake_traffic.studies.context import StudyContext

CHECK = "Calibration's doubt"


class _Doubted(Parameters):
    """The calibrated parameters, in the model that a ``change`` makes."""

    def __init__(self, context: StudyContext, doubt: Uncertainty, change: Change) -> None:
        hours = [re.match(rf"{SPEEDS}\.(\d+)", name) for name in doubt.names]
        last = max((int(hour[1]) for hour in hours if hour), default=0)
        ends = [end for end in ENDS if any(f".factors.{end}." in name for name in doubt.names)]
        try:
            super().__init__(
                context.nodes, context.model, dict.fromkeys(doubt.keys), last + 1, ends
            )
        except InputError as error:
            reason = str(error).removeprefix("study.parameters").lstrip(": ")
            raise InputError(f"optimise.uncertainty no longer suits the city: {reason}") from None
        self._change = change

    def apply(self, model: Model, point: np.ndarray, *kind: type) -> Model:
        return super().apply(self._change(model), point, *kind)

    def pull_back(self, model: Model, point: np.ndarray, derivatives: Sequence[Any]) -> np.ndarray:
        return super().pull_back(self._change(model), point, derivatives)


def gain_range(
    context: StudyContext, goal: Goal, change: Change, saved: float, unit: str
) -> tuple[Findings, dict[str, Any], str]:
    """What a change ``saved`` as a range: for the report, the summary and the headline.

    The adjoint gives the direction in which the calibration's doubt moves the gain most. Today and
    the plan are then run at both ends of it, so the range need not be even about the gain.
    """
    if (doubt := context.uncertainty) is None or saved == 0:
        return Findings(), {}, ""
    context.say("Finding the range of the gain")
    today, plan = (_Doubted(context, doubt, each) for each in (lambda model: model, change))
    spread, evaluator = _spread(doubt, today.names), copy(context.evaluator)
    slopes, fitted = [], np.zeros(len(today.names))
    for variable in (today, plan):
        function = evaluator.functional(variable, goal)
        function.value(fitted)
        slopes.append(function.derivative() @ spread)
    slope, gains = slopes[0] - slopes[1], [saved]
    way = NINE_IN_TEN * spread @ slope / (np.linalg.norm(slope) or 1)
    with quietly():
        for point in (today.region.project(each) for each in (-way, way)):
            runs = [lambda model, v=v, p=point: v.built(model, p) for v in (today, plan)]
            simulation = evaluator.simulation.replace(runs[1](context.model), time_step=None)
            evaluator.limit_step(simulation.time_step)
            before, after = (evaluator.run(goal, each).value for each in runs)
            gains.append(before - after)

    low, high = min(gains), max(gains)
    in_doubt, figures = low < 0 < high, {"low": low, "high": high, "confidence": 0.9}
    if in_doubt:
        span = f"from a loss of {number(-low)} to a gain of {number(high)} {unit}"
        sentence = f" Whether it helps is in doubt: the calibration allows anything {span}."
    else:
        kind, ends = ("gain", (low, high)) if high > 0 else ("loss", (-high, -low))
        span = "between {} and {} {}".format(*map(number, ends), unit)
        sentence = f" The calibration puts the {kind} {span}."
    detail = (
        f"{sentence.strip()} That is a 90% range over the calibrated values, and leaves out what "
        "the model itself gets wrong."
    )
    findings = Findings(
        figures=[KeyFigure("Gain, 90% range", f"{number(low)} to {number(high)}", unit)],
        checks=[Check(CHECK, not in_doubt, detail)],
    )
    return findings, {"gain_range": figures | {"sign_in_doubt": in_doubt}}, sentence


def _spread(doubt: Uncertainty, names: list[str]) -> np.ndarray:
    """A row for each of these names. It is zero for those that were not calibrated."""
    rows = dict(zip(doubt.names, doubt.spread, strict=True))
    if gone := sorted(rows.keys() - set(names)):
        warn(f"optimise.uncertainty: the range leaves out what is gone: {listing(gone, 5)}.")
    return np.array([rows.get(name, np.zeros(doubt.spread.shape[1])) for name in names])
