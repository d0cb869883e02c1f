"""The routing equation of real streets as a variational form, to solve with plain Firedrake.

    Σⱼ (cᵢⱼ ψᵢ − wᵢⱼ ψⱼ) = Gᵢ,    w = c exp(−t̃/η)

``Simulation`` compiles the same flux, and solves for all its groups with one factorisation.
"""

from __future__ import annotations

import firedrake as fd
import numpy as np
import ufl
from firedrake.mesh import plex_from_cell_list
from scipy import sparse
from ufl.core.expr import Expr

from firedrake_traffic import adapter
from firedrake_traffic.model import streets as laws
from firedrake_traffic.model.parameters import Field
from firedrake_traffic.streets.medium import StreetMedium

__all__ = ["LinkMesh"]


class LinkMesh:
    """A mesh with a vertex for each cell of ``city.streets``, and intervals where links join them.

    Every rank has all of it. ``space`` is P1, and ``nodes`` has each cell's node in it.
    """

    def __init__(self, streets: StreetMedium) -> None:
        self._streets, cells = streets, len(streets.points)
        pairs = np.unique(np.sort(np.column_stack([streets.tail, streets.head])), axis=0)
        # Firedrake reorders the vertices, so at first each lies at its own number.
        numbered = np.column_stack([np.arange(cells), np.zeros(cells)])
        plex = plex_from_cell_list(1, pairs, numbered, fd.COMM_SELF)
        self.mesh = fd.Mesh(plex, comm=fd.COMM_SELF)
        cell = self.mesh.coordinates.dat.data_ro[:, 0].astype(int)
        self.mesh.coordinates.dat.data[:] = streets.points[cell]
        self.space, self.nodes = fd.FunctionSpace(self.mesh, "CG", 1), np.argsort(cell)
        self._ends = cell[adapter.cell_nodes(self.space)]

    def on_links(self, values: np.ndarray) -> fd.Function:
        """A Function that has, at each end of an interval, the value of the link that leaves it."""
        streets = self._streets
        between = sparse.csr_array((values, (streets.tail, streets.head)))
        function = fd.Function(fd.FunctionSpace(self.mesh, "DG", 1, variant="equispaced"))
        nodes = adapter.cell_nodes(function.function_space()).ravel()
        function.dat.data[nodes] = between[self._ends.ravel(), self._ends[:, ::-1].ravel()]
        return function

    def routing(self, psi: Expr, test: Expr, delay: Field = 0.0) -> ufl.Form:
        """The left side, when drivers expect ``delay`` hours on the links."""
        streets, x = self._streets, ufl.SpatialCoordinate(self.mesh)
        capacity, smoothing = self.on_links(streets.capacity), fd.Constant(streets.smoothing)
        perceived = laws.perceived_hours(self.on_links(streets.hours), delay, smoothing)
        middle = fd.Function(fd.VectorFunctionSpace(self.mesh, "DG", 0)).interpolate(x)
        ahead = psi + ufl.dot(2 * (middle - x), ufl.grad(psi))
        weight = laws.route_weight(capacity, perceived, smoothing)
        # The vertex rule gives each end half of the length.
        flux = laws.route_flux(capacity, weight, psi, ahead)
        return 2 / ufl.CellVolume(self.mesh) * flux * test * ufl.dx(scheme="KMV", degree=1)
