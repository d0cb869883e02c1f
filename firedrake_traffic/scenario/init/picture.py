"""Draw the mesh and the inputs, so that the user sees what was understood."""

from __future__ import annotations

import io
from dataclasses import replace
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from firedrake_traffic.city.geometry.triangulation import EXIT, LIMIT, WALL
from firedrake_traffic.results import Map
from firedrake_traffic.results.drawing import panel
from firedrake_traffic.results.drawing.panel import MapLayer, Panel
from firedrake_traffic.results.drawing.pictures import save_maps
from firedrake_traffic.results.geometry import NodalField, Triangles, closed, strokes
from firedrake_traffic.results.roads import RoadTraffic
from firedrake_traffic.scenario.init.trial import Trial

_EDGES = {LIMIT: ("City limit", "#0072b2"), WALL: ("Wall", "#222222"), EXIT: ("Exit", "#009e73")}
_ROADS = {
    "Motorways": ("#d55e00", 1.6),
    "Main roads": ("#e69f00", 1.0),
    "Collector roads": ("#0072b2", 0.55),
    "Local streets": ("#7d8790", 0.3),
}


def draw(trial: Trial) -> bytes:
    """A PNG image of the city's land and car parks, beside maps of what is on it."""
    layout = trial.layout
    mesh, overlays, maps = _streets(trial) if layout.streets else _porous(trial)
    dropped = f"Dropped land, {layout.dropped.area:.3g} km²" if layout.dropped else ""
    marks = panel.car_park_marks([park.at for park in trial.car_parks])
    label = f"Car parks, {trial.car_park_spaces:,.0f} spaces"
    overlays = [
        MapLayer("area", _rings(layout.obstacles), panel.OBSTACLE_COLOUR, label="Obstacle"),
        MapLayer("area", _rings(layout.dropped), "#f0b24a", label=dropped),
        *overlays,
        replace(marks, colour="#56b4e9", size=1.5 * marks.size, label=label),
        *(
            replace(panel.stars([("", *at)]), colour="#d55e00", size=16)
            for at in layout.destinations
        ),
    ]
    size = f"{layout.mesh.area:,.4g} km², in cells of {layout.cell_size:.2g} km"
    first, image = Panel(f"{len(mesh.points):,} nodes on {size}", mesh, overlays), io.BytesIO()
    save_maps(image, [first, *panel.panels_of(maps)], width=(8, 6.5, 5.5)[len(maps)])
    return image.getvalue()


def _porous(trial: Trial) -> tuple[Triangles, list[MapLayer], list[Map]]:
    whole, maps = trial.layout.mesh, []
    mesh = Triangles(whole.points, whole.triangles)
    overlays = (
        [panel.cell_edges(mesh, "#999999")] if len(mesh.cells) <= panel.MOST_CELLS_DRAWN else []
    )
    for tag, (label, colour) in _EDGES.items():
        edges = strokes(whole.points[whole.edges[whole.tags == tag]])
        overlays.append(MapLayer("line", edges, colour, 1.1, label=label))
    overlays.append(MapLayer("line", _lines(trial.layout.bridges), "#cc79a7", 2.5, label="Bridges"))
    if trial.counts is not None:
        maps.append(Map(NodalField(mesh, trial.counts / whole.nodal_areas), "Residents", "Per km²"))
    if trial.porosity is not None and np.ptp(trial.porosity) > 0:
        label = "The share of the land that is street"
        maps.append(Map(NodalField(mesh, trial.porosity), "Porosity", label))
    return mesh, overlays, maps


def _streets(trial: Trial) -> tuple[Triangles, list[MapLayer], list[Map]]:
    layout, trips = trial.layout, trial.trips
    assert layout.streets is not None
    medium, whole = layout.streets, layout.mesh
    streets = RoadTraffic(medium).streets(whole.points)
    mesh = Triangles(whole.points, whole.triangles, streets)
    roads = [
        MapLayer("line", points, *style, label=name)
        for points, (name, style) in zip(streets.by_class, _ROADS.items(), strict=True)
    ]
    node = KDTree(whole.points).query(medium.network.points)[1]
    guess = " (a GUESS)" * any(table.is_guess for table in trips)
    maps = []
    for end, title in (("origin", "begin"), ("destination", "end")) * bool(trips):
        counts = sum(
            np.bincount(node[getattr(each, end)], each.count, len(whole.points)) for each in trips
        )
        field = NodalField(mesh, mesh.where_streets(counts / whole.nodal_areas))
        maps.append(Map(field, f"Where trips {title}{guess}", "Trips per km²", colours="blues"))
    edge = MapLayer("line", mesh.outline, panel.OBSTACLE_COLOUR, 0.7)
    return mesh, [edge, *reversed(roads)], maps


def _rings(area: Any) -> np.ndarray:
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(area))) if area else ()
    return closed(map(shapely.get_coordinates, rings))


def _lines(shapes: Any) -> np.ndarray:
    points, line = shapely.get_coordinates(shapely.get_parts(list(shapes)), return_index=True)
    return strokes(np.stack([points[:-1], points[1:]], axis=1)[line[:-1] == line[1:]])
