"""Name a file of streets or of trips, and say how to read it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

from firedrake_traffic.data.files.text import RowLimit
from firedrake_traffic.data.source import Source, SourceLike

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
