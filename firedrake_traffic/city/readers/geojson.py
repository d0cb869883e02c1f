"""Read GeoJSON, including the older and looser forms that portals serve."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import shapely

from firedrake_traffic.city.readers.features import Features
from firedrake_traffic.city.readers.table import Table
from firedrake_traffic.errors import InputError


def parse_geojson(text: str, origin: str) -> Features:
    """The features of a collection, of one feature or of a bare geometry."""
    document = _load(text, origin)
    if isinstance(document, dict) and "features" in document:
        entries = document["features"]
    else:
        entries = document if isinstance(document, list) else [document]
    if not isinstance(entries, list) or not all(isinstance(e, dict | None) for e in entries):
        raise InputError(f"{origin} is JSON but not GeoJSON. Export it as GeoJSON.")
    entries = [entry or {} for entry in entries]
    geometries = [entry.get("geometry", entry) for entry in entries]
    shapes = np.empty(len(entries), dtype=object)
    for row, geometry in enumerate(geometries):
        try:
            shapes[row] = _shape(geometry)
        except (AttributeError, TypeError, ValueError, shapely.errors.ShapelyError):
            raise InputError(
                f"{origin}, feature {row + 1}: its coordinates do not make a GeoJSON geometry. "
                "Mend or remove it."
            ) from None
    rows: list[dict[str, Any]]
    rows = [e["properties"] if isinstance(e.get("properties"), dict) else {} for e in entries]
    names = dict.fromkeys(name for row in rows for name in row)
    columns: dict[str, Any] = {name: [row.get(name) for row in rows] for name in names}
    holders = [document, *entries[:1], *geometries[:1]]
    crs = next(filter(None, map(_crs, holders)), None)
    return Features(shapes, Table(origin, columns, range(1, len(rows) + 1)), crs)


def _load(text: str, origin: str) -> Any:
    """A JSON document, or a list of them if there is one a line."""
    decoder, documents, end = json.JSONDecoder(strict=False), [], 0
    try:
        while end < len(text):
            if text[end].isspace():
                end += 1
                continue
            document, end = decoder.raw_decode(text, end)
            documents.append(document)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{origin} is not valid JSON ({error}). Download it again.") from None
    return documents[0] if len(documents) == 1 else documents


def _crs(holder: Any) -> str | None:
    member = holder.get("crs") if isinstance(holder, dict) else None
    if isinstance(member, dict) and isinstance(properties := member.get("properties"), dict):
        member = properties.get("name") or properties.get("code")
    return str(member) if isinstance(member, str | int) else None


def _shape(geometry: Any) -> Any:
    kind = str(geometry.get("type")).lower() if geometry else ""
    if kind == "geometrycollection":
        return shapely.geometrycollections(
            [_shape(g) for g in geometry.get("geometries")] or [None]
        )
    coordinates = geometry.get("coordinates") if kind else None
    if not coordinates:
        return None
    if kind.startswith("multi"):
        parts = [_shape({"type": kind[5:], "coordinates": part}) for part in coordinates]
        collect = {"multipolygon": shapely.multipolygons, "multipoint": shapely.multipoints}
        return collect.get(kind, shapely.multilinestrings)(parts)
    if kind == "polygon":
        rings = [_positions(ring) for ring in coordinates]
        holes = [ring for ring in rings[1:] if len(ring) > 2]
        return shapely.Polygon(rings[0], holes) if len(rings[0]) > 2 else None
    positions = _positions({"point": [coordinates], "linestring": coordinates}.get(kind))
    if len(positions) < 2:
        return shapely.points(positions[0]) if len(positions) else None
    return shapely.linestrings(positions)


def _positions(coordinates: Any) -> np.ndarray:
    """Pairs without their heights, and without the pairs that are null."""
    pairs = np.array([position[:2] for position in coordinates], dtype=float)
    pairs = pairs.reshape(len(coordinates), 2)
    return pairs[np.isfinite(pairs).all(axis=1)]
