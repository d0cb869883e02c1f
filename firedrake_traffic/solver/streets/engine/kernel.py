"""Compile scalar arithmetic into a loop over items, vectorised across the groups or the items."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from ctypes import c_long, c_void_p
from functools import cached_property
from typing import TYPE_CHECKING

from ufl.core.expr import Expr

from firedrake_traffic import adapter
from firedrake_traffic.solver.engine.graph import CONDITIONS, Scalar, ancestors, pull_back
from firedrake_traffic.solver.engine.kernel import Buffers, c_formula
from firedrake_traffic.solver.engine.loops import LINE
from firedrake_traffic.solver.engine.lowering import EVERYWHERE, HERE, Entry
from firedrake_traffic.solver.streets.engine.tables import Items, Relation, groups_of

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

#: ψ spans five hundred decades, so products overflow unless they keep their order.
FLAGS = ("-fno-associative-math", "-fno-reciprocal-math")
#: Items that are computed together, before their results are added to their ends.
BATCH = 64
SIGNATURE = "double **pointers, long count, const int *tail, const int *head, long width"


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
    """Writes scalars to entries, or adds them. A result without groups is summed over them."""

    def __init__(
        self, over: Items | Relation, results: Mapping[Entry, Scalar], adds: bool, library: Library
    ) -> None:
        self._over, self._results, self._adds = over, dict(results), adds
        self._library = library
        self._steps = ancestors(self._results.values())
        self.reads: list[Entry] = [each.value for each in self._steps if each.operator == "input"]
        rows = dict.fromkeys(entry._replace(place=HERE) for entry in [*self.reads, *results])
        self._pointers = {row: f"p{number}" for number, row in enumerate(rows)}
        (self.groups,) = {groups_of(row.symbol) for row in rows} - {None} or {None}
        self._names = {scalar: f"t{number}" for number, scalar in enumerate(self._steps)}

    def adjoint(self, variables: Collection[Expr]) -> ItemKernel:
        """The kernel that adds the results' adjoints, pulled back, to those of ``variables``."""
        seeds = [
            (scalar, scalar.graph.input(entry._replace(adjoint=True)))
            for entry, scalar in self._results.items()
        ]
        shares = pull_back(seeds, lambda entry: entry.symbol in variables)
        results = {entry._replace(adjoint=True): share for entry, share in shares.items()}
        return ItemKernel(self._over, results, True, self._library)

    def bind(self, buffers: Buffers) -> Callable[[], None]:
        """A call with no arguments that runs on these arrays, which the caller keeps alive."""
        over = self._over
        addresses = [buffers[e.symbol, e.adjoint][e.row].ctypes.data for e in self._pointers]
        ends = [e.index.ctypes.data for e in over.ends] if isinstance(over, Relation) else [0, 0]
        arguments = (
            (c_void_p * len(addresses))(*addresses),
            c_long((over.items if isinstance(over, Relation) else over).size),
            *map(c_void_p, ends),
            c_long(self.groups.width if self.groups else 1),
        )
        self._library.add(self._body)
        return lambda: self._function(*arguments)

    @cached_property
    def _body(self) -> str:
        head = [f"double *restrict {p} = pointers[{p[1:]}];" for p in self._pointers.values()]
        loop = self._across_groups() if self.groups else self._across_items()
        return "\n".join([*head, *loop])

    def _across_groups(self) -> list[str]:
        varying: set[Scalar] = set()
        for scalar in self._steps:
            is_read = scalar.operator == "input" and groups_of(scalar.value.symbol)
            if is_read or not varying.isdisjoint(scalar.operands):
                varying.add(scalar)
        sums = {e: f"sum{n}" for n, e in enumerate(self._results) if not groups_of(e.symbol)}
        stores = [
            f"{sums[entry]} += {self._names[scalar]};" if entry in sums else self._store(entry)
            for entry, scalar in self._results.items()
        ]
        return [
            "for (long i = 0; i < count; i++) {",
            *self._ends(),
            *(self._statement(each) for each in self._steps if each not in varying),
            *(f"double {name} = 0;" for name in sums.values()),
            "#pragma omp simd" + "".join(f" reduction(+: {name})" for name in sums.values()),
            # The width is whole lines, and saying so spares a loop for the rest.
            f"for (long k = 0; k < (width & -{LINE}); k++) {{",
            *(self._statement(each) for each in self._steps if each in varying),
            *stores,
            "}",
            *(self._store(entry, name) for entry, name in sums.items()),
            "}",
        ]

    def _across_items(self) -> list[str]:
        """Items share their ends, so the arithmetic is vectorised but the adding to ends is not."""
        shared = {e: f"part{n}" for n, e in enumerate(self._results) if self._item(e) != "i"}
        stores = [
            f"{shared[e]}[i - first] = {self._names[scalar]};" if e in shared else self._store(e)
            for e, scalar in self._results.items()
        ]
        return [
            *(f"double {name}[{BATCH}];" for name in shared.values()),
            f"for (long first = 0; first < count; first += {BATCH}) {{",
            f"const long end = count - first < {BATCH} ? count : first + {BATCH};",
            "#pragma omp simd",
            "for (long i = first; i < end; i++) {",
            *self._ends(),
            *map(self._statement, self._steps),
            *stores,
            "}",
            "for (long i = first; i < end; i++) {",
            *self._ends(),
            *(self._store(entry, f"{name}[i - first]") for entry, name in shared.items()),
            "}}",
        ]

    def _ends(self) -> list[str]:
        """Looked up inside the loop over groups, they would make its loads gathers."""
        return ["const long from = tail[i], to = head[i];"] * isinstance(self._over, Relation)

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
        pointer, item = self._pointers[entry._replace(place=HERE)], self._item(entry)
        in_group = " * width + k" if groups_of(entry.symbol) else ""
        return f"{pointer}[{item}{in_group}]"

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
