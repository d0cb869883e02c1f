"""Fields from values in polygons, from buildings and streets, and from values at nodes."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from firedrake_traffic.city.domain import Domain
from firedrake_traffic.city.geometry.overlay import overlay
from firedrake_traffic.city.layout import Layout
from firedrake_traffic.data.features import Features
from firedrake_traffic.data.files.reading import read_features, read_table
from firedrake_traffic.data.shapes import dissolve, parts, tiles
from firedrake_traffic.data.source import SourceLike
from firedrake_traffic.errors import InputError, listing, warn

if TYPE_CHECKING:
    from firedrake import Function

#: Porosity describes blocks and not single houses, so it is averaged over about this many km.
_BLOCK = 0.1


def polygon_values(
    domain: Domain,
    source: SourceLike,
    column: str,
    *,
    default: float | None = None,
    bounds: Sequence[float] | None = None,
) -> Function:
    """The mean, round each node, of a value that holds throughout each polygon.

    Land with no polygon takes ``default``, or else the nearest value. Points give their value
    to the nodes nearest to them.
    """

    def values(layout: Layout) -> np.ndarray:
        features = layout.place(read_features(source))
        numbers = features.table.numbers(column)
        shapes = features.only(_usable(features, column, numbers)).shapes
        fragments = overlay(layout.mesh, *tiles(shapes))
        weights, sums = fragments.integrals(np.ones(len(numbers))), fragments.integrals(numbers)
        if default is not None and weights.any():
            rest = np.maximum(layout.mesh.nodal_areas - weights, 0)
            weights, sums = weights + rest, sums + default * rest
        bare = weights == 0
        means = sums / np.where(bare, 1, weights)
        nodes = shapely.points(layout.mesh.points[bare])
        means[bare] = numbers[shapely.STRtree(shapes).nearest(nodes)]
        # Rounding must not carry a mean past the data: a porosity of 1 has to stay valid.
        given = [*numbers[np.isfinite(numbers)], *([] if default is None else [default])]
        means = np.clip(means, min(given), max(given))
        return means if bounds is None else _bounded(layout, features, means, bounds)

    return domain.function(column, values)


def porosity_from_buildings(
    domain: Domain, source: SourceLike, *, bounds: Sequence[float] = (0.2, 0.9)
) -> Function:
    """The share of the land that the footprints leave free, held within ``bounds``."""
    return domain.function("porosity", lambda layout: unbuilt_share(layout, source, bounds))


def porosity_from_streets(
    domain: Domain,
    source: SourceLike,
    *,
    width: float | str = 12.0,
    bounds: Sequence[float] = (0.1, 0.9),
) -> Function:
    """The share of the land under streets, held within ``bounds``.

    ``width`` is in metres, or names the column that holds it. A jam on such streets holds
    200,000 / ``width`` vehicles per km² of street, which is the ``Traffic.max_density`` to use.
    """
    return domain.function("porosity", lambda layout: street_share(layout, source, width, bounds))


def nodal_values(domain: Domain, path: str | PathLike[str], column: str = "value") -> Function:
    """Values from a CSV file with ``x`` and ``y`` in the mesh's km.

    They are exact on the mesh that they came from, and interpolated on another.
    """
    return domain.function(column, lambda layout: _interpolated(layout, path, column))


def read_zones(
    domain: Domain, source: SourceLike, name_column: str | None = None
) -> dict[str, Function]:
    """For each name among the polygons, the share of the land round each node that it covers.

    Each of these fields also has its outline in km, as the shapely geometry ``polygon``.
    """
    outlines: dict[str, Any] = {}

    def zones(layout: Layout) -> dict[str, np.ndarray]:
        features = layout.place(read_features(source))
        names, zone_of = np.unique(features.table.labels(name_column), return_inverse=True)
        merged = [dissolve(features.shapes[zone_of == zone]) for zone in range(len(names))]
        outlines.update(zip(names.tolist(), merged, strict=True))
        fragments = overlay(layout.mesh, *tiles(merged))
        covered = fragments.covered(len(names))
        if not covered.any():
            raise InputError(f"{features} has no polygons on the mesh, so it gives no zones.")
        if not covered.all():
            empty = listing(names[covered == 0].tolist())
            warn(f"{features}: left out, covering none of the mesh: {empty}.")
        return {
            str(names[zone]): np.minimum(
                fragments.integrals(np.arange(len(names)) == zone) / layout.mesh.nodal_areas, 1
            )
            for zone in dict.fromkeys(zone_of[covered[zone_of] > 0])
        }

    shares = domain.functions(zones)
    for name, outline in domain.on_root(lambda _: {n: outlines[n] for n in shares}).items():
        shares[name].polygon = outline
    return shares


def unbuilt_share(layout: Layout, source: SourceLike, bounds: Sequence[float]) -> np.ndarray:
    _check_porosity(bounds)
    features = layout.place(read_features(source, "buildings"))
    pieces, owners = tiles(features.shapes)
    if not len(pieces):
        raise InputError(f"{features} has no polygons, so it gives no building footprints.")
    built = overlay(layout.mesh, pieces, owners).integrals(np.ones(len(features.shapes)))
    return _bounded(layout, features, 1 - _block_mean(layout, built), bounds)


def street_share(
    layout: Layout, source: SourceLike, width: float | str, bounds: Sequence[float]
) -> np.ndarray:
    _check_porosity(bounds)
    features = layout.place(read_features(source, "streets"))
    if isinstance(width, str):
        widths = features.table.numbers(width)
        known = _usable(features, width, widths, "given the median width")
        widths[~known] = np.median(widths[known])
    else:
        widths = np.full(len(features.shapes), float(width))
    if not (widths >= 0).all() or not widths.max() >= 1:
        raise InputError(f"{features}: the streets' width must be a positive number of metres.")
    lines, owners = parts(features.shapes, 1)
    if not len(lines):
        raise InputError(f"{features} has no lines, so it gives no streets.")
    paved = overlay(layout.mesh, lines, owners).integrals(widths / 1000)
    return _bounded(layout, features, _block_mean(layout, paved), bounds)


def _check_porosity(bounds: Sequence[float]) -> None:
    if not 0 < bounds[0] <= bounds[1] <= 1:
        raise InputError(f"The bounds of porosity must rise within (0, 1], unlike {list(bounds)}.")


def _usable(
    features: Features, column: str, numbers: np.ndarray, fate: str = "left out"
) -> np.ndarray:
    """Which rows have a shape and a number."""
    usable = np.isfinite(numbers) & ~shapely.is_missing(features.shapes)
    if not usable.any():
        raise InputError(f'{features}: column "{column}" holds no numbers.')
    if not usable.all():
        labels = listing(np.array(features.table.labels())[~usable].tolist())
        warn(f'{features}: {fate}, having no place or no number in "{column}": {labels}.')
    return usable


def _block_mean(layout: Layout, at_nodes: np.ndarray) -> np.ndarray:
    """Amounts at the nodes as amounts per km², spread over a block with their total kept."""
    sweeps = min(round((_BLOCK / layout.cell_size) ** 2), 400)
    return layout.mesh.blur(at_nodes, sweeps) / layout.mesh.nodal_areas


def _bounded(
    layout: Layout, features: Features, values: np.ndarray, bounds: Sequence[float]
) -> np.ndarray:
    low, high = bounds
    held = np.clip(values, low, high)
    areas = layout.mesh.nodal_areas
    share = float(areas[held != values].sum() / areas.sum())
    entry = {"file": str(features), "bounds": [low, high], "share_of_land_at_bounds": share}
    layout.record("fields", entry | {"mean": float(np.average(held, weights=areas))})
    if share > 0.25:
        warn(
            f"{features} gives values from {values.min():.3g} to {values.max():.3g}, so "
            f"{share:.0%} of the land is held at the bounds [{low:g}, {high:g}]."
        )
    return held


def _interpolated(layout: Layout, path: str | PathLike[str], column: str) -> np.ndarray:
    from scipy.interpolate import LinearNDInterpolator
    from scipy.spatial import KDTree, QhullError

    table = read_table(path)
    if table.find("x") and table.find("y"):
        points = np.column_stack([table.numbers("x"), table.numbers("y")])
    else:
        places = shapely.centroid(layout.place(read_features(path)).shapes)
        points = np.column_stack([shapely.get_x(places), shapely.get_y(places)])
    values = table.numbers(column)
    if not len(values):
        raise InputError(f"{path} has no rows under its header.")
    if len(faulty := np.flatnonzero(~np.isfinite(values + points.sum(axis=1)))):
        raise InputError(f'{path}, {table.where(faulty[0])}: x, y and "{column}" must be numbers.')
    nodes = layout.mesh.points
    distances, nearest = KDTree(points).query(nodes)
    if distances.min() > np.ptp(nodes, axis=0).max() / 4:
        raise InputError(f"{path}: no point is near the mesh. x and y must be in the mesh's km.")
    result = values[nearest]
    between = distances > 1e-7 * layout.cell_size
    if between.any():
        try:
            linear = LinearNDInterpolator(points, values)(nodes[between])
        except QhullError:  # Too few points, or all in a line.
            return result
        linear = np.clip(linear, values.min(), values.max())
        result[between] = np.where(np.isnan(linear), result[between], linear)
    return result
