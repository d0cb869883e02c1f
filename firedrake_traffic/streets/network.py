"""A street network, as junctions joined by straight one-way segments."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import sparse

#: From the greatest to the least. Arrays of classes hold positions in this list.
ROAD_CLASSES = ("motorway", "main", "collector", "local")


@dataclass(frozen=True, eq=False, kw_only=True)
class Labels:
    """What the file calls each of its rows, as arrays of text. Any text may be empty."""

    id: np.ndarray
    name: np.ndarray
    #: The nodes at which the row starts and ends.
    start: np.ndarray
    end: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class TurnRules:
    """Turns from one row of the file into another, at the junction that lies ``at`` so many km."""

    from_row: np.ndarray
    to_row: np.ndarray
    at: np.ndarray
    #: What the turn takes. It is infinite for one that is banned.
    hours: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class Signals:
    """Traffic lights, each of which stops one row of the file at the junction ``at``."""

    row: np.ndarray
    at: np.ndarray
    cycle_hours: np.ndarray
    green_share: np.ndarray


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
    #: The row of the file that each segment is part of, and whether it runs against that row.
    row: np.ndarray | None = None
    is_reversed: np.ndarray | None = None
    toll_per_km: np.ndarray | None = None
    #: The file's own volume-delay function, as columns b and p of t = t₀ (1 + b (flow/capacity)ᵖ).
    #: A segment that has one has no other limit. The others have NaN.
    delay_curve: np.ndarray | None = None

    # These name rows and positions, so they hold however the segments are cut or numbered.
    labels: Labels | None = None
    turn_rules: TurnRules | None = None
    signals: Signals | None = None
    #: So many of the last points are zones' centroids, which no route passes through.
    centroids: int = 0

    def graph(self) -> sparse.csr_array:
        """The hours from each junction to its neighbours, for ``scipy.sparse.csgraph``."""
        size = len(self.points)
        return sparse.csr_array((self.hours, (self.tail, self.head)), shape=(size, size))

    def take(self, segments: np.ndarray) -> Network:
        """Some of the segments, between all the same junctions."""
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        del arrays["points"]
        taken = {
            name: array[segments] for name, array in arrays.items() if isinstance(array, np.ndarray)
        }
        return replace(self, **taken)
