"""The estimators that weight each row by how much more often the policy would have chosen it."""

import math
from typing import NamedTuple

import numpy as np

from rsbandit.estimation.arrays import Floats
from rsbandit.offline.sample import Sample
from rsbandit.offline.target import Target


class Point(NamedTuple):
    """An estimate, and the squared error to expect of it."""

    value: float
    variance: float


def importance_weights(sample: Sample, target: Target) -> Floats:
    """Return each row's weight in a policy's value. In expectation they sum to 1."""
    return target.at(sample.visits)[sample.visits.slots] * sample.inverse_probabilities()


def ips(sample: Sample, weights: Floats) -> Point:
    """Return the inverse propensity score: the sum of the weighted rewards."""
    variance = sum_variance(sample, weights, sample.rewards)
    variance += missing_weight(weights) ** 2 * float(np.mean(sample.rewards**2))
    return Point(float(weights @ sample.rewards), variance)


def snips(sample: Sample, weights: Floats) -> Point:
    """Return the self-normalised score: the weighted average of the rewards."""
    spread, total = float(sample.rewards.var()), float(weights.sum())
    if not total:
        return Point(sample.mean_reward, spread)
    value = float(weights @ sample.rewards) / total
    variance = sum_variance(sample, weights / total, sample.rewards - value)
    return Point(value, variance + missing_weight(weights) ** 2 * spread)


def sum_variance(sample: Sample, weights: Floats, values: Floats) -> float:
    """Return the variance of `weights @ values` over logs like this one.

    Where a few rows carry the sum, or rewards are rare, their own spread is often far too small.
    So two more rows are imagined: the largest weight with a typical value, and a typical weight
    with a large value, such as a click.
    """
    terms = weights * values
    terms -= sample.row_weights * (terms.sum() / sample.row_weights.sum())
    variance = float(terms @ terms)
    sizes = np.abs(weights, out=terms)
    largest_weight, typical_weight = float(sizes.max()), _size_biased_mean(sizes)
    squares = np.square(values, out=terms)
    variance += largest_weight**2 * float(squares.mean())
    return variance + typical_weight**2 * _size_biased_mean(squares)


def missing_weight(weights: Floats) -> float:
    """Return how far the weights fall short of 1, beyond their own standard error.

    That much of the policy lies in choices so rare in the log that no row stands for them.
    """
    return max(0.0, 1 - float(weights.sum()) - math.sqrt(weights @ weights))


def _size_biased_mean(sizes: Floats) -> float:
    total = float(sizes.sum())
    return float(sizes @ sizes) / total if total else 0.0
