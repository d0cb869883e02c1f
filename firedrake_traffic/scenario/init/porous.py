"""Draft what only a porous city has: its porosity, its destination and the vehicles in it."""

from __future__ import annotations

import numpy as np
import shapely

from firedrake_traffic.city.layout import Layout
from firedrake_traffic.city.placing.counts import place_counts, round_down
from firedrake_traffic.city.placing.fields import street_share, unbuilt_share
from firedrake_traffic.model.inputs import Traffic
from firedrake_traffic.scenario.init.layers import Layer
from firedrake_traffic.scenario.init.trial import Trial
from firedrake_traffic.scenario.sources import jam_density

_POROSITY, _STREET_WIDTH = 0.6, 20
_BUILDING_BOUNDS, _STREET_BOUNDS = [0.2, 0.9], [0.25, 0.9]
#: The share of the land that an extract's buildings must cover, to give the porosity.
_BUILT_UP = 0.15
#: Guesses at the start of a rush: vehicles for each resident, or else the share of a jam.
_SHARE, _FULLNESS = 0.05, 0.15
#: The paper's city in km², whose lengths are scaled to the user's.
_PAPER_AREA = 250.0


def draft_porous(trial: Trial, has_destination: bool) -> None:
    text, cell_size = trial.text, trial.layout.cell_size
    scale = float(np.sqrt(trial.layout.mesh.area / _PAPER_AREA))
    trial.porosity, max_density = _porosity(trial)

    text.table("[[destinations]]")
    units = "km on the mesh" if trial.roles.one("mesh") else "[longitude, latitude]"
    why = f"Where drivers want to be, as {units}."
    if has_destination:
        text.set("at", trial.destination, why)
    else:
        text.guess("at", trial.destination, f"{why} Set your own with --destination.")
    text.set("radius", float(f"{max(min(0.3, scale), cell_size / 2):.2g}"))

    text.table("[traffic]")
    _vehicles(trial, trial.porosity * trial.layout.mesh.nodal_areas, max_density)

    text.table("[parking]")
    if trial.car_parks:
        text.set("car_parks", trial.files("car_parks"), f"{trial.car_park_spaces:,.0f} spaces.")
        text.comment("spaces = 500  # Kerbside spaces per km² of land.")
    else:
        why = "How fast vehicles park, per hour, at r km from the destination. It never fills."
        text.guess("rate", f"18 * exp(-r**2 / {12.5 * scale**2:.3g})", why)
        text.comment('car_parks = { file = "car_parks.csv", column = "spaces" }')

    text.table("[time]")
    text.set("duration", 0.5)
    text.table("[optimise]")
    text.set("objective", "door_to_door", "Driving, searching and walking together.")
    text.set(
        "filter_length",
        float(f"{max(0.5 * scale, cell_size):.2g}"),
        "The plan is smoothed over this.",
    )


def _porosity(trial: Trial) -> tuple[np.ndarray, float]:
    """With the jam density to suit it. It is from buildings, unless only the streets tell it."""
    layout, why = trial.layout, "The share of the land that is street."
    streets, buildings = trial.roles.one("streets"), trial.roles.one("buildings")
    if streets and streets.kind == "extract" and not buildings and _is_built_up(layout, streets):
        buildings = streets
        buildings.give("buildings")
    if buildings:
        if streets and streets.roles != ["streets"]:
            streets.roles.remove("streets")
        elif streets:
            streets.pass_over(f"{buildings} gives the porosity", "Leave one of them out.")
        trial.text.set(
            "porosity", {"buildings": trial.files("buildings"), "bounds": _BUILDING_BOUNDS}, why
        )
        return unbuilt_share(layout, buildings.source, _BUILDING_BOUNDS), Traffic.max_density
    if streets:
        keys = {"streets": trial.files("streets"), "width": _STREET_WIDTH, "bounds": _STREET_BOUNDS}
        trial.text.guess(
            "porosity", keys, f"{why} The streets are taken to be {_STREET_WIDTH} m wide."
        )
        return street_share(layout, streets.source, _STREET_WIDTH, _STREET_BOUNDS), jam_density(
            _STREET_WIDTH
        )
    trial.text.guess("porosity", _POROSITY, why)
    return np.full(len(layout.mesh.points), _POROSITY), Traffic.max_density


def _is_built_up(layout: Layout, extract: Layer) -> bool:
    """Where buildings are few or unmapped, the land between them is mostly no street."""
    features = extract.features_as("buildings")
    if not features.has_shapes or layout.projection is None:
        return features.has_shapes
    shapes = features.in_km(layout.projection).shapes
    within = shapely.STRtree(shapes).query(layout.mesh.outline, "intersects")
    share = shapely.area(shapes[within]).sum() / layout.mesh.area
    if share < _BUILT_UP:
        extract.notes.append(f"Its buildings cover only {share:.1%} of the land, and are not used.")
    return share >= _BUILT_UP


def _vehicles(trial: Trial, street_km2: np.ndarray, max_density: float) -> None:
    """Enough vehicles to be of interest, and few enough for the streets and the car parks."""
    text, most = trial.text, 0.8 * trial.car_park_spaces or np.inf
    jam = max_density * street_km2.sum() / trial.layout.mesh.area
    text.guess("max_speed", Traffic.max_speed, "The km/h on empty streets.")
    why = f"Vehicles per km² of street in a jam, which makes {jam:,.0f} per km² of land."
    text.guess("max_density", max_density, why)
    if (census := trial.roles.one("population")) is None:
        density = round_down(min(_FULLNESS * max_density, most / street_km2.sum()))
        why = f"Vehicles per km² of street at the start: {density * street_km2.sum():,.0f} in all."
        text.guess("initial_density", density, why)
        return
    trial.counts = counts = place_counts(trial.layout, census.source, census.keys["column"])
    room = max_density / (counts / street_km2).max()
    share = float(
        census.keys.get("share", round_down(min(_SHARE, 0.9 * room, most / counts.sum())))
    )
    why = (
        f"Each resident puts {share:g} vehicles on the road: {share * counts.sum():,.0f} in all. "
        f"The streets hold up to {round_down(room):g}."
    )
    text.guess("initial_density", census.keys_as("population") | {"share": share}, why)
