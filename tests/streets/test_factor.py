"""The routing matrix's factors, against dense linear algebra."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firedrake_traffic.streets.factor import Factor


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.integers(1, 40), st.integers(1, 60))
def test_any_directed_m_matrix_and_its_transpose(seed, cells, width):
    random = np.random.default_rng(seed)
    tail, head = random.integers(cells, size=(2, 3 * cells))
    tail, head = tail[tail != head], head[tail != head]
    factor = Factor(tail, head, cells)
    for _ in range(2):
        weights = random.uniform(size=len(tail))
        diagonal = np.bincount(tail, weights, cells) + 0.1
        matrix = np.diag(diagonal)
        np.add.at(matrix, (tail, head), -weights)
        factor.factorise(diagonal, -weights)
        loads = random.normal(size=(cells, width))
        assert matrix @ factor.solve(loads.copy()) == pytest.approx(loads)
        assert matrix.T @ factor.solve(loads.copy(), transposed=True) == pytest.approx(loads)


def test_every_entry_is_exact_across_five_hundred_orders_of_magnitude():
    cells = np.arange(251)
    factor = Factor(cells[1:], cells[:-1], len(cells))
    factor.factorise(np.ones(len(cells)), np.full(250, -0.01))
    psi = factor.solve(1e250 * (cells == 0))
    assert np.log10(psi) == pytest.approx(250 - 2 * cells, abs=1e-10)
