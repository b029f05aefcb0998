"""Bandits that use no low rank. They are told the noise, and get feedback after every round."""

import math

import numpy as np

from rsbandit.estimation.arrays import Floats, Ints, kernel
from rsbandit.simulation.world import World

PER_CONTEXT = [f"{rule} {width}" for rule in ("ucb", "thompson") for width in (0.5, 1, 1.5, 2)]
POOLED = [f"ucb {width}" for width in (1, 1.3, 1.6, 2.2, 3)]


def play_baseline(world: World, pooled: bool, setting: str, seed: int) -> Floats:
    """Return each round's regret.

    Unpooled, each context is a bandit of its own with the true prior. Pooled, a cell's prior is a
    context effect plus an arm effect, with variances that are learned.
    """
    means, noise = world.scenario.means, world.scenario.noise
    variance = float((means * (1 - means)).mean()) if noise is None else noise**2
    rule, width = setting.split()
    arms = _play(
        means,
        world.contexts,
        -1.0 if noise is None else noise,
        np.array([variance, means.mean(), means.var()]),
        pooled,
        rule == "thompson",
        float(width),
        np.random.default_rng([seed, 2]),
    )
    regrets: Floats = means.max(axis=1)[world.contexts] - means[world.contexts, arms]
    return regrets


@kernel
def _play(
    means: Floats,
    contexts: Ints,
    noise: float,
    known: Floats,
    pooled: bool,
    thompson: bool,
    width: float,
    rng: np.random.Generator,
) -> Ints:
    variance, centre, spread = known[0], known[1], known[2]
    rows, columns = means.shape
    counts, sums = np.zeros((rows, columns)), np.zeros((rows, columns))
    # Row 0 holds the effects and row 1 their variances; `priors` those of both and the residual.
    of_context, of_arm = np.zeros((2, rows)), np.zeros((2, columns))
    priors = np.zeros(3) + spread
    chosen, next_fit = contexts.copy(), 20.0
    for round_ in range(len(contexts)):
        row, top = contexts[round_], -math.inf
        for arm in range(columns):
            prior = priors[2] + of_arm[1, arm]
            kept = variance / (variance + counts[row, arm] * prior)
            mean = kept * (of_context[0, row] + of_arm[0, arm] + sums[row, arm] * prior / variance)
            boldness = rng.standard_normal() if thompson else 1.0 + 0.01 * rng.random()
            score = mean + width * boldness * math.sqrt(kept * prior)
            if score > top:
                top, chosen[round_] = score, arm
        arm = chosen[round_]
        if noise < 0:
            reward = 1.0 if rng.random() < means[row, arm] else 0.0
        else:
            reward = means[row, arm] + noise * rng.standard_normal()
        counts[row, arm] += 1.0
        sums[row, arm] += reward - centre
        if pooled and round_ >= next_fit:
            next_fit = max(round_ + 20.0, round_ * 1.05)
            for _ in range(3):
                _fit_effects(counts, sums, variance, of_context, of_arm, priors)
    return chosen


@kernel
def _fit_effects(
    counts: Floats,
    sums: Floats,
    variance: float,
    of_context: Floats,
    of_arm: Floats,
    priors: Floats,
) -> None:
    """Take one step of variational EM."""
    rows, columns = counts.shape
    for side in range(2):
        ours, theirs = (of_context, of_arm) if side == 0 else (of_arm, of_context)
        second_moment = 0.0
        for one in range(ours.shape[1]):
            precision, pull = 1.0 / priors[side], 0.0
            for other in range(theirs.shape[1]):
                cell = (one, other) if side == 0 else (other, one)
                if counts[cell] > 0:
                    weight = 1.0 / (priors[2] + variance / counts[cell])
                    precision += weight
                    pull += weight * (sums[cell] / counts[cell] - theirs[0, other])
            ours[0, one], ours[1, one] = pull / precision, 1.0 / precision
            second_moment += ours[0, one] ** 2 + ours[1, one]
        priors[side] = second_moment / ours.shape[1]
    seen = expected = 0.0
    for row in range(rows):
        for arm in range(columns):
            if counts[row, arm] > 0:
                weight = 1.0 / (priors[2] + variance / counts[row, arm])
                gap = sums[row, arm] / counts[row, arm] - of_context[0, row] - of_arm[0, arm]
                seen += weight**2 * (gap**2 + of_context[1, row] + of_arm[1, arm])
                expected += weight
    priors[2] *= seen / expected
