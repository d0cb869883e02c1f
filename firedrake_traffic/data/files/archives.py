"""Tell a file's kind by its content, and take it out of any zip or compression."""

from __future__ import annotations

import io
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath

from firedrake_traffic.data.files.text import check_size, chunks, opened
from firedrake_traffic.data.source import Source, SourceLike, as_source
from firedrake_traffic.errors import InputError, listing

# GDAL also follows descriptions of web services and of other files. Those are not listed.
_SIGNATURES = {
    "zip": rb"PK\x03\x04",
    "sheet": rb"\xd0\xcf\x11\xe0",
    "parquet": rb"PAR1",
    "osm": rb".{4,8}OSMHeader|\W*<.*?(?<=<)osm\b"
    rb'|\W*\{.*?"elements"\s*:\s*\[\s*\{\s*"type"\s*:\s*"(?:node|way|relation)"',
    "gdal": rb"SQLite format 3|\x00\x00\x27\x0a|fgb\x03|\s*!table|\s*0\s+SECTION"
    rb"|(?i:version\s+\d+\s+charset)"
    rb"|\W*<(?!.*<(?:OGR|!DOCTYPE html)).*?(?:(?<=<)(?:kml|gpx)\b|opengis.net/(?:gml|kml)|georss)",
    "hdf5": rb"\x89HDF",
    "matsim": rb"\W*<.*?(?<=<)network\b(?![^>]*vissim)",
    "sumo": rb"\W*<.*?(?<=<)net\s",
    "visum": rb"\W*\$VISION",
    "gmsh": rb"\W*\$MeshFormat",
}
_TO_NETWORK = "Export its links and nodes as Shapefiles or CSV"
_TO_OMX = "Export it as OMX or CSV"
#: Formats that are not read: how each starts, or how a binary file's name ends, and the cure.
_FOREIGN = {
    rb"<(?:edges|nodes|connections)\b": "SUMO's plain XML. Make a .net.xml of it with netconvert",
    rb"<(?:routes|trips|tazRelation)\b": "SUMO's demand. Save it as CSV, with places or zones",
    rb"<(?:population|plans)\b": "MATSim's plans. Give the run's output_trips.csv in their place",
    rb"<OpenDRIVE\b": "OpenDRIVE. Make a .net.xml of it with netconvert --opendrive-files",
    rb"<network[^>]*vissim": "Vissim's network. Convert it with netconvert --vissim-file",
    rb"<\S*d2LogicalModel|datex2.eu": "DATEX II. Save its car parks or counts as CSV",
    rb"(?m)^t +(?:nodes|links)\b": f"Emme's batch file of a network. {_TO_NETWORK}",
    rb"(?m)^t +matrices\b": f"Emme's batch file of a matrix. {_TO_OMX}",
    rb"^\xff\xe0\x04o5m": "OpenStreetMap in o5m. Convert it to PBF with osmconvert",
    rb"^.{4}Standard (?:Jet|ACE) DB": "an Access database. Export its tables as CSV",
    ".aem": "AequilibraE's own matrix. Save it with AequilibraeMatrix.export('trips.omx')",
    ".mtx": f"a binary matrix of Visum or TransCAD. {_TO_OMX}",
    ".mat": f"a matrix of Cube or MATLAB. {_TO_OMX}",
    ".emx": f"Emme's matrix. {_TO_OMX}",
    ".ufm": f"SATURN's matrix. {_TO_OMX}",
    ".net": f"Cube's network. {_TO_NETWORK}",
    ".dbd": f"TransCAD's network. {_TO_NETWORK}",
    ".ang": f"Aimsun's model. {_TO_NETWORK}",
    ".ver": "Visum's version file. Save the network as .net, and the matrices as OMX",
    ".dwg": "AutoCAD's drawing. Save it as DXF",
    ".rds": "R's own format. Save it as CSV or GeoPackage",
}
#: Files that belong to another of the same name.
COMPANIONS = {
    ".shp": (".dbf", ".shx", ".prj", ".cpg", ".sbn", ".sbx", ".qix", ".qpj", ".qmd", ".cst"),
    ".tab": (".dat", ".map", ".id", ".ind"),
    ".mif": (".mid",),
    ".gml": (".xsd", ".gfs"),
}
#: What is worth reading in a zip file, with the best kinds first.
_ZIPPED = (
    (".shp", ".gpkg", ".geojson", ".gdb", ".tab", ".mif", ".sqlite"),
    (".json", ".topojson", ".kml", ".gml", ".fgb", ".parquet", ".osm", ".pbf", ".msh", ".dxf")
    + (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".tntp", ".omx", ".mtx", ".fma", ".net"),
    (".txt", ".xml", ".gpx"),
)


def is_geodatabase(path: Path) -> bool:
    """Whether it is one of Esri's file geodatabases, which are folders."""
    return path.suffix.lower() == ".gdb" and path.is_dir()


def kind_of(file: Path) -> str:
    """A key of ``_SIGNATURES``, or else "text"."""
    if is_geodatabase(file):
        return "gdal"
    with opened(file) as stream:
        start = stream.read(4000)
    kind = next((kind for kind, mark in _SIGNATURES.items() if re.match(mark, start, re.S)), "text")
    if kind == "zip" and zipfile.is_zipfile(file):
        with _archive(file) as archive:
            if {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(archive.namelist()):
                return "sheet"
    return kind


def refuse_foreign(file: Path, origin: object) -> None:
    """Name the format of a file that must be converted first."""
    with opened(file) as stream:
        start = stream.read(4000)
    is_binary = re.search(rb"[\x01-\x08]", start)
    for mark, what in _FOREIGN.items():
        if (
            re.search(mark, start)
            if isinstance(mark, bytes)
            else is_binary and mark == file.suffix.lower()
        ):
            raise InputError(f"{origin} cannot be read: it is {what}.")


def member_names(file: Path) -> list[str]:
    """The layers of a zip file."""
    with _archive(file) as archive:
        return list(_members(archive, file, all_kinds=True))


def choose_layer(layers: list[str], wanted: str | None, origin: object) -> str:
    found = [name for name in layers if wanted is None or name.casefold() == wanted.casefold()]
    if len(found) != 1:
        raise InputError(
            f'{origin}: name one of its layers, as in {{ file = "...", layer = "..." }}. '
            f"They are: {listing(layers) or 'none'}."
        )
    return found[0]


@contextmanager
def unpacked(source: SourceLike) -> Iterator[Source]:
    """The source as a plain file, which lasts until the context ends."""
    source = as_source(source)
    if is_geodatabase(source.path):
        yield source
        return
    with tempfile.TemporaryDirectory() as folder:
        plain = replace(source, file=_decompressed(source.path, Path(folder)))
        if kind_of(plain.path) == "zip":
            plain = _unzipped(plain, source, Path(folder, "unzipped"))
        yield plain


def _decompressed(path: Path, folder: Path) -> Path:
    with opened(path) as stream:
        if isinstance(stream, io.BufferedReader):
            return path
        with (folder / path.stem).open("wb") as copy:
            copy.writelines(chunks(stream, path))
    return folder / path.stem


@contextmanager
def _archive(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"{path} cannot be unzipped ({error}). Unzip it yourself.") from None


def _members(
    archive: zipfile.ZipFile, origin: object, all_kinds: bool = False
) -> dict[str, PurePosixPath]:
    """The data files in an archive by their layer names: all, or the best kind that it has."""
    files = [PurePosixPath(name) for name in archive.namelist()]
    files = [file.parent if file.parent.suffix.lower() == ".gdb" else file for file in files]
    files = [file for file in dict.fromkeys(files) if not file.name.startswith(".")]
    gis, tables, texts = _ZIPPED
    for suffixes in (gis + tables, texts) if all_kinds else _ZIPPED:
        if found := [file for file in files if file.suffix.lower() in suffixes]:
            distinct = len({file.stem for file in found}) == len(found)
            return {file.stem if distinct else str(file): file for file in found}
    raise InputError(f"{origin} holds no GIS file and no table. Unzip it, and look inside.")


def _unzipped(source: Source, origin: object, folder: Path) -> Source:
    with _archive(source.path) as archive:
        members = _members(archive, origin)
        every = _members(archive, origin, all_kinds=True)
        if source.layer and source.layer.casefold() in map(str.casefold, every):
            members = every
        names = list(members)
        # The layer may be one within the archive's only file.
        inner = source.layer if len(names) == 1 and source.layer not in names else None
        member = members[names[0] if inner else choose_layer(names, source.layer, origin)]
        size = 0
        for entry in archive.infolist():
            file = PurePosixPath(entry.filename)
            beside = (file.parent, file.stem) == (member.parent, member.stem)
            if (beside or file.parent == member) and not entry.is_dir() and file.name != "..":
                size += entry.file_size
                check_size(f"{member} in {origin}", size)
                place = folder if beside else folder / member.name
                place.mkdir(parents=True, exist_ok=True)
                (place / file.name).write_bytes(archive.read(entry))
    if kind_of(folder / member.name) == "zip":
        raise InputError(f"{origin} holds another zip file. Unzip it yourself.")
    return replace(source, file=folder / member.name, layer=inner)
