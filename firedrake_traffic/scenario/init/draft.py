"""From a city's files to a scenario and a picture on disk."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from firedrake_traffic.data.projection import Projection
from firedrake_traffic.data.streets.street_map import StreetMap
from firedrake_traffic.errors import InputError
from firedrake_traffic.scenario.init.account import describe
from firedrake_traffic.scenario.init.layers import Layer
from firedrake_traffic.scenario.init.opening import open_layers, put_on_one_map
from firedrake_traffic.scenario.init.picture import draw, draw_streets
from firedrake_traffic.scenario.init.roles import Roles, assign_roles, pass_over_the_rest
from firedrake_traffic.scenario.init.streets.network import find_network
from firedrake_traffic.scenario.init.streets.roles import assign_street_roles
from firedrake_traffic.scenario.init.streets.template import street_scenario_text
from firedrake_traffic.scenario.init.streets.trial import try_streets
from firedrake_traffic.scenario.init.template import scenario_text
from firedrake_traffic.scenario.init.trial import try_out


@dataclass(frozen=True)
class Draft:
    """The two files written, and what each input was taken to be."""

    scenario: Path
    picture: Path
    notes: list[str]
    #: The command to run on it: "study" if it asks a question.
    command: str = "simulate"


def init_scenario(
    files: Sequence[str | PathLike[str]],
    out: str | PathLike[str] = "scenario.toml",
    *,
    destination: Sequence[float] | None = None,
    cell_size: float | None = None,
    crs: str | None = None,
    roles: Mapping[str, str] | None = None,
    keys: Mapping[str, Mapping[str, Any]] | None = None,
    model: str | None = None,
    overwrite: bool = False,
) -> Draft:
    """Write a scenario that runs as it is to ``out``, a .toml file or a folder, with a picture.

    ``destination`` is (longitude, latitude), or km on a Gmsh mesh. ``crs`` serves the files that
    are not in degrees and name no coordinate system. ``roles`` and ``keys`` correct what is
    understood of a "FILE" or a "FILE:LAYER", as ``--role`` and ``--set`` do. ``model`` is
    "streets" or "porous"; if absent, streets where the files have a network. Call it on one rank.
    """
    scenario = Path(out) if Path(out).suffix.lower() == ".toml" else Path(out, "scenario.toml")
    picture = scenario.with_suffix(".png")
    for file in (scenario, picture):
        if file.exists() and not overwrite:
            raise InputError(f"{file} exists. Choose another --out, or add --overwrite.")
    layers = open_layers([Path(file) for file in files], roles or {}, keys or {})
    if model not in (None, "streets", "porous"):
        raise InputError(f'model is "{model}". Give "streets" or "porous".')
    if streets := find_network(Roles(layers), model, crs):
        draft = _on_streets(Roles(layers), streets, crs, destination, cell_size, scenario.parent)
    else:
        draft = _porous(layers, crs, destination, cell_size, scenario.parent)
    text, image, notes = draft
    try:
        scenario.parent.mkdir(parents=True, exist_ok=True)
        picture.write_bytes(image)
        scenario.write_text(text, encoding="utf-8")
    except (OSError, UnicodeError) as error:
        raise InputError(f"{scenario} cannot be written ({error}). Choose another --out.") from None
    return Draft(scenario, picture, notes, "study" if "\n[study]\n" in text else "simulate")


def _on_streets(
    roles: Roles,
    streets: StreetMap,
    crs: str | None,
    destination: Sequence[float] | None,
    cell_size: float | None,
    folder: Path,
) -> tuple[str, bytes, list[str]]:
    assign_street_roles(roles, streets, crs)
    _check(roles)
    trial = try_streets(roles, destination, cell_size)
    notes = describe(roles, trial.layout) + trial.guesses
    image = draw_streets(trial.layout, [each.trips for each in trial.demands], trial.car_parks)
    return street_scenario_text(trial, notes, folder), image, notes


def _porous(
    layers: list[Layer],
    crs: str | None,
    destination: Sequence[float] | None,
    cell_size: float | None,
    folder: Path,
) -> tuple[str, bytes, list[str]]:
    chart = put_on_one_map(layers, crs)
    on_map = destination and isinstance(chart, Projection) and chart.to_km(destination).tolist()
    found = assign_roles(layers, on_map or None)
    _check(found)
    if not found.one("mesh") and not found.one("boundary"):
        raise InputError(
            "None of the files is a boundary. Add polygons that cover the city, an OpenStreetMap "
            "extract or a Gmsh mesh. If one of them is, say so with --role FILE boundary."
        )
    try:
        trial = try_out(found, destination, cell_size)
    except InputError as error:
        if "city.origin" in str(error) and (mesh := found.one("mesh")):
            raise InputError(f"{error} Add --set {mesh.argument} 'origin=[LON, LAT]'.") from None
        raise
    notes = describe(found, trial.layout)
    if destination is None:
        x, y = trial.destination
        notes.append(f"The destination [{x}, {y}] is a GUESS. Set your own with --destination.")
    return scenario_text(trial, notes, folder), draw(trial), notes


def _check(roles: Roles) -> None:
    pass_over_the_rest(roles)
    for layer in roles.layers:
        layer.check_keys()
