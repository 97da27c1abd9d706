import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from bss.core.numerics.dissection import LatticeCholesky
from bss.core.numerics.lattice import Lattice

import textbook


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


@pytest.mark.parametrize("piece", [23, 1000])
@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (2, 2), (5, 2), (3, 4)])
def test_the_lattices_sums_and_forms_equal_the_dense_ones(shape, piece, monkeypatch):
    monkeypatch.setattr("bss.core.numerics.lattice.PIECE", piece)
    rng = np.random.default_rng(0)
    lattice = Lattice(*(np.linspace(0, 1, count) ** 2 for count in shape[::-1]))
    x, y, weights = rng.uniform(size=(3, 50))
    places, pi = lattice.locate(x, y), textbook.bilinear_weights(lattice.x, lattice.y, x, y)
    matrix = rng.normal(size=(lattice.size, lattice.size))
    assert_allclose(places.design().toarray(), pi, atol=1e-12)
    assert_allclose(places.gram(weights).toarray(), pi.T @ np.diag(weights) @ pi, atol=1e-12)
    assert_allclose(places.sample(lattice.quadratic_form(matrix), 2), np.diag(pi @ matrix @ pi.T))
