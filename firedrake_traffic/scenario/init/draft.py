"""From a city's files to a scenario and a picture on disk."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from firedrake_traffic.errors import InputError
from firedrake_traffic.scenario.init.account import describe
from firedrake_traffic.scenario.init.demand import draft_demand
from firedrake_traffic.scenario.init.layers import Roles
from firedrake_traffic.scenario.init.network import find_network
from firedrake_traffic.scenario.init.opening import open_layers
from firedrake_traffic.scenario.init.parking import draft_parking, draft_study, read_kerbs
from firedrake_traffic.scenario.init.porous import draft_porous
from firedrake_traffic.scenario.init.roles import assign_roles, pass_over_the_rest
from firedrake_traffic.scenario.init.text import ScenarioText
from firedrake_traffic.scenario.init.trial import Trial, try_land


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
    if model not in (None, "streets", "porous"):
        raise InputError(f'model is "{model}". Give "streets" or "porous".')
    found = Roles(open_layers([Path(file) for file in files], roles or {}, keys or {}))
    streets = find_network(found, model, crs)
    assign_roles(found, streets, crs, destination)
    pass_over_the_rest(found)
    for layer in found.layers:
        layer.check_keys()
    try:
        trial = try_land(
            found, ScenarioText(scenario.parent), bool(streets), destination, cell_size
        )
        if streets:
            read_kerbs(trial)
            draft_demand(trial)
            draft_parking(trial)
            draft_study(trial)
        else:
            draft_porous(trial, has_destination=destination is not None)
    except InputError as error:
        if "city.origin" in str(error) and (mesh := found.one("mesh")):
            raise InputError(f"{error} Add --set {mesh.argument} 'origin=[LON, LAT]'.") from None
        raise
    notes = describe(found, trial.layout)
    text, image = trial.text.finished(notes), draw(trial)
    try:
        scenario.parent.mkdir(parents=True, exist_ok=True)
        picture.write_bytes(image)
        scenario.write_text(text, encoding="utf-8")
    except (OSError, UnicodeError) as error:
        raise InputError(f"{scenario} cannot be written ({error}). Choose another --out.") from None
    command = "study" if "\n[study]\n" in text else "simulate"
    return Draft(scenario, picture, notes + trial.text.guesses, command)


def draw(trial: Trial) -> bytes:
    """Matplotlib is slow to load, and a file that is refused need not wait for it."""
    from firedrake_traffic.scenario.init import picture

    return picture.draw(trial)
