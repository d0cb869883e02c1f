"""Symbols for values on sets of items, such as cells or links, for one group or for each."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import finat.ufl
import numpy as np
import ufl
from firedrake.mesh import MeshGeometry
from ufl.core.expr import Expr

from firedrake_traffic.solver.engine.loops import LINE

if TYPE_CHECKING:
    from mpi4py.MPI import Comm


@dataclass(frozen=True, eq=False)
class Items:
    """A set that every rank holds whole. The values of a set of one item can be read anywhere."""

    size: int
    is_global: bool = False


GLOBAL = Items(1, is_global=True)
#: Stands for the nodes of the mesh, of which each rank holds only its own part.
NODES = Items(0)


class Groups:
    """An axis that the ranks share out. It is padded with empty groups to fill vector registers."""

    def __init__(self, count: int, comm: Comm) -> None:
        self.count = count
        #: This rank holds ``width`` groups, from the one numbered ``first``.
        self.width = LINE * -(-count // (LINE * comm.size))
        self.first = comm.rank * self.width
        self.numbers = np.arange(self.first, self.first + self.width)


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


class TableSymbol(ufl.Coefficient):
    """The symbol of a table."""

    items: Items
    groups: Groups | None


class Table:
    """Named values for each item, and for each group if there are ``groups``."""

    def __init__(
        self,
        mesh: MeshGeometry,
        items: Items,
        names: Iterable[str],
        groups: Groups | None = None,
    ) -> None:
        self.items, self.names, self.groups = items, list(names), groups
        element = finat.ufl.VectorElement("CG", ufl.triangle, 1, dim=len(self.names))
        self.symbol = TableSymbol(ufl.FunctionSpace(mesh, element))
        self.symbol.items, self.symbol.groups = items, groups

    def __getitem__(self, name: str) -> Expr:
        return self.symbol[self.names.index(name)]

    def expressions(self) -> dict[str, Expr]:
        return {name: self[name] for name in self.names}

    def split(self, array: np.ndarray) -> dict[str, np.ndarray]:
        """Views of an array's rows by name, with a column for each local group if there are any."""
        shape = (-1, self.groups.width) if self.groups else (-1,)
        return {name: row.reshape(shape) for name, row in zip(self.names, array, strict=True)}


def groups_of(symbol: Expr) -> Groups | None:
    return symbol.groups if isinstance(symbol, TableSymbol) else None


def zeros(symbol: TableSymbol) -> np.ndarray:
    """A row for each name, starting on a cache line."""
    rows, length = len(symbol), symbol.items.size * (symbol.groups.width if symbol.groups else 1)
    memory = np.zeros(rows * length + LINE)
    start = -memory.ctypes.data // 8 % LINE
    return memory[start : start + rows * length].reshape(rows, length)
