"""What a run on real streets tells of its journeys and its links."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class JourneyTimes:
    """For each row of one table of trips: the drive out. Times are NaN where there was none."""

    name: str
    trips: np.ndarray
    free_flow_minutes: np.ndarray
    minutes: np.ndarray


@dataclass(frozen=True, eq=False)
class Payments:
    """For each origin and destination of each table: the trips so far, and what parking cost."""

    table: np.ndarray
    #: In km: where they set off, or enter the city.
    home: np.ndarray
    from_outside: np.ndarray
    trips: np.ndarray
    paid: np.ndarray


@dataclass(frozen=True, eq=False)
class VisitAccounts:
    """For each table of trips and each place where its journeys end, those home included."""

    table: np.ndarray
    junction: np.ndarray
    points: np.ndarray
    is_home: np.ndarray
    #: The journeys of the tables that can be made, and those that closures cut off.
    served: np.ndarray
    cut_off: np.ndarray
    value_of_time: np.ndarray
    #: In money: time, the worth of trips given up, and the price of parking, but not tolls.
    cost: np.ndarray
    #: The numbers of the car parks that closures leave most trips no way to.
    unreached_car_parks: np.ndarray


@dataclass(frozen=True, eq=False)
class LinkTraffic:
    """For each street of the medium."""

    #: Vehicles an hour and km/h, over the last step.
    flow: np.ndarray
    speed: np.ndarray
    #: Vehicles and vehicle-hours, over the run so far.
    volume: np.ndarray
    delay_hours: np.ndarray
    #: The greatest flow of any step so far.
    peak_flow: np.ndarray
    #: Along its kerb, which the two directions of a street share equally.
    spaces: np.ndarray
    occupied: np.ndarray
    peak_occupied: np.ndarray
    #: The mean of ``occupied`` in each hour of the run so far, by its start.
    occupied_by_hour: Mapping[int, np.ndarray] = field(default_factory=dict)
