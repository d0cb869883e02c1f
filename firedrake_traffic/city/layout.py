"""All that rank 0 knows of a meshed city, with no need of Firedrake."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING, Any

import shapely

from firedrake_traffic.city.geometry.triangulation import Triangulation, heights
from firedrake_traffic.data.projection import Projection

if TYPE_CHECKING:
    from firedrake_traffic.data.features import Features
    from firedrake_traffic.data.streets.street_map import StreetMap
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

    def place(self, features: Features) -> Features:
        """The features in the city's km. At least one must lie on the mesh."""
        points, margin = self.mesh.points, self.cell_size
        extent = shapely.box(*points.min(axis=0) - margin, *points.max(axis=0) + margin)
        if self.unit != 1 and self.projection is None:
            shapes = shapely.transform(features.shapes, lambda xy: self.unit * xy)
            if shapely.intersects(shapely.envelope(shapes), extent).any():
                return replace(features, shapes=shapes)
        features = self.street_map.frame.adopt(features) if self.street_map else features
        return features.onto(self.projection, extent)

    def record(self, heading: str, entry: dict[str, Any]) -> None:
        """Add to the account, unless the same data has been read before."""
        entries = self.account.setdefault(heading, [])
        if entry not in entries:
            entries.append(entry)
