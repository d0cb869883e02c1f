"""The ``export-sumo`` command."""

from __future__ import annotations

from argparse import ArgumentParser, ArgumentTypeError, Namespace

from firedrake_traffic.cli.command import Command, add_scenario_arguments
from firedrake_traffic.cli.console import Console
from firedrake_traffic.parallel import on_root


def add_arguments(parser: ArgumentParser) -> None:
    add_scenario_arguments(parser, extras=False)
    parser.add_argument(
        "--seed",
        metavar="N",
        type=_seed,
        default=0,
        help="draws the vehicles from the trips, and seeds SUMO (default: 0)",
    )


def _seed(text: str) -> int:
    if text.isdecimal() and int(text) < 2**31:
        return int(text)
    raise ArgumentTypeError(f"{text!r} is not a whole number from 0 to two billion")


def run(arguments: Namespace, console: Console) -> None:
    from mpi4py import MPI

    from firedrake_traffic.results.sumo.export import CONFIGURATION, check_folder, export_sumo
    from firedrake_traffic.scenario import load_scenario

    folder = arguments.out.expanduser()
    on_root(MPI.COMM_WORLD, lambda: check_folder(folder, arguments.overwrite))
    scenario = load_scenario(arguments.scenario, arguments.overrides)
    counts = export_sumo(
        scenario.domain,
        scenario.model,
        folder,
        duration=scenario.resolved["time"]["duration"],
        seed=arguments.seed,
        overwrite=arguments.overwrite,
    )
    console.result(
        f"Wrote {counts['edges']:,} edges, {counts['vehicles']:,} vehicles and "
        f"{counts['spaces']:,} spaces in {counts['parking_areas']:,} parking areas."
    )
    if counts["already_there"]:
        console.result(
            f"{counts['already_there']:,} more trips end at the junction where they start, and "
            "are left out."
        )
    console.result(f"Run it with: sumo -c {folder / CONFIGURATION}")


COMMAND = Command(
    name="export-sumo",
    summary="Write a scenario's streets, trips and parking as files that SUMO runs.",
    add_arguments=add_arguments,
    run=run,
)
