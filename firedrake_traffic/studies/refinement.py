"""A model on a finer mesh."""

from __future__ import annotations

from dataclasses import fields, is_dataclass, replace
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from firedrake_traffic.city.domain import Domain
from firedrake_traffic.city.geometry.triangulation import (
    EXIT,
    LIMIT,
    WALL,
    Triangulation,
    edge_keys,
)
from firedrake_traffic.city.layout import Layout
from firedrake_traffic.engine.grid import tagged_nodes
from firedrake_traffic.model.inputs import City, Model
from firedrake_traffic.optimise.nodes import Nodes
from firedrake_traffic.streets.medium import StreetMedium
from firedrake_traffic.streets.trips import Trips


class Refinement:
    """Splits every triangle in four. Fields are linear on the old cells, so none changes."""

    def __init__(self, nodes: Nodes, model: Model) -> None:
        self._nodes, coarse, city = nodes, nodes.triangulation, model.city
        sides = coarse.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
        keys, first = np.unique(edge_keys(sides), return_index=True)
        #: Each new node lies midway between these two old ones.
        parents = np.vstack([np.arange(len(nodes)).repeat(2).reshape(-1, 2), sides[first]])

        def middle(edges: np.ndarray) -> np.ndarray:
            return len(nodes) + np.searchsorted(keys, edge_keys(edges))

        (a, b, c), (ab, bc, ca) = coarse.triangles.T, middle(sides).reshape(-1, 3).T
        (start, end), half = coarse.edges.T, middle(coarse.edges)
        fine = Triangulation(
            nodes.points[parents].mean(axis=1),
            np.hstack([[a, ab, ca], [ab, b, bc], [ca, bc, c], [ab, bc, ca]]).T.copy(),
            np.hstack([[start, half], [half, end]]).T,
            np.tile(_tags(nodes, city), 2),
        )
        cell_size = float(np.sqrt(np.median(nodes.area))) / 2
        self._domain = Domain(lambda: Layout(fine, cell_size), nodes.grid.comm)
        places, owned = fine.points @ [1, 1j], self._domain.mesh.coordinates.dat.data_ro @ [1, 1j]
        order = np.argsort(places)
        self._parents = parents[order[np.searchsorted(places[order], owned)]]

    def __call__(self, model: Model) -> Model:
        moved, domain = self._moved(model), self._domain
        city = replace(moved.city, mesh=domain.mesh, limit=domain.limit, exits=domain.exits)
        return replace(moved, city=city)

    def _moved(self, value: Any) -> Any:
        if isinstance(value, StreetMedium | Trips):
            return value
        if is_dataclass(value) and not isinstance(value, type):
            parts = {each.name: self._moved(getattr(value, each.name)) for each in fields(value)}
            return replace(value, **parts)
        if isinstance(value, list | tuple):
            return tuple(map(self._moved, value))
        if not isinstance(value, ufl.core.expr.Expr):
            return value
        function = fd.Function(self._domain.space)
        function.dat.data_wo[:] = self._nodes.values(value)[self._parents].mean(axis=1)
        return function


def _tags(nodes: Nodes, city: City) -> np.ndarray:
    """What each edge of the boundary is."""
    grid, keys = nodes.grid, edge_keys(nodes.triangulation.edges)
    tags, edge_space = np.full(len(keys), WALL), fd.FunctionSpace(grid.mesh, "CR", 1)
    for tag, given in ((LIMIT, city.limit), (EXIT, city.exits)):
        if given:
            marked = tagged_nodes(edge_space, given)
            edges = nodes.renumbered(grid.edges[marked[marked < len(grid.edges)]])
            tags[np.isin(keys, edge_keys(edges))] = tag
    return tags
