import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from rsbandit.estimation.spectral import subspace_of, truncated_svd


def assert_orthonormal(subspace, rank):
    for side in (subspace.left, subspace.right):
        assert_allclose(side.T @ side, np.eye(rank), atol=1e-12)


@pytest.mark.parametrize(
    ("shape", "density", "rank"),
    [((30, 8), 0.5, 3), ((8, 30), 0.5, 3), ((5, 4), 1, 9), ((1, 4), 1, 2), ((400, 90), 0.02, 2)],
)
def test_the_truncation_is_the_best_approximation(shape, density, rank):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=shape) * (rng.random(shape) < density)
    subspace, values = truncated_svd(sparse.coo_array(matrix), rank)
    left, exact, right = np.linalg.svd(matrix, full_matrices=False)
    best = left[:, :rank] * exact[:rank] @ right[:rank]
    assert_allclose(subspace.left * values @ subspace.right.T, best, atol=1e-10)
    assert_orthonormal(subspace, min(rank, *shape))


def test_a_matrix_with_two_long_sides_is_never_made_dense():
    matrix = sparse.diags_array(1 / np.arange(1, 20_001))
    assert_allclose(truncated_svd(matrix, 3)[1], [1, 1 / 2, 1 / 3])


def test_a_zero_matrix_still_has_a_subspace():
    subspace, values = truncated_svd(sparse.csr_array((7, 5)), 2)
    assert_orthonormal(subspace, 2)
    assert not values.any()


@pytest.mark.parametrize("rank", [2, 5])
def test_a_product_gives_its_singular_vectors(rank):
    rng = np.random.default_rng(1)
    left, right = rng.normal(size=(9, 3)), rng.normal(size=(7, 3))
    subspace = subspace_of(left, right, rank)
    values = np.linalg.svd(left @ right.T, compute_uv=False)[:rank]
    assert_allclose(subspace.left.T @ left @ right.T @ subspace.right, np.diag(values), atol=1e-12)
    assert_orthonormal(subspace, rank)
