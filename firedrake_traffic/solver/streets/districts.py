"""Route to thousands of destinations with a few dozen groups, as signposts do.

A *far* group heads for a district. On reaching it, its drivers join the *near* groups, which head
for single cells. Near groups never leave their district, so all districts share the same ones.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from firedrake_traffic.solver.engine.loops import LINE
from firedrake_traffic.streets.medium import StreetMedium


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


class Districts:
    """Connected sets of cells, each with about as many of the ``targets``."""

    def __init__(self, medium: StreetMedium, targets: np.ndarray, count: int | None) -> None:
        self._medium, cells = medium, len(medium.points)
        self.targets = np.unique(targets)
        self._graph = sparse.csr_array((medium.hours, (medium.tail, medium.head)), (cells, cells))
        self._is_target = np.isin(np.arange(cells), self.targets)
        #: Each cell's district.
        self.of_cell = np.zeros(cells, int)
        self.centres: list[int] = []
        self._divide(np.arange(cells), count or _usual_count(len(self.targets)))
        self.count = len(self.centres)

        #: Each cell's near group, or −1 if it is no target.
        self.slot = np.full(cells, -1)
        for district in range(self.count):
            own = self.targets[self.of_cell[self.targets] == district]
            self.slot[own] = np.arange(len(own))
        self.slots = int(self.slot.max()) + 1
        #: Each cell's district if the near groups take over there, and otherwise −1.
        has_several = np.bincount(self.of_cell[self.targets], minlength=self.count) > 1
        self.zone = np.where(has_several[self.of_cell] | self._is_target, self.of_cell, -1)

    @cached_property
    def links(self) -> Links:
        medium, zone = self._medium, self.zone
        tail, head, count = medium.tail, medium.head, len(medium.tail)
        inner = (zone[tail] == zone[head]) & (zone[tail] >= 0)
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

    def _divide(self, cells: np.ndarray, count: int) -> None:
        """Cut where the times from two far ends differ equally, so both sides are connected."""
        own = np.flatnonzero(self._is_target[cells])
        count = min(count, len(own))
        if count == 1:
            self.of_cell[cells] = len(self.centres)
            self.centres.append(self._centre(cells, cells[own]))
            return
        graph, times = self._graph[cells][:, cells], [np.zeros(len(cells))]
        for _ in range(3):
            end = own[times[-1][own].argmax()]
            times.append(csgraph.dijkstra(graph, directed=False, indices=end))
        lead = times[-1] - times[-2]
        ranked = np.sort(lead[own])
        gaps = np.flatnonzero(np.diff(ranked) > 1e-9)
        cut = gaps[np.abs(gaps + 1 - len(own) * (count // 2) / count).argmin()]
        # A level that rounding cannot reach, lest it part cells that tie.
        first = lead < ranked[cut] + 0.381966 * (ranked[cut + 1] - ranked[cut])
        share = int(np.clip(round(count * (cut + 1) / len(own)), 1, count - 1))
        self._divide(cells[first], share)
        self._divide(cells[~first], count - share)

    def _centre(self, cells: np.ndarray, targets: np.ndarray) -> int:
        """A cell near the middle of the targets that is easy to get to."""
        if len(targets) == 1:
            return int(targets[0])
        medium = self._medium
        distance = np.linalg.norm(medium.points[cells] - medium.points[targets].mean(0), axis=1)
        intake = np.bincount(medium.head, medium.capacity)[cells]
        return int(cells[np.argmin(distance / medium.cell_size - 0.5 * np.log(intake))])


def _usual_count(targets: int) -> int:
    """Far and near groups together are fewest when there are about as many of each."""
    return LINE * max(4, int(np.ceil(np.sqrt(targets) / LINE)))
