"""What a command is, and what those that run a scenario share."""

from __future__ import annotations

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from firedrake_traffic.cli.console import Console
from firedrake_traffic.errors import DivergedError, InputError, TrafficError
from firedrake_traffic.parallel import on_root
from firedrake_traffic.results import EXTRAS, Output, Recorder, save_result

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

    from firedrake_traffic.scenario import Scenario


@dataclass(frozen=True, kw_only=True)
class Command:
    """One of the program's commands. ``run`` returns, or raises one of the package's errors."""

    name: str
    aliases: tuple[str, ...] = ()
    summary: str
    add_arguments: Callable[[ArgumentParser], None]
    run: Callable[[Namespace, Console], None]
    #: Whether every MPI rank runs it. If not, it runs on rank 0 and MPI is not started.
    collective: bool = True


def add_scenario_arguments(parser: ArgumentParser, extras: bool = True) -> None:
    """The arguments that ``prepare`` reads."""
    parser.add_argument(
        "scenario", metavar="SCENARIO", help="a TOML file, or the built-in guadalajara"
    )
    parser.add_argument(
        "--out", metavar="DIR", type=Path, required=True, help="the folder for the results"
    )
    parser.add_argument(
        "--set",
        metavar="KEY=VALUE",
        dest="overrides",
        action="append",
        default=[],
        help="change a key of the scenario, as in time.duration=1; may be repeated",
    )
    if extras:
        parser.add_argument(
            "--extras",
            metavar="LIST",
            type=_extras,
            default=EXTRAS,
            help=f"write only these beside the tables: none, or some of {','.join(EXTRAS)}",
        )


def _extras(text: str) -> list[str]:
    names = [name for name in text.replace(",", " ").lower().split() if name != "none"]
    if unknown := [name for name in names if name not in EXTRAS]:
        raise ArgumentTypeError(f"{unknown[0]!r} is not one of none, {', '.join(EXTRAS)}")
    return names


def prepare(
    arguments: Namespace,
    console: Console,
    own_files: Collection[str] = (),
    comm: Comm | None = None,
) -> tuple[Scenario, Output]:
    """Load the scenario, having made sure that the results and ``own_files`` can be written."""
    from mpi4py import MPI

    from firedrake_traffic.scenario import load_scenario

    folder = arguments.out.expanduser()
    options = {"overwrite": arguments.overwrite, "extras": arguments.extras}

    def check_folder() -> None:
        Output(folder, **options).check()
        for path in (folder / name for name in own_files):
            if path.exists() and not arguments.overwrite:
                raise InputError(
                    f"{path} already exists. Choose another folder, or add --overwrite."
                )

    on_root(MPI.COMM_WORLD, check_folder)
    scenario = load_scenario(arguments.scenario, arguments.overrides, comm=comm)
    ranks = f" on {MPI.COMM_WORLD.size} ranks" if MPI.COMM_WORLD.size > 1 else ""
    console.status(f"{scenario.name}: {scenario.domain.space.dim():,} nodes{ranks}")
    return scenario, scenario.output(folder, warnings=console.warnings, **options)


@contextmanager
def keeping_a_diverged_run(output: Output, recorder: Recorder | None = None) -> Iterator[None]:
    """If the run inside diverges, save what it has so far before failing."""
    try:
        yield
    except DivergedError as error:
        if error.result is None:
            raise
        save_result(error.result, output, recorder=recorder, failure=str(error))
        raise TrafficError(f"{error} The run until then is in {output.directory}.") from error


def announce(summary: Mapping[str, Any], output: Output, console: Console) -> None:
    """Give the answer, and say where the rest is."""
    console.result(summary["headline"])
    point_to(summary, output, console)


def point_to(summary: Mapping[str, Any], output: Output, console: Console) -> None:
    """Say where the results are, and which of their checks failed."""
    if failed := [name for name, passed in summary["checks"].items() if passed is False]:
        console.result(f"Read with care, for these checks failed: {'; '.join(failed)}.")
    first = "report.html" if "report.html" in summary["files"] else "summary.json"
    console.result(f"The results are in {output.directory}: start with {first}.")
