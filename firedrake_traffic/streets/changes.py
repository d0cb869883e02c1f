"""What a scheme does to a city's streets, which keep their numbers and their junctions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False, kw_only=True)
class StreetChanges:
    """Arrays have an entry for each street. A new speed or capacity is in the medium's own."""

    #: No car may enter these. People still walk along them.
    closed: np.ndarray | None = None
    lanes: np.ndarray | None = None
    #: Each is some streets, and what a driver pays on coming onto them, in place of their own toll.
    tolls: Sequence[tuple[np.ndarray, float]] = ()
    #: Each is some streets, and new columns for their kerbs. ``spaces`` is for all together.
    kerbs: Sequence[tuple[np.ndarray, Mapping[str, Any]]] = ()
    #: The hours by which destinations are merged, so that all schemes of a study have the same
    #: groups. None is merged across a street for which they are infinite.
    merging_hours: np.ndarray | None = None
    #: Only so many of the first car parks are merged, so that a new one moves no other.
    merged_car_parks: int | None = None
    #: These may be controls. They multiply each street's lanes and capacity, and its kerb's spaces.
    lane_factors: Sequence[float] | None = None
    kerb_factors: Sequence[float] | None = None
