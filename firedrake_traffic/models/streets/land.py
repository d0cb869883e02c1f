"""Join the streets to the mesh, on which spaces and prices are designed and results are drawn."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from firedrake_traffic.engine.grid import Grid
from firedrake_traffic.errors import InputError
from firedrake_traffic.streets.graphs import distinct, subdivided
from firedrake_traffic.streets.medium import StreetMedium
from firedrake_traffic.streets.network import ROAD_CLASSES


class Land:
    """Its matrices have a column for each of the mesh's nodes, on all ranks, by their positions.

    A *kerb* is a street's two directions together.
    """

    def __init__(self, grid: Grid, medium: StreetMedium) -> None:
        own = np.c_[grid.points[: grid.owned], grid.area[: grid.owned]]
        nodes = np.concatenate(grid.comm.allgather(own))
        nodes = nodes[np.lexsort(nodes[:, :2].T)]
        self.area, self._tree, self._owned = nodes[:, 2], KDTree(nodes[:, :2]), grid.owned
        self._local = self._tree.query(grid.points)[1]
        if self._tree.query(medium.node_points)[0].max() > 1e-9:
            raise InputError("city.streets was made for another mesh. Use the domain's own mesh.")

        pieces, segment = subdivided(medium.connected, medium.cell_size / 3)
        street, size = medium.link_of[segment], len(medium.tail)
        middles = (pieces.points[pieces.tail] + pieces.points[pieces.head]) / 2
        node = self._tree.query(middles)[1]
        #: The share of each street that is nearest to each node.
        self.streets = rows_to_one(self._matrix(pieces.km + 1e-12, street, node, size))

        low, high = np.sort([medium.tail, medium.head], axis=0)
        #: One street of each kerb, and each street's kerb.
        self.kerb_street, self.kerb_of = distinct(low, high)
        kerb, ways = self.kerb_of[street], np.bincount(self.kerb_of)
        has_doors = pieces.road_class != ROAD_CLASSES.index("motorway")
        has_doors &= True if pieces.level is None else pieces.level == 0
        has_doors &= (is_through := medium.is_through[street])
        on = np.flatnonzero(has_doors if has_doors.any() else is_through)
        bare = np.setdiff1d(np.arange(len(nodes)), node[on])
        nearest = on[KDTree(middles[on]).query(nodes[bare, :2])[1]]
        on, node = np.r_[on, nearest], np.r_[node[on], bare]
        km = pieces.km[on] / ways[kerb[on]] + 1e-12
        share = km / np.bincount(node, km)[node]
        #: The km² of each node's land that each kerb serves.
        self.kerbs = self._matrix(share * self.area[node], kerb[on], node, len(ways))

    def at(self, points: np.ndarray) -> sparse.csr_array:
        """A row for each point, with a 1 at its nearest node."""
        rows = np.arange(len(points))
        return self._matrix(np.ones(len(rows)), rows, self._tree.query(points)[1], len(rows))

    def reading(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """The columns of the nodes that this rank owns."""
        return matrix[:, self._local[: self._owned]]

    def writing(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """Its transpose, with a row for each of this rank's nodes."""
        return matrix[:, self._local].T

    def _matrix(
        self, values: np.ndarray, rows: np.ndarray, nodes: np.ndarray, count: int
    ) -> sparse.csr_array:
        return sparse.csr_array((values, (rows, nodes)), (count, len(self.area)))


def nearest_nodes(nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """As ``Land.at`` finds them, where two are as near, for nodes in any order."""
    order = np.lexsort(nodes.T)
    return order[KDTree(nodes[order]).query(points)[1]]


def rows_to_one(matrix: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(sparse.diags_array(1 / (matrix.sum(axis=1) + 1e-300)) @ matrix)
