"""A mesh as plain arrays, its outline, and its fields sampled on a regular grid."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from firedrake_traffic.results.places import Gazetteer, Landmark
from firedrake_traffic.streets.network import ROAD_CLASSES

#: Cells rasterised at once, which bounds the memory used on a large mesh.
BATCH = 200_000


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def signed_area(ring: np.ndarray) -> float:
    """The area inside a ring of points: positive if they run anticlockwise."""
    return float(_cross(ring - ring[0], np.roll(ring, -1, axis=0) - ring[0]).sum() / 2)


def _encloses(ring: np.ndarray, point: np.ndarray) -> bool:
    start, end = ring - point, np.roll(ring, -1, axis=0) - point
    straddles = (start[:, 1] > 0) != (end[:, 1] > 0)
    to_the_right = (_cross(start, end) > 0) == (end[:, 1] > start[:, 1])
    return bool(np.count_nonzero(straddles & to_the_right) % 2)


def closed(rings: Iterable[np.ndarray]) -> np.ndarray:
    """Rings as one array of points, in which a row of NaN ends each."""
    pieces = (piece for ring in rings for piece in (ring, ring[:1], [[np.nan, np.nan]]))
    return np.vstack([np.empty((0, 2)), *pieces])


def strokes(ends: np.ndarray) -> np.ndarray:
    """Straight pieces, given by their two ends, as lines that each end in a row of NaN."""
    points = np.concatenate([ends, np.full_like(ends[:, :1], np.nan)], axis=1)
    kept = np.ones(points.shape[:2], dtype=bool)
    kept[1:, 0] = kept[:-1, 2] = (ends[1:, 0] != ends[:-1, 1]).any(axis=1)
    return points[kept]


@dataclass(frozen=True, eq=False)
class StreetLines:
    """A city's streets as straight pieces, each of which stands for both directions."""

    #: For each piece: two points in km, its road, and its position in ``ROAD_CLASSES``. The pieces
    #: of a road share their traffic, and come one after another.
    ends: np.ndarray
    road: np.ndarray
    road_class: np.ndarray
    #: Whether each point of the mesh has a street.
    served: np.ndarray
    #: The west, east, south and north of where the trips are, if they are in a small part.
    core: np.ndarray
    #: The name of each road. Results of format 2 have none.
    names: np.ndarray | None = None

    @cached_property
    def boldness(self) -> float:
        """A factor for the widths of lines, since few streets need bolder ones."""
        km = np.linalg.norm(np.diff(self.ends, axis=1), axis=2).sum()
        return float(np.clip(np.sqrt(90 * np.ptp(self.ends, axis=(0, 1)).max() / km), 1, 2))

    @cached_property
    def by_class(self) -> list[np.ndarray]:
        """The lines of each class of road."""
        return [strokes(self.ends[self.road_class == each]) for each in range(len(ROAD_CLASSES))]


@dataclass(frozen=True, eq=False)
class Triangles:
    """Points in km, and three point numbers for each cell."""

    points: np.ndarray
    cells: np.ndarray
    #: The city's real streets, which every map on this mesh shows.
    streets: StreetLines | None = None
    landmarks: Sequence[Landmark] = ()

    def __post_init__(self) -> None:
        if self.cells.min() < 0 or self.cells.max() >= len(self.points):
            raise ValueError("a cell names a point that does not exist")

    @cached_property
    def signed_areas(self) -> np.ndarray:
        """Each cell's area: positive if its corners run anticlockwise."""
        a, b, c = self.points[self.cells.T]
        return _cross(b - a, c - a) / 2

    @cached_property
    def rings(self) -> list[np.ndarray]:
        """The boundary: anticlockwise round the city, and clockwise round its obstacles."""
        cells = np.where(self.signed_areas[:, None] > 0, self.cells, self.cells[:, ::-1])
        start, end = cells.ravel().astype(np.int64), np.roll(cells, -1, axis=1).ravel()
        edges = np.minimum(start, end) * len(self.points) + np.maximum(start, end)
        _, first, uses = np.unique(edges, return_index=True, return_counts=True)
        onward: dict[int, list[int]] = {}
        for edge in first[uses == 1]:
            onward.setdefault(int(start[edge]), []).append(int(end[edge]))
        rings = []
        for origin, unused in onward.items():
            while unused:
                ring = [origin]
                while onward.get(ring[-1]) and (point := onward[ring[-1]].pop()) != origin:
                    ring.append(point)
                rings.append(self.points[ring])
        return rings

    @cached_property
    def limits(self) -> list[np.ndarray]:
        """The outermost rings. What lies inside them and is not city is an obstacle."""
        outer = [ring for ring in self.rings if signed_area(ring) > 0]
        limits: list[np.ndarray] = []
        for ring in sorted(outer, key=signed_area, reverse=True):
            if not any(_encloses(larger, ring[:2].mean(axis=0)) for larger in limits):
                limits.append(ring)
        return limits

    @cached_property
    def outline(self) -> np.ndarray:
        """All the rings in one array."""
        return closed(self.rings)

    @cached_property
    def obstacles(self) -> np.ndarray:
        """The rings within the limits, in one array."""
        return closed(ring for ring in self.rings if not any(ring is each for each in self.limits))

    @cached_property
    def gazetteer(self) -> Gazetteer:
        if self.streets is None or self.streets.names is None:
            return Gazetteer.of(None)
        return Gazetteer(self.streets.ends, self.streets.names[self.streets.road])

    @cached_property
    def landmark_rings(self) -> dict[str, np.ndarray]:
        """The rings of all landmarks of each kind, in one array."""
        kinds = {each.kind for each in self.landmarks}
        return {
            kind: np.vstack([each.rings for each in self.landmarks if each.kind == kind])
            for kind in kinds
        }

    def where_streets(self, values: np.ndarray) -> np.ndarray:
        """The values, with NaN at any point that has no street."""
        return values if self.streets is None else np.where(self.streets.served, values, np.nan)

    def cell_sizes(self) -> np.ndarray:
        """At each point, the side of an equilateral cell as large as those around it."""
        corners = self.cells.ravel()
        areas = np.bincount(corners, np.repeat(np.abs(self.signed_areas), 3))
        return np.sqrt(4 / np.sqrt(3) * areas / np.bincount(corners))

    def raster(self, pixels: int) -> Raster:
        """A grid with about this many pixels along its longer side."""
        if pixels not in self._rasters:
            self._rasters[pixels] = Raster(self, pixels)
        return self._rasters[pixels]

    @cached_property
    def _rasters(self) -> dict[int, Raster]:
        return {}


@dataclass(frozen=True, eq=False)
class NodalField:
    """A number or a vector at each point of a mesh; with no values, the mesh alone."""

    triangles: Triangles
    values: np.ndarray | None = None

    def magnitude(self) -> np.ndarray:
        """What colours a map: a scalar, the length of a vector, or a bare mesh's cell size."""
        if self.values is None:
            return self.triangles.cell_sizes()
        return self.values if self.values.ndim == 1 else np.hypot(*self.values.T)


class Raster:
    """Linear interpolation from a mesh's points to the centres of square pixels.

    Pixels just outside the mesh repeat their neighbours, so that a picture cut along the
    outline has no ragged edge. Those further out are NaN.
    """

    MARGIN = 2

    def __init__(self, triangles: Triangles, pixels: int) -> None:
        low, high = triangles.points.min(axis=0), triangles.points.max(axis=0)
        self.spacing = float((high - low).max() / pixels)
        self.origin = low - (self.MARGIN - 0.5) * self.spacing
        columns, rows = np.ceil((high - low) / self.spacing).astype(int) + 2 * self.MARGIN
        self.shape = (int(rows), int(columns))
        corners = np.zeros((*self.shape, 3), dtype=np.int32)
        weights = np.zeros((*self.shape, 3))
        points = (triangles.points - self.origin) / self.spacing
        for start in range(0, len(triangles.cells), BATCH):
            _cover(points, triangles.cells[start : start + BATCH], corners, weights)
        self.inside = weights.sum(axis=2) > 0
        source = np.where(self.inside, np.arange(rows * columns).reshape(self.shape), -1)
        for view in [source, source[::-1], source.T, source.T[::-1]] * self.MARGIN:
            view[1:] = np.where(view[1:] < 0, view[:-1], view[1:])
        entries = [each.reshape(-1, 3)[source].ravel() for each in (weights, corners)]
        entries[0][np.repeat(source < 0, 3)] = np.nan
        starts = np.arange(0, 3 * source.size + 1, 3, dtype=np.int32)
        self._matrix = sparse.csr_array((*entries, starts), (source.size, len(points)))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """An image of scalar values, with its first row in the south.

        A point with no value blanks only the pixels that are near it.
        """
        known = np.isfinite(values)
        if known.all():
            return (self._matrix @ values).reshape(self.shape)
        share = self(known.astype(float))
        return self(np.where(known, values, 0)) / np.where(share > 1 / 3, share, np.nan)

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """The image's west, east, south and north edges."""
        west, south = (self.origin - self.spacing / 2).tolist()
        rows, columns = self.shape
        return west, west + columns * self.spacing, south, south + rows * self.spacing

    def centres(self) -> np.ndarray:
        """The centres of the pixels inside the mesh."""
        return self.origin + self.spacing * np.argwhere(self.inside)[:, ::-1]


def _cover(points: np.ndarray, cells: np.ndarray, corners: np.ndarray, weights: np.ndarray) -> None:
    """Give each pixel within these cells its three corners and their weights."""
    a, b, c = points[cells.T]
    first = np.ceil(np.min([a, b, c], axis=0)).astype(int)
    width, height = (np.floor(np.max([a, b, c], axis=0)).astype(int) - first + 1).T
    counts = width * height
    cell = np.repeat(np.arange(len(cells)), counts)
    place = np.arange(len(cell)) - (np.cumsum(counts) - counts)[cell]
    up, across = np.divmod(place, width[cell])

    def weight(start: np.ndarray, end: np.ndarray) -> np.ndarray:
        side = (end - start) / _cross(b - a, c - a)[:, None]
        return _cross(side, first - start)[cell] + side[cell, 0] * up - side[cell, 1] * across

    found = np.array([weight(b, c), weight(c, a), weight(a, b)])
    hit = np.flatnonzero(found.min(axis=0) >= -1e-9)
    cell = cell[hit]
    pixels = first[cell, 1] + up[hit], first[cell, 0] + across[hit]
    corners[pixels], weights[pixels] = cells[cell], found[:, hit].T
