"""The C loops round a kernel's arithmetic.

A loop over nodes is left to the compiler to vectorise. One over edges or cells visits nodes out
of order, which compilers do badly, so it is written in vectors of four edges or cells.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

#: Doubles in a cache line, and in the widest vector register.
LINE = 8
#: Edges or cells in a vector.
LANES = 4

VECTORS = """
typedef double vector __attribute__((vector_size(32), aligned(8), may_alias));
typedef long long mask __attribute__((vector_size(32)));
#define AT(pointer, i) (*(vector *)((pointer) + (i)))
#define SPREAD(x) ((vector){x, x, x, x})
#define CHOOSE(is, a, b) ((vector)(((mask)(a) & (is)) | ((mask)(b) & ~(is))))
#define EACH(value) ({vector r; _Pragma("omp simd") for (int k = 0; k < 4; k++) r[k] = value; r;})
#ifdef __clang__
#define MIX(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define MIX(a, b, ...) __builtin_shuffle(a, b, (mask){__VA_ARGS__})
#endif
#define TRANSPOSE(name, a, b, c, d) vector name[4]; { \\
  const vector w = MIX(a, b, 0, 4, 2, 6), x = MIX(a, b, 1, 5, 3, 7); \\
  const vector y = MIX(c, d, 0, 4, 2, 6), z = MIX(c, d, 1, 5, 3, 7); \\
  name[0] = MIX(w, y, 0, 1, 4, 5); name[1] = MIX(x, z, 0, 1, 4, 5); \\
  name[2] = MIX(w, y, 2, 3, 6, 7); name[3] = MIX(x, z, 2, 3, 6, 7); }
"""
ZERO = "SPREAD(0)"


def node_loop(body: Sequence[str]) -> list[str]:
    """Do ``body`` at each node ``i``."""
    return ["#pragma omp simd", "for (long i = 0; i < nodes; i++) {", *body, "}"]


def vector_loop(count: str, body: Iterable[str]) -> list[str]:
    """Do ``body`` for each four items from ``i``. Arrays are padded to allow it."""
    return [f"for (long i = 0; i < {count}; i += {LANES}) {{", *body, "}"]


def vertex_numbers(arity: int) -> list[str]:
    """Statements that name the node of each vertex, for each of the four items from ``i``."""
    return [
        f"const long n{vertex}_{lane} = vertices[{arity} * (i + {lane}) + {vertex}];"
        for lane in range(LANES)
        for vertex in range(arity)
    ]


class Plane:
    """One row of nodal values in scratch memory, or up to four rows interleaved.

    Interleaved, a node's values move with one instruction, which more than pays for packing them.
    """

    def __init__(self, pointers: Sequence[str], first: int) -> None:
        self.pointers, self._name = pointers, f"plane{first}"
        self._is_single = len(pointers) == 1
        #: The first row of scratch memory that is left free.
        self.end = first + (1 if self._is_single else LANES)
        self.declaration = f"double *restrict {self._name} = scratch + {first} * stride;"

    def pack(self) -> list[str]:
        """In a loop over nodes: copy the rows in."""
        rows = [f"AT({pointer}, i)" for pointer in self.pointers]
        return self._store(rows, "=", [f"(i + {lane})" for lane in range(LANES)])

    def clear(self) -> list[str]:
        width = 1 if self._is_single else LANES
        return [f"memset({self._name}, 0, {width} * stride * sizeof(double));"]

    def unpack(self, store: str) -> list[str]:
        """In a loop over nodes: write or add to the rows."""
        name = f"{self._name}_rows"
        lines = self._load(name, [f"(i + {lane})" for lane in range(LANES)])
        return lines + [f"AT({p}, i) {store} {name}[{n}];" for n, p in enumerate(self.pointers)]

    def gather(self, vertex: int) -> tuple[list[str], dict[tuple[str, int], str]]:
        """Statements that read the rows at a vertex, and the names that they then have."""
        name = f"{self._name}_at{vertex}"
        names = {(pointer, vertex): f"{name}[{n}]" for n, pointer in enumerate(self.pointers)}
        return self._load(name, _nodes(vertex)), names

    def scatter(self, vertex: int, values: Sequence[str]) -> list[str]:
        """Add a vector for each row at a vertex."""
        return self._store(values, "+=", _nodes(vertex))

    def _load(self, name: str, nodes: Sequence[str]) -> list[str]:
        if self._is_single:
            return [f"vector {name}[1] = {{{{{', '.join(f'{self._name}[{n}]' for n in nodes)}}}}};"]
        return [f"TRANSPOSE({name}, {', '.join(f'AT({self._name}, 4 * {n})' for n in nodes)})"]

    def _store(self, rows: Sequence[str], store: str, nodes: Sequence[str]) -> list[str]:
        if self._is_single:
            return [f"{self._name}[{n}] {store} {rows[0]}[{k}];" for k, n in enumerate(nodes)]
        # The spare place is never read, so it takes whatever costs least.
        rows = [*rows, *[rows[-1]] * (LANES - len(rows))]
        stores = [f"AT({self._name}, 4 * {n}) {store} by_node[{k}];" for k, n in enumerate(nodes)]
        return ["{", f"TRANSPOSE(by_node, {', '.join(rows)})", *stores, "}"]


def planes(pointers: Sequence[str], first: int) -> list[Plane]:
    """Room for these rows, from row ``first`` of the scratch memory on."""
    found: list[Plane] = []
    for start in range(0, len(pointers), LANES):
        found.append(Plane(pointers[start : start + LANES], found[-1].end if found else first))
    return found


def _nodes(vertex: int) -> list[str]:
    return [f"n{vertex}_{lane}" for lane in range(LANES)]
