"""The text of a drafted scenario."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from firedrake_traffic.city.placing.counts import round_down
from firedrake_traffic.city.source import Source
from firedrake_traffic.model.inputs import Traffic
from firedrake_traffic.scenario.init.trial import (
    BUILDING_BOUNDS,
    POROSITY,
    STREET_BOUNDS,
    STREET_WIDTH,
    Trial,
)
from firedrake_traffic.scenario.schema import FORMAT_VERSION

#: Guesses at the start of a rush: vehicles for each resident, or for each km² of street.
_SHARE, _DENSITY = 0.05, 300.0
#: The paper's city in km², whose lengths are scaled to the user's.
_PAPER_AREA = 250.0


def scenario_text(trial: Trial, folder: Path) -> str:
    """A commented scenario, with its paths relative to ``folder``."""
    scale = float(np.sqrt(trial.layout.mesh.area / _PAPER_AREA))
    cell_size = trial.layout.cell_size
    units = "km on the mesh" if trial.roles.mesh else "[longitude, latitude]"
    lines = [
        "# Drafted by firedrake-traffic init. Units are km, hours and vehicles.",
        "# Numbers marked GUESS did not come from your files: replace them before you rely on it.",
        "#",
        *(f"# {''.join(filter(str.isprintable, note))}" for note in trial.roles.notes),
        f"format_version = {FORMAT_VERSION}",
        "",
        "[city]",
        *_land(trial, folder),
        *_porosity(trial, folder),
        "",
        "[[destinations]]",
        f"# Where drivers want to be, as {units}.",
        f"at = {_toml(list(trial.destination))}",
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
        "objective = { vehicle_hours = 1.0 }",
        f"filter_length = {max(0.5 * scale, cell_size):.2g}  # The plan is smoothed over this.",
    ]
    return "\n".join(lines) + "\n"


def _land(trial: Trial, folder: Path) -> list[str]:
    roles = trial.roles
    if roles.mesh:
        groups = {key: names for key, names in trial.groups.items() if names or key == "limit"}
        return [
            f"mesh = {_source(Source(roles.mesh), folder)}",
            "# Vehicles can leave through the limit, but not through walls.",
            *(f"{key} = {_toml(names)}" for key, names in groups.items()),
        ]
    assert roles.boundary is not None

    def several(key: str, sources: list[Source], example: str) -> str:
        listed = ", ".join(_source(source, folder) for source in sources)
        return f"{key} = [{listed}]" if sources else f'# {key} = ["{example}"]'

    return [
        f"boundary = {_source(roles.boundary, folder)}",
        "# Polygons that cannot be crossed, and lines from bank to bank that cross them.",
        several("obstacles", roles.obstacles, "water.geojson"),
        several("bridges", roles.bridges, "bridges.geojson"),
        f"# This makes {len(trial.layout.mesh.points):,} nodes. Halving it makes a run at least "
        "8 times as long.",
        f"cell_size = {trial.layout.cell_size!r}",
    ]


def _porosity(trial: Trial, folder: Path) -> list[str]:
    roles = trial.roles
    value = f"{POROSITY}  # GUESS"
    if roles.buildings:
        value = f"{{ buildings = {_source(roles.buildings, folder)}, bounds = {BUILDING_BOUNDS} }}"
    elif roles.streets:
        value = (
            f"{{ streets = {_source(roles.streets, folder)}, width = {STREET_WIDTH}, "
            f"bounds = {STREET_BOUNDS} }}  # The width, in metres, is a GUESS"
        )
    return ["# The share of the land that is street.", f"porosity = {value}"]


def _vehicles(trial: Trial, folder: Path) -> list[str]:
    """Enough vehicles to be of interest, and few enough for the streets and the car parks."""
    streets = trial.porosity * trial.layout.mesh.nodal_areas
    most = 0.8 * sum(park.spaces for park in trial.car_parks) or np.inf
    if trial.counts is None or trial.roles.counts is None:
        density = round_down(min(_DENSITY, most / streets.sum()))
        return [
            f"# Vehicles per km² of street at the start: {density * streets.sum():,.0f} in all.",
            f"initial_density = {density:g}  # GUESS",
        ]
    source, column = trial.roles.counts
    room = Traffic.max_density / (trial.counts / streets).max()
    share = round_down(min(_SHARE, 0.9 * room, most / trial.counts.sum()))
    return [
        f"# Each resident puts `share` vehicles on the road: {share * trial.counts.sum():,.0f} in "
        f"all. The streets hold up to {round_down(room):g}.",
        f"initial_density = {_source(source, folder, column=column, share=share)}  # GUESS",
    ]


def _parking(trial: Trial, folder: Path, scale: float) -> list[str]:
    if not trial.roles.car_parks:
        return [
            "# How fast vehicles park, per hour, at r km from the destination. It never fills.",
            f'rate = "18 * exp(-r**2 / {12.5 * scale**2:.3g})"  # GUESS',
            '# car_parks = { file = "car_parks.csv", column = "spaces" }',
        ]
    files = [_source(source, folder, column=column) for source, column in trial.roles.car_parks]
    return [
        f"# {sum(park.spaces for park in trial.car_parks):,.0f} spaces, which can fill.",
        f"car_parks = {files[0] if len(files) == 1 else '[' + ', '.join(files) + ']'}",
        "# spaces = 500  # Kerbside spaces per km² of land.",
    ]


def _source(source: Source, folder: Path, **more: Any) -> str:
    file = source.path.parent.resolve() / source.path.name
    relative = os.path.relpath(file, folder.resolve())
    # A path that climbs far is easier to read, and survives a move, if it is absolute.
    name = str(file) if relative.startswith("../../") else relative
    keys = {"file": name, "layer": source.layer, "crs": source.crs} | more
    given = [f"{key} = {_toml(value)}" for key, value in keys.items() if value is not None]
    return _toml(name) if len(given) == 1 else f"{{ {', '.join(given)} }}"


def _toml(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)
