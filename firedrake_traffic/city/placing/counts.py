"""Spread counts, such as a census, over a mesh, and account for every one."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import shapely

from firedrake_traffic.city.domain import Domain
from firedrake_traffic.city.geometry.overlay import overlay, overlay_rim
from firedrake_traffic.city.geometry.triangulation import Triangulation
from firedrake_traffic.city.layout import Layout
from firedrake_traffic.data.census import distinct_places, read_counts, without_repeats
from firedrake_traffic.data.features import Features
from firedrake_traffic.data.files.reading import read_features
from firedrake_traffic.data.shapes import area_within, catchments, filled, parts, tiles
from firedrake_traffic.data.source import SourceLike
from firedrake_traffic.errors import InputError, warn

if TYPE_CHECKING:
    from firedrake import Function

    from firedrake_traffic.model.inputs import Field

_MOST_SPILT = 0.1


def counts_per_km2(
    domain: Domain, source: SourceLike, column: str, *, share: float = 1.0, centroids: bool = True
) -> Function:
    """``share`` of the counts in polygons or at points, per km² of land.

    Its integral is ``share`` of the counts placed. The rest are reported in a warning and in
    ``domain.account``. Points that are ``centroids`` stand for the land nearest to them.
    """
    _check_share(share)

    def per_km2(layout: Layout) -> np.ndarray:
        return share * place_counts(layout, source, column, centroids) / layout.mesh.nodal_areas

    return domain.function(column, per_km2)


def density_from_counts(
    domain: Domain,
    source: SourceLike,
    column: str,
    *,
    porosity: Field,
    share: float = 1.0,
    max_density: float = 2000.0,
) -> Function:
    """The density, per km² of street, that puts ``share`` vehicles on the road for each count.

    Up to a tenth of the vehicles may spill from full streets into the next, with a warning.
    """
    _check_share(share)
    street_share = domain.gather(porosity)

    def density(layout: Layout) -> np.ndarray:
        if not ((street_share > 0) & (street_share <= 1)).all():
            raise InputError(
                f"city.porosity must be in (0, 1], but runs from {street_share.min():.4g} to "
                f"{street_share.max():.4g}."
            )
        streets = street_share * layout.mesh.nodal_areas
        counts, room = place_counts(layout, source, column), max_density * streets
        vehicles, peak = share * counts, (counts / streets).max()
        excess = np.maximum(vehicles - room, 0).sum()
        if excess == 0:
            return np.minimum(vehicles / streets, max_density)
        place = layout.mesh.points[(counts / streets).argmax()]
        x, y = layout.projection.to_lonlat(place) if layout.projection else place
        cause = (
            f'{source}: {share:g} vehicles for each count of "{column}" is more than the streets '
            f"can hold. At [{x:.4f}, {y:.4f}] it makes {share * peak:,.0f} vehicles per km² of "
            f"street, and traffic.max_density is {max_density:,.0f}."
        )
        cure = (
            f"Lower share to {round_down(max_density / peak):g} or less, or let the vehicles set "
            "off over time, as demand.rate."
        )
        if excess > _MOST_SPILT * vehicles.sum() or vehicles.sum() > room.sum():
            raise InputError(f"{cause} {cure}")
        warn(
            f"{cause} So {excess:,.1f} of the {vehicles.sum():,.0f} vehicles start in the nearest "
            f"streets with room. {cure}"
        )
        return np.minimum(spill(layout.mesh, vehicles, room) / streets, max_density)

    return domain.function("density", density)


def round_down(value: float) -> float:
    """The value to two figures, and no greater."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.floor(value / unit) * unit:.2g}")


def place_counts(
    layout: Layout, source: SourceLike, column: str, centroids: bool = True
) -> np.ndarray:
    """The count at each node."""
    features = without_repeats(layout.place(read_features(source)), column)
    by_row = read_counts(features, column)
    shapes, place_of = distinct_places(features.shapes)
    counts, has_area = np.bincount(place_of, by_row), shapely.area(shapes) > 0
    at_nodes = _over_polygons(layout, shapes[has_area], counts[has_area])
    spots = ~has_area & ~shapely.is_missing(shapes)
    at_nodes += _round_points(layout, shapes[spots], counts[spots], centroids)
    _report(layout, features, column, float(counts.sum()), float(at_nodes.sum()))
    return at_nodes


def _over_polygons(layout: Layout, shapes: np.ndarray, counts: np.ndarray) -> np.ndarray:
    mesh = layout.mesh
    served = mesh.outline if layout.served is None else layout.served
    obstacles = filled(served) - served if layout.obstacles is None else layout.obstacles
    pieces, owners = tiles(shapes)

    def areas(region: object = None) -> np.ndarray:
        within = shapely.area(pieces) if region is None else area_within(pieces, region)
        return np.bincount(owners, within, len(counts)).astype(float)

    # Nobody lives in a lake, so a polygon's count belongs to the rest of it, if there is any.
    whole = areas()
    habitable = whole - areas(obstacles)
    inner, rim = (
        overlay(mesh, pieces, owners),
        overlay_rim(mesh, pieces, owners, served - mesh.outline),
    )
    covered = inner.covered(len(counts)) + rim.covered(len(counts))
    kept = np.where(
        habitable > 0.02 * whole, _ratio(areas(served), habitable), _ratio(covered, whole)
    )
    # A thousandth of a polygon over the boundary is two surveys disagreeing, not people outside.
    kept = np.where(kept > 0.999, 1, kept)
    per_km2 = _ratio(kept * counts, covered)
    # What was smoothed off the outline would pile up on the nearest nodes.
    return inner.integrals(per_km2) + mesh.blur(rim.integrals(per_km2), 4)


def _round_points(
    layout: Layout, shapes: np.ndarray, counts: np.ndarray, centroids: bool
) -> np.ndarray:
    """The whole count of each point or line that is in the city."""
    mesh = layout.mesh
    given = shapely.get_coordinates(shapely.centroid(shapes))
    points, distances = mesh.move_inside(given)
    counts = np.where(distances <= layout.cell_size / 2, counts, 0)
    if centroids and not shapely.length(shapes).any():
        shapes = catchments(given, layout.cell_size)
    extents = [tiles(shapes), parts(shapes, 1)]
    fragments = overlay(mesh, *map(np.concatenate, zip(*extents, strict=True)))
    covered = fragments.covered(len(counts))
    rest = np.where(covered > 0, 0, counts)
    at_points = mesh.spread(mesh.find_cells(points), points, rest)
    return at_points + fragments.integrals(_ratio(counts, covered))


def _check_share(share: float) -> None:
    if not 0 <= share < math.inf:
        raise InputError(f"share must be a number that is 0 or more, not {share}.")


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0)


def _report(layout: Layout, features: Features, column: str, total: float, placed: float) -> None:
    dropped = total - placed if total - placed > 1e-9 * total else 0.0
    entry = {"file": str(features), "column": column, "total": total, "placed": placed}
    count = int(np.count_nonzero(~shapely.is_missing(distinct_places(features.shapes)[0])))
    layout.record("counts", entry | {"count": count, "dropped": dropped})
    if total > 0 and placed == 0:
        raise InputError(f'{features}: none of "{column}" lies on the mesh. Is it the right file?')
    if dropped >= min(0.5, 1e-6 * total) > 0:
        lost = layout.dropped.area if layout.dropped else 0
        part = f"{dropped / total:.2%}" if dropped > 1e-4 * total else "under 0.01%"
        warn(
            f"{features}: {dropped:,.{0 if dropped > 10 else 1}f} of the {total:,.0f} in "
            f'"{column}" ({part}) are dropped. They lie outside the city'
            + (
                f", or on the {lost:.3g} km² of it that could not be meshed,"
                if lost > 0.001
                else ""
            )
            + " or have no place."
        )


def spill(mesh: Triangulation, amounts: np.ndarray, room: np.ndarray) -> np.ndarray:
    """The same total with no node over its room, which must be enough for it in all.

    Each overfull patch grows by rings of nodes until it can hold what is in it.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    starts, ends = mesh.triangles.ravel(), np.roll(mesh.triangles, 1, axis=1).ravel()
    excess, free = np.maximum(amounts - room, 0), np.maximum(room - amounts, 0)
    crowded = excess > 0
    patches = np.zeros(len(amounts), dtype=bool)
    while True:
        size = patches.sum()
        patches[mesh.triangles[crowded[mesh.triangles].any(axis=1)]] = True
        inner = patches[starts] & patches[ends]
        links = coo_array((np.ones(inner.sum()), (starts[inner], ends[inner])), (len(room),) * 2)
        _, patch = connected_components(links, directed=False)
        wanted, offered = np.bincount(patch, excess)[patch], np.bincount(patch, free)[patch]
        crowded = wanted > offered
        if not crowded.any() or patches.sum() == size:
            return amounts - excess + free * wanted / np.where(offered > 0, offered, 1)
