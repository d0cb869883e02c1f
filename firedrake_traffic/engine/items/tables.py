"""Symbols for values on sets of items, such as streets or turns."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import finat.ufl
import numpy as np
import ufl
from firedrake.mesh import MeshGeometry
from ufl.core.expr import Expr


@dataclass(frozen=True, eq=False)
class Items:
    """A set that every rank holds whole. The values of a set of one item can be read anywhere."""

    size: int
    is_global: bool = False


GLOBAL = Items(1, is_global=True)
#: Stands for the nodes of the mesh, of which each rank holds only its own part.
NODES = Items(0)


@dataclass(frozen=True, eq=False)
class End:
    """For each item of a set, one of the ``items`` of another."""

    items: Items
    index: np.ndarray


class Relation:
    """Items with two ends each, whose values an expression reads as ``f(TAIL)`` and ``f(HEAD)``."""

    def __init__(self, items: Items, tail: End, head: End | None = None) -> None:
        self.items = items
        self.ends = [End(e.items, np.array(e.index, dtype=np.int32)) for e in (tail, head or tail)]


class ColumnsSymbol(ufl.Coefficient):
    items: Items


class Columns:
    """Named values for each item."""

    def __init__(self, mesh: MeshGeometry, items: Items, names: Iterable[str]) -> None:
        self.items, self.names = items, list(names)
        element = finat.ufl.VectorElement("CG", ufl.triangle, 1, dim=len(self.names))
        self.symbol = ColumnsSymbol(ufl.FunctionSpace(mesh, element))
        self.symbol.items = items

    def __getitem__(self, name: str) -> Expr:
        return self.symbol[self.names.index(name)]

    def expressions(self) -> dict[str, Expr]:
        return {name: self[name] for name in self.names}

    def split(self, array: np.ndarray) -> dict[str, np.ndarray]:
        """Views of an array's rows by name."""
        return dict(zip(self.names, array, strict=True))

    def zeros(self) -> np.ndarray:
        return np.zeros((len(self.names), self.items.size))
