"""Run a model through time."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial
from math import ceil, isclose
from time import perf_counter
from typing import Any

import firedrake as fd
import numpy_adjoint  # noqa: F401 (without it, what Firedrake assembles cannot be taped)
import pyadjoint
from checkpoint_schedules import MultistageCheckpointSchedule

from firedrake_traffic.adapter.schedule import CarefulManager
from firedrake_traffic.engine.grid import Grid
from firedrake_traffic.errors import DivergedError, TrafficWarning
from firedrake_traffic.model.inputs import Model, without_demand_after
from firedrake_traffic.models.porous.loop import SCHEMES
from firedrake_traffic.models.porous.stepper import PorousStepper
from firedrake_traffic.models.streets.stepper import StreetStepper
from firedrake_traffic.solver import guards, validation
from firedrake_traffic.solver.checkpoint import load_checkpoint
from firedrake_traffic.solver.log import Sample
from firedrake_traffic.solver.memory import affordable_checkpoints
from firedrake_traffic.solver.result import (
    Result,
)
from firedrake_traffic.solver.settings import Settings
from firedrake_traffic.solver.snapshot import Snapshot
from firedrake_traffic.solver.stepper import Stepper
from firedrake_traffic.solver.totals import as_totals

Observer = Callable[[Snapshot], object]

#: A run is run on until this share of its trips is left. It is given its own length again to get
#: there, or these hours if they are more.
STRAGGLERS, RUN_ON_HOURS = 1e-4, 2.0


def stepper_for(model: Model) -> type[PorousStepper | StreetStepper]:
    """The one place that chooses between the models."""
    return PorousStepper if model.city.streets is None else StreetStepper


class Simulation:
    """A model, compiled. Each ``run`` reads the model's fields as they then are.

    :param duration: Hours.
    :param time_step: Hours, shortened to divide the duration. Chosen for stability if absent.
    :param scheme: "bounded", which keeps 0 ≤ ρ ≤ ρmax, or "paper".
    :param memory_limit: MiB on each rank for the tape that :meth:`taping` makes.
    :param routing_solver: "direct", "multigrid", or "auto" to choose by size.
    :param jam_threshold: The share of the jam density from which a street counts as congested.
    :param tape: "tuned", or "stock" for Firedrake's own blocks, which are slow, as a check.
    :param solver_parameters: PETSc's options for the ψ solve, in place of ``routing_solver``.
    :param order: 1 or 2: that of the bounded scheme in space. The paper's scheme has 2 anyway.
    """

    def __init__(
        self,
        model: Model,
        *,
        duration: float,
        time_step: float | None = None,
        scheme: str = "bounded",
        memory_limit: float | None = None,
        routing_solver: str = "auto",
        jam_threshold: float = 0.75,
        tape: str = "tuned",
        solver_parameters: Mapping[str, Any] | None = None,
        order: int = 1,
    ) -> None:
        started = perf_counter()
        self.settings = Settings(
            duration=duration,
            time_step=time_step,
            scheme=scheme,
            memory_limit=memory_limit,
            routing_solver=routing_solver,
            jam_threshold=jam_threshold,
            tape=tape,
            solver_parameters=solver_parameters,
            order=order,
        )
        validation.check_choice("numerics.scheme", scheme, SCHEMES)
        validation.check_choice(
            "numerics.routing_solver", routing_solver, ("auto", "direct", "multigrid")
        )
        validation.check_choice("numerics.order", order, (1, 2))
        validation.check_choice("tape", tape, ("tuned", "stock"))
        validation.check_mesh(model.city)
        self.grid = grid = Grid(model.city.mesh)
        for key, value in {
            "time.duration": duration,
            "time.step": time_step,
            "numerics.memory_limit": memory_limit,
            "traffic.jam_threshold": jam_threshold,
        }.items():
            if value is not None:
                validation.check_range(grid, key, value, validation.POSITIVE)
        validation.check_model(grid, model)

        self.stepper: Stepper = stepper_for(model)(model, grid, self.settings)
        self.timeline = timeline = self.stepper.timeline
        self.model, self.duration, self.scheme = model, duration, scheme
        self.time_step, self.steps = timeline.time_step, timeline.steps
        #: The P1 space of the fields, and the measure by which vehicles are counted.
        self.space, self.dx = grid.space, grid.lumped
        #: The number of timesteps that a run has on the tape, as a checkpoint schedule needs it.
        self.tape_steps = len(timeline.stretches())
        self._setup_seconds = perf_counter() - started

    def replace(self, model: Model | None = None, **settings: Any) -> Simulation:
        """A simulation like this one, of another model or with other settings."""
        return Simulation(model or self.model, **(asdict(self.settings) | settings))

    @contextmanager
    def taping(self) -> Iterator[pyadjoint.Tape]:
        """Tape one run, and what leads to it and follows from it, on a tape of its own.

        Make the ``ReducedFunctional`` inside the block. It can be used after it.
        """
        with pyadjoint.set_working_tape() as tape, pyadjoint.stop_annotating():
            checkpoints = affordable_checkpoints(self.stepper, self.settings.memory_limit)
            if checkpoints is not None:
                # Revolve's schedule, whose own class plans a long run slowly.
                schedule = MultistageCheckpointSchedule(self.tape_steps, checkpoints, 0)
                tape.enable_checkpointing(schedule)
            pyadjoint.continue_annotation()
            yield tape

    def run(
        self, observer: Observer | None = None, restart: str | os.PathLike[str] | None = None
    ) -> Result:
        """Run to the end, from the start or from a checkpoint.

        ``observer`` is given a snapshot at the start, about every 0.01 h, and at the end.
        """
        result = self._run(observer, restart)
        with pyadjoint.stop_annotating():
            self.stepper.warn(result)
        return result

    def _run(
        self,
        observer: Observer | None = None,
        restart: str | os.PathLike[str] | None = None,
        until: Callable[[Sample], bool] = lambda sample: False,
    ) -> Result:
        started, stepper, timeline = perf_counter(), self.stepper, self.timeline
        if pyadjoint.annotate_tape():
            CarefulManager.take_over(pyadjoint.get_working_tape())
            guards.tape_fixed_numbers(self.model, self.settings)
        guards.guard_ranges(self.grid, self.model)
        values = stepper.start()
        monitor = stepper.monitor(values)
        if restart is not None and (saved := load_checkpoint(restart, stepper, values)):
            first, monitor.log = saved
        else:
            first = 0
            monitor.sample(values, 0.0)
        if pyadjoint.annotate_tape():
            guards.guard_run(monitor, self.model, restart is not None)
        inputs, observing = guards.read_once(self.model), 0.0

        def observe(step: int) -> Snapshot:
            nonlocal observing
            snapshot = Snapshot(stepper, step, values, monitor.log)
            observing -= perf_counter()
            if observer is not None:
                of_terms = [("A term's Function", x) for x in values if isinstance(x, fd.Function)]
                with guards.unchanged(self.grid, inputs + of_terms if step < self.steps else []):
                    observer(snapshot)
            observing += perf_counter()
            return snapshot

        def finish() -> Result:
            seconds = {"setup": self._setup_seconds, "solve": perf_counter() - started - observing}
            log = latest.moment.log
            figures = as_totals(monitor.figures(latest.moment), latest)
            return Result(
                model=self.model,
                nodes=self.space.dim(),
                ranks=self.grid.comm.size,
                steps=latest.moment.step,
                time_step=self.time_step,
                density_min=log.density_min,
                density_max=log.density_max,
                history=log.history,
                final=latest,
                seconds=seconds,
                _run_on=partial(self._run_on, log.history),
                **figures,
            )

        latest = observe(first)
        for steps in timeline.stretches(first):
            if steps.start > first and pyadjoint.annotate_tape():
                pyadjoint.get_working_tape().end_timestep()
            stepper.advance(values, steps, monitor)
            if trouble := monitor.trouble(values):
                taken, x, y = trouble
                with pyadjoint.stop_annotating():
                    raise DivergedError(self._divergence(steps.start + taken, x, y), finish())
            if timeline.samples_at(steps.stop):
                monitor.sample(values, timeline.time(steps.stop))
                latest = observe(steps.stop)
                if until(latest.sample):
                    break
        result = finish()
        fd.PETSc.garbage_cleanup(self.space.comm)
        return result

    @pyadjoint.no_annotations
    def _run_on(self, history: tuple[Sample, ...]) -> Result | None:
        """``Result.completed``, for the run that had this history."""
        last, earlier = history[-1], max(len(history) - 2, 0)

        def is_empty(sample: Sample) -> bool:
            left = sample.on_street + sample.queued
            return sample.time_h >= last.time_h and left <= STRAGGLERS * (left + sample.parked)

        more = ceil(max(RUN_ON_HOURS, self.duration) / self.time_step) * self.time_step
        model = without_demand_after(self.model, last.time_h)
        try:
            with warnings.catch_warnings(action="ignore", category=TrafficWarning):
                longer = self.replace(
                    model, duration=self.duration + more, time_step=self.time_step
                )
                result = longer._run(until=is_empty)
        except DivergedError:
            return None
        # The model's fields may have been changed since.
        is_same = isclose(
            result.history[earlier].on_street, history[earlier].on_street, rel_tol=1e-6
        )
        return result if is_same and is_empty(result.final.sample) else None

    def _divergence(self, step: int, x: float, y: float) -> str:
        cure = ', or use numerics.scheme = "bounded"' if self.scheme == "paper" else ""
        return (
            f"The run diverged at t = {step * self.time_step:.4g} h (step {step}), near "
            f"({x:.3g}, {y:.3g}) km. Set time.step below {self.time_step:.3g}{cure}."
        )
