"""Work out what a network's coordinates are, and the unit of its lengths."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import shapely

from firedrake_traffic.data.features import DEGREES, Features
from firedrake_traffic.data.projection import Projection
from firedrake_traffic.data.source import StreetSource
from firedrake_traffic.data.tables.table import Sheet
from firedrake_traffic.data.tables.units import LENGTHS, unit_in
from firedrake_traffic.errors import InputError, warn

#: The median street is about as long as it is drawn.
_WINDING = (0.8, 1.35)
#: Where no unit fits so well, streets may have been drawn straight that are this much longer.
_MOST_WINDING = 2.5
#: Coordinates are not degrees if that would make the median segment longer, in km.
_LONGEST = 20.0


@dataclass(frozen=True)
class Frame:
    """From a network's coordinates to a city's km."""

    #: None if the network has no place on the globe. A unit of its coordinates is then ``km``.
    projection: Projection | None
    crs: str = DEGREES
    km: float = 1.0

    def adopt(self, features: Features) -> Features:
        """Features in the network's coordinates, unless they have a system of their own.

        Off the globe they come back in km.
        """
        if self.projection is None:
            shapes = shapely.transform(features.shapes, lambda xy: xy * self.km)
            return replace(features, shapes=shapes)
        if features.crs or _could_be_degrees(shapely.get_coordinates(features.shapes)):
            return features
        return features if self.crs == DEGREES else replace(features, crs=self.crs)

    def place(self, features: Features) -> np.ndarray:
        """The features' shapes in km."""
        if not features.has_shapes:
            return features.shapes
        features = self.adopt(features)
        return features.in_km(self.projection).shapes if self.projection else features.shapes

    def to_km(self, points: np.ndarray, origin: str, crs: str | None = None) -> np.ndarray:
        """Pairs of coordinates in km, with NaN for those that are nowhere."""
        known = np.isfinite(points).all(axis=1)
        placed = np.full(points.shape, np.nan)
        if self.projection is None:
            placed[known] = points[known] * self.km
        elif known.any():
            crs = crs or (None if _could_be_degrees(points[known]) else self.crs)
            placed[known] = self.projection.to_km(_in_degrees(points[known], origin, crs))
        return np.where(np.isfinite(placed), placed, np.nan)


@dataclass(frozen=True, eq=False)
class Drawing:
    """A network as its file draws it: straight segments, each part of a row of its table."""

    points: np.ndarray
    tail: np.ndarray
    head: np.ndarray
    row: np.ndarray
    crs: str | None
    #: For a table of links: the shape of each row, if the file gives any beside its nodes.
    lines: np.ndarray | None = None

    def lengths(self, points: np.ndarray) -> np.ndarray:
        return np.hypot(*(points[self.head] - points[self.tail]).T)


def find_frame(
    drawing: Drawing, lengths: np.ndarray, unit: str | None, source: StreetSource, notes: list[str]
) -> tuple[Frame, str | None]:
    """The frame, and the unit of the rows' ``lengths`` if it is given or one fits the drawing."""
    origin = str(source)

    def drawn_per_length(points: np.ndarray) -> float:
        drawn = np.bincount(drawing.row, drawing.lengths(points), len(lengths))
        both = (drawn > 0) & (lengths > 0)
        return float(np.median(drawn[both] / lengths[both])) if both.any() else np.nan

    def fitting(ratio: float) -> list[str]:
        return [u for u, km in LENGTHS.items() if _WINDING[0] < km / ratio < _WINDING[1]]

    if plane := unit_in(drawing.crs if (drawing.crs or "").strip().isalpha() else None, LENGTHS):
        frame = Frame(None, km=LENGTHS[plane])
    elif drawing.crs:
        frame = _on_globe(drawing.points, origin, drawing.crs)
    else:
        ratio = drawn_per_length(drawing.points)
        # The usual pairs first: both in one unit, small for long links and large for short.
        order = ["m", "km", "mi", "ft"] if _median(lengths) > 20 else ["km", "mi", "m", "ft"]
        pairs = [(c, u) for c in order for u in fitting(ratio * LENGTHS[c]) if unit in (None, u)]
        step = _median(drawing.lengths(drawing.points))
        # A GIS may have measured the lengths in degrees too, but a city in km is wider than that.
        low, high = np.nanquantile(drawing.points, [0.01, 0.99], axis=0)
        is_speck = (high - low).max() < min(2, np.abs(low).max() / 2)
        if (is_speck or not pairs) and _could_be_degrees(drawing.points) and 111 * step < _LONGEST:
            frame = _on_globe(drawing.points, origin, DEGREES)
        else:
            if not pairs and unit and np.isfinite(ratio):
                frame = Frame(None, km=LENGTHS[unit] / ratio)
                plane = f"units of {frame.km:.3g} km"
            else:
                plane = pairs[0][0] if pairs else "m" if step > _LONGEST / 4 else "km"
                frame = Frame(None, km=LENGTHS[plane])
            notes.append(
                f"The coordinates are taken to be in {plane}, with no place on the globe. Give crs "
                "to place them, or to name another unit."
            )
    ratio = drawn_per_length(frame.to_km(drawing.points, origin, drawing.crs))
    is_off = unit is not None and np.isfinite(ratio) and not 0.5 < LENGTHS[unit] / ratio < 2
    fits = fitting(ratio) or [u for u in ("km", "m") if 1 < LENGTHS[u] / ratio < _MOST_WINDING]
    if fits and (unit is None or (is_off and not source.length_unit)):
        despite = f", though the file says {unit}" if unit else ""
        unit = fits[0]
        notes.append(f"Lengths are taken to be in {unit}, which fits the coordinates{despite}.")
    elif unit and is_off:
        warn(
            f"{origin}: with lengths in {unit}, the median street is {LENGTHS[unit] / ratio:.3g} "
            "times as long as it is drawn. Check length_unit and crs."
        )
    return frame, unit


def _on_globe(points: np.ndarray, origin: str, crs: str) -> Frame:
    degrees = _in_degrees(points[:: 1 + len(points) // 10_000], origin, crs)
    if np.isnan(degrees).all():
        raise InputError(f"{origin}: its coordinates do not fit its coordinate system (crs).")
    # Rounded, so that mending a few streets seldom moves the city's km.
    longitude, latitude = np.nanquantile(degrees, 0.5, axis=0, method="lower").round(2)
    return Frame(Projection(float(longitude), float(latitude)), crs)


def _in_degrees(points: np.ndarray, origin: str, crs: str | None) -> np.ndarray:
    if crs in (None, DEGREES) and _could_be_degrees(points):
        return points
    table = Sheet(origin, {}, range(1, len(points) + 1))
    return coordinates(Features(shapely.points(points), table, crs).in_degrees().shapes)


def coordinates(points: np.ndarray) -> np.ndarray:
    """The x and y of each shapely point, with NaN where there is none."""
    return np.column_stack([shapely.get_x(points), shapely.get_y(points)])


def _could_be_degrees(points: np.ndarray) -> bool:
    return bool((np.abs(points) <= [180, 90]).all(axis=1).mean() > 0.5)


def _median(values: np.ndarray) -> float:
    return float(np.median(values[values > 0])) if (values > 0).any() else np.nan
