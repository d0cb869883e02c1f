"""The ``study`` command."""

from __future__ import annotations

from argparse import Namespace
from typing import TYPE_CHECKING

from firedrake_traffic.cli.command import Command, announce, keeping_a_diverged_run
from firedrake_traffic.cli.console import Console
from firedrake_traffic.cli.searching import add_search_arguments, searching
from firedrake_traffic.parallel import on_root

if TYPE_CHECKING:
    from firedrake import Ensemble


def run(arguments: Namespace, console: Console) -> None:
    from firedrake_traffic.scenario.planned import PLANNED

    ensemble = _ensemble(arguments)
    comm = ensemble.comm if ensemble else None
    with searching(arguments, console, [PLANNED], comm) as (scenario, output, saving):
        with keeping_a_diverged_run(output):
            answer = scenario.answer(ensemble=ensemble, observer=console.draw_bar, **saving)
        console.status("Writing the results")
        announce(scenario.save_answer(answer, output), output, console)


def _ensemble(arguments: Namespace) -> Ensemble | None:
    """The ranks in as many equal groups as there are days or schemes, which need not talk."""
    from mpi4py.MPI import COMM_WORLD

    from firedrake_traffic.scenario.reading import find_scenario
    from firedrake_traffic.scenario.settings import read_settings

    def count_runs() -> int:
        settings = read_settings(find_scenario(arguments.scenario), arguments.overrides)
        study = settings.study
        return len(study.schemes if study and study.reads("schemes") else settings.days)

    ranks = COMM_WORLD.size
    runs = on_root(COMM_WORLD, count_runs) if ranks > 1 else 1
    members = max((n for n in range(1, runs + 1) if ranks % n == 0), default=1)
    if members == 1:
        return None
    from firedrake import Ensemble

    return Ensemble(COMM_WORLD, ranks // members)


COMMAND = Command(
    name="study",
    summary="Answer the planner's question in a scenario's [study] table.",
    add_arguments=add_search_arguments,
    run=run,
)
