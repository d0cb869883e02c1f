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
from firedrake_traffic.results.formats.tables import CAR_PARK_COLUMNS
from firedrake_traffic.results.geometry import Triangles
from firedrake_traffic.results.run import Run

#: A mesh with more cells than this is exported as squares, ``SQUARES_ACROSS`` to a side.
MOST_CELLS = 100_000
SQUARES_ACROSS = 300

#: A layer's name, its shapes in km and its columns.
Layer = tuple[str, Any, dict[str, Any]]


def write_gis(
    directory: Path, runs: Sequence[tuple[Run, str]], maps: Sequence[Maps], projection: Any
) -> None:
    """Export the runs, each with the suffix of its layers' names, and the named maps."""
    for name, shapes, columns in _layers(runs, maps):
        write_features(directory / f"{name}.geojson", projection, shapes, columns)
        write_features(directory / "results.gpkg", projection, shapes, columns, layer=name)


def _layers(runs: Sequence[tuple[Run, str]], maps: Sequence[Maps]) -> Iterator[Layer]:
    for run, suffix in runs:
        peak = {"peak_density": run.frames["density"].max(axis=0)}
        yield _cells(f"cells{suffix}", run.triangles, run.final | peak)
        if run.car_parks:
            columns: dict[str, Any] = {"name": [park["name"] for park in run.car_parks]}
            for key in CAR_PARK_COLUMNS[1:]:
                columns[key] = np.array([park[key] for park in run.car_parks], dtype=float)
            yield f"car_parks{suffix}", np.array([park["at"] for park in run.car_parks]), columns
    for block in maps:
        mesh = block.maps[0].field.triangles
        items = [item for item in block.maps if item.field.triangles is mesh]
        names = distinct(item.title.lower() or "value" for item in items)
        values = (item.field.magnitude() for item in items)
        yield _cells(block.name, mesh, dict(zip(names, values, strict=True)))


def _cells(name: str, mesh: Triangles, fields: dict[str, np.ndarray]) -> Layer:
    if len(mesh.cells) <= MOST_CELLS:
        means = {
            key: values[mesh.cells].mean(axis=1, dtype=float) for key, values in fields.items()
        }
        return name, mesh.points[mesh.cells], means
    raster = mesh.raster(SQUARES_ACROSS)
    centres, half = raster.centres().T, raster.spacing / 2
    squares = shapely.box(*(centres - half), *(centres + half))
    return name, squares, {key: raster(values)[raster.inside] for key, values in fields.items()}
