"""Read the layers of Shapefiles, GeoPackages and the like, through pyogrio."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import shapely

from firedrake_traffic.city.readers.features import Features
from firedrake_traffic.city.readers.table import Table
from firedrake_traffic.errors import InputError


def layer_names(path: Path, origin: str) -> list[str]:
    """The layers that have shapes."""
    with _reading(path, origin) as pyogrio:
        return [name for name, kind in pyogrio.list_layers(path.resolve()) if kind]


def read_layer(path: Path, origin: str, layer: str | None, **options: Any) -> Features:
    with _reading(path, origin) as pyogrio:
        options |= {"layer": layer, "force_2d": True, "datetime_as_string": True}
        try:
            meta, _, wkb, values = pyogrio.raw.read(path.resolve(), **options)
        except UnicodeDecodeError:
            meta, _, wkb, values = pyogrio.raw.read(path.resolve(), encoding="cp1252", **options)
    columns: dict[str, Any] = {
        name: cells.tolist() for name, cells in zip(meta["fields"], values, strict=True)
    }
    if path.suffix.lower() == ".shp":
        columns = {_mend(name): [_mend(cell) for cell in cells] for name, cells in columns.items()}
    shapes = shapely.from_wkb(wkb, on_invalid="fix")
    crs = None if "Undefined" in (meta["crs"] or "")[:40] else meta["crs"]
    return Features(shapes, Table(origin, columns, range(1, len(shapes) + 1)), crs)


@contextmanager
def _reading(path: Path, origin: str) -> Iterator[Any]:
    import pyogrio.raw
    from pyogrio.errors import DataLayerError, DataSourceError

    siblings = {file.name.lower() for file in path.parent.iterdir()}
    if path.suffix.lower() == ".shp" and f"{path.stem.lower()}.shx" not in siblings:
        raise InputError(
            f"{origin} is one part of a Shapefile. Keep its .shx, .dbf and .prj beside it."
        )
    try:
        # GDAL remarks on faults in rings, which are repaired later.
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            yield pyogrio
    except (DataSourceError, DataLayerError, UnicodeDecodeError) as error:
        cause = str(error).split(";")[0].rstrip(".")
        raise InputError(f"{origin} cannot be read ({cause}). Download it again.") from None


def _mend(cell: Any) -> Any:
    """Undo the reading of UTF-8 as Latin-1, which befalls a Shapefile with no .cpg."""
    if isinstance(cell, str) and not cell.isascii():
        with suppress(UnicodeError):
            return cell.encode("latin-1").decode()
    return cell
