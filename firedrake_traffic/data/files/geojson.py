"""Read GeoJSON, including the older and looser forms that portals serve, and other JSON."""

from __future__ import annotations

import json
import re
from typing import Any

import numpy as np
import shapely

from firedrake_traffic.data.features import Features
from firedrake_traffic.data.files.records import records_in, table_of_records
from firedrake_traffic.data.source import RowLimit
from firedrake_traffic.errors import InputError, warn

FAULTS = (AttributeError, TypeError, ValueError, shapely.errors.ShapelyError)
_GEOMETRIES = ("point", "linestring", "polygon", "geometrycollection")
#: How many there are in all, as WFS, OGC API and Opendatasoft servers say it.
_TOTAL = re.compile(r'"(?:numberMatched|totalFeatures|total_count|nhits)"\s*:\s*(\d{1,12})')


def parse_json(text: str, origin: str, limit: RowLimit) -> Features:
    """The features of a collection, of one feature or of a bare geometry, or else the records."""
    limit.check(origin, text.count('"Feature"'))
    document = _load(text, origin)
    if isinstance(document, dict) and isinstance(document.get("features"), list):
        entries = [entry or {} for entry in document["features"]]
    elif _is_geojson(document):
        entries = [document]
    else:
        entries = records_in(document)
        if not entries:
            raise InputError(
                f"{origin} is JSON but holds neither GeoJSON nor a list of records: it starts "
                f"{' '.join(text[:120].split())}. Download it again, as GeoJSON or CSV."
            )
        limit.check(origin, len(entries))
        if not any(map(_is_geojson, entries)):
            return Features.without_shapes(table_of_records(entries, origin, "record"))
    shapes = np.empty(len(entries), dtype=object)
    for row, entry in enumerate(entries):
        try:
            shapes[row] = shape_of(entry)
        except FAULTS:
            raise InputError(
                f"{origin}, feature {row + 1}: its coordinates do not make a GeoJSON geometry. "
                "Mend or remove it."
            ) from None
    given = (entry.get("properties", entry.get("attributes")) for entry in entries)
    rows: list[dict[str, Any]] = [row if isinstance(row, dict) else {} for row in given]
    holders = [document, *entries[:1], *(entry.get("geometry") for entry in entries[:1])]
    crs = next(filter(None, map(_crs, holders)), None)
    table, ids = table_of_records(rows, origin, "feature"), [entry.get("id") for entry in entries]
    if all(isinstance(each, str | int) for each in ids) and ids not in table.columns.values():
        table.columns.setdefault("feature_id", ids)
    return Features(shapes, table, crs)


def warn_if_cut_short(text: str, origin: str, count: int) -> None:
    """Servers send a page of a large layer, and say so before or after its features."""
    ends = text[:5000] + text[-5000:]
    totals = [int(total) for total in _TOTAL.findall(ends) if int(total) > count]
    if totals or re.search(r'"exceededTransferLimit"\s*:\s*true', ends):
        of, sign = (f" of {max(totals):,}", "") if totals else ("", " (exceededTransferLimit)")
        warn(
            f"{origin} is incomplete: the server cut it short after {count:,}{of} features{sign}, "
            "so part of the city is missing from it. Download the whole layer."
        )


def shape_of(entry: dict[str, Any]) -> Any:
    """The shape of a feature or a geometry. A faulty one raises one of ``FAULTS``."""
    return _shape(entry.get("geometry", entry))


def _is_geojson(entry: Any) -> bool:
    if not isinstance(entry, dict):
        return False
    if "geometry" in entry:
        return "properties" in entry or entry.keys() <= {"type", "geometry", "id", "crs", "bbox"}
    return str(entry.get("type")).lower().removeprefix("multi") in _GEOMETRIES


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
