"""A run as plain data: what the files, the pictures and the report are made from."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from firedrake_traffic.results.geometry import Triangles
from firedrake_traffic.results.places import distinct
from firedrake_traffic.results.totals import figures_in

#: Trips that begin no sooner than this hour are taken to be given by the time of day.
EARLIEST_BY_CLOCK = 3.0


@dataclass(frozen=True, eq=False)
class Run:
    """One simulation, with fields at the points of ``triangles``."""

    label: str
    #: As in ``summary.json``.
    totals: dict[str, Any]
    #: The columns of ``timeseries.csv``.
    history: dict[str, np.ndarray]
    #: The columns of ``car_parks.csv``, a dictionary for each car park.
    car_parks: list[dict[str, Any]]
    #: Spaces taken, with a row for each car park and a column for each time of the history.
    occupied: np.ndarray
    destinations: list[tuple[str, float, float]]
    triangles: Triangles
    #: The time of each frame, and each field with a row for each frame.
    times: np.ndarray
    frames: dict[str, np.ndarray]
    final: dict[str, np.ndarray]
    #: On real streets, for each road: its ``km``, its ``vehicles`` over the run, and in each frame
    #: its ``flow``, ``ground_speed``, ``delay_hours`` so far on each km and kerb's ``occupancy``.
    roads: dict[str, np.ndarray] = field(default_factory=dict)
    #: The columns of ``journeys.csv``.
    journeys: dict[str, np.ndarray] = field(default_factory=dict)
    #: The columns of ``streets.csv``, and of ``street_occupancy.csv``.
    streets: dict[str, np.ndarray] = field(default_factory=dict)
    street_occupancy: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def figures(self) -> dict[str, float]:
        """The numbers of the totals in one flat table."""
        return figures_in(self.totals)

    @property
    def start(self) -> float:
        """The time at which the traffic begins."""
        return traffic_start(self.history["time_h"], self.history["on_street"])

    @property
    def by_clock(self) -> bool:
        """Whether its times are times of day."""
        return self.start >= EARLIEST_BY_CLOCK

    @cached_property
    def car_park_names(self) -> list[str]:
        """As readers see them: one that has only a number is called after its street."""
        named = self.triangles.gazetteer.name
        return distinct(named(park["name"], park["at"]) for park in self.car_parks)

    def frame_at(self, time: float) -> int:
        """The number of the frame nearest to a time."""
        return int(np.abs(self.times - time).argmin())

    def road_totals(self) -> dict[str, np.ndarray]:
        """What is exported of each road."""
        roads = self.roads
        found = {
            "vehicles": roads["vehicles"],
            "peak_flow": roads["flow"].max(axis=0),
            "lowest_speed": roads["ground_speed"].min(axis=0),
            "delay_hours_per_km": roads["delay_hours"][-1],
        }
        return {name: values.astype(float).round(3) for name, values in found.items()}

    def titled(self, title: str) -> str:
        """A title that says which run it is about."""
        return f"{title}: {self.label}" if self.label else title


def traffic_start(times: Any, on_street: Any) -> float:
    """The last time before the first at which a vehicle is on the road."""
    return float(times[max(np.argmax(np.greater(on_street, 0)) - 1, 0)])
