"""Read the layers of Shapefiles, GeoPackages and the like, through pyogrio."""

from __future__ import annotations

import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from firedrake_traffic.data.features import Features
from firedrake_traffic.data.files.records import table_of
from firedrake_traffic.data.files.text import code_page
from firedrake_traffic.data.source import RowLimit
from firedrake_traffic.errors import InputError


def layer_names(path: Path, origin: str, empty_too: bool) -> list[str]:
    """Those with shapes, if any has. Some formats always have the same few, used or not."""
    with _reading(path, origin) as (pyogrio, file):
        layers = pyogrio.list_layers(file)
        names = [name for name, kind in layers if kind or empty_too] or list(layers[:, 0])
        if empty_too or len(names) < 2:
            return names
        counts = (pyogrio.read_info(file, layer=n, force_feature_count=True) for n in names)
        return [name for name, info in zip(names, counts, strict=True) if info["features"]] or names


def read_layer(path: Path, origin: str, layer: str, limit: RowLimit) -> Features:
    with _reading(path, origin) as (pyogrio, file):
        about = pyogrio.read_info(file, layer=layer)
        limit.check(origin, about["features"])
        options = {
            "layer": layer,
            "force_2d": True,
            "datetime_as_string": True,
            "return_fids": True,
        }
        try:
            meta, ids, wkb, values = pyogrio.raw.read(file, **options)
        except UnicodeDecodeError:
            meta, ids, wkb, values = pyogrio.raw.read(file, encoding="latin-1", **options)
    columns = {name: cells.tolist() for name, cells in zip(meta["fields"], values, strict=True)}
    if path.suffix.lower() == ".shp":
        columns = _decoded(columns)
    if about["fid_column"]:  # A database's key.
        columns.setdefault(about["fid_column"], ids.tolist())
    shapes = np.full(len(ids), None) if wkb is None else shapely.from_wkb(wkb, on_invalid="fix")
    crs = None if "Undefined" in (meta["crs"] or "")[:40] else meta["crs"]
    table = table_of(columns, origin, "row" if wkb is None else "feature", len(shapes))
    return Features(shapes, table, crs)


@contextmanager
def _reading(path: Path, origin: str) -> Iterator[tuple[Any, Path]]:
    import pyogrio.raw
    from pyogrio.errors import DataLayerError, DataSourceError

    siblings = {file.name.lower() for file in path.parent.iterdir()}
    if path.suffix.lower() == ".shp" and f"{path.stem.lower()}.shx" not in siblings:
        raise InputError(
            f"{origin} is one part of a Shapefile. Keep its .shx, .dbf and .prj beside it."
        )
    # A WFS answer names its schema on the server, and GDAL would fetch it.
    pyogrio.set_gdal_config_options(
        {"GML_DOWNLOAD_WFS_SCHEMA": False, "GML_DOWNLOAD_SCHEMA": False}
    )
    try:
        # GDAL remarks on faults in rings, which are repaired later.
        with (
            warnings.catch_warnings(action="ignore", category=RuntimeWarning),
            tempfile.TemporaryDirectory() as folder,
        ):
            # It would leave a file of its own beside a GML file.
            is_xml = path.suffix.lower() in (".gml", ".xml", "") and path.is_file()
            yield pyogrio, Path(shutil.copy(path, folder) if is_xml else path).resolve()
    except (DataSourceError, DataLayerError, UnicodeDecodeError) as error:
        cause = str(error).split(";")[0].rstrip(".").replace(str(path.resolve()), path.name)
        raise InputError(f"{origin} cannot be read ({cause}). Download it again.") from None


def _decoded(columns: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """Undo the reading of any encoding as Latin-1, which befalls a Shapefile with no .cpg."""
    cells = [*columns, *(cell for cells in columns.values() for cell in cells)]
    texts = {cell for cell in cells if isinstance(cell, str) and not cell.isascii()}
    page = code_page(" ".join(sorted(texts)).encode("latin-1", errors="ignore"))
    mended = {}
    for text in texts:
        for encoding in (page, "utf-8"):
            with suppress(UnicodeError):
                mended[text] = text.encode("latin-1").decode(encoding)
    return {
        mended.get(name, name): [mended.get(cell, cell) for cell in cells]
        for name, cells in columns.items()
    }
