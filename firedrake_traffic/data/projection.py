"""Between longitude and latitude, and a city's own km."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from firedrake_traffic.errors import InputError


@dataclass(frozen=True)
class Projection:
    """Km east and north of a point, on an equal-area map of the WGS 84 ellipsoid."""

    longitude: float
    latitude: float

    def __post_init__(self) -> None:
        if abs(self.longitude) <= 180 and abs(self.latitude) <= 90:
            return
        swapped = abs(self.latitude) <= 180 and abs(self.longitude) <= 90
        raise InputError(
            f"[{self.longitude:.10g}, {self.latitude:.10g}] is not [longitude, latitude] in "
            "degrees." + (" The two look swapped: put the longitude first." if swapped else "")
        )

    def to_km(self, points: ArrayLike) -> np.ndarray:
        """The km of one (longitude, latitude) pair, or of an array of them."""
        degrees = np.asarray(points, dtype=float)
        metres = self._map(degrees[..., 0].tolist(), degrees[..., 1].tolist())
        return np.stack(metres, axis=-1) / 1000

    def to_lonlat(self, points: ArrayLike) -> np.ndarray:
        """The longitude and latitude of one (x, y) pair in km, or of an array of them."""
        metres = 1000 * np.asarray(points, dtype=float)
        degrees = self._map(metres[..., 0].tolist(), metres[..., 1].tolist(), inverse=True)
        return np.stack(degrees, axis=-1)

    @cached_property
    def _map(self) -> Any:
        from pyproj import Proj

        return Proj(proj="laea", lon_0=self.longitude, lat_0=self.latitude, ellps="WGS84")
