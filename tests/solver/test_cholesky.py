"""The sparse factor solves what a dense one does, whatever the pattern."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from firedrake_traffic.engine.cholesky import Cholesky


@given(st.integers(1, 150), st.sampled_from([0, 0.01, 0.05, 0.5]), st.integers(1, 9))
def test_any_pattern_with_any_number_of_loads(size, density, count):
    random = np.random.default_rng(size)
    half = random.normal(size=(size, size)) * (random.random((size, size)) < density)
    loads, matrix = random.normal(size=(count, size)), half + half.T
    matrix += np.diag(np.abs(matrix).sum(axis=1) + 1)
    rows = sparse.csr_array(matrix)
    factor = Cholesky(rows.indptr, rows.indices)
    for scale in (1, 3):
        factor.factorise(scale * rows.data)
        expected = np.linalg.solve(scale * matrix, loads.T).T
        assert np.abs(factor.solve(loads) - expected).max() < 1e-13


@pytest.mark.parametrize("pivot", [-1.0, np.nan])
def test_a_matrix_that_is_not_positive_gives_no_answer(pivot):
    factor = Cholesky(np.array([0, 2, 4]), np.array([0, 1, 0, 1]))
    factor.factorise(np.array([2, 1, 1, pivot]))
    assert np.isnan(factor.solve(np.ones((1, 2)))).all()
