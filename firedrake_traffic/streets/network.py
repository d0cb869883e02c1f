"""A street network, as junctions joined by straight one-way segments."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

#: From the greatest to the least. Arrays of classes hold positions in this list.
ROAD_CLASSES = ("motorway", "main", "collector", "local")


@dataclass(frozen=True, eq=False, kw_only=True)
class Network:
    """Every junction can be reached from every other. A bend in a street is a junction too."""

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
