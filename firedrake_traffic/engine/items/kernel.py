"""Compile scalar arithmetic into a loop over items, vectorised across them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from ctypes import c_long, c_void_p
from functools import cached_property
from typing import TYPE_CHECKING

from ufl.core.expr import Expr

from firedrake_traffic import adapter
from firedrake_traffic.engine.graph import CONDITIONS, Scalar, ancestors
from firedrake_traffic.engine.items.tables import Items, Relation
from firedrake_traffic.engine.kernel import (
    Buffers,
    adjoint_results,
    c_formula,
    dual_results,
    moving_entries,
)
from firedrake_traffic.engine.lowering import EVERYWHERE, HERE, Entry
from firedrake_traffic.streets.groups import FLAGS

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

#: Items that are computed together, before their results are added to their ends.
BATCH = 64
SIGNATURE = "double **pointers, long count, const int *tail, const int *head"


class Library:
    """Kernels that are compiled together, since starting the compiler costs more than most do."""

    def __init__(self, comm: Comm) -> None:
        self._comm = comm
        self._functions: dict[str, Callable[..., None]] = {}
        self._waiting: list[str] = []

    def add(self, body: str) -> None:
        if body not in self._functions and body not in self._waiting:
            self._waiting.append(body)

    def compile(self) -> dict[str, Callable[..., None]]:
        """The function of each body that has been added. It is collective."""
        if bodies := self._waiting:
            sources = (f"void kernel{n}({SIGNATURE}) {{\n{b}\n}}" for n, b in enumerate(bodies))
            source = "\n".join(["#include <math.h>", *sources])
            compiled, self._waiting = adapter.load_library(source, FLAGS, comm=self._comm), []
            for number, body in enumerate(bodies):
                self._functions[body] = getattr(compiled, f"kernel{number}")
        return self._functions


class ItemKernel:
    """Writes scalars to entries, or adds them. Given dual arrays, it also finds the tangents."""

    def __init__(
        self, over: Items | Relation, results: Mapping[Entry, Scalar], adds: bool, library: Library
    ) -> None:
        self._over, self._results, self._adds = over, dict(results), adds
        self._library = library
        self._steps = ancestors(self._results.values())
        self.reads: list[Entry] = [each.value for each in self._steps if each.operator == "input"]
        rows = dict.fromkeys(entry._replace(place=HERE) for entry in [*self.reads, *results])
        self._pointers = {row: f"p{number}" for number, row in enumerate(rows)}
        self._names = {scalar: f"t{number}" for number, scalar in enumerate(self._steps)}
        self._duals: dict[frozenset[Entry], ItemKernel] = {}

    def adjoint(self, variables: Collection[Expr]) -> ItemKernel:
        """The kernel that adds the results' adjoints, pulled back, to those of ``variables``."""
        results = adjoint_results(self._results, variables)
        return ItemKernel(self._over, results, True, self._library)

    def bind(self, buffers: Buffers) -> Callable[[], None]:
        """A call with no arguments that runs on these arrays, which the caller keeps alive."""
        moving = moving_entries(buffers, *self.reads, *self._results)
        if moving and moving not in self._duals:
            results = dual_results(self._results, moving)
            self._duals[moving] = ItemKernel(self._over, results, self._adds, self._library)
        return self._duals.get(moving, self)._bind(buffers)

    def _bind(self, buffers: Buffers) -> Callable[[], None]:
        over, addresses = self._over, []
        for entry in self._pointers:
            array = buffers[entry.symbol, entry.adjoint]
            array = array[int(entry.tangent)] if array.ndim == 3 else array
            addresses.append(array[entry.row].ctypes.data)
        ends = [e.index.ctypes.data for e in over.ends] if isinstance(over, Relation) else [0, 0]
        arguments = (
            (c_void_p * len(addresses))(*addresses),
            c_long((over.items if isinstance(over, Relation) else over).size),
            *map(c_void_p, ends),
        )
        self._library.add(self._body)
        return lambda: self._function(*arguments)

    @cached_property
    def _body(self) -> str:
        """Items share their ends, so the arithmetic is vectorised but the adding to ends is not."""
        shared = {e: f"part{n}" for n, e in enumerate(self._results) if self._item(e) != "i"}
        stores = [
            f"{shared[e]}[i - first] = {self._names[scalar]};" if e in shared else self._store(e)
            for e, scalar in self._results.items()
        ]
        ends = ["const long from = tail[i], to = head[i];"] * isinstance(self._over, Relation)
        lines = [
            *(f"double *restrict {p} = pointers[{p[1:]}];" for p in self._pointers.values()),
            *(f"double {name}[{BATCH}];" for name in shared.values()),
            f"for (long first = 0; first < count; first += {BATCH}) {{",
            f"const long end = count - first < {BATCH} ? count : first + {BATCH};",
            "#pragma omp simd",
            "for (long i = first; i < end; i++) {",
            *ends,
            *map(self._statement, self._steps),
            *stores,
            "}",
            "for (long i = first; i < end; i++) {",
            *ends,
            *(self._store(entry, f"{name}[i - first]") for entry, name in shared.items()),
            "}}",
        ]
        return "\n".join(lines)

    def _statement(self, scalar: Scalar) -> str:
        if scalar.operator == "input":
            value = self._address(scalar.value)
        else:
            value = c_formula(scalar, [self._names[operand] for operand in scalar.operands])
        kind = "_Bool" if scalar.operator in CONDITIONS else "double"
        return f"const {kind} {self._names[scalar]} = {value};"

    def _store(self, entry: Entry, value: str | None = None) -> str:
        operator = "+=" if self._adds else "="
        return f"{self._address(entry)} {operator} {value or self._names[self._results[entry]]};"

    def _address(self, entry: Entry) -> str:
        return f"{self._pointers[entry._replace(place=HERE)]}[{self._item(entry)}]"

    def _item(self, entry: Entry) -> str:
        if entry.place == EVERYWHERE or entry.symbol.items.is_global:
            return "0"
        over = self._over
        if entry.place == HERE:
            assert entry.symbol.items is (over.items if isinstance(over, Relation) else over)
            return "i"
        assert isinstance(over, Relation) and entry.symbol.items is over.ends[entry.place].items
        return ("from", "to")[entry.place]

    @cached_property
    def _function(self) -> Callable[..., None]:
        return self._library.compile()[self._body]
