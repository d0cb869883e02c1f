"""All that rank 0 knows of a meshed city, with no need of Firedrake."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

from firedrake_traffic.city.geometry.triangulation import Triangulation, heights
from firedrake_traffic.city.projection import Projection
from firedrake_traffic.errors import TrafficWarning

if TYPE_CHECKING:
    from firedrake_traffic.city.streets.street_map import StreetMap
    from firedrake_traffic.streets.medium import StreetMedium


@dataclass(eq=False)
class Layout:
    """A mesh as arrays, where it lies on the globe, and what was left out of it."""

    mesh: Triangulation
    cell_size: float
    _: KW_ONLY
    projection: Projection | None = None
    destinations: Sequence[tuple[float, float]] = ()
    #: Shapely geometries in km, if the mesh was made from GIS files: the land that the mesh
    #: stands for, the city's other land, and where nobody lives.
    served: Any = None
    dropped: Any = None
    obstacles: Any = None
    bridges: Any = ()
    #: Whether vehicles can drive out across the edges that are tagged as the city limit.
    is_open: bool = True
    #: The km in a unit of the mesh's file, in which a data file's coordinates may be too.
    unit: float = 1.0
    streets: StreetMedium | None = None
    street_map: StreetMap | None = None
    account: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.account = {
            "nodes": len(self.mesh.points),
            "cell_size_km": self.cell_size,
            "smallest_height_km": float(heights(self.mesh.corners).min()),
            "meshed_area_km2": self.mesh.area,
        } | self.account

    def record(self, heading: str, entry: dict[str, Any]) -> None:
        """Add to the account, unless the same data has been read before."""
        entries = self.account.setdefault(heading, [])
        if entry not in entries:
            entries.append(entry)


def warn(message: str) -> None:
    warnings.warn(message, TrafficWarning, stacklevel=2)


def listing(names: Sequence[object], most: int = 20) -> str:
    """Names for a message, cut short if there are many."""
    shown = ", ".join(str(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"
