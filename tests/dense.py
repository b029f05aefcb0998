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


def recover(shape, contexts, arms, rewards, rank):
    """Return U-hat and V-hat from uniform play, with context shares taken from the counts."""
    matrix, shares = np.zeros(shape), np.bincount(contexts) / len(contexts)
    for i, j, reward in zip(contexts, arms, rewards, strict=True):
        matrix[i, j] += reward / (len(rewards) * shares[i] / shape[1])
    left, _, right = np.linalg.svd(matrix)
    return left[:, :rank], right[:rank].T


class SupLinUcb:
    """The pseudo-code, line by line. `ridges` is the diagonal of Lambda."""

    def __init__(self, rounds, d, beta, ridges):
        self.beta, self.enough = beta, beta * np.sqrt(d / rounds)
        levels = range(1, int(np.ceil(np.log2(rounds / d) / 2)) + 2)
        self.grams = {j: np.diag(ridges) for j in levels}
        self.sums = {j: np.zeros(len(ridges)) for j in levels}

    def choose(self, x):
        """Return the actions tied for the choice, and the level whose set it joins, or 0."""
        j, actions = 1, np.arange(len(x))
        while True:
            inverse = np.linalg.inv(self.grams[j])
            w = self.beta * np.sqrt(np.sum(x[actions] @ inverse * x[actions], axis=1))
            upper = x[actions] @ inverse @ self.sums[j] + w
            if all(w <= self.enough):
                return actions[upper >= upper.max() - 1e-8], 0
            if all(w <= self.beta * 2.0**-j):
                actions = actions[upper >= upper.max() - 2.0 ** (1 - j) * self.beta]
                j += 1
            else:
                wide = w > self.beta * 2.0**-j
                return actions[wide & (upper >= upper[wide].max() - 1e-8)], j

    def learn(self, level, x, reward):
        if level:
            self.grams[level] += np.outer(x, x)
            self.sums[level] += reward * x
