"""What a run on real streets tells of its journeys and its links."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class JourneyTimes:
    """For each row of one table of trips: the drive out. Times are NaN where there was none."""

    name: str
    trips: np.ndarray
    free_flow_minutes: np.ndarray
    minutes: np.ndarray


@dataclass(frozen=True, eq=False)
class LinkTraffic:
    """For each link of the medium."""

    #: Vehicles an hour and km/h, over the last interval.
    flow: np.ndarray
    speed: np.ndarray
    #: Vehicles and vehicle-hours, over the run so far.
    volume: np.ndarray
    delay_hours: np.ndarray
