"""Results in longitude and latitude, as GeoJSON files and as layers of one GeoPackage."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from firedrake_traffic.city import write_features
from firedrake_traffic.results.content.findings import Maps
from firedrake_traffic.results.content.wording import distinct
from firedrake_traffic.results.formats.tables import car_park_columns
from firedrake_traffic.results.geometry import Streets, Triangles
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
    for name, shapes, columns in _layers(runs, maps):
        write_features(directory / "results.gpkg", projection, shapes, columns, layer=name)
        # As text, a city's streets would outweigh all the other results.
        if "road_class" not in columns or shapely.get_num_coordinates(shapes).sum() < MOST_POINTS:
            write_features(directory / f"{name}.geojson", projection, shapes, columns)


def _layers(runs: Sequence[tuple[Run, str]], maps: Sequence[Maps]) -> Iterator[Layer]:
    for run, suffix in runs:
        yield _cells(f"cells{suffix}", run.triangles, _fields(run))
        if run.triangles.streets:
            yield f"streets{suffix}", *_streets(run.triangles.streets, run)
        if run.car_parks:
            columns = car_park_columns(run, None)
            yield f"car_parks{suffix}", np.c_[columns.pop("x"), columns.pop("y")], columns
    for block in maps:
        mesh = block.maps[0].field.triangles
        items = [item for item in block.maps if item.field.triangles is mesh]
        names = distinct(item.title.lower() or "value" for item in items)
        values = (item.field.magnitude() for item in items)
        yield _cells(block.name, mesh, dict(zip(names, values, strict=True)))


def _fields(run: Run) -> dict[str, np.ndarray]:
    fields = run.final | {"peak_density": run.frames["density"].max(axis=0)}
    if run.on_streets:
        fields["peak_flow"] = run.frames["flow"].max(axis=0)
        fields["lowest_speed"] = run.frames["ground_speed"].min(axis=0)
    return {
        name: run.triangles.where_streets(values) if name.endswith("speed") else values
        for name, values in fields.items()
    }


def _streets(streets: Streets, run: Run) -> tuple[Any, dict[str, Any]]:
    """One feature for each unbroken part of a road."""
    joins = (streets.ends[1:, 0] == streets.ends[:-1, 1]).all(axis=1)
    starts = np.r_[True, ~joins | (np.diff(streets.road) > 0)]
    feature, kept = np.cumsum(starts) - 1, np.c_[starts, np.ones_like(starts)]
    lines = shapely.linestrings(streets.ends[kept], indices=np.c_[feature, feature][kept])
    columns = {name: each[streets.road[starts]] for name, each in run.road_totals().items()}
    return lines, {"road_class": np.array(ROAD_CLASSES)[streets.road_class[starts]]} | columns


def _cells(name: str, mesh: Triangles, fields: dict[str, np.ndarray]) -> Layer:
    if len(mesh.cells) <= MOST_CELLS:
        corners = {key: np.ma.masked_invalid(values[mesh.cells]) for key, values in fields.items()}
        means = {
            key: each.mean(axis=1, dtype=float).filled(np.nan) for key, each in corners.items()
        }
        return name, mesh.points[mesh.cells], means
    raster = mesh.raster(SQUARES_ACROSS)
    centres, half = raster.centres().T, raster.spacing / 2
    squares = shapely.box(*(centres - half), *(centres + half))
    return name, squares, {key: raster(values)[raster.inside] for key, values in fields.items()}
