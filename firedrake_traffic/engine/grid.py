"""A triangle mesh as nodes, edges and cells, with the geometry of its median dual."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from math import prod
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.functionspaceimpl import WithGeometry
from firedrake.mesh import MeshGeometry
from pyadjoint import no_annotations

from firedrake_traffic import adapter
from firedrake_traffic.engine.halo import Halo
from firedrake_traffic.engine.loops import LANES, LINE
from firedrake_traffic.engine.symbols import Bundle
from firedrake_traffic.parallel import hold_petsc_communicator, total

#: The two vertices of each edge of a cell. Edge k is opposite vertex k.
EDGE_VERTICES = np.array([[1, 2], [0, 2], [0, 1]])


def tagged_nodes(space: WithGeometry, tags: Sequence[int]) -> np.ndarray:
    """The local nodes on these boundaries.

    Asked for several tags at once, Firedrake finds none on a rank that lacks any one of them.
    """
    nodes = [adapter.boundary_nodes(space, tag) for tag in tags]
    return np.unique(np.concatenate([np.empty(0, int), *nodes]))


class Grid:
    """What kernels need of a mesh. Local nodes are the owned ones and then the halo."""

    @no_annotations
    def __init__(self, mesh: MeshGeometry) -> None:
        self.mesh, self.comm = mesh, mesh.comm
        hold_petsc_communicator(self.comm)
        self.space = fd.FunctionSpace(mesh, "CG", 1)
        self.halo = Halo(self.space)
        self.owned, self.size = adapter.node_counts(self.space)
        #: The vertex rule, which lumps a mass matrix.
        self.lumped = fd.dx(domain=mesh, scheme="KMV", degree=1)
        self.points = mesh.coordinates.dat.data_ro_with_halos.copy()
        self.cells = np.ascontiguousarray(
            adapter.cell_nodes(self.space)[: adapter.owned_cells(mesh)], np.int32
        )
        self._edge_space = fd.FunctionSpace(mesh, "CR", 1, variant="point")
        self._cell_edges = adapter.cell_nodes(self._edge_space)[: len(self.cells)]

        #: Symbols of the geometry. ``face`` is the normal of an edge's dual face and ``outward``
        #: that of a boundary edge, each times its length. Edges point from tail to head.
        self.node = Bundle(mesh, position=(2,), area=())
        self.edge = Bundle(mesh, vector=(2,), face=(2,), outward=(2,), conductance=())
        self._scratch: list[np.ndarray] = []
        self._measure()

    def empty(self, rows: int, columns: int | None = None) -> np.ndarray:
        """Zeros with a row for each field and a column for each local node, padded to align."""
        width = -(-(self.size if columns is None else columns) // LINE) * LINE
        memory = np.zeros(rows * width + LINE)
        start = -memory.ctypes.data // 8 % LINE
        return memory[start : start + rows * width].reshape(rows, width)

    def scratch(self, rows: int) -> np.ndarray:
        """At least this many rows of memory, which kernels share so that it stays in the cache."""
        if not self._scratch or len(self._scratch[-1]) < rows:
            self._scratch.append(self.empty(max(rows, 32), self.size + LINE + 1))
        return self._scratch[-1]

    def _padded(self, vertices: np.ndarray) -> np.ndarray:
        """Whole vectors of edges or cells. The extra ones join a spare node of the scratch."""
        extra = np.full((-len(vertices) % LANES, vertices.shape[1]), self.size + LINE)
        return np.concatenate([vertices, extra]).astype(np.int32)

    def stack(self, *fields: np.ndarray) -> np.ndarray:
        """Values at the local nodes as the rows of one array."""
        rows = self.empty(len(fields))
        rows[:, : self.size] = [field[: self.size] for field in fields]
        return rows

    def read(self, *functions: fd.Function) -> np.ndarray:
        """The components of P1 Functions as rows."""
        tables = (f.dat.data_ro_with_halos.reshape(self.size, prod(f.ufl_shape)) for f in functions)
        return self.stack(*(row for table in tables for row in table.T))

    def write(self, rows: np.ndarray, target: Any) -> Any:
        """Put rows into a P1 Function or Cofunction, and return it."""
        values = target.dat.data_wo
        values[:] = rows[:, : self.owned].T.reshape(values.shape)
        return target

    def spread_owned(self, rows: np.ndarray) -> None:
        """Give the halo its owners' values."""
        rows[..., self.owned :] = 0
        self.halo.add_up(rows)

    def integral(self, field: np.ndarray) -> float:
        """The integral over the whole mesh, by the vertex rule."""
        return total(self.comm, self.area[: self.owned] @ field[: self.owned])

    def function_space(self, shape: tuple[int, ...]) -> WithGeometry:
        """The P1 space of scalars, or of vectors of this shape."""
        return fd.VectorFunctionSpace(self.mesh, "CG", 1, dim=shape[0]) if shape else self.space

    def boundary_normal(self, tags: Sequence[int] | None = None) -> np.ndarray:
        """Each node's share of the outward normal times length, on all or some boundaries."""
        chosen = self._cells_at_edge == 1
        if tags is not None:
            tagged = tagged_nodes(self._edge_space, tags)
            chosen &= np.isin(np.arange(len(chosen)), tagged)
        outward = -self._inward * chosen[self._cell_edges][..., None]
        normal = self.empty(2)
        for end in EDGE_VERTICES.T:
            for row, part in zip(normal, np.moveaxis(outward, -1, 0), strict=True):
                row += np.bincount(self.cells[:, end].ravel(), part.ravel() / 2, len(row))
        self.halo.add_up(normal)
        return normal[:, : self.size]

    @cached_property
    def edge_function(self) -> fd.Function:
        """The values of ``edge`` as a Function with a node at the middle of each edge."""
        space = fd.VectorFunctionSpace(self.mesh, "CR", 1, dim=self.edge.rows, variant="point")
        return fd.Function(space, val=self._edge_table.T.copy())

    @cached_property
    def monotone_metric(self) -> ufl.core.expr.Expr:
        """A tensor T with which ∇u·T∇v has an M-matrix. It is the identity on a Delaunay mesh."""
        vectors = self._edge_table[:2].T[self._cell_edges]
        weights = self._missing_conductance[self._cell_edges] / self._cell_area[:, None]
        extra = fd.Function(fd.TensorFunctionSpace(self.mesh, "DG", 0))
        nodes = adapter.cell_nodes(extra.function_space())[: len(self.cells), 0]
        extra.dat.data_wo[nodes] = np.einsum("ce,cei,cej->cij", weights, vectors, vectors)
        return ufl.Identity(2) + extra

    def _measure(self) -> None:
        corners = self.points[self.cells]
        sides = corners[:, [2, 0, 1]] - corners[:, [1, 2, 0]]
        twice_area = sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0]
        self._cell_area = np.abs(twice_area) / 2
        # Twice the area times the gradient of each vertex's basis function.
        self._inward = sides[..., ::-1] * [-1, 1] * np.sign(twice_area)[:, None, None]
        area = self.stack(np.bincount(self.cells.ravel(), self._cell_area.repeat(3) / 3, self.size))
        self.halo.add_up(area)
        self.area = area[0, : self.size]
        self.node_values = self.stack(*self.points.T, self.area)
        self._measure_edges()

    def _measure_edges(self) -> None:
        owned, count = adapter.node_counts(self._edge_space)
        ends = np.zeros((count, 2), np.int32)
        ends[adapter.cell_nodes(self._edge_space)] = adapter.cell_nodes(self.space)[
            :, EDGE_VERTICES
        ]
        # Pointing edges by position, not by number, makes all ranks agree.
        vector = self.points[ends[:, 1]] - self.points[ends[:, 0]]
        backwards = (vector[:, 0] < 0) | ((vector[:, 0] == 0) & (vector[:, 1] < 0))
        ends[backwards], vector[backwards] = ends[backwards, ::-1], -vector[backwards]

        first, second = (self._inward[:, end] for end in EDGE_VERTICES.T)
        along = np.where(self.cells[:, EDGE_VERTICES[:, 0]] == ends[self._cell_edges, 0], 1, -1)
        face = along[..., None] * (second - first) / 6
        conductance = -(first * second).sum(-1) / (4 * self._cell_area[:, None])
        # The outward normals of the two cells at an inner edge cancel.
        vectors = np.moveaxis(np.concatenate([face, -self._inward], axis=-1), -1, 0)
        parts = *vectors, conductance, np.ones_like(conductance)
        sums = np.zeros((len(parts), count))
        sums[:] = [np.bincount(self._cell_edges.ravel(), part.ravel(), count) for part in parts]
        Halo(self._edge_space).add_up(sums)

        self._cells_at_edge = sums[5]
        # A negative conductance, found where a mesh is not Delaunay, would break every bound.
        self._missing_conductance = np.maximum(-sums[4], 0) / sums[5]
        self._edge_table = np.vstack([vector.T, sums[:4], np.maximum(sums[4], 0)])
        #: The two nodes of each owned edge. Kernels loop over padded copies, of cells too.
        self.edges = ends[:owned]
        self.edge_loop, self.cell_loop = self._padded(self.edges), self._padded(self.cells)
        #: The values of ``edge`` on those edges.
        self.edge_values = self.empty(len(self._edge_table), owned)
        self.edge_values[:, :owned] = self._edge_table[:, :owned]
