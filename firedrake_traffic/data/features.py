"""Shapes with their attributes, and how they come to lie on a city's map."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely

from firedrake_traffic.data.projection import Projection
from firedrake_traffic.data.tables.table import Sheet
from firedrake_traffic.errors import InputError

DEGREES = "OGC:CRS84"


@dataclass(frozen=True, eq=False)
class Features:
    """A shape for each row of a table, or None where the row has no place."""

    shapes: np.ndarray
    table: Sheet
    #: As the file or the user gave it, if either did.
    crs: str | None = None
    #: The columns that the shapes were made from, if the file has none of its own.
    located_by: tuple[str, ...] = ()
    #: Whether nothing in the file tells x from y, so that the city must.
    either_order: bool = False

    @classmethod
    def without_shapes(cls, table: Sheet) -> Features:
        return cls(np.full(len(table), None), table)

    @property
    def has_shapes(self) -> bool:
        return not shapely.is_missing(self.shapes).all()

    def take(self, rows: np.ndarray) -> Features:
        """The features with these indices."""
        return replace(self, shapes=self.shapes[rows], table=self.table.take(rows))

    def __str__(self) -> str:
        return self.table.origin

    def only(self, rows: np.ndarray) -> Features:
        """The same table, with no shape in the other rows."""
        shapes = self.shapes.copy()
        shapes[~rows] = None
        return replace(self, shapes=shapes)

    def in_degrees(self) -> Features:
        """The features in longitude and latitude. Stray shapes that fit nowhere become None."""
        shapes = self.shapes
        if not _is_wgs84(self.crs):
            shapes = shapely.transform(shapes, self._transformer().transform, interleaved=False)
        reach = np.abs(shapely.bounds(shapes)).reshape(-1, 2, 2).max(axis=1)
        fits = (reach <= [180, 90]).all(axis=1)
        if fits.sum() > np.count_nonzero(~shapely.is_missing(shapes)) / 2:
            return Features(shapes, self.table, DEGREES).only(fits)
        if (reach <= [90, 180]).all(axis=1).sum() > fits.sum():
            if self.either_order:
                return self.swapped().in_degrees()
            raise InputError(f"{self}: {self._swap_advice()}.")
        x, y = shapely.get_coordinates(self.shapes)[0]
        raise InputError(
            f"{self} has coordinates such as ({x:.10g}, {y:.10g}), which seem to be metres or "
            "feet, and no coordinate system (CRS) that fits them. Name it, as in "
            '{ file = "...", crs = "EPSG:25832" }, or keep a Shapefile\'s .prj beside it.'
        )

    def in_km(self, projection: Projection) -> Features:
        shapes = self.in_degrees().shapes
        bounds = shapely.bounds(shapes)
        for row in np.flatnonzero((bounds[:, 2:] - bounds[:, :2] > 1).any(axis=1)):
            shapes[row] = _near(shapes[row], projection)
        return Features(shapely.transform(shapes, projection.to_km), self.table)

    def swapped(self) -> Features:
        shapes = shapely.transform(self.shapes, lambda xy: xy[:, ::-1])
        return replace(self, shapes=shapes, located_by=self.located_by[::-1], either_order=False)

    def onto(self, projection: Projection | None, extent: Any) -> Features:
        """The features in a city's km. At least one must lie within ``extent``."""

        def reaches(features: Features) -> int:
            return int(shapely.intersects(shapely.envelope(features.shapes), extent).sum())

        if projection is None:
            if reaches(self):
                return self
            raise InputError(
                f"Nothing in {self} lies on the mesh, whose coordinates are km. If the file is on "
                "the globe, give the longitude and latitude of the mesh's (0, 0) as city.origin."
            )
        placed = self.in_km(projection)
        if self.either_order and reaches(placed) < len(placed.shapes) / 2:
            with suppress(InputError):
                placed = max(placed, self.swapped().in_km(projection), key=reaches)
        # A table's x and y may be degrees, or the city's own km.
        if self.crs is None and self.located_by and reaches(self) > reaches(placed):
            return self
        if reaches(placed):
            return placed
        if _is_wgs84(self.crs):
            turned = shapely.transform(self.in_degrees().swapped().shapes, projection.to_km)
            if reaches(replace(self, shapes=turned)):
                raise InputError(f"Nothing in {self} lies in the city: {self._swap_advice()}.")
        distance = np.nanmin(shapely.distance(shapely.envelope(placed.shapes), extent))
        raise InputError(
            f"Nothing in {self} lies in the city: the nearest is {distance:,.1f} km away. Check "
            "that it is the right file, and its coordinate system (crs)."
        )

    def _swap_advice(self) -> str:
        cure = "Put the longitude first, as x"
        if len(self.located_by) == 2:
            cure = 'Give x_column = "{1}" and y_column = "{0}"'.format(*self.located_by)
        return f"its latitudes and longitudes seem to be swapped. {cure}"

    def _transformer(self) -> Any:
        from pyproj import Transformer
        from pyproj.exceptions import ProjError

        try:
            return Transformer.from_crs(self.crs, DEGREES, always_xy=True)
        except ProjError:
            raise InputError(
                f'{self}: the coordinate system "{str(self.crs)[:60]}" is not one that can be '
                'placed on the globe. Give its code, as in crs = "EPSG:25832".'
            ) from None


def _near(shape: Any, projection: Projection) -> Any:
    """The part of a vast shape, such as a sea, that a city's map can show, in short edges."""
    east = np.abs(shapely.get_coordinates(shape)[:, 0])
    if 170 < east.min() < 180:
        return shape  # It only looks vast, since it crosses the date line.
    centre = np.array([projection.longitude, projection.latitude])
    part = shapely.make_valid(shape) & shapely.box(*centre - 10, *centre + 10)
    return shape if part.is_empty else shapely.segmentize(part, 0.02)


def _is_wgs84(crs: str | None) -> bool:
    return crs is None or crs.upper().endswith((":CRS84", ":4326"))
