"""Name a data file, say how to read it, and limit its size."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from os import PathLike
from pathlib import Path
from typing import Literal, TypeAlias

from firedrake_traffic.errors import InputError


@dataclass(frozen=True)
class RowLimit:
    """The most rows that a reader takes, and what they are, such as "trips"."""

    rows: int
    what: str = "rows"

    def check(self, origin: object, count: int) -> None:
        if count > self.rows:
            raise InputError(
                f"{origin} has about {count:,} {self.what}, and the limit is {self.rows:,}. "
                "Cut it down to what the city needs."
            )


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


MOST_LINKS = RowLimit(1_000_000, "streets, links or nodes")
MOST_TRIPS = RowLimit(2_000_000, "rows of trips")
MOST_ZONES = RowLimit(5000, "zones")


@dataclass(frozen=True)
class StreetSource(Source):
    """An OpenStreetMap extract, GIS lines, or a table of links in GMNS, TNTP or plain CSV.

    What is not given is found from the file. For a network with no place on the globe, ``crs``
    may be the unit of its coordinates.
    """

    _: KW_ONLY
    #: Where the ends of a table's links are, if not in a file of nodes beside it.
    nodes: SourceLike | None = None
    length_unit: str | None = None
    speed_unit: str | None = None
    #: A name, or a number of seconds.
    time_unit: str | float | None = None
    capacity_per: Literal["lane", "link"] | None = None
    #: Where a zone's trips start and end: at any node with its id, or only at its centroid.
    zone_nodes: Literal["all", "centroids"] = "all"
    #: The columns for any of "from", "to", "length", "speed", "time", "lanes", "capacity",
    #: "oneway", "class" and "modes", and for "node" in the nodes.
    columns: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class TripSource(Source):
    """A table of trips between places or zones, in CSV, GMNS, TNTP or OMX.

    ``layer`` chooses one matrix of an OMX file.
    """

    _: KW_ONLY
    #: The zones as points or polygons, if the network does not have them.
    zones: SourceLike | None = None
    #: Those of the destinations, if they are of another system than the origins.
    destination_zones: SourceLike | None = None
    #: The hours between which the trips set off.
    period: Sequence[float] | None = None
    #: Take only the rows with this purpose.
    purpose: str | None = None
    #: The columns for any of "origin", "destination", "origin_x", "origin_y", "destination_x",
    #: "destination_y", "trips", "depart" and "purpose", and for "zone" in the zones.
    columns: Mapping[str, str] = field(default_factory=dict)
