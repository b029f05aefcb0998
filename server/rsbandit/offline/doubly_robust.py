"""The doubly robust estimator: the factor model's value, corrected by its weighted errors."""

import math

import numpy as np
from scipy.special import ndtri

from rsbandit.estimation.arrays import Floats
from rsbandit.offline.factored import blocks
from rsbandit.offline.fits import fit_arm_factors
from rsbandit.offline.sample import Sample
from rsbandit.offline.target import Target
from rsbandit.offline.weighting import Point, snips, sum_variance

# A propensity is rare below this share of the log's median.
_RARE = 0.1


class DoublyRobust:
    """Cross-fitted: each half of a log is predicted by a model fitted to the other half."""

    def __init__(self, sample: Sample, rng: np.random.Generator) -> None:
        assert sample.propensities is not None
        self._sample = sample
        self._propensities = sample.propensities
        self._rare_below = _RARE * float(np.median(sample.propensities))
        self._rare = sample.propensities < self._rare_below
        first = rng.permutation(sample.rows) < sample.rows // 2
        halves = (first, ~first) if sample.rows > 1 else ()
        self._halves = [(half, fit_arm_factors(sample, ~half, rng)) for half in halves]

    def estimate(self, target: Target, weights: Floats) -> Point:
        """Return a policy's value, given its importance weights."""
        sample = self._sample
        if not self._halves:
            return snips(sample, weights)
        usual = np.where(self._rare, 0.0, weights)
        earnings, residuals, doubt = self._predict(target, usual)
        weights = self._clipped(weights, float(np.mean(residuals**2)), doubt)
        variance = sum_variance(sample, weights, residuals)
        variance += target.share_variance(earnings, sample)
        # What no row corrects rests on the model alone, whose errors there may all point one way.
        missing = max(0.0, 1 - float(weights.sum()) - math.sqrt(usual @ usual))
        error = math.sqrt(variance) + missing * doubt * _selection(sample.shape[1])
        return Point(float(earnings.sum() + weights @ residuals), error**2)

    def _predict(self, target: Target, usual: Floats) -> tuple[Floats, Floats, float]:
        """Return each context's earnings and each row's residual under the models.

        The third result is the models' standard deviation in the cells where the `usual` weights
        fall short of the policy.
        """
        sample = self._sample
        residuals, earnings = sample.rewards.copy(), np.zeros(sample.shape[0])
        deviation_sum = deviation_squares = 0.0
        order = np.argsort(sample.contexts)
        starts = np.concatenate([[0], np.bincount(sample.contexts).cumsum()])
        for half, model in self._halves:
            part = sample.row_weights[half].sum() / sample.row_weights.sum()
            for block in blocks(*sample.shape):
                rows = order[starts[block.start] : starts[block.stop]]
                known, rows = sample.take(rows[~half[rows]]).cells(), rows[half[rows]]
                means, deviations = model.predict(known, np.arange(block.start, block.stop))
                logged = sample.contexts[rows] - block.start, sample.arms[rows]
                residuals[rows] -= means[logged]
                shares = part * target.rows(block)
                earnings[block] += (shares * means).sum(axis=1)
                np.subtract.at(shares, logged, usual[rows])
                doubts = np.maximum(shares, 0) * deviations
                deviation_sum += float(doubts.sum())
                deviation_squares += float((doubts * deviations).sum())
        return earnings, residuals, deviation_squares / deviation_sum if deviation_sum else 0.0

    def _clipped(self, weights: Floats, noise: float, doubt: float) -> Floats:
        """Raise the rare propensities to the floor that promises the least squared error.

        One rare choice of an adaptive logger can outweigh all its other rows. Clipping trades that
        row's noise for trust in the model.
        """
        rare = self._rare & (weights > 0)
        if not rare.any():
            return weights
        propensities, rare_weights = self._propensities[rare], weights[rare]
        shortfall = 1 - weights[~rare].sum()

        def raised(floor: float) -> Floats:
            return rare_weights * np.minimum(propensities / floor, 1)

        def squared_error(floor: float) -> float:
            part = raised(floor)
            return float(noise * (part @ part) + (doubt * (shortfall - part.sum())) ** 2)

        floors = np.geomspace(propensities.min(), self._rare_below, 30)
        clipped = weights.copy()
        clipped[rare] = raised(min(floors, key=squared_error))
        return clipped


def _selection(arms: int) -> float:
    """Return the factor that makes a 95% interval reach the largest of this many errors.

    A policy made with knowledge that the log lacks picks the very arms that the model misjudges
    most. This is Blom's approximation of the expected maximum of standard normals.
    """
    return max(1.0, float(ndtri((arms - 0.375) / (arms + 0.25)) / ndtri(0.975)))
