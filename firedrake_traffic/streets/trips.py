"""Who drives where and when."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False, kw_only=True)
class Trips:
    """The trips of one purpose, as flows between junctions. Arrays have an entry for each flow."""

    name: str = ""
    origin: np.ndarray
    destination: np.ndarray
    #: Where people want to be, in km, which is where their walk ends.
    destination_points: np.ndarray
    #: Vehicles, which set off evenly between two times in hours. The two may be the same.
    count: np.ndarray
    start: np.ndarray
    end: np.ndarray
    #: Hours of driving off the network at both ends together, as on a zone's connectors.
    access_hours: np.ndarray
    #: Whether the junction is where the trip crosses the city's edge.
    from_outside: np.ndarray
    to_outside: np.ndarray

    #: The row of the user's table that each flow comes from. A row may have several, or none.
    row: np.ndarray
    #: The trips in each row of that table, with those that could not be placed.
    row_counts: np.ndarray
    #: The ids of each row's origin and destination, if the table is of zones.
    row_zones: np.ndarray | None = None
    row_purposes: np.ndarray | None = None

    #: Multiplies ``count``: one number, or one for each value of ``segment``.
    factor: float | Sequence[float] = 1.0
    segment: np.ndarray | None = None
    #: Mean hours until each drives home from where it parked; never if absent.
    stay: float | None = None
    #: Whether the trips were made up from residents and workplaces.
    is_guess: bool = False
