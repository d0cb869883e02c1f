"""Zones, forbidden land and sites, as weights at the nodes."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from firedrake_traffic.errors import InputError, TrafficWarning, listing
from firedrake_traffic.model.inputs import CarPark, Model
from firedrake_traffic.models.streets.land import nearest_nodes
from firedrake_traffic.optimise.nodes import Nodes
from firedrake_traffic.solver.places import footprints
from firedrake_traffic.streets.network import ROAD_CLASSES
from firedrake_traffic.studies.areas import share_inside, shares_inside
from firedrake_traffic.studies.context import StudyContext
from firedrake_traffic.studies.options import Area

if TYPE_CHECKING:
    from firedrake_traffic.city.placing.places import Site

#: A share of a node's land below this is rounding.
NONE = 1e-6
#: Garages keep this many km from forbidden land, so that a place given to the metre is allowed.
MARGIN = 0.002


def car_park_rows(nodes: Nodes, parks: Sequence[CarPark]) -> sparse.csr_array:
    """Each car park's spaces per km², for one space."""
    return nodes.whole(footprints(nodes.grid, parks))


def spaces_per_km2(nodes: Nodes, model: Model) -> np.ndarray:
    """At the kerb and in car parks."""
    parks = model.parking.car_parks
    sizes = np.array([float(park.spaces) for park in parks])
    return kerbside(nodes, model) + inventory(nodes, model) + sizes @ car_park_rows(nodes, parks)


def kerbside(nodes: Nodes, model: Model) -> np.ndarray:
    return nodes.values(0.0 if model.parking.spaces is None else model.parking.spaces)


def inventory(nodes: Nodes, model: Model, amounts: Any = 1.0) -> np.ndarray:
    """The spaces per km² of ``parking.kerbs``, or the sum of these amounts for each of them."""
    kerbs, medium = model.parking.kerbs, model.city.streets
    if kerbs is None or medium is None:
        return np.zeros(len(nodes))
    street = medium.nearest_streets(kerbs.points)[0]
    middles = (medium.points[medium.tail[street]] + medium.points[medium.head[street]]) / 2
    node = nearest_nodes(nodes.points, middles)
    kept = nodes.values(model.parking.kerbs_kept)
    return kept * np.bincount(node, kerbs.spaces * amounts, len(nodes)) / nodes.area


def zone_rows(
    nodes: Nodes, zones: Mapping[str, Area], weights: np.ndarray, lacking: str
) -> tuple[list[str], sparse.csr_array]:
    """The zones that have any of the ``weights``, and the share of each node that they cover."""
    shares = shares_inside(nodes, zones)
    rows = np.flatnonzero(shares @ weights > NONE)
    kept = [[*zones][row] for row in rows]
    _leave_out("zones", list(zones), kept, lacking)
    return kept, shares[rows]


def _leave_out(key: str, names: Sequence[str], kept: Sequence[str], lacking: str) -> None:
    if not kept:
        raise InputError(f"study.{key}: none of them has {lacking}.")
    if left_out := [name for name in names if name not in set(kept)]:
        message = f"study.{key}: left out, for want of {lacking}: {listing(left_out)}."
        warnings.warn(message, TrafficWarning, stacklevel=2)


class AllowedLand:
    """Where spaces may be added or removed."""

    def __init__(self, context: StudyContext, forbidden: Area | None) -> None:
        self._nodes, self._forbidden = context.nodes, forbidden
        self._streets = context.model.city.streets
        share = 1 - share_inside(self._nodes, 0.0 if forbidden is None else forbidden)
        share *= self._nodes.usable
        #: The share of the land round each node.
        self.share = np.where(share > NONE, share, 0)
        if not self.share.any():
            raise InputError("study.forbidden covers the whole city. Leave some land to build on.")

    def zones(self, zones: Mapping[str, Area]) -> tuple[list[str], sparse.csr_array, np.ndarray]:
        """The zones with allowed land, their spaces per km² for one space, and their km²."""
        names, rows = zone_rows(self._nodes, zones, self.share, "allowed land")
        rows = rows * self.share
        areas = rows @ self._nodes.area
        return names, sparse.csr_array(rows / areas[:, None]), areas

    def allows(self, point: tuple[float, float]) -> bool:
        return self._forbidden is None or self.shape.distance(shapely.Point(point)) < 1e-9

    def sites(self, sites: Sequence[Site]) -> list[Site]:
        """Those that are not on forbidden land."""
        if not sites:
            return []
        kept = [site for site in sites if self.allows(site.at)]
        _leave_out("sites", [s.name for s in sites], [s.name for s in kept], "allowed land")
        return kept

    @cached_property
    def shape(self) -> Any:
        """As a shapely geometry. Of a field, it is the cells with no corner on forbidden land."""
        mesh = self._nodes.triangulation
        if isinstance(self._forbidden, shapely.Geometry):
            return mesh.outline.difference(self._forbidden)
        is_barred = (self.share[mesh.triangles] < 0.5).any(axis=1)
        return mesh.outline.difference(shapely.union_all(shapely.polygons(mesh.corners[is_barred])))

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """The nearest allowed places."""
        moved, outside = points.copy(), ~shapely.intersects_xy(self._inner, *points.T)
        if outside.any():
            lines = shapely.shortest_line(self._inner, shapely.points(points[outside]))
            moved[outside] = shapely.get_coordinates(lines)[::2]
        return moved

    def on_streets(self, points: np.ndarray) -> np.ndarray:
        """With real streets, the nearest allowed junctions that are not on a motorway."""
        if self._streets is None:
            return points
        network = self._streets.network
        is_ordinary = network.road_class != ROAD_CLASSES.index("motorway")
        junctions = network.points[np.unique(network.tail[is_ordinary])]
        junctions = junctions[shapely.intersects_xy(self._inner, *junctions.T)]
        return junctions[KDTree(junctions).query(points)[1]] if len(junctions) else points

    @cached_property
    def _inner(self) -> Any:
        inner = self.shape.buffer(-MARGIN, join_style="mitre")
        if inner.is_empty:
            raise InputError("study.forbidden leaves no whole cell. Use a smaller city.cell_size.")
        shapely.prepare(inner)
        return inner


def peaks(nodes: Nodes, values: np.ndarray, radius: float, most: int) -> list[tuple[int, Any]]:
    """The nodes of the highest values, ``radius`` apart, each with a mask of those round it."""
    found, is_free = list[tuple[int, Any]](), np.isfinite(values)
    while is_free.any() and len(found) < most:
        node = int(np.where(is_free, values, -np.inf).argmax())
        near = is_free & (nodes.distances(nodes.points[node]) <= radius)
        found.append((node, near))
        is_free = is_free & ~near
    return found
