"""Fits the factor model: variational alternating least squares that finds its own rank."""

from dataclasses import replace

import numpy as np

from rsbandit.estimation import factor_kernels as loops
from rsbandit.estimation.arrays import Floats
from rsbandit.estimation.cells import WEIGHT, Cells
from rsbandit.estimation.factor_model import FactorModel, Sweeper, gather_rows

__all__ = ["FactorModel", "fit_factors"]

MAX_RANK = 12
ARM_DOF = 8.0
CAUTION = 1.0
WARM_SWEEPS = 3
COLD_SWEEPS = 40
TOLERANCE = 1e-3
RELIABLE = 0.1
MARGIN = 1.05
TINY = 1e-10
NOISE_FLOOR = 0.3


def fit_factors(
    cells: Cells,
    rng: np.random.Generator,
    *,
    previous: FactorModel | None = None,
    noise: float | None = None,
    max_rank: int | None = None,
) -> FactorModel:
    """Return the model of these cells. A recent `previous` model makes this much quicker."""
    rows, _ = gather_rows(cells)
    centre, spread, line = _measure_noise(cells, noise)
    most = min(MAX_RANK if max_rank is None else max_rank, cells.arms - 1, len(rows.starts) - 2)
    most = max(most, 0)
    if previous is None or previous.rank > most or not 0.01 < spread / previous.spread < 100:
        previous = _blank(centre, spread, line, cells.arms)
    sweeps = WARM_SWEEPS if cells.clock < 1.5 * previous.rewards else COLD_SWEEPS
    model = replace(
        previous.for_arms(cells.arms), noise_line=line, spread=spread, rewards=float(cells.clock)
    )
    if not len(rows.arms):
        return model
    sweeper = Sweeper(rows, model)
    model = _settle(model, sweeper, sweeps)
    while (rank := model.rank) < most:
        direction = _missing_factor(rows, sweeper.surprises, cells.arms, rng)
        if direction is None:
            break
        model = _settle(_with_factor(model, direction), sweeper, max(sweeps, 8))
        if model.rank <= rank or sweeps == WARM_SWEEPS:
            break
    return model


def _measure_noise(cells: Cells, noise: float | None) -> tuple[float, float, Floats]:
    weights, squares = cells.weights(), cells.squares()
    total = weights.sum()
    if total <= loops.FORGOTTEN:
        return 0.0, 1.0, np.array([(noise or 1.0) ** 2, 0.0, 0.0, 0.0])
    origin = cells.mean[weights.argmax()]
    means = cells.mean - origin
    centre = weights @ means / total
    spread = float(weights @ (means - centre) ** 2 + squares.sum()) / total
    if spread < 1e-60:
        spread = 1e-60
    if noise is not None:
        return origin + centre, spread, np.array([max(noise**2, TINY * spread), 0.0, 0.0, 0.0])
    freedom = weights * (1 - 1 / np.maximum(cells.values[: cells.size, WEIGHT], 1.0))
    repeats = freedom.sum()
    guess = 0.5 * spread / (1 + repeats)
    variance = max((squares.sum() + guess) / (repeats + 1), TINY * spread)
    slope = pivot = 0.0
    least = variance
    if repeats > 10:
        pivot = freedom @ means / repeats
        means -= pivot
        leverage = freedom @ means**2
        scores = (squares - freedom * variance) * means
        signal, doubt = scores.sum() ** 2, 4 * variance**2 * leverage
        if signal > 4 * doubt > 0:
            slope = scores.sum() / leverage * (1 - 4 * doubt / signal)
            least = NOISE_FLOOR * max(
                0.1 * variance, variance + slope * (np.mean(means[weights > 0]))
            )
    return origin + centre, spread, np.array([variance, slope, origin + pivot, least])


def _blank(centre: float, spread: float, line: Floats, arms: int) -> FactorModel:
    share = spread / 6
    mean, covariance = np.array([centre, np.sqrt(share)]), np.diag([share, 0.0])
    empty = np.empty((0, 2)), np.empty((0, 2, 2)), np.empty(0)
    return FactorModel(*empty, mean, covariance, share, line, spread, 0.0).for_arms(arms)


def _settle(model: FactorModel, sweeper: Sweeper, sweeps: int) -> FactorModel:
    for _ in range(sweeps):
        sums = sweeper.run(model)
        before = model
        model, moved = _update_arms(model, sums)
        model = _update_residuals(model, sums)
        model = _rotate(model, sums.moments)
        moved = max(moved, float(np.log(model.prior_residual / before.prior_residual)) ** 2)
        if moved < TOLERANCE and model.rank == before.rank:
            break
    return model


def _update_arms(model: FactorModel, sums: loops.Sums) -> tuple[FactorModel, float]:
    arms, size = model.loadings.shape
    precisions, prior = sums.precisions.reshape(arms, size, size), model.prior_covariance
    identity = np.eye(size)
    shrink = np.linalg.inv(identity + precisions @ prior)
    covariances = prior @ shrink
    covariances = (covariances + covariances.transpose(0, 2, 1)) / 2
    offsets = model.loadings - model.prior_mean
    pulls = sums.gradients + np.einsum("jab,jb->ja", precisions, offsets)
    scores = np.einsum("jab,jb->ja", shrink, pulls)
    information = shrink @ precisions
    # The prior's mean is a generalised least-squares step, with the arms integrated out.
    ridge = identity * (1e-3 / model.spread)
    shift = np.linalg.solve(information.sum(axis=0) + ridge, scores.sum(axis=0))
    scores -= information @ shift
    updated = scores @ prior
    step = updated + shift - offsets
    moved = float(np.einsum("ja,jab,jb->", step, precisions, step)) / (arms * size)
    seen = precisions[:, 0, 0] > 0
    prior = (updated.T @ updated + covariances[seen].sum(axis=0)) / seen.sum()
    known = information[:, 0, 0]
    prior[0, 0] += (
        CAUTION
        * np.sqrt(2 * known @ known)
        * model.prior_covariance[0, 0] ** 2
        / max(seen.sum(), 4)
    )
    prior[0, 0] = min(prior[0, 0], max(model.spread, 4 * (updated[:, 0] ** 2).max()))
    prior[0, 0] += TINY * model.spread
    mean = model.prior_mean + shift
    return replace(
        model,
        loadings=mean + updated,
        covariances=covariances,
        prior_mean=mean,
        prior_covariance=prior,
    ), moved


def _update_residuals(model: FactorModel, sums: loops.Sums) -> FactorModel:
    base = model.prior_residual
    scales = model.residuals / base
    information = scales**2 @ sums.information
    score = scales @ (sums.excess - sums.expected) + CAUTION * np.sqrt(2 * information)
    updated = min(max(base + score / information, base / 3), base * 3, model.spread)
    updated = max(updated, TINY * model.spread)
    seen = ARM_DOF + scales * model.residuals * sums.excess
    scales = seen / (ARM_DOF + model.residuals * sums.expected)
    return replace(model, residuals=updated * scales, prior_residual=float(updated))


def _rotate(model: FactorModel, moments: Floats) -> FactorModel:
    size = model.rank + 2
    turn = np.linalg.cholesky(moments.reshape(size, size) / moments[0])
    prior = turn.T @ model.prior_covariance @ turn
    variances, axes = np.linalg.eigh(prior[1:-1, 1:-1])
    turn[:, 1:-1] = turn[:, 1:-1] @ axes
    mean = model.prior_mean @ turn
    offsets = (model.loadings - model.prior_mean) @ turn
    covariances = turn.T @ model.covariances @ turn
    known = (offsets[:, 1:-1] ** 2).mean(axis=0)
    keep = np.ones(size, np.bool_)
    keep[1:-1] = (known > RELIABLE * variances) & (variances > TINY * model.spread)
    if not keep.all():
        mean[-1] = np.sqrt(mean[-1] ** 2 + (mean[~keep] ** 2).sum())
        turn, mean, offsets = turn[:, keep], mean[keep], offsets[:, keep]
        covariances = covariances[:, keep][:, :, keep]
    mean[-1] = max(abs(mean[-1]), 1e-2 * np.sqrt(model.prior_residual))
    return replace(
        model,
        loadings=mean + offsets,
        covariances=covariances,
        prior_mean=mean,
        prior_covariance=turn.T @ model.prior_covariance @ turn,
    )


def _missing_factor(
    rows: loops.Rows, surprises: Floats, arms: int, rng: np.random.Generator
) -> Floats | None:
    counts = np.diff(rows.starts)
    degrees = np.repeat(counts, counts) * np.bincount(rows.arms, minlength=arms)[rows.arms]
    entries = np.clip(surprises, -3, 3) / np.sqrt(np.sqrt(degrees))
    strength, direction = _top_eigenpair(rows, entries, arms, rng)
    entries *= rng.integers(0, 2, len(entries), np.int8) * 2 - 1
    return direction if strength > MARGIN * _top_eigenpair(rows, entries, arms, rng)[0] else None


def _top_eigenpair(
    rows: loops.Rows, entries: Floats, arms: int, rng: np.random.Generator
) -> tuple[float, Floats]:
    steps = min(arms, 10)
    basis, images = np.zeros((steps, arms)), np.zeros((steps, arms))
    vector = rng.standard_normal(arms)
    for step in range(steps):
        if (length := np.sqrt(vector @ vector)) < 1e-9:
            break
        basis[step] = vector / length
        loops.gram_product(rows, entries, basis[step], images[step])
        vector = images[step] - (basis @ images[step]) @ basis
    values, vectors = np.linalg.eigh(basis @ images.T)
    return max(float(values[-1]), 0.0), vectors[:, -1] @ basis


def _with_factor(model: FactorModel, direction: Floats) -> FactorModel:
    variance = 0.5 * float(model.residuals.mean())
    prior = np.insert(np.insert(model.prior_covariance, 1, 0.0, 0), 1, 0.0, 1)
    prior[1, 1] = variance
    return replace(
        model,
        loadings=np.insert(model.loadings, 1, direction * np.sqrt(variance * len(direction)), 1),
        covariances=np.insert(np.insert(model.covariances, 1, 0.0, 1), 1, 0.0, 2),
        prior_mean=np.insert(model.prior_mean, 1, 0.0),
        prior_covariance=prior,
    )
