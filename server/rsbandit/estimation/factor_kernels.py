"""The factor model's loops: one context's posterior, and the sweeps that are built on it.

They share a file because numba's cache does not notice a change to a callee in another one.
Square matrices are flattened, so that a quadratic form is one contiguous dot product.
"""

from typing import NamedTuple

import numpy as np

from rsbandit.estimation.arrays import Floats, Ints, Links, kernel
from rsbandit.estimation.cells import ARM, MEAN, NEXT, STAMP, WEIGHT

FORGOTTEN = 1e-9
"""A cell with no more weight than this counts as unvisited."""

# Rows of the scratch table, which has a column for each cell of one context.
_AVERAGE, _WEIGHT, _FITTED, _PRECISION, _GAP, _CONTEXT_DOUBT, _ARM_DOUBT = range(7)
SCRATCH_ROWS = 7


class ArmTables(NamedTuple):
    """The arm side of a model, laid out for the loops."""

    loadings: Floats
    outers: Floats
    """Each arm's loadings times their transpose, with zeros for the arm effect."""
    covariances: Floats
    residuals: Floats
    noise_line: Floats
    """The noise variance at a pivot, its slope in the mean, the pivot, and its least value."""
    context_dof: float


class Rows(NamedTuple):
    """Cells in order of context. Those of row i run from `starts[i]` to `starts[i + 1]`."""

    starts: Ints
    arms: Links
    weights: Floats
    averages: Floats


class Sums(NamedTuple):
    """What a sweep over the contexts adds up, for each arm but for `moments`."""

    precisions: Floats
    gradients: Floats
    excess: Floats
    expected: Floats
    information: Floats
    """These three give the score and the Fisher information of the residual variance."""
    moments: Floats


@kernel
def noise_at(line: Floats, mean: float) -> float:
    """Return the variance of a reward with this mean."""
    variance: float = max(line[3], line[0] + line[1] * (mean - line[2]))
    return variance


@kernel
def _dot(table: Floats, row: int, other: Floats, other_row: int) -> float:
    total = 0.0
    for place in range(table.shape[1]):
        total += table[row, place] * other[other_row, place]
    return total


@kernel
def _invert(square: Floats, size: int) -> None:
    """Invert in place all but the first row and column of the identity plus a Gram matrix."""
    for pivot in range(1, size):
        # No pivot of such a matrix is below 1, except by rounding.
        inverse = 1.0 / max(1.0, square[0, pivot * size + pivot])
        square[0, pivot * size + pivot] = 1.0
        for column in range(1, size):
            square[0, pivot * size + column] *= inverse
        for row in range(1, size):
            if row != pivot:
                factor = square[0, row * size + pivot]
                square[0, row * size + pivot] = 0.0
                for column in range(1, size):
                    square[0, row * size + column] -= factor * square[0, pivot * size + column]


@kernel
def _infer(
    tables: ArmTables,
    arms: Links,
    scratch: Floats,
    scale: float,
    passes: int,
    point: Floats,
    squares: Floats,
) -> float:
    """Find one context's posterior from its cells, and return the next scale of its residuals.

    `point[0]` receives the mean, and `squares` the covariance and the second moment.
    """
    loadings, outers, covariances, residuals, line, dof = tables
    size = loadings.shape[1]
    for _ in range(passes):
        for place in range(size * size):
            squares[0, place] = 0.0
        for a in range(size):
            point[1, a] = 0.0
            squares[0, a * size + a] = 1.0
        for cell in range(len(arms)):
            arm = arms[cell]
            noise = noise_at(line, scratch[_FITTED, cell]) / scratch[_WEIGHT, cell]
            precision = 1.0 / (scale * residuals[arm] + noise + scratch[_ARM_DOUBT, cell])
            scratch[_PRECISION, cell] = precision
            gap = scratch[_AVERAGE, cell] - loadings[arm, 0]
            for place in range(size * size):
                squares[0, place] += precision * (outers[arm, place] + covariances[arm, place])
            for a in range(size):
                point[1, a] += precision * (loadings[arm, a] * gap - covariances[arm, a])
        _invert(squares, size)
        for a in range(size):
            squares[0, a] = squares[0, a * size] = 0.0
        for a in range(size):
            total = 1.0 if a == 0 else 0.0
            for b in range(1, size):
                total += squares[0, a * size + b] * point[1, b]
            point[0, a] = total
        for a in range(size):
            for b in range(size):
                squares[1, a * size + b] = squares[0, a * size + b] + point[0, a] * point[0, b]

        # MacKay's fixed point: EM would crawl wherever noise swamps the residuals.
        seen = freedom = dof
        for cell in range(len(arms)):
            arm, precision = arms[cell], scratch[_PRECISION, cell]
            gap = scratch[_AVERAGE, cell] - _dot(loadings, arm, point, 0)
            doubt = _dot(outers, arm, squares, 0)
            gain = scale * residuals[arm] * precision
            seen += scale * gain * precision * gap * gap
            freedom += gain * max(0.05, 1.0 - precision * doubt)
            scratch[_GAP, cell], scratch[_CONTEXT_DOUBT, cell] = gap, doubt
            scratch[_FITTED, cell] = scratch[_AVERAGE, cell] - (1.0 - gain) * gap
            if scratch[_ARM_DOUBT, cell] > 0.0:
                scratch[_ARM_DOUBT, cell] = _dot(covariances, arm, squares, 1)
        scale = seen / freedom
    return scale


@kernel
def sweep(
    tables: ArmTables,
    rows: Rows,
    passes: int,
    scales: Floats,
    fitted: Floats,
    surprises: Floats,
    points: Floats,
    sums: Sums,
) -> None:
    """Infer every row and add it to the sums. `scales` and `fitted` carry over between sweeps.

    `surprises` receives each cell's standardised residual, and `points`, unless it is empty, each
    row's posterior mean.
    """
    loadings, covariances = tables.loadings, tables.covariances
    starts, arms, weights, averages = rows
    precisions, gradients, excess, expected, information, moments = sums
    size = loadings.shape[1]
    scratch = np.empty((SCRATCH_ROWS, len(loadings)))
    point, squares = np.empty((2, size)), np.empty((2, size * size))
    for row in range(len(starts) - 1):
        start, count = starts[row], starts[row + 1] - starts[row]
        for cell in range(count):
            scratch[_AVERAGE, cell] = averages[start + cell]
            scratch[_WEIGHT, cell] = weights[start + cell]
            scratch[_FITTED, cell] = fitted[start + cell]
            scratch[_ARM_DOUBT, cell] = 0.0
        scale = _infer(
            tables, arms[start : start + count], scratch, scales[row], passes, point, squares
        )
        used = scales[row] if passes == 1 else scale
        scales[row] = scale
        for cell in range(count):
            arm, precision, gap = arms[start + cell], scratch[_PRECISION, cell], scratch[_GAP, cell]
            fitted[start + cell] = scratch[_FITTED, cell]
            surprises[start + cell] = gap * np.sqrt(precision)
            for place in range(size * size):
                precisions[arm, place] += precision * squares[1, place]
            for a in range(size):
                pull = point[0, a] * gap
                for b in range(1, size):
                    pull -= squares[0, a * size + b] * loadings[arm, b]
                gradients[arm, a] += precision * pull
            doubt = scratch[_CONTEXT_DOUBT, cell] + _dot(covariances, arm, squares, 1)
            free = used * precision * max(0.05, 1.0 - precision * doubt)
            excess[arm] += used * (precision * gap) ** 2
            expected[arm] += free
            information[arm] += free * free
        for place in range(size * size):
            moments[place] += squares[1, place]
        if len(points):
            for a in range(size):
                points[row, a] = point[0, a]


@kernel
def predict(
    tables: ArmTables,
    head: Links,
    links: Links,
    values: Floats,
    clock: float,
    decay: float,
    contexts: Ints,
    passes: int,
    out: Floats,
    visits: Floats,
) -> None:
    """Fill `out` with the cells' means, their own variances and the variances owed to the arms."""
    loadings, outers, covariances, residuals, line, _ = tables
    count_arms, size = loadings.shape
    scratch, arms = np.empty((SCRATCH_ROWS, count_arms)), np.empty(count_arms, np.int32)
    point, squares = np.empty((2, size)), np.empty((2, size * size))
    for row in range(len(contexts)):
        slot = head[contexts[row]] if 0 <= contexts[row] < len(head) else -1
        count, visits[row] = 0, 0.0
        while slot >= 0:
            arm, weight = links[slot, ARM], values[slot, WEIGHT]
            if decay > 0.0:
                weight *= np.exp(-decay * max(0.0, clock - values[slot, STAMP]))
            if weight > FORGOTTEN and arm < count_arms:
                arms[count] = arm
                visits[row] += weight
                scratch[_AVERAGE, count], scratch[_WEIGHT, count] = values[slot, MEAN], weight
                scratch[_FITTED, count] = loadings[arm, 0]
                # The fit may not have seen this cell, so what is unknown of the arm is noise here.
                doubt = 0.0
                for a in range(size):
                    doubt += covariances[arm, a * size + a]
                scratch[_ARM_DOUBT, count] = doubt
                count += 1
            slot = links[slot, NEXT]
        scale = _infer(tables, arms[:count], scratch, 1.0, passes, point, squares)
        for arm in range(count_arms):
            out[0, row, arm] = _dot(loadings, arm, point, 0)
            out[1, row, arm] = max(0.0, _dot(outers, arm, squares, 0)) + scale * residuals[arm]
            out[2, row, arm] = max(0.0, _dot(covariances, arm, squares, 1))
        for cell in range(count):
            arm = arms[cell]
            noise = noise_at(line, scratch[_FITTED, cell]) / scratch[_WEIGHT, cell]
            own = scale * residuals[arm]
            kept = noise / (noise + own + out[2, row, arm])
            out[0, row, arm] = scratch[_AVERAGE, cell] - kept * scratch[_GAP, cell]
            out[1, row, arm] = kept * (own + kept * max(0.0, scratch[_CONTEXT_DOUBT, cell]))
            out[2, row, arm] *= kept


@kernel
def order_by_context(links: Links, weights: Floats, starts: Ints, order: Ints) -> None:
    """Counting sort of the remembered cells. `starts` is used up."""
    for slot in range(len(weights)):
        if weights[slot] > FORGOTTEN:
            order[starts[links[slot, 0]]] = slot
            starts[links[slot, 0]] += 1


@kernel
def gram_product(rows: Rows, entries: Floats, vector: Floats, out: Floats) -> None:
    """Add (R'R less its diagonal) times the vector, where R holds these entries."""
    starts, arms = rows.starts, rows.arms
    for row in range(len(starts) - 1):
        total = 0.0
        for cell in range(starts[row], starts[row + 1]):
            total += entries[cell] * vector[arms[cell]]
        for cell in range(starts[row], starts[row + 1]):
            out[arms[cell]] += entries[cell] * (total - entries[cell] * vector[arms[cell]])
