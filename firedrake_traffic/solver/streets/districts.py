"""Route to thousands of destinations with a few dozen groups, as signposts do.

A *far* group heads for a district. On reaching it, its drivers join the *near* groups, which head
for single cells. Near groups never leave their district, so all districts share the same ones.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from firedrake_traffic.model.streets import MOST_TIME
from firedrake_traffic.solver.engine.loops import LINE
from firedrake_traffic.solver.streets.partition import partition
from firedrake_traffic.streets.medium import StreetMedium

#: ψ's source at a destination, and everywhere else so that it never underflows.
SOURCE, FLOOR = 1e250, 1e-250
#: Up to this many destinations, each is a district of its own.
FEW_TARGETS = 96


@dataclass(frozen=True, eq=False)
class Links:
    """The medium's links, and then detours that make every district whole."""

    tail: np.ndarray
    head: np.ndarray
    hours: np.ndarray
    #: The medium's link that each is, or that it runs against.
    original: np.ndarray
    #: Which links the far groups use, and which the near ones.
    far: np.ndarray
    near: np.ndarray

    def opposite(self) -> np.ndarray:
        """The link that joins the same cells the other way, or else each link itself."""
        numbers = sparse.csr_array((1 + np.arange(len(self.tail)), (self.tail, self.head)))
        found = numbers[self.head, self.tail] - 1
        return np.where(found < 0, np.arange(len(found)), found)


class Districts:
    """Connected sets of cells, which share out the *targets*: the cells with some ``arrivals``."""

    def __init__(self, medium: StreetMedium, arrivals: np.ndarray, count: int | None) -> None:
        self._medium, cells = medium, len(medium.points)
        self.targets = np.flatnonzero(arrivals)
        self._graph = sparse.csr_array((medium.hours, (medium.tail, medium.head)), (cells, cells))
        #: Each cell's district.
        self.of_cell = partition(self._graph, arrivals, count or _usual_count(len(self.targets)))
        self.count = int(self.of_cell.max()) + 1

        #: Each cell's near group, or −1 if it is no target.
        self.slot = np.full(cells, -1)
        for district in range(self.count):
            own = self.targets[self.of_cell[self.targets] == district]
            self.slot[own] = np.arange(len(own))
        self.slots = int(self.slot.max()) + 1
        has_several = np.bincount(self.of_cell[self.targets]) > 1
        inside = has_several[self.of_cell] | (arrivals > 0)
        self.links = self._links(np.where(inside, self.of_cell, -1))
        #: The mean hours from each cell to its district's targets, by the near groups' links.
        self.onward_hours = np.where(inside, self._hours_to_targets(arrivals), np.inf)
        #: Each cell's district if the near groups take over there, and otherwise −1.
        self.zone = np.where(self._is_best_way_in(), self.of_cell, -1)

    def sources(self) -> tuple[np.ndarray, np.ndarray]:
        """Of ψ, with a row for each cell: for the far groups, and for the near ones."""
        medium, least = self._medium, np.full(self.count, np.inf)
        np.minimum.at(least, self.of_cell, self.onward_hours)
        longer = (self.onward_hours - least[self.of_cell]) / medium.smoothing
        outflow = np.bincount(medium.tail, medium.capacity)
        pull = outflow / outflow.max() * np.exp(-np.minimum(longer, MOST_TIME))
        far = np.equal.outer(self.zone, np.arange(self.count)) * pull[:, None]
        near = np.equal.outer(self.slot, np.arange(self.slots))
        return SOURCE * far + FLOOR, SOURCE * near + FLOOR

    def _links(self, district: np.ndarray) -> Links:
        medium = self._medium
        tail, head, count = medium.tail, medium.head, len(medium.tail)
        inner = (district[tail] == district[head]) & (district[tail] >= 0)
        within = sparse.csr_array((inner[inner], (tail[inner], head[inner])), self._graph.shape)
        piece = csgraph.connected_components(within, connection="strong")[1]
        # The way back along a one-way street may lie outside the district. A link that takes as
        # long stands for it.
        one_way = np.flatnonzero(inner & (piece[tail] != piece[head]))
        back = [csgraph.dijkstra(self._graph, indices=head[link])[tail[link]] for link in one_way]
        return Links(
            tail=np.r_[tail, head[one_way]],
            head=np.r_[head, tail[one_way]],
            hours=np.r_[medium.hours, back],
            original=np.r_[np.arange(count), one_way],
            far=np.arange(count + len(one_way)) < count,
            near=np.r_[inner, np.ones(len(one_way), bool)],
        )

    def _hours_to_targets(self, arrivals: np.ndarray) -> np.ndarray:
        links, total = self.links, np.zeros(len(arrivals))
        ends = links.head[links.near], links.tail[links.near]
        backward = sparse.csr_array((links.hours[links.near], ends), self._graph.shape)
        for slot in range(self.slots):
            own = np.flatnonzero(self.slot == slot)
            hours = csgraph.dijkstra(backward, indices=own, min_only=True)
            weights = np.bincount(self.of_cell[own], arrivals[own], self.count)
            total += np.nan_to_num(hours, posinf=0) * weights[self.of_cell]
        return total / np.bincount(self.of_cell, arrivals)[self.of_cell]

    def _is_best_way_in(self) -> np.ndarray:
        """Not so on a motorway that only cuts a district's corner, and has a better exit later."""
        medium, cells = self._medium, len(self.of_cell)
        inside = np.flatnonzero(np.isfinite(self.onward_hours))
        hours = np.r_[medium.hours, 1 + self.onward_hours[inside]]
        ends = np.r_[medium.head, cells + self.of_cell[inside]], np.r_[medium.tail, inside]
        backward = sparse.csr_array((hours, ends), (cells + self.count,) * 2)
        best = csgraph.dijkstra(backward, indices=cells + np.arange(self.count)) - 1
        return self.onward_hours <= best[self.of_cell, np.arange(cells)] + medium.smoothing


def _usual_count(targets: int) -> int:
    """Far and near groups together are fewest when there are about as many of each."""
    if targets <= FEW_TARGETS:
        return targets
    return LINE * max(4, int(np.ceil(np.sqrt(targets) / LINE)))
