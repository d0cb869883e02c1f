"""The ``init`` command."""

from __future__ import annotations

import shlex
from argparse import ArgumentParser, Namespace
from typing import Any

from firedrake_traffic.cli.command import Command
from firedrake_traffic.cli.console import Console
from firedrake_traffic.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "files",
        metavar="FILE",
        nargs="+",
        help="streets, a boundary or a mesh, and any trips, zones, census, water and car parks",
    )
    parser.add_argument(
        "--out",
        metavar="PATH",
        default="scenario.toml",
        help="the TOML file to write, or its folder (default: %(default)s)",
    )
    parser.add_argument(
        "--destination",
        metavar=("LON", "LAT"),
        nargs=2,
        type=float,
        help="where drivers want to be (default: the middle of the city)",
    )
    parser.add_argument(
        "--model",
        choices=("streets", "porous"),
        help="real streets, or the paper's porous city (default: streets, if a file is a network)",
    )
    parser.add_argument("--cell-size", metavar="KM", type=float, help="the side of a triangle")
    parser.add_argument(
        "--crs", help="the coordinate system of files that state none, such as EPSG:25832"
    )
    parser.add_argument(
        "--role",
        metavar=("FILE", "ROLE"),
        nargs=2,
        action="append",
        default=[],
        help="what FILE or FILE:LAYER is: boundary, obstacles, bridges, buildings, streets, "
        "population, car_parks, nodes, trips, zones, workplaces, kerbs, kerbside, districts, "
        "several of these with commas, or ignore; may be repeated",
    )
    parser.add_argument(
        "--set",
        metavar=("FILE", "KEY=VALUE"),
        dest="keys",
        nargs=2,
        action="append",
        default=[],
        help="how to read FILE: any key of its table in a scenario, such as column=total, "
        "x_column=east, price_column=fee or where.year=2020; may be repeated",
    )


def run(arguments: Namespace, console: Console) -> None:
    from firedrake_traffic.scenario.init import init_scenario
    from firedrake_traffic.scenario.reading import apply_override, parse_overrides

    roles: dict[str, str] = {}
    keys: dict[str, dict[str, Any]] = {}
    for file, role in arguments.role:
        roles[file] = f"{roles.get(file, '')} {role}"
    for file, setting in arguments.keys:
        if "=" not in setting:
            raise InputError(f"--set {file} {setting}: write KEY=VALUE, as in column=total.")
        apply_override(keys.setdefault(file, {}), *parse_overrides(setting)[0])
    draft = init_scenario(
        arguments.files,
        arguments.out,
        destination=arguments.destination and tuple(arguments.destination),
        cell_size=arguments.cell_size,
        crs=arguments.crs,
        roles=roles,
        keys=keys,
        model=arguments.model,
        overwrite=arguments.overwrite,
    )
    for note in draft.notes:
        console.result(note)
    console.result(
        "If a file was misread, correct it with --role FILE ROLE or --set FILE KEY=VALUE."
    )
    console.result(f"Wrote {draft.scenario}. Look at {draft.picture}, then run:")
    scenario = shlex.quote(str(draft.scenario))
    console.result(f"  firedrake-traffic {draft.command} {scenario} --out results")


COMMAND = Command(
    name="init",
    summary="Write a scenario for a city's files, and a picture of what was understood.",
    add_arguments=add_arguments,
    run=run,
    collective=False,
)
