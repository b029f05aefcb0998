"""How well a low-rank fit matches the cell averages: an analysis of variance."""

import math
from dataclasses import dataclass

import numpy as np

from rsbandit.offline.factored import Factored
from rsbandit.offline.sample import Sample

# The fewest degrees of freedom from which a variance is believed.
_FEWEST = 10


@dataclass(frozen=True)
class Misfit:
    """What a fit leaves unexplained."""

    row_variance: float
    """The variance of a reward around its fitted mean."""
    cell_variance: float
    """The part of that which belongs to the cell, not to noise. 0 for a low-rank matrix."""
    error: float
    """The standard error of `cell_variance`; infinite where the log is too small to tell."""

    @property
    def is_checked(self) -> bool:
        """Whether the log is large enough to test the fit."""
        return math.isfinite(self.error)

    @property
    def is_good(self) -> bool:
        """Whether the fit was tested and passed."""
        return self.is_checked and self.cell_variance <= 3 * self.error

    @property
    def bound(self) -> float:
        """An upper confidence bound on how far a typical cell lies from the fit."""
        return math.sqrt(self.cell_variance + 2 * self.error)

    def warnings(self, rank: int) -> list[str]:
        """Say so if the fit is poor or untested."""
        if self.is_good:
            return []
        if not self.is_checked:
            return [
                f"the log has too few rows or repeats to test the low-rank fit at rank {rank}, so "
                "results that rest on it may be far off"
            ]
        return [
            f"the low-rank fit is poor: at rank {rank} a typical cell is off by "
            f"{math.sqrt(self.cell_variance):.3g}, so results that rest on it may be biased"
        ]


def measure_misfit(sample: Sample, means: Factored, rank: int) -> Misfit:
    """Compare the spread of cell averages around a fit with the spread of rewards within cells."""
    visits = sample.visits
    counts, averages, squares = sample.cell_statistics()
    between = float(counts @ (averages - means.at(visits.contexts, visits.arms)) ** 2)
    within, rows = float(squares.sum()), float(counts.sum())
    # A context or an arm with fewer cells than the rank cannot use all its parameters.
    used = [np.minimum(np.bincount(side), rank).sum() for side in (visits.contexts, visits.arms)]
    free_between = max(len(counts) - int(sum(used)) + rank**2, 0)
    free_within = rows - len(counts)
    free, spread = free_between + free_within, float(sample.rewards.var())
    row_variance = (between + within) / free if free >= _FEWEST else spread
    if rank == min(sample.shape) and free_within >= _FEWEST:
        return Misfit(row_variance, 0.0, 0.0)  # At full rank nothing is assumed.
    if min(free_between, free_within) < _FEWEST:
        return Misfit(row_variance, 0.0, math.inf)
    noise, rows_a_cell = within / free_within, rows / len(counts)
    excess = max(between / free_between - noise, 0.0) / rows_a_cell
    error = noise * math.sqrt(2 / free_between + 2 / free_within) / rows_a_cell
    # Without a floor, rounding and the ridge would make a noiseless log look poorly fitted.
    return Misfit(row_variance, excess, max(error, 1e-5 * spread, 1e-8 * sample.mean_reward**2))
