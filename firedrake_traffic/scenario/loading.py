"""A scenario that is ready to run."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from firedrake_traffic.parallel import on_root
from firedrake_traffic.scenario.building import build_domain, build_model
from firedrake_traffic.scenario.built import BuiltScenario, MadeFiles
from firedrake_traffic.scenario.messages import naming
from firedrake_traffic.scenario.planned import optimised_files, planned_files
from firedrake_traffic.scenario.provenance import guesses_in, landmarks_of
from firedrake_traffic.scenario.reading import Overrides, find_scenario
from firedrake_traffic.scenario.schema import ScenarioFile
from firedrake_traffic.scenario.settings import label, read_settings
from firedrake_traffic.scenario.streets import with_duration

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

    from firedrake_traffic.city import Domain, Projection
    from firedrake_traffic.model.inputs import Model
    from firedrake_traffic.optimise.objective import Objective
    from firedrake_traffic.optimise.problem import ParkingProblem, Plan
    from firedrake_traffic.results import Output
    from firedrake_traffic.simulation import Simulation
    from firedrake_traffic.studies import Answer, Study


def load_scenario(
    source: str | os.PathLike[str], overrides: Overrides = (), *, comm: Comm | None = None
) -> Scenario:
    """Read a TOML file, or a built-in scenario such as "guadalajara". Every rank calls this.

    ``overrides`` change keys, as ``{"time.duration": 1}`` or as ``["time.duration=1"]``. A value
    of None removes its key. Anything that cannot be used raises ``InputError``.
    """
    from mpi4py import MPI

    comm = comm or MPI.COMM_WORLD
    path = on_root(comm, lambda: find_scenario(source))
    return Scenario(path, on_root(comm, lambda: read_settings(path, overrides)), comm)


def _build(settings: ScenarioFile, project: Path, comm: Comm) -> BuiltScenario:
    made, study = MadeFiles(), settings.study
    if has_feed := study and (study.question, study.quantity) == ("calibrate", "free-spaces"):
        from firedrake_traffic.scenario import stand_ins

        settings = stand_ins.with_streets(settings, made, comm)
    domain = build_domain(settings, comm)
    built = BuiltScenario(settings, project, domain, build_model(settings, domain), made)
    built = stand_ins.with_feed(built) if has_feed else built
    return replace(built, settings=with_duration(built.settings, built.model, domain))


class Scenario:
    """A meshed city with its traffic, and how to simulate and optimise it.

    Get one from ``load_scenario``.
    """

    name: str
    domain: Domain
    model: Model

    def __init__(self, path: Path, settings: ScenarioFile, comm: Comm) -> None:
        with naming(label(path)):
            built = _build(settings, path.absolute().parent, comm)
            given = settings.model_dump(mode="json", exclude_none=True)
            built = replace(built, guesses=on_root(comm, lambda: guesses_in(path, given)))
        self._path, self._built, self._settings = path, built, built.settings
        self._recorded = settings if built.feed else built.settings
        self.name, self.domain, self.model = built.settings.name, built.domain, built.model

    @property
    def projection(self) -> Projection | None:
        """Between the mesh's km and longitude and latitude, if the city has a known place."""
        return self.domain.projection

    @property
    def resolved(self) -> dict[str, Any]:
        """The scenario as plain data, with its overrides, its defaults and absolute paths."""
        return self._recorded.model_dump(mode="json", exclude_none=True)

    @cached_property
    def objective(self) -> Objective:
        """What ``problem`` minimises."""
        from firedrake_traffic.optimise.objective import Objective

        return Objective(**dict(self._settings.optimise.objective))

    @cached_property
    def districts(self) -> dict[str, Any] | None:
        """Those by which a plan's gains and losses are shown, if the scenario has any."""
        from firedrake_traffic.scenario.questions import districts_of

        return districts_of(self._built)

    def simulation(self) -> Simulation:
        """A new simulation of the model."""
        from firedrake_traffic.simulation import Simulation

        settings = self._settings
        with naming(label(self._path)):
            return Simulation(
                self.model,
                duration=settings.time.duration,
                time_step=settings.time.step,
                jam_threshold=settings.traffic.jam_threshold,
                **dict(settings.numerics),
            )

    def problem(self, **options: Any) -> ParkingProblem:
        """A new problem of placing the parking, with any of its ``options`` changed."""
        from firedrake_traffic.optimise.problem import ParkingProblem

        with naming(label(self._path)):
            limits = self._built.rate_limits | self._search_options
            limits |= {"controls": self._settings.optimise.controls} | options
            return ParkingProblem(self.simulation(), self.objective, **limits)

    def study(self, **options: Any) -> Study:
        """A ``Study`` with the scenario's objective and days, and any other of its ``options``."""
        from firedrake_traffic.scenario.calibrating import uncertainty_of
        from firedrake_traffic.scenario.questions import days_of
        from firedrake_traffic.studies import Study

        settings = self._settings
        with naming(label(self._path)):
            given: dict[str, Any] = {
                "evaluations": self.evaluations,
                "finer_mesh": settings.optimise.finer_mesh,
                "coarse_search": settings.optimise.coarse_search,
                "days": days_of(self._built),
                "risk": settings.study.risk if settings.study else "mean",
                "projection": self.projection,
                "districts": self.districts,
                "uncertainty": uncertainty_of(self._built),
            }
        return Study(self.simulation(), self.objective, **(given | self._search_options | options))

    def answer(self, **options: Any) -> Answer:
        """Answer the question in the scenario's [study] table. ``options`` are a ``Study``'s."""
        from firedrake_traffic.scenario.questions import answer_question

        with naming(label(self._path)):
            return answer_question(
                self._built, lambda: self.study(**options), options.get("observer")
            )

    @property
    def evaluations(self) -> int:
        """The most evaluations that the scenario allows ``problem().solve``."""
        return self._settings.optimise.evaluations

    def output(self, directory: str | os.PathLike[str], **options: Any) -> Output:
        """An ``Output`` that records this scenario, with any other of its ``options``."""
        from firedrake_traffic.results import Output

        provenance: dict[str, Any] = {
            "name": self.name,
            "scenario": self.resolved,
            "projection": self.projection,
            "account": self.domain.account,
            "guesses": self._built.guesses,
            "landmarks": lambda: landmarks_of(self._built, self.districts),
        }
        return Output(directory, **(provenance | options))

    def save_plan(
        self, plan: Plan, output: Output | str | os.PathLike[str], **options: Any
    ) -> dict[str, Any]:
        """As ``results.save_plan``, and with an ``optimised.toml`` that reproduces the plan."""
        from firedrake_traffic.results import Output, save_plan

        if not isinstance(output, Output):
            output = self.output(output)
        content, files = optimised_files(self._built, plan, Path(output.directory))
        output = replace(output, attachments={**output.attachments, **files})
        return save_plan(plan, output, optimised_scenario=content, **options)

    def save_answer(
        self, answer: Answer, output: Output | str | os.PathLike[str]
    ) -> dict[str, Any]:
        """As ``Answer.save``, and with a ``planned.toml`` in which the answer is carried out."""
        from firedrake_traffic.results import Output

        if not isinstance(output, Output):
            output = self.output(output)
        files = planned_files(self._built, answer, Path(output.directory))
        return answer.save(replace(output, attachments={**output.attachments, **files}))

    @property
    def _search_options(self) -> dict[str, Any]:
        given = self._settings.optimise
        return {"no_worse": tuple(given.no_worse), "tolerance": given.tolerance}
