"""A run as plain data: what the files, the pictures and the report are made from."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from firedrake_traffic.results.content.wording import distinct
from firedrake_traffic.results.formats.summary import totals
from firedrake_traffic.results.gather import Gatherer
from firedrake_traffic.results.geometry import Triangles

if TYPE_CHECKING:
    from collections.abc import Sequence

    from firedrake_traffic.solver.result import Result
    from firedrake_traffic.solver.snapshot import Snapshot

FRAME_FIELDS = ("density", "speed", "velocity", "parking_rate", "parked", "occupancy")
FINAL_FIELDS = (
    "density",
    "speed",
    "travel_time",
    "parking_rate",
    "porosity",
    "parked",
    "occupancy",
)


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

    def frame_at(self, time: float) -> int:
        """The number of the frame nearest to a time."""
        return int(np.abs(self.times - time).argmin())

    def titled(self, title: str) -> str:
        """A title that says which run it is about."""
        return f"{title}: {self.label}" if self.label else title


def destinations_of(model: Any) -> list[tuple[str, float, float]]:
    """A model's destinations as (name, x, y)."""
    return [(place.name or "Destination", place.at[0], place.at[1]) for place in model.destinations]


def gather_run(
    label: str, result: Result, snapshots: Sequence[Snapshot], gatherer: Gatherer
) -> Run:
    """Collect a result and its frames on rank 0. Every rank calls this."""
    final = result.final
    snapshots = [*(each for each in snapshots if each.time < final.time), final]
    names = distinct([park.name for park in result.car_parks])
    car_parks = [
        vars(park) | {"name": name} for park, name in zip(result.car_parks, names, strict=True)
    ]
    return Run(
        label=label,
        totals=totals(result),
        history={
            column.name: np.array([getattr(sample, column.name) for sample in result.history])
            for column in fields(final.sample)
        },
        occupied=np.array([park.pop("occupied") for park in car_parks]),
        car_parks=car_parks,
        destinations=destinations_of(result.model),
        triangles=gatherer.triangles(result.model.city.mesh),
        times=np.array([each.time for each in snapshots]),
        frames={
            name: np.array([_single(gatherer.values(getattr(each, name))) for each in snapshots])
            for name in FRAME_FIELDS
            if getattr(final, name) is not None
        },
        final={
            name: gatherer.values(getattr(final, name))
            for name in FINAL_FIELDS
            if getattr(final, name) is not None
        },
    )


def _single(values: np.ndarray) -> np.ndarray:
    # The last state of a diverging run may be too large for single precision.
    with np.errstate(over="ignore"):
        return values.astype(np.float32)
