"""Solve the routing and continuity equations for many groups of drivers, with their adjoint.

All groups share the two matrices, whose factors keep one pattern. General solvers find that pattern
anew each time and take the groups one by one, which is several times slower.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from ctypes import CDLL, c_bool, c_void_p
from functools import cache, lru_cache
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from firedrake_traffic.adapter import load_library
from firedrake_traffic.streets.medium import StreetMedium, following

#: The groups in a block, which are solved for together.
LANES = 16
#: The arrays of a step, in the order that ``groups.cpp`` takes them, each with what it is on.
ARRAYS = {
    "log_weight": "turns",
    "ratio": "streets",
    "departures": "slots",
    "held": "lines",
    "leaving": "streets",
    "turning": "turns",
    "arrived": "groups",
    "log_psi": "slots",
    "still_held": "lines",
}
#: ψ spans six hundred decades, so products overflow unless they keep their order.
FLAGS = ("-fno-associative-math", "-fno-reciprocal-math")

#: Each has the shape (1, count), or (2, 1, count) for values and their tangents.
Arrays = Mapping[str, np.ndarray]


class TurnGraph:
    """A medium's streets, and then a *driveway* at each of the junctions ``starts``.

    A driveway takes no time, and holds those who wait to get onto the streets.
    """

    def __init__(self, medium: StreetMedium, starts: np.ndarray) -> None:
        self.starts, streets = np.unique(starts), len(medium.tail)
        #: The junction at the end of each street, and the two streets of each turn.
        self.head = np.r_[medium.head, self.starts]
        driveway, street = following(self.starts, medium.tail)
        driveway, street = driveway[medium.is_open[street]], street[medium.is_open[street]]
        before, after = medium.turn_from[medium.open_turns], medium.turn_to[medium.open_turns]
        self.before, self.after = np.r_[before, streets + driveway], np.r_[after, street]
        self.size, added = len(self.head), np.zeros(len(street))
        self.turn_hours = np.r_[medium.turn_hours[medium.open_turns], added]
        self.is_u_turn = np.r_[medium.tail[before] == medium.head[after], added]
        rank, filled = _elimination(before.tobytes(), after.tobytes(), streets)
        # No turn leads into a driveway, so those come first and add no fill.
        self.rank = rank = np.r_[len(self.starts) + rank, np.arange(len(self.starts))]
        entries = np.ones(len(self.before)), (rank[self.before], rank[self.after])
        filled = sparse.block_diag([sparse.eye_array(len(self.starts)), filled])
        self.pattern = sparse.csr_array(filled + sparse.csr_array(entries, filled.shape))
        self.pattern.sort_indices()

    def driveway(self, junctions: np.ndarray) -> np.ndarray:
        return self.size - len(self.starts) + np.searchsorted(self.starts, junctions)


class Groups:
    """Group g heads for the junction ``goals[g]``. A *slot* is a driveway and a group.

    This is one ``part`` of so many ``parts``, and what it gives is its own blocks' share.
    """

    def __init__(
        self,
        graph: TurnGraph,
        goals: np.ndarray,
        slots: tuple[np.ndarray, np.ndarray],
        part: int = 0,
        parts: int = 1,
    ) -> None:
        rank, pattern, size = graph.rank, graph.pattern, graph.size
        first, end = (LANES * (-(-len(goals) // LANES) * n // parts) for n in (part, part + 1))
        #: The groups that this part has.
        self.own, self.blocks = slice(first, min(end, len(goals))), (end - first) // LANES

        def by_block(street: np.ndarray, group: np.ndarray) -> tuple[np.ndarray, ...]:
            own = np.flatnonzero((group >= first) & (group < end))
            own = own[np.lexsort((rank[street[own]], group[own] // LANES))]
            starts = np.searchsorted(group[own] // LANES, np.arange(first, end + 1, LANES) // LANES)
            return own, starts, rank[street[own]] * LANES + group[own] % LANES

        own_slots, *slot_arrays = by_block(*slots)
        turns = np.lexsort((rank[graph.after], rank[graph.before]))
        before, after = rank[graph.before[turns]], rank[graph.after[turns]]
        rows = np.arange(size).repeat(np.diff(pattern.indptr))
        entry = np.searchsorted(rows * size + pattern.indices, before * size + after)
        numbers = sparse.csr_array((np.arange(pattern.nnz), pattern.indices, pattern.indptr))
        transposed, goal_arrays = numbers.T.tocsr(), by_block(*following(graph.head, goals))[1:]
        indices = [*_rows(pattern), *_rows(transposed), transposed.data, before, after, entry]
        indices += [*goal_arrays, *slot_arrays, *_reached(pattern, *goal_arrays)]
        self._indices = [each.astype(np.int32) for each in indices]
        pointers = [each.ctypes.data for each in self._indices]
        self._layout = np.array([size, len(turns), self.blocks, *pointers], np.int64)
        self._rank, self._order = rank, {"turns": turns, "streets": np.argsort(rank)}
        self._order |= {"slots": own_slots, "groups": np.arange(first, end)}
        self._sizes = {"turns": len(turns), "streets": size, "slots": len(slots[0])}
        self._sizes |= {"groups": len(goals), "lines": self.blocks * size * LANES}

    def nobody(self) -> np.ndarray:
        """``held`` for empty streets."""
        return np.zeros((1, self._sizes["lines"]))

    def by_street(self, held: np.ndarray) -> np.ndarray:
        """``held``, with a row for each street and a column for each of this part's groups."""
        lines = held.reshape(self.blocks, len(self._rank), LANES)[:, self._rank]
        columns = lines.transpose(1, 0, 2).reshape(len(self._rank), -1)
        return columns[:, : self.own.stop - self.own.start]

    def from_streets(self, columns: np.ndarray) -> np.ndarray:
        """The inverse of ``by_street``."""
        padded = np.zeros((len(self._rank), self.blocks * LANES))
        padded[self._rank, : columns.shape[1]] = columns
        return padded.reshape(len(self._rank), self.blocks, LANES).transpose(1, 0, 2).reshape(1, -1)

    def move(self, inputs: Arrays, wanted: Collection[str]) -> Arrays:
        """The ``wanted`` results of a step. With ``log_weight`` alone it gives only ``log_psi``."""
        return self._call("move", [inputs], wanted, wanted)

    def pull_back(self, inputs: Arrays, seeds: Arrays) -> Arrays:
        """The adjoints of the inputs of a step, from those of its results."""
        return self._call("pull_back", [inputs, seeds], [*inputs, "leaving"], inputs)

    def _call(
        self, name: str, given: list[Arrays], blank: Collection[str], wanted: Collection[str]
    ) -> Arrays:
        is_dual = given[0]["log_weight"].ndim == 3
        for kind in (np.float64, np.longdouble):
            steps = [self._packed(arrays, is_dual, kind) for arrays in given]
            for each in set(blank) - set(steps[-1]):
                if ARRAYS[each] == "lines":
                    steps[-1][each] = np.empty((1 + is_dual) * self._sizes["lines"], kind)
                else:
                    steps[-1][each] = np.zeros((1 + is_dual) * len(self._order[ARRAYS[each]]), kind)
            function = getattr(_library(is_dual, kind is np.longdouble), name)
            function.restype, arguments = c_bool, [self._layout, *map(_addresses, steps)]
            if function(*(each.ctypes.data_as(c_void_p) for each in arguments)):
                break
        return {each: self._unpacked(each, steps[-1][each], is_dual) for each in wanted}

    def _packed(self, arrays: Arrays, is_dual: bool, kind: type) -> dict[str, np.ndarray]:
        """In the order of elimination, and with each tangent beside its value."""
        packed: dict[str, np.ndarray] = {}
        for name, array in arrays.items():
            parts: np.ndarray = array.reshape(1 + is_dual, -1)
            if ARRAYS[name] == "lines":
                parts = parts.reshape(1 + is_dual, parts.shape[1] // LANES, LANES)
            else:
                parts = parts.take(self._order[ARRAYS[name]], axis=1, mode="clip")
            packed[name] = np.ascontiguousarray(parts.swapaxes(0, 1), kind)
        return packed

    def _unpacked(self, name: str, array: np.ndarray, is_dual: bool) -> np.ndarray:
        kind, parts = ARRAYS[name], 1 + is_dual
        size = self._sizes[kind]
        if kind == "lines":
            found = array.reshape(size // LANES, parts, LANES).swapaxes(0, 1).reshape(parts, size)
        else:
            found, order = np.zeros((parts, size)), self._order[kind]
            found[:, order[order < size]] = array.reshape(len(order), parts)[order < size].T
        return (found[:, None] if is_dual else found).astype(float, copy=False)


def _rows(matrix: sparse.csr_array) -> list[np.ndarray]:
    """Where each row starts, where its diagonal is, and the columns."""
    rows = np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr))
    return [matrix.indptr, np.flatnonzero(rows == matrix.indices), matrix.indices]


def _reached(pattern: sparse.csr_array, starts: np.ndarray, goals: np.ndarray) -> list[np.ndarray]:
    """For each block: the rows of the lower factor that its goals lead to."""
    lower = sparse.tril(pattern, -1).T.tocsr()
    blocks = (np.unique(goals[start:end] // LANES) for start, end in pairwise(starts))
    steps = (csgraph.dijkstra(lower, indices=each, min_only=True) for each in blocks)
    rows = [np.empty(0), *(np.flatnonzero(np.isfinite(each)) for each in steps)]
    return [np.cumsum([len(each) for each in rows]), np.concatenate(rows)]


def _addresses(arrays: Arrays) -> np.ndarray:
    return np.array([arrays[name].ctypes.data if name in arrays else 0 for name in ARRAYS])


@cache
def _library(is_dual: bool, is_extended: bool) -> CDLL:
    source = Path(__file__).with_suffix(".cpp").read_text(encoding="utf-8")
    flags = f"-DLANES={LANES}", f"-DDUAL={int(is_dual)}", f"-DEXTENDED={int(is_extended)}"
    return load_library(
        source, (*FLAGS, *flags, "-std=c++17", "-fno-strict-aliasing"), language="cpp"
    )


@lru_cache(maxsize=2)
def _elimination(before: bytes, after: bytes, size: int) -> tuple[np.ndarray, sparse.csc_array]:
    """Each street's place in an order that keeps the factors sparse, and their pattern in it."""
    ends = np.frombuffer(before, np.int64), np.frombuffer(after, np.int64)
    turns = sparse.csc_array((np.ones(len(ends[0])), ends), (size, size))
    # Barely dominant, so that no entry of the factors underflows and is lost from the pattern.
    matrix = sparse.csc_array(sparse.diags_array(turns.sum(axis=1) + 1e-6) - turns)
    options = {"SymmetricMode": True, "Equil": False}
    found = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    return found.perm_c.astype(np.int64), abs(found.L) + abs(found.U)
