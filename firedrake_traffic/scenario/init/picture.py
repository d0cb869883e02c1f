"""Draw the mesh and the inputs, so that the user sees what was understood."""

from __future__ import annotations

import io
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from firedrake_traffic.city.geometry.triangulation import EXIT, LIMIT, WALL
from firedrake_traffic.city.layout import Layout
from firedrake_traffic.model.inputs import CarPark
from firedrake_traffic.results import Map
from firedrake_traffic.results.drawing import panel
from firedrake_traffic.results.drawing.panel import Overlay, Panel
from firedrake_traffic.results.drawing.pictures import save_maps
from firedrake_traffic.results.geometry import NodalField, Triangles, closed, strokes
from firedrake_traffic.results.roads import Roads
from firedrake_traffic.scenario.init.trial import Trial
from firedrake_traffic.streets.trips import Trips

_EDGES = {LIMIT: ("City limit", "#0072b2"), WALL: ("Wall", "#222222"), EXIT: ("Exit", "#009e73")}
_ROADS = {
    "Motorways": ("#d55e00", 1.6),
    "Main roads": ("#e69f00", 1.0),
    "Collector roads": ("#0072b2", 0.55),
    "Local streets": ("#7d8790", 0.3),
}


def draw(trial: Trial) -> bytes:
    """A PNG image of a porous city."""
    layout, whole = trial.layout, trial.layout.mesh
    mesh = Triangles(whole.points, whole.triangles)
    overlays = [
        *(
            Overlay(
                "line",
                strokes(whole.points[whole.edges[whole.tags == tag]]),
                colour,
                1.1,
                label=label,
            )
            for tag, (label, colour) in _EDGES.items()
        ),
        Overlay("line", _lines(layout.bridges), "#cc79a7", 2.5, label="Bridges"),
        _car_parks(trial.car_parks),
        replace(panel.stars([("", *layout.destinations[0])]), colour="#d55e00", size=16),
    ]
    if len(mesh.cells) <= panel.MOST_CELLS_DRAWN:
        overlays.insert(0, panel.cell_edges(mesh, "#999999"))
    maps = []
    if trial.counts is not None:
        maps.append(Map(NodalField(mesh, trial.counts / whole.nodal_areas), "Residents", "Per km²"))
    if np.ptp(trial.porosity) > 0:
        label = "The share of the land that is street"
        maps.append(Map(NodalField(mesh, trial.porosity), "Porosity", label))
    return _png(layout, mesh, overlays, maps)


def draw_streets(
    layout: Layout, trips: Sequence[Trips] = (), car_parks: Sequence[CarPark] = ()
) -> bytes:
    """A PNG image of a city's streets, beside where its trips begin and end."""
    assert layout.streets is not None
    medium, whole = layout.streets, layout.mesh
    streets = Roads(medium).streets(whole.points)
    mesh = Triangles(whole.points, whole.triangles, streets)
    roads = [
        Overlay("line", points, *style, label=name)
        for points, (name, style) in zip(streets.by_class, _ROADS.items(), strict=True)
    ]
    node = KDTree(whole.points).query(medium.node_points)[1][medium.cell_of]
    guess = " (a GUESS)" * any(table.is_guess for table in trips)
    maps = []
    for end, title in (("origin", "begin"), ("destination", "end")) * bool(trips):
        counts = sum(
            np.bincount(node[getattr(each, end)], each.count, len(whole.points)) for each in trips
        )
        field = NodalField(mesh, mesh.where_streets(counts / whole.nodal_areas))
        maps.append(Map(field, f"Where trips {title}{guess}", "Trips per km²", colours="blues"))
    edge = Overlay("line", mesh.outline, panel.OBSTACLE_COLOUR, 0.7)
    return _png(layout, mesh, [edge, *reversed(roads), _car_parks(car_parks)], maps)


def _png(layout: Layout, mesh: Triangles, overlays: list[Overlay], maps: list[Map]) -> bytes:
    """The overlays on the city's land, beside the maps."""
    dropped = f"Dropped land, {layout.dropped.area:.3g} km²" if layout.dropped else ""
    ground = [
        Overlay("area", _rings(layout.obstacles), panel.OBSTACLE_COLOUR, label="Obstacle"),
        Overlay("area", _rings(layout.dropped), "#f0b24a", label=dropped),
    ]
    size = f"{layout.mesh.area:,.4g} km², in cells of {layout.cell_size:.2g} km"
    first = Panel(f"{len(mesh.points):,} nodes on {size}", mesh, [*ground, *overlays])
    image = io.BytesIO()
    save_maps(image, [first, *panel.panels_of(maps)], width=(8, 6.5, 5.5)[len(maps)])
    return image.getvalue()


def _car_parks(car_parks: Sequence[CarPark]) -> Overlay:
    label = f"Car parks, {sum(park.spaces for park in car_parks):,.0f} spaces"
    marks = panel.car_park_marks([park.at for park in car_parks])
    return replace(marks, colour="#56b4e9", size=1.5 * marks.size, label=label)


def _rings(area: Any) -> np.ndarray:
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(area))) if area else ()
    return closed(map(shapely.get_coordinates, rings))


def _lines(shapes: Any) -> np.ndarray:
    points, line = shapely.get_coordinates(shapely.get_parts(list(shapes)), return_index=True)
    return strokes(np.stack([points[:-1], points[1:]], axis=1)[line[:-1] == line[1:]])
