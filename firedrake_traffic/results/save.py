"""Save a run, a plan, a gradient check or a study. Every rank makes the same call."""

from __future__ import annotations

import os
import platform
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import firedrake_traffic
from firedrake_traffic.errors import InputError
from firedrake_traffic.parallel import on_root
from firedrake_traffic.results.content import answers
from firedrake_traffic.results.content.checks import all_checks
from firedrake_traffic.results.content.findings import Findings, Map, Maps, Saved
from firedrake_traffic.results.content.headlines import completed_entry, to_their_ends
from firedrake_traffic.results.content.streets import street_findings
from firedrake_traffic.results.folder import Output, write_folder
from firedrake_traffic.results.formats.archive import FORMAT_VERSION
from firedrake_traffic.results.formats.directory import replacing
from firedrake_traffic.results.gather import Gatherer, gather_run, mesh_of
from firedrake_traffic.results.recorder import Recorder
from firedrake_traffic.results.totals import plain, totals, traits_of

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

    from firedrake_traffic.model.inputs import Model
    from firedrake_traffic.optimise.check import GradientCheck
    from firedrake_traffic.optimise.problem import Plan
    from firedrake_traffic.solver.result import Result

DEPENDENCIES = ("firedrake", "pyadjoint-ad", "fenics-ufl", "petsc4py", "mpi4py", "numpy", "gmsh")
EMISSIONS = (
    "CO₂ comes from a curve of emissions against speed, which counts idling, for one average "
    "vehicle."
)


def save_result(
    result: Result,
    output: Output | str | os.PathLike[str],
    *,
    recorder: Recorder | None = None,
    failure: str | None = None,
    findings: Findings | None = None,
) -> dict[str, Any]:
    """Save a run, and return the content of its ``summary.json``.

    Without the ``recorder`` that observed the run, the maps show only its last state.
    For a run that diverged, pass the error's ``result``, and its message as ``failure``.
    ``findings`` are added to the report.
    """
    figures = totals(result)
    entries = figures | ({"status": "diverged", "failure": failure} if failure else {})
    answer = answers.for_run(result, failure) + (findings or Findings())
    return _save("simulation", output, entries, answer, {"": (result, recorder)})


def save_plan(
    plan: Plan,
    output: Output | str | os.PathLike[str],
    *,
    before: Recorder | None = None,
    after: Recorder | None = None,
    optimised_scenario: Mapping[str, Any] | None = None,
    findings: Findings | None = None,
) -> dict[str, Any]:
    """Save an optimised plan with the runs before and after, and return the summary.

    ``before`` and ``after`` are the recorders that observed those runs.
    """
    output = _as_output(output)
    versions = {"versions": _versions()}
    entries = {
        "before": totals(plan.before) | {"scenario": output.scenario} | versions,
        "after": totals(plan.after) | {"scenario": optimised_scenario} | versions,
        "objective_before": plan.objective_before,
        "objective_after": plan.objective_after,
        "budget": plan.budget,
        "budget_used": plan.budget_used,
        "evaluations": plan.evaluations,
        "stop_reason": plan.stop_reason,
        "kkt_residual": plan.kkt_residual,
        "budget_multiplier": plan.budget_multiplier,
        "history": plan.history,
    }
    entries |= completed_entry(*to_their_ends(plan.before, plan.after))
    if plan.after.spaces is not None:
        entries["spaces"] = plan.after.spaces
    runs = {"Before": (plan.before, before), "After": (plan.after, after)}
    return _save("plan", output, entries, answers.for_plan(plan) + (findings or Findings()), runs)


def save_gradient_check(
    check: GradientCheck, output: Output | str | os.PathLike[str], *, model: Model | None = None
) -> dict[str, Any]:
    """Save a Taylor test with a map of the gradient on the model's city. Return the summary."""
    names = [
        "taylor_rates",
        "replay_error",
        "passed",
        "value",
        "gradient_norm",
        "directional_derivative",
        "seconds",
    ]
    entries = {name: getattr(check, name) for name in names}
    findings = answers.for_gradient_check(check)
    return _save("gradient check", output, entries, findings, {}, backdrop=[model] if model else [])


def save_study(
    findings: Findings,
    output: Output | str | os.PathLike[str],
    *,
    results: Mapping[str, Result] | None = None,
    recorders: Mapping[str, Recorder] | None = None,
    entries: Mapping[str, Any] | None = None,
    comm: Comm | None = None,
) -> dict[str, Any]:
    """Save a study's findings, and return the summary, to which ``entries`` are added.

    ``results`` are runs to show side by side, by label: today's first and the study's plan last.
    ``recorders`` has the same labels. ``comm`` is that of the meshes unless it is given.
    """
    results, recorders = results or {}, recorders or {}
    runs = {label: (result, recorders.get(label)) for label, result in results.items()}
    by_label = {label: totals(result) for label, result in results.items()}
    return _save("study", output, {"runs": by_label, **(entries or {})}, findings, runs, comm)


def draw_maps(
    maps: Sequence[Map],
    path: str | os.PathLike[str],
    *,
    columns: int | None = None,
    title: str = "",
    model: Model | None = None,
) -> None:
    """Draw maps in a grid, as PNG, PDF or SVG, with the model's streets, places and car parks."""
    from firedrake_traffic.simulation import stepper_for

    if not maps:
        raise InputError(f"There are no maps to draw in {path}.")
    if columns is not None and columns < 1:
        raise InputError(f"Maps need at least 1 column, not {columns}.")
    if Path(path).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"The name of the picture {path} must end in .png, .pdf or .svg.")
    places = stepper_for(model).traits(model).destinations if model else []
    car_parks = [park.at for park in model.parking.car_parks] if model else []
    gatherer = Gatherer([model] if model else [])
    gathered = [replace(item, places=[*item.places, *places]) for item in gatherer.maps(maps)]

    def draw() -> None:
        from firedrake_traffic.results.drawing.panel import car_park_marks, panels_of
        from firedrake_traffic.results.drawing.pictures import save_maps

        with replacing(path) as temporary:
            save_maps(temporary, panels_of(gathered, [car_park_marks(car_parks)]), columns, title)

    on_root(mesh_of(maps[0].field).comm, draw)


def _as_output(output: Output | str | os.PathLike[str]) -> Output:
    return output if isinstance(output, Output) else Output(output)


def _save(
    kind: str,
    output: Output | str | os.PathLike[str],
    entries: Mapping[str, Any],
    findings: Findings,
    observed: Mapping[str, tuple[Result, Recorder | None]],
    comm: Comm | None = None,
    backdrop: Sequence[Model] = (),
) -> dict[str, Any]:
    from pyadjoint import stop_annotating

    output = _as_output(output)
    results = [result for result, _ in observed.values()]
    models = [result.model for result in results]
    comm = comm or _communicator(models, findings)
    on_root(comm, output.check)
    gatherer = Gatherer([*models, *backdrop], output.landmarks())
    with stop_annotating():
        runs = [
            gather_run(label, result, recorder.snapshots if recorder else [], gatherer)
            for label, (result, recorder) in observed.items()
        ]
    findings = gatherer.findings(findings)
    if results:
        findings += Findings(assumptions=[*traits_of(results[-1]).assumptions, EMISSIONS])
    if any(run.roads for run in runs):
        findings += street_findings(output.account or {}, max(each.moved_km for each in results))
    content = {
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "status": "finished",
        "name": output.name,
        "headline": findings.headline,
        "ranks": comm.size,
        "checks": {check.name: check.passed for check in all_checks(runs, findings.checks)},
    }
    provenance = {
        "scenario": output.scenario,
        "city": output.account,
        "warnings": output.warnings,
        "guesses": output.guesses,
        "versions": _versions(),
    }
    if taken := sorted(entries.keys() & {*provenance, "format_version", "kind", "name", "files"}):
        raise InputError(f"The summary has its own {', '.join(taken)}. Choose another name.")
    if models and output.scenario is None:
        provenance["model"] = _describe(models[0])
    saved = Saved(plain({**content, **entries, **provenance}), runs, findings)
    return on_root(comm, lambda: write_folder(saved, output))


def _communicator(models: Sequence[Model], findings: Findings) -> Comm:
    from mpi4py import MPI

    maps = [item for block in findings.blocks() if isinstance(block, Maps) for item in block.maps]
    meshes = [*(model.city.mesh for model in models), *(mesh_of(item.field) for item in maps)]
    return meshes[0].comm if meshes else MPI.COMM_WORLD


def _versions() -> dict[str, str]:
    """The versions of the software that computed a result."""
    found = {
        "firedrake-traffic": firedrake_traffic.__version__,
        "python": platform.python_version(),
    }
    for package in DEPENDENCIES:
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            continue
    return found


def _describe(value: Any) -> Any:
    """A model's inputs as plain data, for a run that came from a script and has no scenario."""
    if is_dataclass(value):
        names = [each.name for each in fields(value) if each.name != "mesh"]
        return {name: _describe(getattr(value, name)) for name in names}
    if isinstance(value, list | tuple):
        return [_describe(item) for item in value]
    if hasattr(value, "ufl_shape"):
        return "a field given in Python"
    return plain(getattr(value, "__name__", value))
