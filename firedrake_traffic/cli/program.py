"""Parse the command line, run the command, and turn its end into a message and an exit code."""

from __future__ import annotations

import argparse
import io
import signal
import sys
import threading
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout

import firedrake_traffic
from firedrake_traffic.cli import (
    check_gradient,
    export_sumo,
    init,
    optimise,
    report,
    simulate,
    study,
)
from firedrake_traffic.cli.console import Console
from firedrake_traffic.cli.ranks import Ranks, hide_arguments_from_petsc, launched_as_root
from firedrake_traffic.errors import InputError, TrafficError

COMMANDS = (
    init.COMMAND,
    simulate.COMMAND,
    optimise.COMMAND,
    study.COMMAND,
    check_gradient.COMMAND,
    report.COMMAND,
    export_sumo.COMMAND,
)

DONE, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


def make_parser() -> argparse.ArgumentParser:
    """The parser of every command."""
    parser = argparse.ArgumentParser(
        prog="firedrake-traffic",
        description="Simulate a city's traffic as porous flow, and optimise its parking.",
        epilog="Try: firedrake-traffic optimise guadalajara --out output/guadalajara "
        "--set optimise.no_worse=onward_trip",
        allow_abbrev=False,
    )
    version = f"%(prog)s {firedrake_traffic.__version__}"
    parser.add_argument("--version", action="version", version=version)
    choices = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in COMMANDS:
        options = choices.add_parser(
            command.name,
            aliases=command.aliases,
            help=command.summary,
            description=command.summary,
            epilog="Exit codes: 0 done, 1 a run that failed, 2 bad input.",
            allow_abbrev=False,
        )
        options.set_defaults(command=command)
        command.add_arguments(options)
        for flag, meaning in {
            "--overwrite": "replace what an earlier run wrote",
            "--quiet": "print only warnings and errors",
            "--debug": "show the traceback of an error, and the warnings of libraries",
        }.items():
            options.add_argument(flag, action="store_true", help=meaning)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, by default the program's own, and return its exit code."""
    if argv is None:
        argv = sys.argv[1:]
        hide_arguments_from_petsc()
    arguments = _parse(argv)
    if isinstance(arguments, int):
        return arguments
    if not arguments.command.collective and not launched_as_root():
        return DONE

    console = Console(speaks=launched_as_root(), quiet=arguments.quiet, debug=arguments.debug)
    ranks, code = None, DONE
    with _noting_interrupts() as interrupted:
        try:
            if arguments.command.collective:
                ranks = Ranks()
                console.speaks = ranks.is_root
            with console.tidy_warnings():
                arguments.command.run(arguments, console)
        except (Exception, KeyboardInterrupt) as error:
            code, message = _verdict(KeyboardInterrupt() if interrupted.is_set() else error)
            if arguments.debug:
                message = traceback.format_exc() + message
            if ranks and not ranks.all_failed():
                ranks.abort(message, code)
            console.notice(message)
    if ranks:
        ranks.prepare_to_exit()
    return code


def _parse(argv: Sequence[str]) -> argparse.Namespace | int:
    """The arguments, or the exit code if the parser has answered or refused them itself."""
    parser = make_parser()
    if launched_as_root():
        try:
            if not argv:
                parser.print_help(sys.stderr)
                return BAD_INPUT
            return parser.parse_args(argv)
        except SystemExit as stop:
            return int(stop.code or DONE)
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            return parser.parse_args(argv)
    except SystemExit:
        # If this rank failed first, mpiexec would end rank 0 before it had said why.
        return DONE


@contextmanager
def _noting_interrupts() -> Iterator[threading.Event]:
    """Note Ctrl-C, because libraries turn a KeyboardInterrupt into errors of their own."""
    interrupted = threading.Event()

    def interrupt(*details: object) -> None:
        interrupted.set()
        raise KeyboardInterrupt

    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield interrupted
        return
    signal.signal(signal.SIGINT, interrupt)
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, previous)


def _verdict(error: BaseException) -> tuple[int, str]:
    match error:
        case KeyboardInterrupt():
            return INTERRUPTED, "Interrupted."
        case InputError():
            return BAD_INPUT, f"error: {error}"
        case TrafficError() | OSError():
            return FAILED, f"error: {error}"
        case MemoryError():
            cure = "Use larger cells or more machines, or set numerics.memory_limit."
            return FAILED, f"error: Out of memory. {cure}"
        case ImportError():
            return FAILED, f"error: {error}. The installation is incomplete: see docs/install.md."
    return FAILED, (
        f"error: {type(error).__name__}: {error}\n"
        "This is a fault in firedrake-traffic. To report it, run the command again with --debug."
    )
