import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from bss.core.dissection import LatticeCholesky


@pytest.mark.parametrize("reach", [1, 2])
@pytest.mark.parametrize("shape", [(2, 2), (3, 150), (31, 26)])
def test_the_solution_and_the_inverse_equal_the_dense_ones(shape, reach):
    rng = np.random.default_rng(0)
    near = [np.abs(np.subtract.outer(np.arange(n), np.arange(n))) for n in shape]
    coupled = np.kron(*(apart <= reach for apart in near))
    matrix = coupled * rng.normal(size=coupled.shape)
    matrix = matrix + matrix.T + 30 * np.eye(len(matrix))
    factor, rhs = (
        LatticeCholesky(sparse.csr_matrix(matrix), shape, reach),
        rng.normal(size=(len(matrix), 2)),
    )
    assert_allclose(factor.solve(rhs), np.linalg.solve(matrix, rhs), atol=1e-12)
    neighbours = np.kron(*(apart <= 1 for apart in near))
    assert_allclose(
        factor.inverse().toarray()[neighbours], np.linalg.inv(matrix)[neighbours], atol=1e-12
    )
