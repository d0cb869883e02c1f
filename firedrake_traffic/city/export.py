"""Write shapes with values in longitude and latitude, for QGIS and its like."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from pydantic_core import to_json

from firedrake_traffic.data.projection import Projection
from firedrake_traffic.errors import InputError

_FORMATS: dict[str, dict[str, Any]] = {
    ".geojson": {"driver": "GeoJSON", "layer_options": {"RFC7946": "YES"}},
    # Older versions of QGIS warn about the newest version of the format.
    ".gpkg": {"driver": "GPKG", "dataset_options": {"VERSION": "1.2"}},
}


def write_features(
    path: str | PathLike[str],
    projection: Projection,
    geometries: Any,
    columns: Mapping[str, Any],
    *,
    layer: str | None = None,
) -> None:
    """Write a .geojson file, or a layer of a .gpkg file. Call it on one rank.

    ``geometries`` are in km: an (n, 2) array of points, an (n, 3, 2) array of triangles, or
    shapely geometries. ``columns`` holds a number, a text or None for each of them.
    """
    path = Path(path)
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: the name must end in {' or '.join(_FORMATS)}.")
    shapes = np.asarray(geometries)
    if shapes.dtype != object:
        shapes = (
            shapely.polygons(shapes) if shapes.ndim == 3 else shapely.points(shapes.reshape(-1, 2))
        )
    write_in_degrees(path, shapely.transform(shapes, projection.to_lonlat), columns, layer)


def write_in_degrees(
    path: Path, shapes: np.ndarray, columns: Mapping[str, Any], layer: str | None = None
) -> None:
    """As ``write_features``, for shapely geometries in longitude and latitude."""
    import pyogrio.raw
    from pyogrio.errors import DataLayerError, DataSourceError

    cells = {name: _column(each) for name, each in columns.items()}
    west, _, east, _ = shapely.total_bounds(shapes) if len(shapes) else [np.nan] * 4
    # GDAL takes five times as long, but it can cut shapes at the antimeridian.
    if (
        path.suffix.lower() == ".geojson"
        and east - west < 180
        and not shapely.is_missing(shapes).any()
    ):
        return _write_geojson(path, layer or path.stem, shapes, cells)
    kinds = np.unique(shapely.get_type_id(shapes), return_index=True)[1]
    try:
        pyogrio.raw.write(
            path.resolve(),
            shapely.to_wkb(shapes),
            list(cells.values()),
            list(cells),
            layer=layer or path.stem,
            crs="EPSG:4326",
            geometry_type=shapes[0].geom_type if len(kinds) == 1 else "Unknown",
            **_FORMATS[path.suffix.lower()],
        )
    except (DataSourceError, DataLayerError) as error:
        raise OSError(f"{path} cannot be written: {error}") from None


def _write_geojson(path: Path, name: str, shapes: Any, columns: dict[str, np.ndarray]) -> None:
    shapes = shapely.transform(shapely.orient_polygons(shapes), lambda degrees: degrees.round(7))
    rows = zip(shapely.to_geojson(shapes), *(c.tolist() for c in columns.values()), strict=True)
    features = (
        b'{"type":"Feature","properties":%s,"geometry":%s}'
        % (to_json(dict(zip(columns, row, strict=True)), inf_nan_mode="null"), shape.encode())
        for shape, *row in rows
    )
    head = b'{"type":"FeatureCollection","name":%s,"features":[\n' % to_json(name)
    path.write_bytes(head + b",\n".join(features) + b"\n]}\n")


def _column(cells: Any) -> np.ndarray:
    array = np.asarray(cells)
    if array.dtype.kind in "iub":
        return array
    if array.dtype.kind != "f" and any(isinstance(cell, str) for cell in cells):
        return np.array([None if cell is None else str(cell) for cell in cells], dtype=object)
    numbers = array.astype(float)
    return np.where(np.isfinite(numbers), numbers, np.nan)
