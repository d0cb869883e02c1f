"""A straight-line program of operations on tables, each written in UFL."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import ufl
from ufl.algorithms.analysis import extract_type
from ufl.core.expr import Expr

from firedrake_traffic.solver.engine.graph import pull_back
from firedrake_traffic.solver.engine.grid import Grid
from firedrake_traffic.solver.engine.lowering import HERE, Entry, Lowering, expand
from firedrake_traffic.solver.engine.program import HEAD, TAIL, Accumulate, Program, WithOwnTask
from firedrake_traffic.solver.streets.engine.kernel import ItemKernel, Library
from firedrake_traffic.solver.streets.engine.tables import (
    NODES,
    Groups,
    Items,
    Relation,
    Table,
    TableSymbol,
    zeros,
)
from firedrake_traffic.solver.streets.engine.tasks import (
    KernelsTask,
    LinkMatrix,
    SolveTask,
    TransferTask,
)

PLACES = {None: HERE, TAIL: 0, HEAD: 1}


class Term(NamedTuple):
    """What each of some items adds to a table: to itself, or to its TAIL or HEAD ``end``."""

    over: Items | Relation
    end: str | None
    values: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Slots:
    """Positions in a table: an item each, and a group each if there are ``groups``."""

    items: Items
    index: np.ndarray
    groups: Groups | None = None
    group: np.ndarray | None = None

    def local(self) -> np.ndarray:
        """Each position in this rank's rows, or −1."""
        if self.groups is None:
            return np.asarray(self.index)
        column = np.asarray(self.group) - self.groups.first
        is_mine = (column >= 0) & (column < self.groups.width)
        return np.where(is_mine, self.index * np.int64(self.groups.width) + column, -1)


@dataclass(frozen=True, eq=False)
class OnGraph(WithOwnTask):
    make: Callable[[Collection[int]], Any]

    def task(self, rows: Collection[int]) -> Any:
        return self.make(rows)


class Tally(OnGraph, Accumulate):
    """Adds to its output in every repeat."""


class Store:
    """Makes tables on one mesh's communicator, and holds those that never change."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.constants = grid, Program(grid).geometry

    def table(self, items: Items, names: Iterable[str], groups: Groups | None = None) -> Table:
        return Table(
            self.grid.mesh, items, names.split() if isinstance(names, str) else names, groups
        )

    def constant(self, items: Items, groups: Groups | None = None, **values: Any) -> Table:
        table = self.table(items, values, groups)
        self.constants[table.symbol] = zeros(table.symbol)
        for name, row in table.split(self.constants[table.symbol]).items():
            row[:] = values[name]
        return table


class GraphProgram(Program):
    """Each method returns a table that later operations may use."""

    def __init__(self, store: Store) -> None:
        super().__init__(store.grid)
        self.store, self.geometry = store, store.constants
        self.library = Library(store.grid.comm)

    def allocate(self, symbol: Expr) -> np.ndarray:
        is_table = isinstance(symbol, TableSymbol) and symbol.items is not NODES
        return zeros(symbol) if is_table else super().allocate(symbol)

    def at(self, over: Items | Relation, /, **values: Any) -> Table:
        """Evaluate expressions at each item, and for each group if they have groups."""
        return self.add(Term(over, None, values))

    def add(self, *terms: Term, over_groups: bool = False, into: Table | None = None) -> Table:
        """The sum of terms, and also ``over_groups`` if that is set."""
        table = into or self._table(terms, over_groups)
        make = partial(self._kernels, table, terms, over_groups, False)
        self.operations.append(OnGraph(table.symbol, _expressions(terms), make))
        return table

    def tally(self, over: Items | Relation, /, **increments: Any) -> Table:
        """Add expressions to running totals, which are both an input and a result."""
        terms = [Term(over, None, increments)]
        table = self._table(terms, False)
        make = partial(self._kernels, table, terms, False, True)
        self.operations.append(Tally(table.symbol, _expressions(terms), make))
        self.results.append(table.symbol)
        return table

    def transfer(self, table: Any, source: Slots, to: Slots, weights: Any = 1.0) -> Table:
        """Add each of a table's values at ``source``, times a weight, to its slot of ``to``."""
        names = table.names if isinstance(table, Table) else table.shapes
        result, columns, rows = (
            self.store.table(to.items, names, to.groups),
            source.local(),
            to.local(),
        )
        mine = (rows >= 0) & (columns >= 0)
        entries = np.broadcast_to(weights, mine.shape)[mine], rows[mine], columns[mine]
        is_shared_out = source.groups is not None or source.items is NODES
        comm = self.grid.comm if is_shared_out else None

        def make(needed: Collection[int]) -> TransferTask:
            return TransferTask(result.symbol, table.symbol, entries, comm)

        self.operations.append(OnGraph(result.symbol, [table.symbol], make))
        return result

    def solve(self, matrix: LinkMatrix, flux: Callable[[Expr], Expr], source: Table) -> Table:
        """The u for which Σ flux(u) v(TAIL) over the links is Σ source v over the cells, for all v.

        ``flux`` is linear in u, with coefficients that all groups share.
        """
        solution = self.store.table(source.items, source.names, source.groups)
        (expression,) = expand([flux(solution.symbol[0])])

        def make(needed: Collection[int]) -> SolveTask:
            lowering, links = Lowering(self.grid), matrix.links
            value, ends = (
                lowering.scalar(expression),
                [Entry(solution.symbol, 0, e) for e in (0, 1)],
            )
            slopes = pull_back([(value, lowering.graph.number(1))], ends.__contains__)
            table = self.store.table(links.items, "tail head")
            entries = {Entry(table.symbol, end.place, HERE): slopes[end] for end in ends}
            jacobian = table, ItemKernel(links, entries, False, self.library)
            residual = ItemKernel(links, {ends[0]: value}, True, self.library)
            return SolveTask(solution, source, matrix, jacobian, residual)

        self.operations.append(OnGraph(solution.symbol, [expression, source.symbol], make))
        return solution

    def _table(self, terms: Sequence[Term], over_groups: bool) -> Table:
        over, end, _ = terms[0]
        items = (
            over if isinstance(over, Items) else over.ends[PLACES[end]].items if end else over.items
        )
        symbols = extract_type(ufl.classes.ExprList(*_expressions(terms)), TableSymbol)
        groups = None if over_groups else next(filter(None, (s.groups for s in symbols)), None)
        return self.store.table(items, dict.fromkeys(n for t in terms for n in t.values), groups)

    def _kernels(
        self,
        table: Table,
        terms: Sequence[Term],
        over_groups: bool,
        tallies: bool,
        rows: Collection[int],
    ) -> KernelsTask:
        """One kernel for the terms of each set of items, and of each axis of groups."""
        lowering, comm = Lowering(self.grid), self.grid.comm
        # Lowering knows expressions by their identity, so they must outlive it.
        expanded = [expand(_expressions([term])) for term in terms]
        loops: dict[Any, dict[Entry, Any]] = {}
        for number, (term, expressions) in enumerate(zip(terms, expanded, strict=True)):
            results = loops.setdefault((term.over, number if over_groups else 0), {})
            for name, expression in zip(term.values, expressions, strict=True):
                if (row := table.names.index(name)) in rows:
                    entry = Entry(table.symbol, row, PLACES[term.end])
                    results[entry] = lowering.scalar(expression) + results.get(entry, 0)
        # A first loop that reaches every entry once writes, which spares clearing the table.
        first = next(iter(loops.values()))
        writes = not tallies and set(first) == {Entry(table.symbol, row, HERE) for row in rows}
        kernels = [
            ItemKernel(over, results, not (writes and results is first), self.library)
            for (over, _), results in loops.items()
            if results
        ]
        clears = not (writes or tallies)
        return KernelsTask(table.symbol, kernels, clears, comm if over_groups else None)


def _expressions(terms: Sequence[Term]) -> list[Expr]:
    return [ufl.as_ufl(value) for term in terms for value in term.values.values()]
