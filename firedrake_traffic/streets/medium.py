"""A street network upscaled to a mesh: cells that store vehicles, and links that carry them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from firedrake_traffic.streets.network import Network

#: One number for all links, or one for each road class that is named.
ByClass: TypeAlias = float | Mapping[str, float]


@dataclass(frozen=True, eq=False, kw_only=True)
class StreetMedium:
    """Every rank holds all of it. Every cell can be reached from every other.

    A cell is the streets round one node of the mesh. A node with no street has none, and one
    whose streets do not meet, as on the two banks of a river, has several.
    """

    network: Network
    #: The side of a triangle of the mesh, in km.
    cell_size: float
    #: The middle of each cell's streets, and the exact position of its node.
    points: np.ndarray
    node_points: np.ndarray
    lane_km: np.ndarray

    #: Each link runs from the cell ``tail`` to ``head``, and no two join the same pair that way.
    tail: np.ndarray
    head: np.ndarray
    km: np.ndarray
    #: In free flow. None is under ``shortest_hours``, which sets the time step.
    hours: np.ndarray
    shortest_hours: float
    #: Vehicles an hour.
    capacity: np.ndarray
    #: The class that carries most of the link's capacity.
    road_class: np.ndarray
    #: η in hours, at which ``hours`` were fitted.
    smoothing: float

    #: For each junction: its cell, and the hours to add to a journey from it and to it.
    cell_of: np.ndarray
    leaving_hours: np.ndarray
    arriving_hours: np.ndarray
    #: What each of those two gains when the journey's far end lies due east, and due north.
    slopes: np.ndarray | None = None
    #: For each segment of ``finer_than_cells``: the link that it is or runs straight into, or -1.
    link_of: np.ndarray | None = None

    #: (start time, factor) pairs. Each multiplies the speeds until the next starts.
    speed_factors: Sequence[tuple[float, ByClass]] = ()
    capacity_factor: ByClass = 1.0

    def end_hours(self, origin: np.ndarray, destination: np.ndarray) -> np.ndarray:
        """What to add to the links' hours at the start of these journeys, and at their end.

        Either is negative where the junction is nearer to the far end than its cell's middle is.
        """
        run = self.network.points[destination] - self.network.points[origin]
        slopes = np.zeros((2, len(self.cell_of), 2)) if self.slopes is None else self.slopes
        return np.not_equal(origin, destination) * [
            offsets_towards(self.leaving_hours[origin], slopes[0, origin], run),
            offsets_towards(self.arriving_hours[destination], slopes[1, destination], -run),
        ]


def offsets_towards(hours: np.ndarray, slopes: np.ndarray, run: np.ndarray) -> np.ndarray:
    """Junctions' offsets, for journeys whose far ends lie ``run`` km east and north of them."""
    return hours + np.sum(slopes * run, axis=-1) / (np.linalg.norm(run, axis=-1) + 1e-9)
