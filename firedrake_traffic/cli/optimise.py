"""The ``optimise`` command."""

from __future__ import annotations

import warnings
from argparse import Namespace
from collections.abc import Callable
from math import isfinite
from typing import TYPE_CHECKING

from firedrake_traffic.cli.command import (
    Command,
    announce,
    keeping_a_diverged_run,
)
from firedrake_traffic.cli.console import Console, Progress
from firedrake_traffic.cli.searching import add_search_arguments, searching
from firedrake_traffic.errors import TrafficWarning
from firedrake_traffic.results import Recorder

if TYPE_CHECKING:
    from firedrake_traffic.optimise.problem import ParkingProblem


def run(arguments: Namespace, console: Console) -> None:
    from firedrake_traffic.scenario.planned import OPTIMISED, OPTIMISED_RATE

    with searching(arguments, console, [OPTIMISED, OPTIMISED_RATE]) as (scenario, output, saving):
        from firedrake_traffic.studies import check_plan

        before, after = Recorder(), Recorder()
        with keeping_a_diverged_run(output, before):
            problem = scenario.problem()
            _warn_of_no_room(problem)
            with console.progress("Optimising", scenario.evaluations) as progress:
                observers = {"before_observer": before, "after_observer": after}
                plan = problem.solve(scenario.evaluations, _shown(progress), **observers, **saving)
        is_whole, findings = plan.stop_reason != "interrupted", None
        if is_whole:
            finer_mesh = scenario.resolved["optimise"]["finer_mesh"]
            findings = check_plan(
                problem,
                plan,
                finer_mesh=finer_mesh,
                observer=console.status,
                districts=scenario.districts,
            )
        console.status("Writing the results")
        summary = scenario.save_plan(plan, output, before=before, after=after, findings=findings)
        announce(summary, output, console)
        if not is_whole:
            raise KeyboardInterrupt


def _warn_of_no_room(problem: ParkingProblem) -> None:
    if problem.variable.today.min() >= problem.max_rate:
        warnings.warn(
            f"parking.rate is already at least optimise.max_rate, {problem.max_rate:g}, "
            "everywhere, so a plan can only take parking away. Raise optimise.max_rate, or use "
            "the study command to place spaces or set prices.",
            TrafficWarning,
            stacklevel=2,
        )


def _shown(progress: Progress) -> Callable[[int, float], None]:
    values: list[float] = []

    def observe(evaluation: int, value: float) -> None:
        values.extend([value] * isfinite(value))
        progress.update(evaluation, f"objective {min(values):,.6g}" if values else "")

    return observe


COMMAND = Command(
    name="optimise",
    aliases=("optimize",),
    summary="Place a scenario's parking, within its bounds and budget.",
    add_arguments=add_search_arguments,
    run=run,
)
