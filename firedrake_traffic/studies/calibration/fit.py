"""Fit parameters to some observations, with a prior, and measure the error on the others."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from firedrake_traffic.errors import InputError
from firedrake_traffic.model.inputs import Model, streets_of
from firedrake_traffic.optimise.functional import quietly
from firedrake_traffic.optimise.search import Differentiable, minimise
from firedrake_traffic.results import Check, Recorder
from firedrake_traffic.results.content.checks import FINER_MESH
from firedrake_traffic.studies import comparison
from firedrake_traffic.studies.calibration.answer import Calibration, Fit
from firedrake_traffic.studies.calibration.evidence import Evidence, Misfit
from firedrake_traffic.studies.calibration.families import (
    SPEEDS,
    Bounds,
    classes_of,
    speed_factors_at,
)
from firedrake_traffic.studies.calibration.journeys import JourneyEvidence
from firedrake_traffic.studies.calibration.parameters import Parameters
from firedrake_traffic.studies.calibration.posterior import Posterior
from firedrake_traffic.studies.context import StudyContext
from firedrake_traffic.studies.planning import convergence, search_figures

SEARCH = "Calibration"
#: An evaluation with its gradient costs about this many runs.
RUNS_PER_EVALUATION = 4
#: With no run to make, evaluations are cheap, and no time step limits the speeds.
FREE_FLOW_EVALUATIONS, FREE_FLOW_LIMITS = 60, (0.05, 4.0)
#: The search ends when steps lower χ² by less than this. The observations cannot tell under 1.
NEGLIGIBLE = 0.2
TIED_TO_MESH = Check(FINER_MESH, None, "The fit belongs to this mesh. On another, calibrate again.")


class WithPrior:
    """A mean loss, with what the prior adds to it. Its least is the most probable point."""

    def __init__(self, misfit: Differentiable, variable: Parameters, evidence: Evidence) -> None:
        pulled = np.outer(variable.is_pulled, variable.is_pulled)
        scale = evidence.noise**2 / evidence.fitted_weight.sum()
        self._negligible = NEGLIGIBLE * scale * evidence.is_robust
        self._misfit, self._precision = misfit, scale * pulled * np.linalg.inv(variable.covariance)

    def value(self, point: np.ndarray) -> float:
        self._pull = self._precision @ point
        return self._misfit.value(point) + float(point @ self._pull)

    def derivative(self) -> np.ndarray:
        return self._misfit.derivative() + 2 * self._pull

    def negligible(self, value: float) -> float:
        return self._negligible


def calibrate(context: StudyContext, bounds: Bounds, evidence: Evidence) -> Calibration:
    """Fit runs of the model."""
    evaluator, optimiser = context.evaluator, context.optimiser
    if len(evaluator.names) > 1:
        raise InputError("study.days cannot go with a calibration, which is of one day.")
    bounds, hours = bounds or dict.fromkeys(evidence.usual), int(np.ceil(evaluator.duration))
    variable = Parameters(context.nodes, context.model, bounds, hours, evidence.ends)
    if (fitted := (~evidence.is_held).sum()) < (free := (~variable.is_pulled).sum()):
        raise InputError(
            f"study.observations leaves {fitted} to fit {free} parameters to. "
            "Give more of them, or fewer parameters."
        )
    if variable.harshest.any():
        harshest = variable.built(context.model, variable.harshest)
        evaluator.limit_step(evaluator.simulation.replace(harshest, time_step=None).time_step)
    misfit = Misfit(evidence)
    function = evaluator.functional(variable, misfit)
    start = np.zeros(len(variable.names))
    total = WithPrior(function, variable, evidence)
    search = optimiser.descend(SEARCH, total, variable, start, negligible=total.negligible)

    def modelled(point: np.ndarray) -> np.ndarray:
        context.say("Finding how well each parameter is known")
        function.value(point)
        return misfit.modelled

    # Trying every parameter must not cost more than the search may.
    tries_all = len(start) <= max(RUNS_PER_EVALUATION * optimiser.evaluations, free)
    directions = None
    if not tries_all:
        most_doubted = np.linalg.eigh(variable.covariance)[1].T[-2 * optimiser.evaluations :]
        directions = np.vstack([most_doubted, search.changes, search.derivative])
    posterior = Posterior(variable, evidence, modelled, search.point, directions)

    test, recorder = Misfit(evidence, testing=True), Recorder()
    change = partial(variable.built, point=search.point)
    with quietly():
        before = evaluator.run(test, observer=context.recorder)
    unfitted, after = test.modelled, evaluator.run(test, change, recorder)
    fit = Fit(variable, evidence, search.point, posterior, unfitted, test.modelled)
    finer, on_finer = TIED_TO_MESH, None
    if evidence.suits_any_mesh:
        saved = before.value - after.value
        finer, on_finer = comparison.on_finer_mesh(
            context, test, change, saved, evidence.error_unit
        )
    return Calibration(
        fit.findings(finer) + convergence(context),
        figures=fit.figures() | {"finer_mesh": on_finer} | search_figures(context),
        before=before.result,
        after=after.result,
        _context=context,
        _change=change,
        _recorder=recorder,
        _label="Calibrated",
        _fit=fit,
        _model=after.result.model,
    )


class FreeFlow:
    """The loss of journeys on empty streets, as a function of the speeds. Nothing is run."""

    def __init__(self, model: Model, variable: Parameters, evidence: JourneyEvidence) -> None:
        self._model, self._variable, self._evidence = model, variable, evidence

    def modelled(self, point: np.ndarray) -> np.ndarray:
        self._point, self._medium = point, streets_of(self._variable.built(self._model, point))
        self._factors = speed_factors_at(self._medium, self._evidence.periods[0])
        self._hours = self._medium.hours / self._factors[:, self._medium.road_class]
        self._minutes, self._pull_back = self._evidence.predicted(self._model, self._hours.ravel())
        return self._minutes

    def value(self, point: np.ndarray) -> float:
        value, self._slope = self._evidence.loss(self.modelled(point))
        return value

    def derivative(self) -> np.ndarray:
        medium, classes = self._medium, classes_of(self._medium)
        by_log = self._pull_back(self._slope).reshape(self._hours.shape) * self._hours
        by_factor = -by_log @ np.equal.outer(medium.road_class, classes) / self._factors[:, classes]
        starts = [start for start, _ in medium.speed_factors]
        by_input = np.zeros((len(starts), len(classes)))
        period = np.searchsorted(starts, self._evidence.periods[0], "right") - 1
        np.add.at(by_input, period, by_factor)
        return self._variable.pull_back(self._model, self._point, by_input.ravel().tolist())


def calibrate_free_flow(
    model: Model, bounds: Bounds, evidence: JourneyEvidence, say: Callable[[str], object]
) -> Calibration:
    """Fit the speeds of a city that has no trips. Every rank does all of it."""
    if others := [key for key in bounds if key != SPEEDS]:
        raise InputError(
            f"study.parameters: with no demand.trips only {SPEEDS} can be fitted, not {others[0]}. "
            "Remove study.parameters, or give the trips."
        )
    no_mesh: Any = None
    hours = 24 if evidence.periods[0].any() else 1
    variable = Parameters(no_mesh, model, {SPEEDS: bounds.get(SPEEDS) or FREE_FLOW_LIMITS}, hours)
    function, start = FreeFlow(model, variable, evidence), np.zeros(len(variable.names))
    total = WithPrior(function, variable, evidence)
    search, reason = minimise(
        total,
        variable.region,
        start,
        evaluations=FREE_FLOW_EVALUATIONS,
        first_move=variable.first_move,
        negligible=total.negligible,
        observer=lambda search: say(f"{SEARCH}: evaluation {len(search.history)}"),
    )
    posterior = Posterior(variable, evidence, function.modelled, search.point)
    modelled = (function.modelled(point) for point in (start, search.point))
    fit = Fit(variable, evidence, search.point, posterior, *modelled)
    how = {"evaluations": len(search.history), "stop_reason": reason}
    change = partial(variable.built, point=search.point)
    return Calibration(
        fit.findings(TIED_TO_MESH),
        figures=fit.figures() | how | {"searches": {SEARCH: search.history}, "finer_mesh": None},
        _change=change,
        _fit=fit,
        _model=change(model),
    )
