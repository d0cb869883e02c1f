"""Results in longitude and latitude, as GeoJSON files and as layers of one GeoPackage."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from firedrake_traffic.city.export import write_in_degrees
from firedrake_traffic.results.content.findings import Maps
from firedrake_traffic.results.formats.tables import car_park_columns
from firedrake_traffic.results.geometry import StreetLines, Triangles
from firedrake_traffic.results.places import distinct, shape_of
from firedrake_traffic.results.run import Run
from firedrake_traffic.streets.network import ROAD_CLASSES

#: A mesh with more cells than this is exported as squares, ``SQUARES_ACROSS`` to a side.
MOST_CELLS = 100_000
SQUARES_ACROSS = 300
#: Streets with more points than this go only in the GeoPackage.
MOST_POINTS = 40_000

#: A layer's name, its shapes in km and its columns.
Layer = tuple[str, Any, dict[str, Any]]


def write_gis(
    directory: Path, runs: Sequence[tuple[Run, str]], maps: Sequence[Maps], projection: Any
) -> None:
    """Export the runs, each with the suffix of its layers' names, and the named maps."""
    in_km = None
    for name, given, columns in _layers(runs, maps):
        if given is not in_km:
            in_km, shapes = given, shapely.transform(given, projection.to_lonlat)
        write_in_degrees(directory / "results.gpkg", shapes, columns, name)
        # As text, a city's streets would outweigh all the other results.
        if "road_class" not in columns or shapely.get_num_coordinates(shapes).sum() < MOST_POINTS:
            write_in_degrees(directory / f"{name}.geojson", shapes, columns)


def _layers(runs: Sequence[tuple[Run, str]], maps: Sequence[Maps]) -> Iterator[Layer]:
    """Those on one mesh come together, and share their shapes."""
    shapes_of = cache(_shapes)
    for run, suffix in runs:
        yield f"cells{suffix}", shapes_of(run.triangles), _means(run.triangles, _fields(run))
    for block in maps:
        mesh = block.maps[0].field.triangles
        items = [item for item in block.maps if item.field.triangles is mesh]
        if items[0].streets is not None:
            continue
        names = distinct(item.title.lower() or "value" for item in items)
        if areas := items[0].areas:
            pairs = zip(names, items, strict=True)
            by_area = {name: np.array([a.value for a in i.areas], float) for name, i in pairs}
            named = {"name": [area.name for area in areas]}
            yield block.name, np.array([*map(shape_of, areas)]), named | by_area
            continue
        values = (item.field.magnitude() for item in items)
        yield block.name, shapes_of(mesh), _means(mesh, dict(zip(names, values, strict=True)))
    for run, suffix in runs:
        if run.triangles.streets:
            yield f"streets{suffix}", *_streets(run.triangles.streets, run)
        if run.car_parks:
            columns = car_park_columns(run, None)
            yield f"car_parks{suffix}", shapely.points(columns.pop("x"), columns.pop("y")), columns


def _fields(run: Run) -> dict[str, np.ndarray]:
    fields = run.final | {"peak_density": run.frames["density"].max(axis=0)}
    if "flow" in run.frames:
        fields["peak_flow"] = run.frames["flow"].max(axis=0)
        fields["lowest_speed"] = run.frames["ground_speed"].min(axis=0)
    return {
        name: run.triangles.where_streets(values) if name.endswith("speed") else values
        for name, values in fields.items()
    }


def _streets(streets: StreetLines, run: Run) -> tuple[Any, dict[str, Any]]:
    """One feature for each unbroken part of a road."""
    joins = (streets.ends[1:, 0] == streets.ends[:-1, 1]).all(axis=1)
    starts = np.r_[True, ~joins | (np.diff(streets.road) > 0)]
    feature, kept = np.cumsum(starts) - 1, np.c_[starts, np.ones_like(starts)]
    lines = shapely.linestrings(streets.ends[kept], indices=np.c_[feature, feature][kept])
    columns = {name: each[streets.road[starts]] for name, each in run.road_totals().items()}
    if streets.names is not None:
        columns["name"] = streets.names[streets.road[starts]].tolist()
    return lines, {"road_class": np.array(ROAD_CLASSES)[streets.road_class[starts]]} | columns


def _shapes(mesh: Triangles) -> np.ndarray:
    if len(mesh.cells) <= MOST_CELLS:
        return shapely.polygons(mesh.points[mesh.cells])
    raster = mesh.raster(SQUARES_ACROSS)
    centres, half = raster.centres().T, raster.spacing / 2
    return shapely.box(*(centres - half), *(centres + half))


def _means(mesh: Triangles, fields: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The fields on each of ``_shapes``."""
    if len(mesh.cells) > MOST_CELLS:
        raster = mesh.raster(SQUARES_ACROSS)
        return {key: raster(values)[raster.inside] for key, values in fields.items()}
    corners = {key: np.ma.masked_invalid(values[mesh.cells]) for key, values in fields.items()}
    return {key: each.mean(axis=1, dtype=float).filled(np.nan) for key, each in corners.items()}
