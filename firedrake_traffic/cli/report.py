"""The ``report`` command."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from firedrake_traffic.cli.command import Command
from firedrake_traffic.cli.console import Console
from firedrake_traffic.results.report.writing import report_on


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "directories",
        metavar="DIR",
        nargs="+",
        help="a folder of results; any others are compared with the first",
    )
    parser.add_argument(
        "--out",
        metavar="PATH",
        help="the HTML file to write, or its folder "
        "(default: DIR/report.html for one, comparison.html for several)",
    )


def run(arguments: Namespace, console: Console) -> None:
    page, headline = report_on(arguments.directories, arguments.out, arguments.overwrite)
    console.result(headline)
    console.result(f"Wrote {page}.")


COMMAND = Command(
    name="report",
    summary="Rebuild the report of saved results, or compare several runs.",
    add_arguments=add_arguments,
    run=run,
    collective=False,
)
