"""From a city's files to a scenario and a picture on disk."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from firedrake_traffic.city.projection import Projection
from firedrake_traffic.errors import InputError
from firedrake_traffic.scenario.init.account import describe
from firedrake_traffic.scenario.init.opening import open_layers, put_on_one_map
from firedrake_traffic.scenario.init.picture import draw
from firedrake_traffic.scenario.init.roles import Roles, assign_roles, pass_over_the_rest
from firedrake_traffic.scenario.init.template import scenario_text
from firedrake_traffic.scenario.init.trial import try_out


@dataclass(frozen=True)
class Draft:
    """The two files written, and what each input was taken to be."""

    scenario: Path
    picture: Path
    notes: list[str]


def init_scenario(
    files: Sequence[str | PathLike[str]],
    out: str | PathLike[str] = "scenario.toml",
    *,
    destination: Sequence[float] | None = None,
    cell_size: float | None = None,
    crs: str | None = None,
    roles: Mapping[str, str] | None = None,
    keys: Mapping[str, Mapping[str, Any]] | None = None,
    overwrite: bool = False,
) -> Draft:
    """Write a scenario that runs as it is to ``out``, a .toml file or a folder, with a picture.

    ``destination`` is (longitude, latitude), or km on a Gmsh mesh. ``crs`` serves the files that
    are not in degrees and name no coordinate system. ``roles`` and ``keys`` correct what is
    understood of a "FILE" or a "FILE:LAYER", as ``--role`` and ``--set`` do. Call it on one rank.
    """
    scenario = Path(out) if Path(out).suffix.lower() == ".toml" else Path(out, "scenario.toml")
    picture = scenario.with_suffix(".png")
    for file in (scenario, picture):
        if file.exists() and not overwrite:
            raise InputError(f"{file} exists. Choose another --out, or add --overwrite.")
    layers = open_layers([Path(file) for file in files], roles or {}, keys or {})
    chart = put_on_one_map(layers, crs)
    on_map = destination and isinstance(chart, Projection) and chart.to_km(destination).tolist()
    found = assign_roles(layers, on_map or None)
    _check(found)
    trial = try_out(found, destination, cell_size)
    notes = describe(found, trial.layout)
    if destination is None:
        x, y = trial.destination
        notes.append(f"The destination [{x}, {y}] is a GUESS. Set your own with --destination.")
    text, image = scenario_text(trial, notes, scenario.parent), draw(trial)
    try:
        scenario.parent.mkdir(parents=True, exist_ok=True)
        picture.write_bytes(image)
        scenario.write_text(text, encoding="utf-8")
    except (OSError, UnicodeError) as error:
        raise InputError(f"{scenario} cannot be written ({error}). Choose another --out.") from None
    return Draft(scenario, picture, notes)


def _check(roles: Roles) -> None:
    pass_over_the_rest(roles)
    for layer in roles.layers:
        layer.check_keys()
    if not roles.one("mesh") and not roles.one("boundary"):
        raise InputError(
            "None of the files is a boundary. Add polygons that cover the city, an OpenStreetMap "
            "extract or a Gmsh mesh. If one of them is, say so with --role FILE boundary."
        )
