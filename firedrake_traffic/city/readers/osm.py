"""Pick a city's boundary, obstacles, streets and car parks from an OpenStreetMap extract."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from firedrake_traffic.city.geometry.shapes import parts
from firedrake_traffic.city.readers.features import DEGREES, Features
from firedrake_traffic.city.readers.gdal import read_layer
from firedrake_traffic.city.readers.table import Table
from firedrake_traffic.errors import InputError

_ROADS = ("motorway", "trunk", "primary", "secondary", "tertiary")
_STREETS = (*_ROADS, *(f"{road}_link" for road in _ROADS))
_STREETS += ("residential", "unclassified", "living_street", "service", "road")


def _tagged(key: str, value: str) -> str:
    return f"""other_tags LIKE '%"{key}"=>"{value}"%'"""


_DRIVABLE = f"highway IN {_STREETS}"
_WATER = "\"natural\" IN ('water', 'bay') OR landuse IN ('reservoir', 'basin') OR " + _tagged(
    "waterway", "riverbank"
)
_PARKS = (
    "leisure IN ('park', 'golf_course', 'nature_reserve') OR \"natural\" = 'wood' "
    "OR landuse IN ('forest', 'cemetery') OR aeroway = 'aerodrome'"
)

#: For each of our layers, the rows to take from each of GDAL's.
_QUERIES = {
    "water": {"multipolygons": _WATER},
    "parks": {"multipolygons": _PARKS},
    "obstacles": {"multipolygons": f"{_WATER} OR {_PARKS}"},
    "buildings": {"multipolygons": "building IS NOT NULL AND building <> 'no'"},
    "streets": {"lines": _DRIVABLE},
    "bridges": {
        "lines": f"{_DRIVABLE} AND highway <> 'service' AND ({_tagged('bridge', 'yes')} "
        f"OR {_tagged('bridge', 'viaduct')} OR {_tagged('bridge', 'movable')})"
    },
    "car_parks": {"points": _tagged("amenity", "parking"), "multipolygons": "amenity = 'parking'"},
}
LAYERS = ("boundary", *_QUERIES)


def read_osm(path: Path, origin: str, layer: str) -> Features:
    """One of ``LAYERS``, with the columns name, capacity, lanes and width."""
    if layer not in LAYERS:
        raise InputError(f"{origin}: choose a layer of the extract, from {', '.join(LAYERS)}.")
    shapes: list[Any] = []
    tags: list[dict[str, str]] = []
    for part, query in _QUERIES.get(layer, {}).items():
        found = read_layer(path, origin, part, where=query)
        shapes += list(found.shapes)
        columns = found.table.columns
        tags += [
            dict(re.findall(r'"([^"]+)"=>"([^"]*)"', other or ""), name=name)
            for name, other in zip(columns["name"], columns["other_tags"], strict=True)
        ]
    if layer == "boundary":
        shapes += _boundary(path, origin)
    elif layer in ("water", "obstacles"):
        shapes += _sea(path, origin)
    tags += [{}] * (len(shapes) - len(tags))
    columns = {
        key: [row.get(key) for row in tags] for key in ("name", "capacity", "lanes", "width")
    }
    table = Table(origin, columns, range(1, len(tags) + 1))
    return Features(np.array(shapes, dtype=object), table, DEGREES)


def _extent(path: Path, origin: str) -> Any:
    """The hull of the streets. Whole rivers and regions may reach far beyond an extract."""
    streets = read_layer(path, origin, "lines", where=_DRIVABLE).shapes
    return shapely.convex_hull(shapely.multipoints(shapely.get_coordinates(streets)))


def _boundary(path: Path, origin: str) -> list[Any]:
    """The largest administrative area that about fills the extract, or else the extract."""
    extent = _extent(path, origin)
    found = read_layer(path, origin, "multipolygons", where="boundary = 'administrative'")
    areas = [a for a in parts(found.shapes, 2)[0] if 0.4 < a.area / max(extent.area, 1e-12) < 1.2]
    return [max(areas, key=shapely.area, default=extent)]


def _sea(path: Path, origin: str) -> list[Any]:
    """The parts of the extract that lie to the right of the coastline, as its rule has it."""
    coast = read_layer(path, origin, "lines", where=_tagged("natural", "coastline")).shapes
    coast = parts(coast, 1)[0]
    if not len(coast):
        return []
    frame = _extent(path, origin)
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all([frame.boundary, *coast])]))
    points, lines = shapely.get_coordinates(coast, return_index=True)
    joined = lines[1:] == lines[:-1]
    middles = (points[1:] + points[:-1])[joined] / 2
    rightwards = 1e-3 * np.diff(points, axis=0)[joined][:, ::-1] * [1, -1]
    tree = shapely.STRtree(faces)
    right, left = (
        np.bincount(tree.query(shapely.points(side), "within")[1], minlength=len(faces))
        for side in (middles + rightwards, middles - rightwards)
    )
    return list(faces[right > 10 * left])
