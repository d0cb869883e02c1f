"""Find the junctions that serve points and polygons."""

from __future__ import annotations

import numpy as np
import shapely
from scipy.spatial import KDTree

from firedrake_traffic.data.streets.street_map import StreetMap
from firedrake_traffic.data.streets.tags import MOTORWAY
from firedrake_traffic.data.streets.zones import Access, Zones

#: In place of a junction: the point is beyond the network, on a piece that is cut off, or nowhere.
BEYOND, CUT_OFF, NOWHERE = -1, -2, -3
#: In km: how far from a street a place still belongs to it, and how far people drive in from.
NEAR, _FARTHEST = 0.5, 300.0
_SAME_PLACE = 0.005


def frontage(streets: StreetMap) -> np.ndarray:
    """The km of street at each junction on which a trip can end: no motorway, bridge or tunnel."""
    whole = streets.whole
    km = whole.km * (whole.road_class != MOTORWAY) * (whole.level == 0)
    ends = np.r_[whole.tail, whole.head]
    return np.bincount(ends, np.tile(km, 2), len(whole.points))


def snap(streets: StreetMap, points: np.ndarray, leaving: bool) -> np.ndarray:
    """The junction of the whole network at which each point's trips start, or else end."""
    whole = streets.whole
    found = np.full(len(points), NOWHERE)
    rows = np.flatnonzero(np.isfinite(points).all(axis=1))
    points = points[rows]

    def nearest(among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not among.any():
            return np.full(len(points), np.inf), np.full(len(points), NOWHERE)
        km, number = KDTree(whole.points[among]).query(points)
        return km, np.flatnonzero(among)[number]

    on_street = np.bincount(np.r_[whole.tail, whole.head], minlength=len(whole.points)) > 0
    connected = streets.reach[0 if leaving else 1]
    has_doors = frontage(streets) > 0
    km, junction = nearest(streets.kept)
    door_km, door = nearest(streets.kept & has_doors)
    junction = np.where((km > _SAME_PLACE) & (door_km < km + NEAR), door, junction)

    inside = streets.encloses(points)
    other_km, other = nearest(connected & ~streets.kept)
    elsewhere = other_km + NEAR * inside < km
    junction[elsewhere] = other[elsewhere]
    island_km, _ = nearest(on_street & ~connected)
    stranded = island_km + NEAR < np.minimum(km, other_km)
    junction[stranded] = np.where(inside, CUT_OFF, BEYOND)[stranded]

    beyond = np.zeros(len(points))
    off = np.minimum(km, other_km) > NEAR
    hull = shapely.convex_hull(shapely.multipoints(whole.points[on_street]))
    beyond[off] = shapely.distance(hull, shapely.points(points[off]))
    if streets.boundary is None:
        junction[beyond > NEAR] = BEYOND
    else:
        junction[~inside & (beyond > NEAR)] = BEYOND
    junction[beyond > _FARTHEST] = NOWHERE
    found[rows] = junction
    return found


def zones_over(streets: StreetMap, shapes: np.ndarray, owners: np.ndarray, ids: list[str]) -> Zones:
    """Zones made of shapes in km. A polygon's trips spread along the streets in it."""
    usable = np.flatnonzero(streets.reach[0] & streets.reach[1] & ((km := frontage(streets)) > 0))
    tree = shapely.STRtree(shapely.points(streets.whole.points[usable]))
    areas = np.where(shapely.get_dimensions(shapes) == 2, shapes, np.array(None))
    shape, junction = tree.query(areas, "intersects")
    zone, junction = np.unique([owners[shape], usable[junction]], axis=1)
    access = Access.of(zone, junction, weight=km[junction])
    # A zone in several parts has its middle in the largest.
    order = np.argsort(np.nan_to_num(shapely.area(shapes), nan=-1), kind="stable")
    middles = shapely.point_on_surface(shapes[order])
    points = np.full((len(ids), 2), np.nan)
    points[owners[order]] = np.column_stack([shapely.get_x(middles), shapely.get_y(middles)])
    return Zones(ids, points, access, access, np.zeros(len(ids), dtype=bool))


def with_access(streets: StreetMap, zones: Zones) -> Zones:
    """The zones with only the ways that lead somewhere, or else the junction nearest to each."""
    found = []
    for access, leaving in ((zones.leaving, True), (zones.arriving, False)):
        access = access.take(streets.reach[0 if leaving else 1][access.junction])
        bare = np.flatnonzero(access.sizes(len(zones.points)) == 0)
        found.append(access + Access.of(bare, snap(streets, zones.points[bare], leaving)))
    return Zones(zones.ids, zones.points, found[0], found[1], zones.has_connectors)
