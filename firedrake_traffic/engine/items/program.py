"""A straight-line program of operations on tables of items, each written in UFL."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import ufl
from scipy import sparse
from ufl.core.expr import Expr

from firedrake_traffic.engine.grid import Grid
from firedrake_traffic.engine.items.kernel import ItemKernel, Library
from firedrake_traffic.engine.items.tables import (
    NODES,
    Columns,
    ColumnsSymbol,
    Items,
    Relation,
)
from firedrake_traffic.engine.items.tasks import (
    ItemKernelTask,
    SelectionTask,
    TransferTask,
)
from firedrake_traffic.engine.lowering import HERE, Entry, Lowering, expand
from firedrake_traffic.engine.program import HEAD, TAIL, Program, WithOwnTask

PLACES = {None: HERE, TAIL: 0, HEAD: 1}


@dataclass(frozen=True, eq=False)
class OnItems(WithOwnTask):
    make: Callable[[Collection[int]], Any]

    def task(self, rows: Collection[int]) -> Any:
        return self.make(rows)


class Store:
    """Makes tables on one mesh's communicator, and holds those that never change."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.constants = grid, Program(grid).geometry
        self.library = Library(grid.comm)

    def table(self, items: Items, names: Iterable[str]) -> Columns:
        return Columns(self.grid.mesh, items, names.split() if isinstance(names, str) else names)

    def constant(self, items: Items, /, **values: Any) -> Columns:
        table = self.table(items, values)
        self.constants[table.symbol] = table.zeros()
        for name, row in table.split(self.constants[table.symbol]).items():
            row[:] = values[name]
        return table


class ItemProgram(Program):
    """Each method returns a table that later operations may use."""

    def __init__(self, store: Store) -> None:
        super().__init__(store.grid)
        self.store, self.geometry = store, store.constants
        #: The tables of a run's state, each with the result that takes its place.
        self.updates: dict[Expr, Expr] = {}

    def allocate(self, symbol: Expr, copies: int = 1) -> np.ndarray:
        if isinstance(symbol, ColumnsSymbol) and symbol.items is not NODES:
            return np.zeros((copies * len(symbol), symbol.items.size))
        return super().allocate(symbol, copies)

    def at(self, over: Items | Relation, /, **values: Any) -> Columns:
        """Evaluate expressions at each item."""
        items = over if isinstance(over, Items) else over.items
        return self._add(self.store.table(items, values), over, None, values)

    def sum_to(self, end: str, over: Relation, /, **values: Any) -> Columns:
        """Add up expressions at the TAIL, or the HEAD, of each item."""
        return self._add(self.store.table(over.ends[PLACES[end]].items, values), over, end, values)

    def transfer(self, table: Any, to: Items, matrix: Any) -> Columns:
        """A sparse matrix times each of a table's rows, or of a bundle's on the owned nodes."""
        is_on_nodes = not isinstance(table, Columns) or table.items is NODES
        result = self.store.table(to, table.names if isinstance(table, Columns) else table.shapes)
        comm, matrix = self.grid.comm if is_on_nodes else None, sparse.csr_array(matrix)
        task = TransferTask(result.symbol, table.symbol, matrix, comm)
        self.operations.append(OnItems(result.symbol, [table.symbol], lambda rows: task))
        return result

    def select(
        self, table: Columns, to: Items, pick: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
    ) -> Expr:
        """Sums of the entries that ``pick`` chooses from a table of one row."""
        result = self.store.table(to, "sum")
        task = SelectionTask(result.symbol, table.symbol, pick)
        self.operations.append(OnItems(result.symbol, [table.symbol], lambda rows: task))
        return result["sum"]

    def gives(self, table: Columns, *, updating: Columns | None = None) -> Columns:
        """Make a table a result, and the next value of a table of the state if one is given."""
        self.results.append(table.symbol)
        if updating is not None:
            assert table.names == updating.names
            self.updates[updating.symbol] = table.symbol
        return table

    def raises(self, totals: Columns, /, **increments: Any) -> None:
        """Add to each of a table of running totals."""
        raised = {name: totals[name] + increments[name] for name in totals.names}
        self.gives(self.at(totals.items, **raised), updating=totals)

    def _add(
        self, table: Columns, over: Items | Relation, end: str | None, values: Mapping[str, Any]
    ) -> Columns:
        expressions = [ufl.as_ufl(value) for value in values.values()]
        make = partial(self._task, table, over, end, expressions)
        self.operations.append(OnItems(table.symbol, expressions, make))
        return table

    def _task(
        self,
        table: Columns,
        over: Items | Relation,
        end: str | None,
        expressions: list[Expr],
        rows: Collection[int],
    ) -> ItemKernelTask:
        # Lowering knows expressions by their identity, so they must outlive it.
        lowering, expanded = Lowering(self.grid), expand(expressions)
        results = {
            Entry(table.symbol, row, PLACES[end]): lowering.scalar(expanded[row])
            for row in sorted(rows)
        }
        kernel = ItemKernel(over, results, end is not None, self.store.library)
        return ItemKernelTask(table.symbol, kernel, clears=end is not None)
