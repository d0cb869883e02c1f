"""Name a data file, and say how to read it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from os import PathLike
from pathlib import Path
from typing import TypeAlias

from firedrake_traffic.errors import InputError


@dataclass(frozen=True)
class Source:
    """A GIS file, a table or an OpenStreetMap extract, which may be compressed."""

    file: str | PathLike[str]
    _: KW_ONLY
    #: A layer, a sheet or a file in a zip. In an OpenStreetMap extract: "boundary", "water",
    #: "parks", "buildings", "streets", "bridges" or "car_parks".
    layer: str | None = None
    #: The coordinate system, such as "EPSG:25832", where the file gives none or a wrong one.
    crs: str | None = None
    #: The columns that place a table's rows, if they are not found by themselves.
    x_column: str | None = None
    y_column: str | None = None
    geometry_column: str | None = None
    #: A table whose rows take this file's shapes, its sheet, and the key's column in each file.
    join: str | PathLike[str] | None = None
    join_layer: str | None = None
    join_on: tuple[str, str] | None = None
    #: Only the rows with these values in these columns are read.
    where: Mapping[str, object] | None = field(default=None, hash=False)

    @property
    def location_columns(self) -> tuple[str, ...]:
        """Those that were named: none, one of shapes, or x and y."""
        if self.x_column and self.y_column:
            return self.x_column, self.y_column
        if self.x_column or self.y_column:
            raise InputError(f"{self}: give both x_column and y_column, or neither.")
        return (self.geometry_column,) if self.geometry_column else ()

    @property
    def path(self) -> Path:
        return Path(self.file)

    def __str__(self) -> str:
        return f"{self.file} (layer {self.layer})" if self.layer else str(self.file)


SourceLike: TypeAlias = Source | str | PathLike[str]


def as_source(source: SourceLike) -> Source:
    return source if isinstance(source, Source) else Source(source)
