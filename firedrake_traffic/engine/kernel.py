"""Compile scalar arithmetic into a loop over nodes, edges or cells, vectorised across them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from ctypes import c_long, c_void_p
from functools import cached_property, partial
from itertools import chain, product
from typing import Any

import numpy as np
from ufl.core.expr import Expr

from firedrake_traffic import adapter
from firedrake_traffic.engine import loops
from firedrake_traffic.engine.graph import (
    CONDITIONS,
    Scalar,
    ancestors,
    pull_back,
    push_forward,
)
from firedrake_traffic.engine.grid import Grid
from firedrake_traffic.engine.lowering import EVERYWHERE, HERE, Entry
from firedrake_traffic.engine.symbols import layout_of

#: The array of each symbol, keyed by the symbol and by whether it holds the adjoint. One with
#: three axes is *dual*: its rows, and then their tangents.
Buffers = Mapping[tuple[Expr, bool], np.ndarray]
#: A row's pointer in the C code, and a place.
Slot = tuple[str, int]


class Kernel:
    """Writes scalars to entries, or adds them. ``vertices`` is None for a loop over nodes.

    The loop is repeated for each of ``groups``, whose number is no part of the code.
    """

    def __init__(
        self,
        grid: Grid,
        results: Mapping[Entry, Scalar],
        vertices: np.ndarray | None = None,
        adds: bool = False,
        groups: int = 1,
    ) -> None:
        self._grid, self._vertices, self._groups = grid, vertices, groups
        self._store = "+=" if adds else "="
        self.results = dict(results)
        self._steps = ancestors(self.results.values())
        self._names = {scalar: f"t{number}" for number, scalar in enumerate(self._steps)}
        self.reads: list[Entry] = [each.value for each in self._steps if each.operator == "input"]
        rows = (entry._replace(place=HERE) for entry in [*self.reads, *self.results])
        self._pointers = {row: f"p{number}" for number, row in enumerate(dict.fromkeys(rows))}
        self._duals: dict[frozenset[Entry], Kernel] = {}

    def adjoint(self, variables: Collection[Expr], idle: Collection[int] = ()) -> Kernel:
        """The kernel that adds the results' adjoints, pulled back, to those of ``variables``.

        It passes over the ``idle`` components, whose adjoints are known to be zero.
        """
        used = {entry: each for entry, each in self.results.items() if entry.row not in idle}
        results = adjoint_results(used, variables)
        return Kernel(self._grid, results, self._vertices, True, self._groups)

    def bind(self, buffers: Buffers) -> Callable[[], None]:
        """A call with no arguments that runs on these arrays, which the caller keeps alive."""
        moving = moving_entries(buffers, *self.reads, *self.results)
        if moving and moving not in self._duals:
            results, adds = dual_results(self.results, moving), self._store == "+="
            self._duals[moving] = Kernel(self._grid, results, self._vertices, adds, self._groups)
        return self._duals.get(moving, self)._bind(buffers)

    def _bind(self, buffers: Buffers) -> Callable[[], None]:
        addresses, strides = [], []
        for entry in self._pointers:
            array, layout = buffers[entry.symbol, entry.adjoint], layout_of(entry.symbol)
            array = array[int(entry.tangent)] if array.ndim == 3 else array
            addresses.append(array.ctypes.data + layout.first[entry.row] * array.strides[0])
            strides.append(layout.stride[entry.row] * array.shape[1])
        arguments: list[Any] = [
            (c_void_p * len(strides))(*addresses),
            (c_long * len(strides))(*strides),
        ]
        arguments += [c_long(self._groups), c_long(self._grid.size)]
        if self._vertices is not None:
            scratch = self._grid.scratch(max((p.end for p in chain(*self._planes)), default=0))
            arguments += [c_void_p(self._vertices.ctypes.data), c_long(len(self._vertices))]
            arguments += [c_void_p(scratch.ctypes.data), c_long(scratch.shape[1])]
        return partial(self._function, *arguments)

    @property
    def operations(self) -> int:
        """The arithmetic operations in one call, each square root or division counting as one."""
        count = self._grid.size if self._vertices is None else len(self._vertices)
        return self._groups * count * sum(bool(scalar.operands) for scalar in self._steps)

    @cached_property
    def source(self) -> str:
        """The C code."""
        signature = "double **pointers, const long *strides, long groups, long nodes"
        head = ["#include <math.h>"]
        if self._vertices is not None:
            signature += ", const int *restrict vertices, long count, double *scratch, long stride"
            head += ["#include <string.h>", loops.VECTORS]
        head += [f"void kernel({signature}) {{", "for (long group = 0; group < groups; group++) {"]
        head += [
            f"double *restrict {p} = pointers[{p[1:]}] + group * strides[{p[1:]}];"
            for p in self._pointers.values()
        ]
        loop = self._at_nodes() if self._vertices is None else self._at_vertices()
        return "\n".join([*head, *loop, "}}"])

    def _at_nodes(self) -> list[str]:
        body = []
        for scalar, name in self._names.items():
            if scalar.operator == "input":
                pointer, place = self._slot(scalar.value)
                value = f"{pointer}[{0 if place == EVERYWHERE else 'i'}]"
            else:
                value = c_formula(scalar, [self._names[operand] for operand in scalar.operands])
            kind = "_Bool" if scalar.operator in CONDITIONS else "double"
            body.append(f"const {kind} {name} = {value};")
        stores = [f"{p}[i] {self._store} {name};" for (p, _), name in self._outputs().items()]
        return loops.node_loop(body + stores)

    def _at_vertices(self) -> list[str]:
        """Pack the nodes' values, loop over the edges or cells, and unpack the nodes' sums."""
        assert self._vertices is not None
        (inputs, sums), outputs = self._planes, self._outputs()
        vertices = range(self._vertices.shape[1])
        once: list[str] = []
        gathered: dict[Slot, str] = {}
        body = loops.vertex_numbers(len(vertices))
        for plane, vertex in product(inputs, vertices):
            lines, names = plane.gather(vertex)
            body, gathered = body + lines, gathered | names
        varying: set[Scalar] = set()
        for scalar, name in self._names.items():
            if scalar.operator == "input":
                pointer, place = slot = self._slot(scalar.value)
                value = f"SPREAD(*{pointer})"
                if place != EVERYWHERE:
                    value = gathered.get(slot) or f"AT({pointer}, i)"
                    varying.add(scalar)
            else:
                value = _vector_formula(scalar, [self._names[each] for each in scalar.operands])
                if not varying.isdisjoint(scalar.operands):
                    varying.add(scalar)
            kind = "mask" if scalar.operator in CONDITIONS else "vector"
            (body if scalar in varying else once).append(f"const {kind} {name} = {value};")
        body += [f"AT({p}, i) {self._store} {n};" for (p, at), n in outputs.items() if at == HERE]
        for plane, vertex in product(sums, vertices):
            values = [outputs.get((pointer, vertex), loops.ZERO) for pointer in plane.pointers]
            body += plane.scatter(vertex, values)
        return [
            *(plane.declaration for plane in inputs + sums),
            *loops.vector_loop("nodes", (line for plane in inputs for line in plane.pack())),
            *(line for plane in sums for line in plane.clear()),
            *once,
            *loops.vector_loop("count", body),
            *loops.vector_loop("nodes", (line for p in sums for line in p.unpack(self._store))),
        ]

    def _outputs(self) -> dict[Slot, str]:
        """The variable that holds each result."""
        return {self._slot(entry): self._names[scalar] for entry, scalar in self.results.items()}

    def _slot(self, entry: Entry) -> Slot:
        return self._pointers[entry._replace(place=HERE)], entry.place

    @cached_property
    def _planes(self) -> tuple[list[loops.Plane], list[loops.Plane]]:
        """Of what is read at the vertices, and of what is added to them."""
        read, added = (
            list(dict.fromkeys(pointer for pointer, at in map(self._slot, entries) if at >= 0))
            for entries in (self.reads, self.results)
        )
        inputs = loops.planes(read, 0)
        return inputs, loops.planes(added, inputs[-1].end if inputs else 0)

    @cached_property
    def _function(self) -> Callable[..., None]:
        library = adapter.load_library(self.source, comm=self._grid.comm)
        function = library.kernel
        function.restype = None
        return function


def adjoint_results(
    results: Mapping[Entry, Scalar], variables: Collection[Expr]
) -> dict[Entry, Scalar]:
    """What the adjoints of some results add to those of the variables that they read."""
    seeds = [(x, x.graph.input(entry._replace(adjoint=True))) for entry, x in results.items()]
    shares = pull_back(seeds, lambda entry: entry.symbol in variables)
    return {entry._replace(adjoint=True): share for entry, share in shares.items()}


def moving_entries(buffers: Buffers, *entries: Entry) -> frozenset[Entry]:
    """Those whose arrays are dual."""
    return frozenset(each for each in entries if buffers[each.symbol, each.adjoint].ndim == 3)


def dual_results(results: Mapping[Entry, Scalar], moving: Collection[Entry]) -> dict[Entry, Scalar]:
    """Some results, and the tangents of those that are moving."""

    def tangent_of(read: Scalar) -> Scalar | None:
        entry = read.value
        return read.graph.input(entry._replace(tangent=True)) if entry in moving else None

    tangents = push_forward(results.values(), tangent_of)
    return dict(results) | {
        entry._replace(tangent=True): tangents.get(scalar, scalar.graph.number(0))
        for entry, scalar in results.items()
        if entry in moving
    }


def c_formula(scalar: Scalar, operands: list[str]) -> str:
    """One scalar in C, from the names of its operands."""
    match scalar.operator:
        case "number":
            return repr(scalar.value).replace("inf", "INFINITY").replace("nan", "NAN")
        case "reciprocal":
            return f"1.0 / {operands[0]}"
        case "?":
            return "{} ? {} : {}".format(*operands)
        case "!":
            return f"!{operands[0]}"
        case name if name.isidentifier():
            return f"{name}({', '.join(operands)})"
        case "&&" | "||":
            # Without a short circuit there is no branch to stop vectorisation.
            return f" {scalar.operator[0]} ".join(operands)
    return f" {scalar.operator} ".join(operands)


def _vector_formula(scalar: Scalar, operands: list[str]) -> str:
    """The same, where operands are vectors and conditions are masks."""
    match scalar.operator:
        case "number":
            return f"SPREAD({c_formula(scalar, [])})"
        case "?":
            return f"CHOOSE({', '.join(operands)})"
        case "!":
            return f"~{operands[0]}"
        case name if name.isidentifier() and name != "reciprocal":
            return f"EACH({c_formula(scalar, [f'{operand}[k]' for operand in operands])})"
    return c_formula(scalar, operands)
