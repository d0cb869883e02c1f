"""Open any table or file of places, going by what is in it more than by its name."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from firedrake_traffic.data.features import Features
from firedrake_traffic.data.files import delimited, gdal, networks, osm
from firedrake_traffic.data.files.archives import (
    COMPANIONS,
    choose_layer,
    kind_of,
    member_names,
    refuse_foreign,
    unpacked,
)
from firedrake_traffic.data.files.coordinates import Location, location_in, locations
from firedrake_traffic.data.files.delimited import parse_table
from firedrake_traffic.data.files.geojson import parse_json, warn_if_cut_short
from firedrake_traffic.data.files.joins import join
from firedrake_traffic.data.files.parquet import read_parquet
from firedrake_traffic.data.files.text import no_collection, read_text
from firedrake_traffic.data.source import RowLimit, Source, SourceLike, as_source
from firedrake_traffic.data.tables.table import Sheet
from firedrake_traffic.errors import InputError, listing, warn

MAX_ROWS = RowLimit(5_000_000)
_NETWORKS = ("matsim", "sumo", "visum")
#: Esri's JSON and TopoJSON, which GDAL reads.
_FOREIGN_JSON = re.compile(r'"esriGeometry\w+"|"type"\s*:\s*"Topology"|"(?:rings|paths)"\s*:\s*\[')


def layers_of(file: Path, empty_too: bool = False) -> list[str]:
    """The layers of a zip file, a GeoPackage, a workbook or the like. Other files have none."""
    if kind_of(file) == "zip" and len(names := member_names(file)) > 1:
        return names
    with unpacked(file) as source:
        return _layers(source.path, _format(source.path), str(file), empty_too)


def is_extract(source: SourceLike) -> bool:
    """Whether it is from OpenStreetMap."""
    if (kind := kind_of(as_source(source).path)) != "zip":
        return kind == "osm"
    with unpacked(source) as plain:
        return kind_of(plain.path) == "osm"


def read_table(source: SourceLike, limit: RowLimit | None = None) -> Sheet:
    """The columns of a CSV file, a sheet, a list of records or a GIS file."""
    return _selected(as_source(source), "", limit or MAX_ROWS).table


def read_rows_and_shapes(source: Source, limit: RowLimit) -> Features:
    """A table with the shapes that it has of its own or in a column, and no guess at any places."""
    features = _selected(source, "", limit)
    drawn = features.table.find("wkt", "geometry", "geom", "the_geom", "shape")
    if drawn and not features.has_shapes:
        features = Location(features.table, (drawn,)).features()
    return replace(features, crs=source.crs or features.crs)


def read_features(
    source: SourceLike, osm_layer: str = "", needed: bool = True, limit: RowLimit | None = None
) -> Features:
    """The features of a file. Unless they are ``needed``, none of them need have a place."""
    source = as_source(source)
    features = _located(_selected(source, osm_layer, limit or MAX_ROWS), source)
    table = features.table
    is_table = table.row_word != "feature"
    if needed and is_table and not len(table):
        raise InputError(f"{source} has no rows under its header.")
    if needed and not features.has_shapes:
        hint = (
            " It needs columns of longitude and latitude, or x and y, and has: "
            f"{listing(list(table.columns))}. Name them as x_column and y_column, or as "
            "geometry_column."
        )
        what = f" for {osm_layer}" if not source.layer and is_extract(source) else ""
        raise InputError(f"{source} has no shapes or places{what}.{hint if is_table else ''}")
    return replace(features, crs=source.crs or features.crs)


@no_collection()
def _selected(source: Source, osm_layer: str, limit: RowLimit) -> Features:
    """The rows that the source asks for, after any join."""
    if source.path.suffix.lower() in COMPANIONS[".shp"]:
        raise InputError(f"{source} is one part of a Shapefile. Name the .shp file.")
    with unpacked(source) as plain:
        features = _read(plain, str(source), osm_layer, limit)
    features = replace(features, table=osm.with_other_tags(features.table))
    if source.join:
        table = read_table(Source(source.join, layer=source.join_layer), limit)
        features = join(_located(features, source), table, source.join_on)
    for column, value in (source.where or {}).items():
        texts = features.table.texts(column)
        rows = np.flatnonzero([text.casefold() == str(value).casefold() for text in texts])
        if not len(rows):
            raise InputError(
                f'{source} has no row where "{column}" is "{value}". '
                f"It has: {listing(sorted(set(texts)))}."
            )
        features = features.take(rows)
    return features


def _format(path: Path) -> str:
    """The file's kind, where "gdal" includes the JSON that is left to it."""
    kind = kind_of(path)
    if kind == "text":
        with path.open("rb") as stream:
            start = stream.read(100_000).decode(errors="ignore")
        if re.match(r"\W*\{", start) and _FOREIGN_JSON.search(start) and '"Feature"' not in start:
            return "gdal"
    return kind


def _layers(path: Path, kind: str, origin: str, empty_too: bool = False) -> list[str]:
    if kind == "sheet":
        return delimited.sheet_names(path, origin)
    if kind in _NETWORKS:
        return networks.layer_names(path, kind)
    return gdal.layer_names(path, origin, empty_too) if kind == "gdal" else []


def _read(source: Source, origin: str, osm_layer: str, limit: RowLimit) -> Features:
    path = source.path
    kind = _format(path)
    if kind == "gmsh":
        raise InputError(f"{origin} is a Gmsh mesh. Give it as city.mesh.")
    if kind == "hdf5":
        raise InputError(f"{origin} is HDF5, of which only OMX is read. Give it as demand.trips.")
    if kind == "osm":
        features = osm.read_osm(path, origin, source.layer or osm_layer)
        limit.check(origin, len(features.shapes))
        return features
    if kind == "parquet":
        return read_parquet(path, origin, limit)
    if kind == "text":
        refuse_foreign(path, origin)
        return _parse(read_text(path, name=origin), origin, limit)
    layer = choose_layer(_layers(path, kind, origin, bool(source.layer)), source.layer, origin)
    if kind == "sheet":
        return Features.without_shapes(delimited.read_sheet(path, origin, layer, limit))
    if kind in _NETWORKS:
        return networks.read_layer(path, origin, kind, layer, limit)
    features = gdal.read_layer(path, origin, layer, limit)
    if kind_of(path) == "text":
        warn_if_cut_short(read_text(path, name=origin), origin, len(features.shapes))
    return features


def _parse(text: str, origin: str, limit: RowLimit) -> Features:
    if re.match(r"\s*<", text):
        raise InputError(f"{origin} is a web page or XML. Download the data as GeoJSON or CSV.")
    text = _unwrapped(text)
    if re.match(r"[\s\x1e]*(\{|\[\s*[{\[\]])", text):
        features = parse_json(text.replace("\x1e", " "), origin, limit)
        warn_if_cut_short(text, origin, len(features.shapes))
        return features
    limit.check(origin, text.count("\n") - text.count("\n\n") - 1)
    return Features.without_shapes(parse_table(text, origin))


def _unwrapped(text: str) -> str:
    """Without a code fence, or the script that web maps put round their JSON. Lines stay put."""
    start = re.match(r"(?:\s*(?:```|//).*\n)*(?:\s*(?:var|let|const) +\w+ *=(?=\s*[{\[]))?", text)
    if not (start and start[0]):
        return text
    return "\n" * start[0].count("\n") + text[start.end() :].rstrip().rstrip("`;")


def _located(features: Features, source: Source) -> Features:
    """The features with their own shapes in two dimensions, or else with those in columns."""
    table, stated = features.table, None if features.has_shapes else features.crs
    if source.location_columns and not features.located_by:
        features = location_in(table, source.location_columns).features()
    elif not features.has_shapes and (found := locations(table)):
        if found[0].guessed:
            x, y = found[0].columns
            warn(
                f'{source}: "{x}" and "{y}" are taken as coordinates, going by their values. '
                "If that is a wrong guess, give x_column and y_column."
            )
        features = found[0].features()
    shapes = shapely.force_2d(features.only(~shapely.is_empty(features.shapes)).shapes)
    return replace(features, shapes=shapes, crs=stated or features.crs)


def companion(source: Source, name: str) -> Source | None:
    """The table with a name like this that lies beside the links, or in the same file."""
    if source.layer:  # A workbook or a zip file may hold both.
        for layer in layers_of(source.path, empty_too=True):
            if re.search(rf"{name}(\.\w+)?$", layer.casefold()):
                return Source(source.file, layer=layer)
        if kind_of(source.path) in _NETWORKS:
            return None
    own = source.path.name.casefold().partition(".")[0]
    stem = re.sub(r"(links?|edges?|net(work)?)(?!.*(link|edge|net))", "\0", own)
    for pattern in (re.escape(stem).replace("\0", name), name):
        found = [
            file
            for file in sorted(source.path.parent.iterdir())
            if re.fullmatch(rf"{pattern}\.(?!dbf|shx|prj|cpg|qmd).*", file.name.casefold())
            and file.name != source.path.name
            and ("\0" in stem or pattern == name)
        ]
        if found:
            return Source(min(found, key=lambda file: file.suffix != source.path.suffix))
    return None
