"""What a study returns."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from firedrake_traffic.model.inputs import Model
from firedrake_traffic.optimise.evaluator import Change
from firedrake_traffic.results import Findings, Output, Recorder, Table, save_study
from firedrake_traffic.solver.result import Result
from firedrake_traffic.studies.context import StudyContext


@dataclass(frozen=True, eq=False)
class Answer:
    """A study's findings. With several days, the runs are those of the first."""

    findings: Findings
    _: KW_ONLY
    #: The numbers that ``save`` adds to summary.json.
    figures: Mapping[str, Any]
    #: Today's run, and that of the plan or of the calibrated model.
    before: Result
    after: Result
    _context: StudyContext
    _change: Change = lambda model: model
    _recorder: Recorder | None = None
    _label: str = "Plan"

    @property
    def headline(self) -> str:
        return self.findings.headline

    @property
    def model(self) -> Model:
        """The model with the answer carried out, for a simulation or a further study."""
        return self.after.model

    @property
    def tables(self) -> dict[str, list[dict[str, Any]]]:
        """The rows of each table, by the name of its CSV file."""
        return {
            table.name: [dict(zip(table.columns, row, strict=True)) for row in table.rows]
            for table in self.findings.blocks()
            if isinstance(table, Table) and table.name
        }

    def apply(self, model: Model) -> Model:
        """Another model on the same mesh, such as another day's, with the answer carried out."""
        return self._change(model)

    def save(self, output: Output | str | os.PathLike[str]) -> dict[str, Any]:
        """Write the report, tables and pictures, and return the summary. Every rank calls this."""
        evaluator = self._context.evaluator
        results, recorders = {"Today": self.before}, {"Today": self._context.recorder or Recorder()}
        if self._recorder is not None:
            results[self._label], recorders[self._label] = self.after, self._recorder
        checks = {check.name: check.passed for check in self.findings.checks}
        entries = {**self.figures, "checks": checks, "ranks": evaluator.comm.size}
        return evaluator.on_first(
            lambda: save_study(
                self.findings, output, results=results, recorders=recorders, entries=entries
            )
        )
