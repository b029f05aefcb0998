"""Draws logs from a reward matrix. Their ids are its row and column numbers."""

import numpy as np

from rsbandit import Bandit
from rsbandit.estimation.arrays import Floats
from rsbandit.offline import Log, make_log

_BATCH = 50


def uniform_log(means: Floats, noise: float, rows: int, rng: np.random.Generator) -> Log:
    """Return a log of uniformly drawn contexts and arms."""
    contexts, arms = (rng.integers(0, size, rows) for size in means.shape)
    rewards = means[contexts, arms] + noise * rng.standard_normal(rows)
    return make_log(contexts, arms, rewards, 1 / means.shape[1])


def anytime_log(means: Floats, noise: float, rows: int, rng: np.random.Generator) -> Log:
    """Return the log that the policy "anytime" writes from a cold start, on its defaults."""
    bandit = Bandit(
        map(str, range(means.shape[1])), policy="anytime", seed=int(rng.integers(2**62))
    )
    contexts, rewards = rng.integers(0, len(means), rows), noise * rng.standard_normal(rows)
    arms, propensities = np.empty(rows, np.int64), np.empty(rows)
    for start in range(0, rows, _BATCH):
        batch = slice(start, start + _BATCH)
        decisions = bandit.recommend_batch(map(str, contexts[batch].tolist()))
        arms[batch] = [int(decision.arm) for decision in decisions]
        propensities[batch] = [decision.propensity for decision in decisions]
        rewards[batch] += means[contexts[batch], arms[batch]]
        bandit.feedback_batch(zip(decisions, rewards[batch].tolist(), strict=True))
    return make_log(contexts, arms, rewards, propensities)
