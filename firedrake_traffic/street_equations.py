"""The equations of real streets as variational forms, to solve with plain Firedrake.

The mesh has a vertex for each one-way street, and an interval wherever a turn joins two.
``Simulation`` compiles the same laws, and solves for all its groups with one factorisation.
"""

from __future__ import annotations

from collections.abc import Sequence

import firedrake as fd
import numpy as np
import ufl
from firedrake.mesh import plex_from_cell_list
from scipy import sparse
from ufl.core.expr import Expr

from firedrake_traffic import adapter
from firedrake_traffic.model import streets as laws
from firedrake_traffic.model.parameters import Field
from firedrake_traffic.model.streets import Driving
from firedrake_traffic.streets.groups import TurnGraph
from firedrake_traffic.streets.medium import StreetMedium

__all__ = ["LinkMesh", "TurnMesh"]


class _GraphMesh:
    """A directed graph as a mesh of intervals, of which every rank has all.

    ``space`` is P1, and ``nodes`` has each vertex's node in it.
    """

    def __init__(self, tail: np.ndarray, head: np.ndarray, points: np.ndarray | None) -> None:
        self._arcs, size = (tail, head), max(tail.max(), head.max()) + 1
        pairs = np.unique(np.sort(np.column_stack([tail, head])), axis=0)
        # Firedrake reorders the vertices, so at first each lies at its own number.
        numbered = np.column_stack([np.arange(size), np.zeros(size)])
        self.mesh = fd.Mesh(
            plex_from_cell_list(1, pairs, numbered, fd.COMM_SELF), comm=fd.COMM_SELF
        )
        vertex = self.mesh.coordinates.dat.data_ro[:, 0].astype(int)
        if points is not None:
            self.mesh.coordinates.dat.data[:] = points[vertex]
        self.space, self.nodes = fd.FunctionSpace(self.mesh, "CG", 1), np.argsort(vertex)
        self._ends, self._x = (
            vertex[adapter.cell_nodes(self.space)],
            ufl.SpatialCoordinate(self.mesh),
        )
        self._middle = fd.Function(fd.VectorFunctionSpace(self.mesh, "DG", 0))
        self._middle.dat.data[adapter.cell_nodes(self._middle.function_space())[:, 0]] = (
            self.mesh.coordinates.dat.data_ro[adapter.cell_nodes(self.space)].mean(axis=1)
        )

    def _on_arcs(self, values: np.ndarray) -> fd.Function:
        """At each end of an interval, the value of the arc that leaves it, or 0."""
        between = sparse.csr_array((values, self._arcs), (len(self.nodes),) * 2)
        function = fd.Function(fd.FunctionSpace(self.mesh, "DG", 1, variant="equispaced"))
        nodes = adapter.cell_nodes(function.function_space()).ravel()
        function.dat.data[nodes] = between[self._ends.ravel(), self._ends[:, ::-1].ravel()]
        return function

    def _ahead(self, field: Expr) -> Expr:
        """At each end of an interval, a P1 field's value at the other."""
        return field + ufl.dot(2 * (self._middle - self._x), ufl.grad(field))

    def _over_ends(self, integrand: Expr) -> ufl.Form:
        # The vertex rule gives each end half of the length.
        return 2 / ufl.CellVolume(self.mesh) * integrand * ufl.dx(scheme="KMV", degree=1)


class TurnMesh(_GraphMesh):
    """Its vertices are the streets of ``city.streets``, and then a driveway at each of ``origins``.

    Origins and destinations are points of the network, as in ``Trips``.
    """

    def __init__(self, streets: StreetMedium, origins: Sequence[int], driving: Driving) -> None:
        self._streets, self._driving = streets, driving
        self._graph = graph = TurnGraph(streets, streets.cell_of[origins])
        super().__init__(graph.before, graph.after, None)
        self._degree = self._function(np.bincount(self._ends.ravel()))
        self._is_turn = self._on_arcs(np.ones(len(graph.before)))
        self._turning = self._on_arcs(graph.turn_hours)
        self._turning += laws.u_turn_cost(
            driving.u_turn_time, driving.route_smoothing
        ) * self._on_arcs(graph.is_u_turn)

    def on_streets(self, values: np.ndarray, at_driveways: float = 0.0) -> fd.Function:
        """A Function with a value for each street."""
        return self._function(np.r_[values, np.full(len(self._graph.starts), at_driveways)])

    def leaving(self, origins: Sequence[int], vehicles: Sequence[float]) -> fd.Function:
        """A Function that has these vehicles on the origins' driveways."""
        driveways = self._graph.driveway(self._streets.cell_of[origins])
        return self._function(np.bincount(driveways, vehicles, self._graph.size))

    def reaching(self, destination: int) -> fd.Function:
        """G, which is 1 on the streets that end at a destination."""
        return self._function(self._graph.head == self._streets.cell_of[destination])

    def total(self, field: Expr) -> ufl.Form:
        """The sum over the streets and driveways."""
        return self._over_ends(field / self._degree)

    def weights(self, cost: fd.Function) -> Expr:
        """w of each turn, when drivers expect each street to ``cost`` so many hours."""
        cost, smoothing = self._ahead(cost) + self._turning, self._driving.route_smoothing
        crowding, test = fd.Function(self.space), fd.TestFunction(self.space)
        openings = self._over_ends(self._is_turn * laws.opening(cost, smoothing) * test)
        fd.solve(self.total(fd.TrialFunction(self.space) * test) == openings, crowding)
        return self._is_turn * ufl.exp(laws.log_turn_weight(cost, crowding, smoothing))

    def routing(self, psi: Expr, test: Expr, weights: Expr) -> ufl.Form:
        """ψₐ − Σ w ψ_b, which equals G."""
        return self.total(psi * test) - self._over_ends(weights * self._ahead(psi) * test)

    def continuity(
        self, leaving: Expr, held: Expr, test: Expr, weights: Expr, psi: Expr
    ) -> ufl.Form:
        """Those who leave a street in a step or are held on it, less those who turn into it.

        That equals those who were there before, with those who set off.
        """
        turning = weights * self._ahead(psi) / psi * leaving
        return self.total((leaving + held) * test) - self._over_ends(turning * self._ahead(test))

    def _function(self, values: np.ndarray) -> fd.Function:
        function = fd.Function(self.space)
        function.dat.data[self.nodes] = values
        return function


class LinkMesh(_GraphMesh):
    """A mesh with a vertex for each junction of ``city.streets``, and intervals along its streets.

    Its routing equation knows no turns: Σⱼ c (ψᵢ − exp(−t̃/η) ψⱼ) = Gᵢ.
    """

    def __init__(self, streets: StreetMedium) -> None:
        super().__init__(streets.tail, streets.head, streets.points)
        self._streets = streets

    def on_links(self, values: np.ndarray) -> fd.Function:
        """A Function with, at each end of an interval, the value of the street that leaves it."""
        return self._on_arcs(values)

    def routing(self, psi: Expr, test: Expr, delay: Field = 0.0) -> ufl.Form:
        """The left side, when drivers expect ``delay`` hours on the streets."""
        streets = self._streets
        weight = ufl.exp(-(self.on_links(streets.hours) + delay) / fd.Constant(streets.smoothing))
        flux = self.on_links(streets.capacity) * (psi - weight * self._ahead(psi))
        return self._over_ends(flux * test)
