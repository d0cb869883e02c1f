"""A street network, as junctions joined by straight one-way segments."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import sparse

#: From the greatest to the least. Arrays of classes hold positions in this list.
ROAD_CLASSES = ("motorway", "main", "collector", "local")


@dataclass(frozen=True, eq=False, kw_only=True)
class Network:
    """Streets, in which a bend is a junction too.

    In a city's network every junction can be reached from every other, and no two segments join
    the same pair the same way.
    """

    #: Each junction's position in km.
    points: np.ndarray
    #: Each segment runs from the junction ``tail`` to ``head``. A two-way street has two.
    tail: np.ndarray
    head: np.ndarray
    km: np.ndarray
    #: In free flow.
    hours: np.ndarray
    #: Vehicles an hour, over all the lanes of this direction.
    capacity: np.ndarray
    lanes: np.ndarray
    road_class: np.ndarray
    #: 1 on a bridge, -1 in a tunnel and 0 on the ground, where that is known.
    level: np.ndarray | None = None

    def graph(self) -> sparse.csr_array:
        """The hours from each junction to its neighbours, for ``scipy.sparse.csgraph``."""
        size = len(self.points)
        return sparse.csr_array((self.hours, (self.tail, self.head)), shape=(size, size))

    def take(self, segments: np.ndarray) -> Network:
        """Some of the segments, between all the same junctions."""
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        del arrays["points"]
        taken = {name: array[segments] for name, array in arrays.items() if array is not None}
        return replace(self, **taken)
