"""A finished fit, written up."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from firedrake_traffic.errors import listing, warn
from firedrake_traffic.model.inputs import Model
from firedrake_traffic.results import Check, Findings, KeyFigure, Output, Section, Table, save_study
from firedrake_traffic.results.content.checks import FINER_MESH
from firedrake_traffic.results.content.wording import number
from firedrake_traffic.studies.answer import Answer
from firedrake_traffic.studies.calibration.evidence import Evidence
from firedrake_traffic.studies.calibration.parameters import Parameters
from firedrake_traffic.studies.calibration.posterior import NINE_IN_TEN, Posterior
from firedrake_traffic.studies.calibration.uncertainty import Uncertainty

AFTER = "Calibrated"
RULES, DISTINCT = "Simple rules", "Parameters told apart"
#: With more parameters than this, the key figures are the errors.
MOST_FIGURES = 6


@dataclass(frozen=True, eq=False)
class Fit:
    variable: Parameters
    evidence: Evidence
    point: np.ndarray
    posterior: Posterior
    #: The model's counterpart of each observation.
    before: np.ndarray
    after: np.ndarray

    @cached_property
    def errors(self) -> dict[str, dict[str, float | None]]:
        """Of each prediction, where it was fitted and where it was not."""
        evidence = self.evidence
        predictions = {
            evidence.starting_point: self.before,
            **evidence.rules(),
            **evidence.references(),
        }
        return {
            name: {use: evidence.error(values, on) if on.any() else None for use, on in self._parts}
            for name, values in (predictions | {AFTER: self.after}).items()
        }

    def figures(self) -> dict[str, Any]:
        evidence, names = self.evidence, self.variable.names
        known = evidence.observed > 0
        shares = np.abs(self.after / np.where(known, evidence.observed, 1) - 1)
        return {
            "parameters": dict(zip(names, self._values(self.point).tolist(), strict=True)),
            "parameter_ranges": dict(zip(names, self._ranges().T.tolist(), strict=True)),
            "error_before": self._tested(evidence.starting_point),
            "error_after": self._tested(AFTER),
            "unit": evidence.error_unit,
            "errors": self.errors,
            "median_error": {
                use: float(np.median(shares[on & known])) if (on & known).any() else None
                for use, on in self._parts
            },
            "fitted": int((~evidence.is_held).sum()),
            "held_out": int(evidence.is_held.sum()),
            "cannot_tell_apart": self.posterior.alike(),
            "barely_seen": self.posterior.unseen(),
            **evidence.figures(self.after),
        }

    def findings(self, finer: Check) -> Findings:
        evidence, unit = self.evidence, self.evidence.error_unit
        rule = min(evidence.rules(), key=self._tested)
        checks = [self._bounds_check(), self._rules_check(rule), self._distinct_check(), finer]
        failed = {check.name for check in checks if check.passed is False}
        caveats = {
            RULES: " A simple rule does better.",
            FINER_MESH: " The gain does not survive on a finer mesh.",
            DISTINCT: " The observations cannot tell some parameters apart.",
        }
        which = f"held-out {evidence.noun}"
        if not evidence.is_held.any():
            which = f"the fitted {evidence.noun} (none held out)"
        headline = (
            f"On {which} the calibrated model is off by {self._off(AFTER)} ({evidence.measure}). "
            f"The best simple rule is off by {self._off(rule)}, and "
            f"{evidence.starting_point.lower()} by {self._off(evidence.starting_point)}."
        )
        errors = Table(
            ["Prediction", f"Error where fitted ({unit})", f"Error where held out ({unit})"],
            [[name, *pair.values()] for name, pair in self.errors.items()],
            name="errors",
        )
        return Findings(
            headline + "".join(text for name, text in caveats.items() if name in failed),
            figures=self._key_figures(rule),
            checks=checks,
            sections=[
                Section("The fit", [errors, self._parameters()], leads=True),
                Section("The observations", evidence.blocks(self.before, self.after), leads=True),
            ],
            assumptions=evidence.assumptions(),
        )

    @property
    def _parts(self) -> list[tuple[str, np.ndarray]]:
        return [("fitted", ~self.evidence.is_held), ("held_out", self.evidence.is_held)]

    def _tested(self, name: str) -> float:
        return self.errors[name]["held_out" if self.evidence.is_held.any() else "fitted"] or 0.0

    def _off(self, name: str) -> str:
        unit = self.evidence.error_unit
        return number(self._tested(name)) + {"%": unit, "share": ""}.get(unit, f" {unit}")

    def _values(self, logs: Any) -> np.ndarray:
        return self.variable.before * np.exp(logs)

    def _ranges(self) -> np.ndarray:
        ends = self.point + np.outer([-NINE_IN_TEN, NINE_IN_TEN], self.posterior.deviation)
        return self._values(np.clip(ends, self.variable.region.lower, self.variable.region.upper))

    def _key_figures(self, rule: str) -> list[KeyFigure]:
        variable, unit = self.variable, self.evidence.error_unit
        if len(self.point) <= MOST_FIGURES:
            values = zip(variable.names, variable.before, self._values(self.point), strict=True)
            return [
                KeyFigure(name, number(new), f"from {number(old)}") for name, old, new in values
            ]
        return [
            KeyFigure(f"Error ({unit})", number(self._tested(AFTER)), self.evidence.measure),
            KeyFigure(f"Best simple rule ({unit})", number(self._tested(rule)), rule),
            KeyFigure("Values fitted", number(len(self.point)), ", ".join(variable.keys)),
        ]

    def _parameters(self) -> Table:
        region = self.variable.region
        logs = 0, self.point, region.lower, region.upper
        cells = np.transpose([*map(self._values, logs), np.exp(self.point), *self._ranges()])
        columns = ["Before", "Calibrated", "Lowest allowed", "Highest allowed", "Factor"]
        return Table(
            ["Parameter", *columns, "90% range from", "90% range to"],
            [[name, *row] for name, row in zip(self.variable.names, cells, strict=True)],
            title=""
            if self.variable.is_pulled.all()
            else "Of a field, the mean over the land is shown",
            name="parameters",
        )

    def _bounds_check(self) -> Check:
        region, names = self.variable.region, self.variable.names
        gaps = np.minimum(self.point - region.lower, region.upper - self.point)
        if stuck := [name for name, gap in zip(names, gaps, strict=True) if gap < 1e-6]:
            return Check("Bounds", False, f"On a bound, so not fitted freely: {listing(stuck)}.")
        return Check("Bounds", True, "No parameter ended on a bound.")

    def _rules_check(self, rule: str) -> Check:
        others = [f"“{name}”: {self._off(name)}." for name in (rule, *self.evidence.references())]
        detail = " ".join([f"The model's error is {self._off(AFTER)}.", *others])
        return Check(RULES, self._tested(AFTER) <= self._tested(rule), detail)

    def _distinct_check(self) -> Check:
        if not self.posterior.is_complete:
            detail = (
                f"Trying all {len(self.point):,} parameters would cost more than the search, so "
                "their ranges may be too wide. Raise optimise.evaluations to try them all."
            )
            return Check(DISTINCT, None, detail)
        pairs, unseen = [" and ".join(p) for p in self.posterior.alike()], self.posterior.unseen()
        detail = "No two parameters change the observations in the same way."
        if pairs:
            detail = (
                f"The observations cannot tell these apart: {listing(pairs, 4)}. Trust their joint "
                "effect, and not each value."
            )
            warn(detail)
        if unseen:
            detail += f" They say little of {listing(unseen, 4)}, which rest on the prior."
        return Check(DISTINCT, not pairs, detail)


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration(Answer):
    """With no demand nothing is run, and ``before`` and ``after`` are None."""

    before: Any = None
    after: Any = None
    _context: Any = None
    _fit: Fit
    _model: Model

    @property
    def model(self) -> Model:
        return self._model

    @property
    def uncertainty(self) -> Uncertainty:
        """For ``Study(..., uncertainty=...)``, which then gives each gain as a range."""
        variable = self._fit.variable
        return Uncertainty(variable.keys, variable.names, self._fit.posterior.spread)

    def factors(self) -> dict[str, float]:
        """What each parameter was multiplied by."""
        return dict(zip(self._fit.variable.names, np.exp(self._fit.point).tolist(), strict=True))

    def save(self, output: Output | str | os.PathLike[str]) -> dict[str, Any]:
        if self.after is not None:
            return super().save(output)
        entries = {**self.figures, "checks": {c.name: c.passed for c in self.findings.checks}}
        return save_study(self.findings, output, entries=entries, comm=self._model.city.mesh.comm)
