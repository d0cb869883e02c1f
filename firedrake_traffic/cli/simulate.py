"""The ``simulate`` command."""

from __future__ import annotations

import math
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from firedrake_traffic.cli.command import (
    Command,
    add_scenario_arguments,
    keeping_a_diverged_run,
    point_to,
    prepare,
)
from firedrake_traffic.cli.console import Console
from firedrake_traffic.results import save_result
from firedrake_traffic.results.content.headlines import run_headline
from firedrake_traffic.results.content.streets import in_brief
from firedrake_traffic.results.recorder import recorder_for
from firedrake_traffic.results.totals import figures_of

if TYPE_CHECKING:
    from firedrake_traffic.solver.snapshot import Snapshot

CHECKPOINT = "checkpoint.h5"


def add_arguments(parser: ArgumentParser) -> None:
    add_scenario_arguments(parser)
    parser.add_argument(
        "--checkpoint-every",
        metavar="HOURS",
        type=_hours,
        help=f"save the state as DIR/{CHECKPOINT} this often in simulated time, and at the end",
    )
    parser.add_argument(
        "--restart", metavar="PATH", type=Path, help="go on from a checkpoint, or from its folder"
    )


def _hours(text: str) -> float:
    try:
        if 0 < (hours := float(text)) < math.inf:
            return hours
    except ValueError:
        pass
    raise ArgumentTypeError(f"{text!r} is not a positive number of hours, such as 0.25")


class Checkpoints:
    """An observer that saves the state at intervals and at the end, each over the last."""

    def __init__(self, path: Path, interval: float, end: float) -> None:
        self._path, self._interval, self._end = path, interval, end
        self._due: float | None = None

    def __call__(self, snapshot: Snapshot) -> None:
        from firedrake_traffic.solver.checkpoint import save_checkpoint

        now = snapshot.time * (1 + 1e-9)  # a sum of steps may fall just short of its time
        if self._due is not None and now >= self._due:
            save_checkpoint(snapshot, self._path)
        self._due = min(now - now % self._interval + self._interval, self._end)


def run(arguments: Namespace, console: Console) -> None:
    checkpoint, restart = arguments.out.expanduser() / CHECKPOINT, arguments.restart
    if restart and restart.is_dir():
        restart /= CHECKPOINT
    # A run may replace the checkpoint that it goes on from, but not another run's.
    goes_on = restart and restart.resolve() == checkpoint.resolve()
    own_files = [CHECKPOINT] if arguments.checkpoint_every and not goes_on else []
    scenario, output = prepare(arguments, console, own_files)
    for line in in_brief(scenario.domain.account):
        console.status(line)
    simulation = scenario.simulation()

    recorder = recorder_for(simulation.duration)
    observers: list[Callable[[Snapshot], None]] = [recorder]
    if arguments.checkpoint_every:
        observers.append(Checkpoints(checkpoint, arguments.checkpoint_every, simulation.duration))

    def observe(snapshot: Snapshot) -> None:
        for observer in observers:
            observer(snapshot)

    with (
        keeping_a_diverged_run(output, recorder),
        console.progress("Simulating", simulation.duration) as progress,
    ):
        observers.append(progress.follow_run)
        result = simulation.run(observe, restart=restart)
    # The answer need not wait for the pictures.
    console.result(run_headline(figures_of(result)))
    console.status("Writing the results")
    point_to(save_result(result, output, recorder=recorder), output, console)


COMMAND = Command(
    name="simulate",
    summary="Simulate a scenario's traffic.",
    add_arguments=add_arguments,
    run=run,
)
