"""The paper's features and regression, written out in full as it prints them."""

import numpy as np
from scipy.linalg import null_space


def features(left, right, extended=False):
    """Return phi[i, j], or with `extended` the mn features of the almost-low-dimensional form."""
    left_rest, right_rest = null_space(left.T), null_space(right.T)
    pairs = [(left, right), (left, right_rest), (left_rest, right), (left_rest, right_rest)]
    shape = len(left), len(right), -1
    blocks = [np.einsum("ia,jb->ijab", u, v) for u, v in pairs[: 4 if extended else 3]]
    return np.concatenate([block.reshape(shape) for block in blocks if block.size], axis=2)


def regress(phi, contexts, arms, counts, sums, ridge):
    """Return every cell's mean and width. `ridge` is a number or the diagonal of Lambda."""
    seen = phi[contexts, arms]
    gram = ridge * np.eye(phi.shape[2]) + seen.T @ (counts[:, None] * seen)
    widths = np.sqrt(np.einsum("ija,ab,ijb->ij", phi, np.linalg.inv(gram), phi, optimize=True))
    return phi @ np.linalg.solve(gram, seen.T @ sums), widths
