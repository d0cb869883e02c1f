"""The city-wide figures that a run keeps as it goes."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, nan

#: Vehicles this many km from a destination are near it.
NEAR_KM = 2.0


@dataclass(frozen=True)
class Sample:
    """City-wide figures at one time."""

    time_h: float
    on_street: float
    parked: float
    #: |u| weighted by vehicles, in km/h.
    mean_speed: float
    #: Vehicles within 2 km of a destination.
    near_destination: float
    #: Area above three quarters of the jam density.
    jam_area_km2: float
    queued: float
    #: Spaces taken; 0 where parking is unlimited.
    occupied: float
    #: The speed that drivers see, in km/h. It is NaN in the samples of a checkpoint of format 1.
    mean_ground_speed: float = nan


@dataclass(frozen=True)
class Log:
    """The figures up to one time, which are the same on all ranks."""

    #: Each group's vehicles at the start.
    initial: tuple[float, ...]
    density_min: float = inf
    density_max: float = -inf
    #: The samples so far, and the spaces then taken in each car park.
    history: tuple[Sample, ...] = ()
    occupied: tuple[tuple[float, ...], ...] = ()
