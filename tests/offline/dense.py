"""Slow, obvious twins of the offline estimators, written as the paper prints them."""

import numpy as np

from rsbandit.offline import make_log


def draw_log(means, rows, rng, noise=1.0, logging=None, shares=None):
    """Return a log of a matrix. The ids are the row and column numbers."""
    m, n = means.shape
    logging = np.full((m, n), 1 / n) if logging is None else logging
    contexts = rng.choice(m, rows, p=shares)
    arms = (rng.random((rows, 1)) > logging.cumsum(axis=1)[contexts]).sum(axis=1)
    rewards = means[contexts, arms] + noise * rng.standard_normal(rows)
    return make_log(contexts, arms, rewards, logging[contexts, arms])


def shares_of(log):
    return np.bincount(log.contexts) / len(log.contexts)


def m_tilde(log, rows=slice(None)):
    matrix = np.zeros((len(log.context_ids), len(log.arm_ids)))
    counts = np.bincount(log.contexts[rows])
    columns = log.contexts[rows], log.arms[rows], log.rewards[rows], log.propensities[rows]
    for i, j, reward, propensity in zip(*columns, strict=True):
        matrix[i, j] += reward / (counts[i] * propensity)
    return matrix


def m_hat(log, rank):
    u, s, vt = np.linalg.svd(m_tilde(log))
    return u[:, :rank] * s[:rank] @ vt[:rank]


def features(matrix, rank):
    """Return phi, of shape m x n x d, for the singular vectors of a matrix."""
    u, _, vt = np.linalg.svd(matrix)
    m, n = matrix.shape
    every = np.einsum("ia,bj->ijab", u, vt)
    return every[:, :, (np.arange(m)[:, None] < rank) | (np.arange(n) < rank)]


def least_squares(log, rank, tau=1e-4, split=None):
    """Return the features, the Gram matrix and M-bar."""
    cut = int(split * len(log.rewards)) if split else None
    phi = features(m_tilde(log, slice(cut)), rank)
    design = phi[log.contexts[cut:], log.arms[cut:]]
    gram = design.T @ design + tau * np.eye(phi.shape[2])
    return phi, gram, phi @ np.linalg.solve(gram, design.T @ log.rewards[cut:])
