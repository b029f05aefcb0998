"""The best arm for each context, learned from a log (section 7 of Jedra et al., 2024)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rsbandit.estimation.arrays import Bools, Floats, Ints
from rsbandit.estimation.tables import Log, PolicyTable
from rsbandit.offline.evaluation import Estimate, Evaluator
from rsbandit.offline.factored import blocks
from rsbandit.offline.fits import (
    DEFAULT_TAU,
    FitOptions,
    Fits,
    inverse_propensity_matrix,
    require_propensities,
)
from rsbandit.offline.inputs import check_between, check_choice, seeded
from rsbandit.offline.sample import Sample

METHODS = ("rs-bpi", "g-rs-bpi", "sbpi", "ips", "factor")
DEFAULT_HOLDOUT = 0.25

_FEWEST_HELD_OUT = 20


@dataclass(frozen=True)
class BestPolicy:
    """A policy learned from a whole log, and what to expect of it."""

    policy: PolicyTable
    value: Estimate | None
    """The value, on held-out rows, of what the method learns without them; None if too few."""
    method: str
    rank: int | None
    """None for the methods "ips" and "factor", which take no rank."""
    warnings: list[str]

    @property
    def arms(self) -> dict[str, str]:
        """The arm for each context."""
        table = self.policy
        pairs = zip(table.contexts.tolist(), table.arms.tolist(), strict=True)
        return {table.context_ids[context]: table.arm_ids[arm] for context, arm in pairs}


def best_policy(
    log: Log,
    method: str | None = None,
    *,
    rank: int | None = None,
    holdout: float = DEFAULT_HOLDOUT,
    split: float | None = None,
    tau: float = DEFAULT_TAU,
    subspace: str | None = None,
    seed: int = 0,
) -> BestPolicy:
    """Learn an arm for each context of a log.

    The default method is "rs-bpi" where arms were drawn about uniformly, as it supposes, and
    otherwise "factor": the best arms under the server's factor model.

    The policy is learned from every row. For its value, the method runs again without a `holdout`
    share of the rows, and that second policy is evaluated on them; 0 skips this. The other keywords
    are those of `evaluate`.

    >>> from rsbandit.offline import make_log
    >>> log = make_log(["ann", "ann", "bo", "bo"], ["hat", "belt"] * 2, [1, 0, 0, 1], 0.5)
    >>> best_policy(log, rank=2).arms
    {'ann': 'hat', 'bo': 'belt'}
    """
    if method is not None:
        check_choice("method", method, METHODS)
    if holdout != 0:
        check_between("holdout", holdout, 0, 1)
    sample, options, rng = Sample.of(log), FitOptions(rank, split, tau, subspace), seeded(seed)
    if method in ("sbpi", "ips"):
        require_propensities(sample, f'method "{method}"', '"rs-bpi"')
    fits = Fits(sample, options, rng)
    used_rank, warnings = None, []
    if method is None and options != FitOptions(rank):
        method = "rs-bpi"  # The only default that these settings apply to.
    if not fits.propensities_are_even and method != "factor":
        advice = 'try method "factor"' if method else 'method "factor" was used in its place'
        warnings.append(
            f"{method or 'rs-bpi'} supposes uniformly drawn arms, and the log's propensities are "
            f"very uneven or absent; {advice}"
        )
    method = method or ("rs-bpi" if fits.propensities_are_even else "factor")
    policy = _table(sample, best_arms(fits, method, rng))
    if method not in ("ips", "factor"):
        used_rank = fits.rank
        warnings += fits.warnings() + fits.refined.misfit.warnings(used_rank)
    del fits  # Makes room for the second fit.
    if not holdout:
        return BestPolicy(policy, None, method, used_rank, warnings)
    held = latest_rows(sample, holdout, rng)
    if min(held.sum(), (~held).sum()) < _FEWEST_HELD_OUT:
        warnings.append("the log has too few rows to hold some out, so no value is given")
        return BestPolicy(policy, None, method, used_rank, warnings)
    rival = _table(sample, best_arms(Fits(sample.take(~held), options, rng), method, rng))
    check = sample.take(held).compacted()
    result = Evaluator(check, FitOptions(rank), rng).evaluate(rival)
    if check.propensities is None:
        warnings.append("the log has no propensities, so the value rests on the low-rank fit")
    return BestPolicy(policy, result.estimate, method, used_rank, warnings)


def best_arms(fits: Fits, method: str, rng: np.random.Generator) -> Ints:
    """Return the arm that a method picks for each context."""
    sample = fits.sample
    if method == "g-rs-bpi":
        return _best_arms_by_group(fits, rng)
    if method == "ips":
        matrix = inverse_propensity_matrix(sample)
        return _row_maxima(sample, lambda contexts: matrix[contexts].toarray())
    if method == "factor":
        model, cells = fits.factor[0], sample.cells()
        return _row_maxima(sample, lambda c: model.predict(cells, np.arange(c.start, c.stop))[0])
    means = fits.spectral[1] if method == "sbpi" else fits.refined.means
    return _row_maxima(sample, means.rows)


def latest_rows(sample: Sample, share: float, rng: np.random.Generator) -> Bools:
    """Mark about `share` of the rows: the latest of each context.

    An adaptive logger's later choices give away its earlier rewards, so random rows would leak.
    The last rows of the file would not do either, as it may be sorted by context.
    """
    counts = np.bincount(sample.contexts)
    order = np.argsort(sample.contexts, kind="stable")
    first_held = counts.cumsum() - rng.binomial(counts, share)
    held = np.empty(sample.rows, bool)
    held[order] = np.arange(sample.rows) >= np.repeat(first_held, counts)
    return held


def _best_arms_by_group(fits: Fits, rng: np.random.Generator) -> Ints:
    """Run RS-BPI on each group of contexts whose shares lie between the same powers of two."""
    sample, totals = fits.sample, fits.sample.context_totals
    seen = totals > 0
    groups = np.full(len(totals), -1)
    groups[seen] = np.floor(-np.log2(totals[seen] / totals.sum()))
    arms = np.full(len(totals), _best_overall(sample))
    for group in np.unique(groups[seen]):
        members = groups == group
        part = sample.take(members[sample.contexts])
        split = fits.options.split if part.rows * (fits.options.split or 0) >= 1 else None
        options = replace(fits.options, rank=fits.rank, split=split, subspace=fits.refined.source)
        chosen = best_arms(Fits(part.compacted(), options, rng), "rs-bpi", rng)
        arms[members] = np.flatnonzero(part.tried_arms)[chosen]
    return arms


def _row_maxima(sample: Sample, rows: Callable[[slice], Floats]) -> Ints:
    arms, untried = np.empty(sample.shape[0], np.int64), ~sample.tried_arms
    for contexts in blocks(*sample.shape):
        arms[contexts] = np.where(untried, -np.inf, rows(contexts)).argmax(axis=1)
    arms[sample.context_totals == 0] = _best_overall(sample)
    return arms


def _best_overall(sample: Sample) -> int:
    """Return the arm with the highest average reward, for contexts without rows."""
    tried = np.flatnonzero(sample.tried_arms)
    sums = np.bincount(sample.arms, sample.row_weights * sample.rewards)[tried]
    return int(tried[np.argmax(sums / np.bincount(sample.arms, sample.weights)[tried])])


def _table(sample: Sample, arms: Ints) -> PolicyTable:
    contexts = np.arange(len(arms))
    return PolicyTable(sample.context_ids, sample.arm_ids, contexts, arms, np.ones(len(arms)))
