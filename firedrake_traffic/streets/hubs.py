"""Merge destinations into hubs, where there are too many for each to have a group of its own."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from firedrake_traffic.streets.graphs import pieces_of
from firedrake_traffic.streets.medium import StreetMedium

#: The share of the hubs that one round may merge into their neighbours.
MERGED_IN_A_ROUND = 0.25


def hubs(medium: StreetMedium, arrivals: np.ndarray, count: int) -> np.ndarray:
    """The hub of each junction that has ``arrivals``: itself, or one of ``count`` near it.

    Those go first whose trips are moved least along the streets, so a hub never spans a river.
    """
    hub, kept = np.arange(len(arrivals)), np.flatnonzero(arrivals)
    along = medium.hours if medium.changes.merging_hours is None else medium.changes.merging_hours
    tail, head, along = (each[np.isfinite(along)] for each in (medium.tail, medium.head, along))
    graph, weight = sparse.csr_array((along, (tail, head)), hub.shape * 2), arrivals.astype(float)
    # Each piece that closures part from the rest has a hub besides.
    count += max(len(np.unique(pieces_of(len(hub), tail, head)[kept])) - 1, 0)
    # Equal costs, as on a grid, are told apart in a way that no order of rows or bearing changes.
    middle = np.average(medium.points, axis=0, weights=weight + 1e-300)
    nudge = 1 + 1e-6 * np.linalg.norm(medium.points - middle, axis=1)
    while len(kept) > count:
        hours, _, nearest = csgraph.dijkstra(
            graph, directed=False, indices=kept, min_only=True, return_predecessors=True
        )
        one, other = nearest[tail], nearest[head]
        gap = (hours[tail] + along + hours[head])[one != other]
        one, other = one[one != other], other[one != other]
        one, other, gap = np.r_[one, other], np.r_[other, one], np.r_[gap, gap]
        cost = weight[one] * gap**2 * nudge[one] * nudge[other] ** 0.5
        order = np.argsort(cost)
        order = order[np.sort(np.unique(one[order], return_index=True)[1])]
        order = order[: min(len(kept) - count, int(np.ceil(MERGED_IN_A_ROUND * len(kept))))]
        is_used = np.zeros(len(hub), bool)
        for merged, into in zip(one[order], other[order], strict=True):
            if not (is_used[merged] or hub[into] != into):
                is_used[[merged, into]] = True
                hub[merged], weight[into] = into, weight[into] + weight[merged]
        hub = hub[hub]
        kept = kept[hub[kept] == kept]
    return hub
