"""Copy components between Functions on the tape, without compiling a kernel for it."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.functionspaceimpl import WithGeometry
from pyadjoint import annotate_tape

from firedrake_traffic.engine.blocks import LinearBlock
from firedrake_traffic.engine.rows import record

#: A Function, and the number of one of its components.
Row = tuple[fd.Function, int]


class CopyBlock(LinearBlock):
    """For each link, component ``to`` of the output gains component ``row`` of input ``source``."""

    def __init__(self, space: WithGeometry, links: Sequence[tuple[int, int, int]]) -> None:
        super().__init__()
        self._space, self._links = space, links

    def recompute_component(self, inputs: Sequence[Any], *unused: Any) -> fd.Function:
        output = fd.Function(self._space)
        values = _columns(output.dat.data)
        for to, source, row in self._links:
            values[:, to] += _columns(inputs[source].dat.data_ro)[:, row]
        return output

    def evaluate_adj_component(
        self, inputs: Any, adj_inputs: Any, block_variable: Any, idx: int, prepared: Any = None
    ) -> fd.Cofunction:
        adjoint = fd.Cofunction(inputs[idx].function_space().dual())
        values, seeds = _columns(adjoint.dat.data), _columns(adj_inputs[0].dat.data_ro)
        for to, source, row in self._links:
            if source == idx:
                values[:, row] += seeds[:, to]
        return adjoint


def copy_rows(space: WithGeometry, rows: Sequence[Sequence[Row]]) -> fd.Function:
    """A Function of which each component is the sum of some components of others."""
    sources = list(dict.fromkeys(function for terms in rows for function, _ in terms))
    links = [(to, sources.index(f), row) for to, terms in enumerate(rows) for f, row in terms]
    block = CopyBlock(space, links)
    output = block.recompute_component(sources)
    if annotate_tape():
        record(block, sources, [output])
    return output


def _columns(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), prod(values.shape[1:]))
