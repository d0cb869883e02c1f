"""The text of a drafted scenario."""

from __future__ import annotations

import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from firedrake_traffic.city.placing.counts import round_down
from firedrake_traffic.model.inputs import Traffic
from firedrake_traffic.scenario.init.layers import Layer
from firedrake_traffic.scenario.init.trial import (
    BUILDING_BOUNDS,
    POROSITY,
    STREET_BOUNDS,
    STREET_WIDTH,
    Trial,
)
from firedrake_traffic.scenario.schema import FORMAT_VERSION

#: Guesses at the start of a rush: vehicles for each resident, or else the share of a jam.
_SHARE, _FULLNESS = 0.05, 0.15
#: The paper's city in km², whose lengths are scaled to the user's.
_PAPER_AREA = 250.0


def scenario_text(trial: Trial, notes: list[str], folder: Path) -> str:
    """A commented scenario, with its paths relative to ``folder``."""
    scale = float(np.sqrt(trial.layout.mesh.area / _PAPER_AREA))
    cell_size = trial.layout.cell_size
    units = "km on the mesh" if trial.roles.one("mesh") else "[longitude, latitude]"
    lines = [
        *heading(notes),
        "",
        "[city]",
        *_land(trial, folder),
        *_porosity(trial, folder),
        "",
        "[[destinations]]",
        f"# Where drivers want to be, as {units}.",
        f"at = {toml(list(trial.destination))}",
        f"radius = {max(min(0.3, scale), cell_size / 2):.2g}",
        "",
        "[traffic]",
        f"max_speed = {Traffic.max_speed}  # km/h on empty streets. GUESS",
        *_vehicles(trial, folder),
        "",
        "[parking]",
        *_parking(trial, folder, scale),
        "",
        "[time]",
        "duration = 0.5",
        "",
        "[optimise]",
        "# Driving, searching and walking together.",
        'objective = "door_to_door"',
        f"filter_length = {max(0.5 * scale, cell_size):.2g}  # The plan is smoothed over this.",
    ]
    return "\n".join(lines) + "\n"


def heading(notes: list[str]) -> list[str]:
    """The lines before the first table."""
    lines = (line for note in notes for line in note.splitlines())
    return [
        "# Drafted by firedrake-traffic init. Units are km, hours and vehicles.",
        "# Numbers marked GUESS did not come from your files: replace them before you rely on it.",
        "#",
        *(f"# {''.join(filter(str.isprintable, line))}" for line in lines),
        f"format_version = {FORMAT_VERSION}",
    ]


def source_text(layer: Layer, role: str, folder: Path, **more: Any) -> str:
    """The layer's table for one of its roles, or its path alone if that says it all."""
    keys = relative_to(folder, layer.keys_as(role))
    keys |= {key: value for key, value in more.items() if key not in keys}
    return toml(keys if len(keys) > 1 else keys["file"])


def relative_to(folder: Path, keys: dict[str, Any]) -> dict[str, Any]:
    """The keys, and those of the tables in them, with their paths as seen from the folder."""
    found = dict(keys)
    for key, value in keys.items():
        if key not in (
            "file",
            "join",
            "nodes",
            "zones",
            "destination_zones",
            "residents",
            "workplaces",
        ):
            continue
        if isinstance(value, dict):
            inner = relative_to(folder, value)
            found[key] = inner if len(inner) > 1 else inner["file"]
        elif isinstance(value, str):
            found[key] = _path(value, folder)
    return found


def toml(value: Any) -> str:
    if isinstance(value, dict):
        names = (name if re.fullmatch(r"[\w-]+", name, re.ASCII) else toml(name) for name in value)
        pairs = zip(names, map(toml, value.values()), strict=True)
        return f"{{ {', '.join(f'{name} = {text}' for name, text in pairs)} }}"
    return json.dumps(value, ensure_ascii=False, default=str)


def _land(trial: Trial, folder: Path) -> list[str]:
    roles = trial.roles
    if mesh := roles.one("mesh"):
        return [
            f"mesh = {toml(_path(mesh.given.path, folder))}",
            "# Vehicles can leave through the limit, but not through walls.",
            *(f"{key} = {toml(value)}" for key, value in mesh.keys.items()),
        ]

    def several(role: str, example: str) -> str:
        listed = ", ".join(source_text(layer, role, folder) for layer in roles.all(role))
        return f"{role} = [{listed}]" if listed else f'# {role} = ["{example}"]'

    return [
        f"boundary = {source_text(roles.all('boundary')[0], 'boundary', folder)}",
        "# open_boundary = true  # Lets vehicles drive out across it.",
        "# Polygons that cannot be crossed, and lines from bank to bank that cross them.",
        several("obstacles", "water.geojson"),
        several("bridges", "bridges.geojson"),
        f"# This makes {len(trial.layout.mesh.points):,} nodes. Halving it makes a run at least "
        "8 times as long.",
        f"cell_size = {trial.layout.cell_size!r}",
    ]


def _porosity(trial: Trial, folder: Path) -> list[str]:
    value = f"{POROSITY}  # GUESS"
    if layer := trial.roles.one("buildings"):
        file = source_text(layer, "buildings", folder)
        value = f"{{ buildings = {file}, bounds = {BUILDING_BOUNDS} }}"
    elif layer := trial.roles.one("streets"):
        value = (
            f"{{ streets = {source_text(layer, 'streets', folder)}, width = {STREET_WIDTH}, "
            f"bounds = {STREET_BOUNDS} }}  # The width, in metres, is a GUESS"
        )
    return ["# The share of the land that is street.", f"porosity = {value}"]


def _vehicles(trial: Trial, folder: Path) -> list[str]:
    """Enough vehicles to be of interest, and few enough for the streets and the car parks."""
    streets = trial.porosity * trial.layout.mesh.nodal_areas
    most = 0.8 * sum(park.spaces for park in trial.car_parks) or np.inf
    jam = trial.max_density * streets.sum() / trial.layout.mesh.area
    lines = [
        f"# Vehicles per km² of street in a jam, which makes {jam:,.0f} per km² of land.",
        f"max_density = {trial.max_density:g}  # GUESS",
    ]
    census = trial.roles.one("population")
    if trial.counts is None or census is None:
        density = round_down(min(_FULLNESS * trial.max_density, most / streets.sum()))
        return [
            *lines,
            f"# Vehicles per km² of street at the start: {density * streets.sum():,.0f} in all.",
            f"initial_density = {density:g}  # GUESS",
        ]
    room = trial.max_density / (trial.counts / streets).max()
    share = round_down(min(_SHARE, 0.9 * room, most / trial.counts.sum()))
    share = float(census.keys.get("share", share))
    return [
        *lines,
        f"# Each resident puts `share` vehicles on the road: {share * trial.counts.sum():,.0f} in "
        f"all. The streets hold up to {round_down(room):g}.",
        f"initial_density = {source_text(census, 'population', folder, share=share)}  # GUESS",
    ]


def _parking(trial: Trial, folder: Path, scale: float) -> list[str]:
    files = [source_text(layer, "car_parks", folder) for layer in trial.roles.all("car_parks")]
    if not files:
        return [
            "# How fast vehicles park, per hour, at r km from the destination. It never fills.",
            f'rate = "18 * exp(-r**2 / {12.5 * scale**2:.3g})"  # GUESS',
            '# car_parks = { file = "car_parks.csv", column = "spaces" }',
        ]
    return [
        f"# {sum(park.spaces for park in trial.car_parks):,.0f} spaces, which can fill.",
        f"car_parks = {files[0] if len(files) == 1 else '[' + ', '.join(files) + ']'}",
        "# spaces = 500  # Kerbside spaces per km² of land.",
    ]


def _path(given: str | Path, folder: Path) -> str:
    file = Path(given).parent.resolve() / Path(given).name
    relative = os.path.relpath(file, folder.resolve())
    # A path that climbs far is easier to read, and survives a move, if it is absolute.
    return str(file) if relative.startswith("../../") else relative
