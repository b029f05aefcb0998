"""Recovers singular subspaces: U-hat and V-hat in Jedra et al. (2024), section 4.1."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import svds

from rsbandit.estimation.arrays import Floats

_DENSE_SIDE = 300
_BLOCK_ENTRIES = 2**20


@dataclass(frozen=True, eq=False)
class Subspace:
    """Orthonormal columns over the contexts (`left`, m x r) and the arms (`right`, n x r)."""

    left: Floats
    right: Floats

    @property
    def rank(self) -> int:
        """The number of columns."""
        return int(self.right.shape[1])


def tangent_dimension(contexts: int, arms: int, rank: int) -> int:
    """Return the number of features, d = r (m + n) - r^2, with r at most min(m, n)."""
    rank = min(rank, contexts, arms)
    return rank * (contexts + arms - rank)


def truncated_svd(matrix: Any, rank: int) -> tuple[Subspace, Floats]:
    """Return a sparse matrix's top singular vectors and values, at most min(m, n) of them."""
    rows, columns = matrix.shape
    if rows < columns:
        flipped, values = truncated_svd(matrix.T, rank)
        return Subspace(flipped.right, flipped.left), values
    matrix, rank = sparse.csr_array(matrix, dtype=np.float64), min(rank, columns)
    if not matrix.data.any():
        right = np.eye(columns, rank)
    elif columns <= max(_DENSE_SIDE, 2 * rank):
        right = linalg.eigh(_gram(matrix))[1][:, columns - rank :]
    else:
        right = svds(matrix, rank, v0=np.random.default_rng(0).standard_normal(columns))[2].T
    left, values, turn = np.linalg.svd(matrix @ right, full_matrices=False)
    return Subspace(left, right @ turn.T), values


def factored_svd(left: Floats, right: Floats, rank: int) -> tuple[Subspace, Floats]:
    """Return the top singular vectors and values of left @ right.T, without forming it."""
    rank = min(rank, len(left), len(right))
    # Zero columns make QR complete the bases where the product has too low a rank.
    padding = (0, 0), (0, max(0, rank - left.shape[1]))
    left_basis, left_core = np.linalg.qr(np.pad(left, padding))
    right_basis, right_core = np.linalg.qr(np.pad(right, padding))
    before, values, after = np.linalg.svd(left_core @ right_core.T)
    return Subspace(left_basis @ before[:, :rank], right_basis @ after[:rank].T), values[:rank]


def subspace_of(left: Floats, right: Floats, rank: int) -> Subspace:
    """Return the top singular vectors of left @ right.T."""
    return factored_svd(left, right, rank)[0]


def _gram(matrix: Any) -> Floats:
    rows, columns = matrix.shape
    if matrix.nnz < 0.05 * rows * columns:
        return np.asarray((matrix.T @ matrix).toarray())
    gram, step = np.zeros((columns, columns)), max(1, _BLOCK_ENTRIES // columns)
    for start in range(0, rows, step):
        block = matrix[start : start + step].toarray()
        gram += block.T @ block
    return gram
