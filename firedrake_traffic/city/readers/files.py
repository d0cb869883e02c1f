"""Open any file of places, going by what is in it more than by its name."""

from __future__ import annotations

import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath

import numpy as np
import shapely

from firedrake_traffic.city.layout import listing
from firedrake_traffic.city.readers import gdal, osm
from firedrake_traffic.city.readers.features import DEGREES, Features
from firedrake_traffic.city.readers.geojson import parse_geojson
from firedrake_traffic.city.readers.table import Table, parse_table
from firedrake_traffic.city.readers.text import check_file, check_size, read_text
from firedrake_traffic.city.source import Source, SourceLike, as_source
from firedrake_traffic.errors import InputError

_SIGNATURES = {
    "zip": rb"PK\x03\x04",
    "gdal": rb"SQLite format 3|\x00\x00\x27\x0a|fgb\x03|.*?<kml\b",
    "osm": rb".{4,8}OSMHeader|.*?<osm\b",
    "gmsh": rb"\W*\$MeshFormat",
}
_ZIPPED = (".shp", ".gpkg", ".geojson", ".json", ".kml", ".fgb", ".csv", ".osm", ".pbf")
SHAPEFILE_PARTS = (".dbf", ".shx", ".prj", ".cpg")
_LONGITUDES = ("longitude", "lon", "lng", "long", "longitud", "längengrad", "lonwgs84")
_LATITUDES = ("latitude", "lat", "latitud", "breitengrad", "latwgs84")
_EASTINGS = ("x", "xkm", "easting", "xcoord", "coordx", "pointx", "xcoordinate", "rechtswert")
_NORTHINGS = ("y", "ykm", "northing", "ycoord", "coordy", "pointy", "ycoordinate", "hochwert")


def kind_of(file: Path) -> str:
    """One of "zip", "gdal", "osm", "gmsh" and "text"."""
    try:
        with check_file(file).open("rb") as stream:
            start = stream.read(1000)
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror}.") from None
    return next((kind for kind, mark in _SIGNATURES.items() if re.match(mark, start, re.S)), "text")


def layers_of(file: Path) -> list[str]:
    """The layers of a zip file or a GeoPackage. Other files have none."""
    kind = kind_of(file)
    if kind == "zip":
        with _archive(file) as archive:
            return list(_members(archive, file))
    return gdal.layer_names(file, str(file)) if kind == "gdal" else []


def read_features(source: SourceLike, osm_layer: str = "", needed: bool = True) -> Features:
    """The features of a file. Unless they are ``needed``, none of them need have a place."""
    source = as_source(source)
    features = _read(source, str(source), osm_layer)
    shapes = shapely.force_2d(features.only(~shapely.is_empty(features.shapes)).shapes)
    if needed and features.table.separator and not len(shapes):
        raise InputError(f"{source} has no rows under its header.")
    if needed and shapely.is_missing(shapes).all():
        hint = (
            " It needs columns of longitude and latitude, or x and y, and has: "
            f"{listing(list(features.table.columns))}."
        )
        what = "" if source.layer or kind_of(source.path) != "osm" else f" for {osm_layer}"
        raise InputError(
            f"{source} has no shapes or places{what}.{hint if features.table.separator else ''}"
        )
    return Features(shapes, features.table, source.crs or features.crs)


def _read(source: Source, origin: str, osm_layer: str) -> Features:
    path = source.path
    if path.suffix.lower() in SHAPEFILE_PARTS:
        raise InputError(f"{origin} is one part of a Shapefile. Name the .shp file.")
    kind = kind_of(path)
    if kind == "zip":
        return _read_zipped(source, origin, osm_layer)
    if kind == "osm":
        return osm.read_osm(path, origin, source.layer or osm_layer)
    if kind == "gdal":
        layer = _choose(gdal.layer_names(path, origin), source.layer, origin)
        return gdal.read_layer(path, origin, layer)
    if kind == "gmsh":
        raise InputError(f"{origin} is a Gmsh mesh. Give it as city.mesh.")
    text = read_text(path)
    if re.match(r"\s*<", text):
        raise InputError(f"{origin} is a web page or XML. Download the data as GeoJSON or CSV.")
    if re.match(r"\s*(\{|\[\s*[{\]])", text):
        return parse_geojson(text, origin)
    return _locate_rows(parse_table(text, origin))


def _choose(layers: list[str], wanted: str | None, origin: str) -> str:
    found = [name for name in layers if wanted is None or name.casefold() == wanted.casefold()]
    if len(found) != 1:
        raise InputError(
            f'{origin}: name one of its layers, as in {{ file = "...", layer = "..." }}. '
            f"They are: {listing(layers) or 'none'}."
        )
    return found[0]


@contextmanager
def _archive(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"{path} cannot be unzipped ({error}). Unzip it yourself.") from None


def _members(archive: zipfile.ZipFile, origin: object) -> dict[str, PurePosixPath]:
    """The data files in an archive by their layer names, of the best kind that it has."""
    files = [PurePosixPath(name) for name in archive.namelist()]
    files = [file for file in files if not file.name.startswith(".")]
    for suffixes in (_ZIPPED[:3], _ZIPPED):
        if found := [file for file in files if file.suffix.lower() in suffixes]:
            distinct = len({file.stem for file in found}) == len(found)
            return {file.stem if distinct else str(file): file for file in found}
    raise InputError(
        f"{origin} holds no Shapefile, GeoPackage, GeoJSON or CSV. Save a spreadsheet as CSV."
    )


def _read_zipped(source: Source, origin: str, osm_layer: str) -> Features:
    with _archive(source.path) as archive, tempfile.TemporaryDirectory() as folder:
        members = _members(archive, origin)
        names = list(members)
        # The layer may be one within the archive's only file.
        inner = source.layer if len(names) == 1 and source.layer not in names else None
        member = members[names[0] if inner else _choose(names, source.layer, origin)]
        for entry in archive.infolist():
            file = PurePosixPath(entry.filename)
            if (file.parent, file.stem) == (member.parent, member.stem) and not entry.is_dir():
                check_size(f"{file} in {origin}", entry.file_size)
                Path(folder, file.name).write_bytes(archive.read(entry))
        unzipped = Path(folder, member.name)
        if kind_of(unzipped) == "zip":
            raise InputError(f"{origin} holds another zip file. Unzip it yourself.")
        return _read(replace(source, file=unzipped, layer=inner), origin, osm_layer)


def _locate_rows(table: Table) -> Features:
    """A table's rows as points, or as the shapes in a column of well-known text."""
    shapes = np.full(len(table), None, dtype=object)
    if column := table.find("wkt", "geometry", "geom", "the_geom", "shape"):
        shapes = shapely.from_wkt(np.array(table.texts(column), object), on_invalid="ignore")
    if not shapely.is_missing(shapes).all():
        return Features(shapes, table)
    for eastings, northings, crs in [
        (_LONGITUDES, _LATITUDES, DEGREES),
        (_EASTINGS, _NORTHINGS, None),
    ]:
        if (x := table.find(*eastings)) and (y := table.find(*northings)):
            points = np.column_stack([table.numbers(x), table.numbers(y)])
            placed = np.isfinite(points).all(axis=1)
            shapes[placed] = shapely.points(points[placed])
            return Features(shapes, table, crs)
    return Features(shapes, table)
