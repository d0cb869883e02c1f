"""An extract's boundary, its sea, and the areas that its edge has cut open."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from firedrake_traffic.data.files.osm import tags as tagging
from firedrake_traffic.data.files.osm.parsing import Element
from firedrake_traffic.data.shapes import dissolve, parts, polygons

#: In degrees: about 15 m, within which a street only follows the edge of an obstacle.
_VERGE = 1.5e-4
#: A gap this many times the streets' mean spacing, at the edge of an extract, is no part of it.
_EMPTY = 10


@dataclass(frozen=True, eq=False)
class Extract:
    """All that matters in an extract but its buildings."""

    elements: list[Element]

    def having(self, test: Any) -> list[Element]:
        return [element for element in self.elements if test(element.tags)]

    @cached_property
    def streets(self) -> list[Element]:
        return [street for street in self.having(tagging.is_street) if street.line is not None]

    @cached_property
    def extent(self) -> Any:
        """The hull of the streets. Whole rivers and regions may reach far beyond an extract."""
        corners = shapely.get_coordinates([street.line for street in self.streets])
        return shapely.convex_hull(shapely.linestrings(corners)) if len(corners) else None

    @cached_property
    def boundary(self) -> tuple[Any, dict[str, str]]:
        """The largest administrative area whose land about fills the extract, or the extract."""
        found = [each for each in self.having(tagging.is_area) if each.area and not each.is_cut]
        areas = sorted(((dissolve(e.area), e.tags) for e in found), key=lambda a: -a[0].area)
        extent = self.extent
        for area, tags in areas:
            if extent is None:
                return area, tags
            if (area & extent).area > 0.3 * extent.area:
                land = area - dissolve(self._sea_in(_frame([area, extent])))
                if land.area < 1.2 * extent.area:
                    return area, tags
        return self._streets_reach(), {}

    @cached_property
    def frame(self) -> Any:
        return _frame([self.boundary[0], self.extent])

    @cached_property
    def sea(self) -> list[Any]:
        return self._sea_in(self.frame)

    def completed(self, element: Element) -> Any:
        """An area that the extract's edge has cut, taken to be the side with next to no streets."""
        if self.extent is None or not self.extent.area:
            return None
        faces = _faces(element.line, _frame([self.extent]))
        lengths = np.zeros(len(faces))
        for number, face in enumerate(faces):
            inside = self._ground.geometries[self._ground.query(face, "intersects")]
            lengths[number] = shapely.length(shapely.intersection(inside, face)).sum()
        empty = lengths / shapely.area(faces) < 0.1 * lengths.sum() / shapely.area(faces).sum()
        return dissolve(faces[empty]) if empty.any() else None

    def crossings(self, obstacles: list[Any]) -> list[tuple[Any, dict[str, str]]]:
        """Bridges, tunnels, and the stretches of street that run through obstacles."""
        streets = [street for street in self.streets if tagging.is_through_street(street.tags)]
        found = [(s.line, s.tags) for s in streets if tagging.is_off_the_ground(s.tags)]
        streets = [street for street in streets if not tagging.is_off_the_ground(street.tags)]
        lines = np.array([street.line for street in streets], dtype=object)
        blocks = polygons(dissolve(obstacles))
        for block, street in (
            shapely.STRtree(lines).query(shapely.buffer(blocks, -_VERGE), "intersects").T
        ):
            found.append((lines[street] & blocks[block], streets[street].tags))
        return found

    def _streets_reach(self) -> Any:
        """The extent, less the wide empty land between the roads that lead out of it."""
        if self.extent is None or not self.extent.area:
            return self.extent
        scale = np.array([np.cos(np.radians(self.extent.centroid.y)), 1])
        lines = shapely.transform([street.line for street in self.streets], lambda xy: xy * scale)
        hull = shapely.transform(self.extent, lambda xy: xy * scale)
        spacing = hull.area / shapely.length(lines).sum()
        points = shapely.get_coordinates(shapely.segmentize(lines, spacing))
        _, first = np.unique((points / spacing).round() @ [1, 1j], return_index=True)
        sites = shapely.multipoints([*points[first], *shapely.get_coordinates(hull)])
        longest = shapely.length(shapely.delaunay_triangles(sites, only_edges=True).geoms).max()
        if longest <= _EMPTY * spacing:
            return self.extent
        reach = shapely.concave_hull(sites, _EMPTY * spacing / longest).buffer(1.5 * spacing)
        return shapely.transform(reach & hull, lambda xy: xy / scale)

    @cached_property
    def _ground(self) -> shapely.STRtree:
        return shapely.STRtree(
            [street.line for street in self.streets if not tagging.is_off_the_ground(street.tags)]
        )

    def _sea_in(self, frame: Any) -> list[Any]:
        """What lies to the right of the coastline, as its rule has it."""
        coast = parts([each.line for each in self.having(tagging.is_coast)], 1)[0]
        if not len(coast) or frame.is_empty:
            return []
        faces = _faces(shapely.multilinestrings(coast), frame)
        points, lines = shapely.get_coordinates(shapely.segmentize(coast, 1e-3), return_index=True)
        joined = lines[1:] == lines[:-1]
        middles = (points[1:] + points[:-1])[joined] / 2
        rightwards = 1e-3 * np.diff(points, axis=0)[joined][:, ::-1] * [1, -1]
        right, left = (
            np.bincount(
                shapely.STRtree(shapely.points(side)).query(faces, "contains")[0],
                minlength=len(faces),
            )
            for side in (middles + rightwards, middles - rightwards)
        )
        return list(faces[right > 10 * left])


def _frame(shapes: list[Any]) -> Any:
    return shapely.envelope(shapely.geometrycollections(shapes)).buffer(1e-12).envelope


def _faces(lines: Any, frame: Any) -> np.ndarray:
    """The pieces into which lines cut the frame, with their loose ends drawn out to its edge."""
    ends = shapely.get_parts(lines.boundary)
    stubs = shapely.shortest_line(ends[shapely.contains(frame, ends)], frame.buffer(1e-6).boundary)
    faces = polygons(shapely.polygonize([shapely.union_all([frame.boundary, lines, *stubs])]))
    return faces[shapely.contains(frame, shapely.point_on_surface(faces))]
