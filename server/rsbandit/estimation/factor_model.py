"""A fitted factor model, and its predictions."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from rsbandit.estimation import factor_kernels as loops
from rsbandit.estimation.arrays import Floats, Ints
from rsbandit.estimation.cells import Cells

CONTEXT_DOF = 4.0
PASSES = 3


class Forecast(NamedTuple):
    """Posteriors of cell means: a row for each context asked about, a column for each arm."""

    means: Floats
    own_variances: Floats
    """The part that only this context's rewards can remove."""
    arm_variances: Floats
    """The part that any context's rewards for the arm reduce."""
    visits: Floats
    """Each context's number of rewards, after forgetting."""


@dataclass(frozen=True, eq=False)
class FactorModel:
    """The arm side of: cell mean = loadings[j] . (1, u_i, a_i) + e_ij.

    A context's factors u_i and effect a_i are standard normal, and are inferred from its cells when
    they are needed. The first loading is the arm's average reward; the last is the same for all
    arms. The residual e_ij has variance `residuals[j]` times a scale inferred for the context.
    """

    loadings: Floats
    covariances: Floats
    residuals: Floats
    prior_mean: Floats
    prior_covariance: Floats
    prior_residual: float
    """These three describe an arm of which nothing is known."""
    noise_line: Floats
    spread: float
    """The variance of all rewards, which sets the scale of every floor."""
    rewards: float
    _tables: dict[int, loops.ArmTables] = field(default_factory=dict, init=False, repr=False)

    @property
    def rank(self) -> int:
        """The number of factors, besides the context and arm effects."""
        return int(self.loadings.shape[1]) - 2

    @property
    def noise(self) -> float:
        """The standard deviation of a typical reward around its mean, sigma."""
        return float(np.sqrt(self.noise_line[0]))

    @property
    def residual(self) -> float:
        """The standard deviation of a cell's mean around the low-rank part, tau."""
        return float(np.sqrt(self.residuals.mean()))

    @property
    def explained_variance(self) -> float:
        """The share of the variance of the cell means that the low-rank part explains."""
        known = self.loadings[:, 0].var() + (self.loadings[:, 1:] ** 2).sum(axis=1).mean()
        return float(known / (known + self.residuals.mean()))

    def forecast(self, cells: Cells, contexts: Ints) -> Forecast:
        """Return the posteriors of these contexts' cells. An unknown context has no cells."""
        out, visits = np.empty((3, len(contexts), cells.arms)), np.empty(len(contexts))
        loops.predict(
            self.tables(cells.arms),
            cells.head,
            cells.links,
            cells.values,
            float(cells.clock),
            float(cells.decay),
            np.ascontiguousarray(contexts, np.int64),
            PASSES,
            out,
            visits,
        )
        return Forecast(out[0], out[1], out[2], visits)

    def predict(self, cells: Cells, contexts: Ints) -> tuple[Floats, Floats]:
        """Return the means and standard deviations of these contexts' cells."""
        forecast = self.forecast(cells, contexts)
        return forecast.means, np.sqrt(forecast.own_variances + forecast.arm_variances)

    def low_rank(self, cells: Cells) -> tuple[float, Floats, Floats]:
        """Return (centre, left, right): centre + left @ right.T is the means less residuals."""
        model = self.for_arms(cells.arms)
        rows, contexts = gather_rows(cells)
        points = np.empty((len(contexts), self.rank + 2))
        Sweeper(rows, model).run(model, points)
        left = np.zeros((cells.contexts, self.rank + 2))
        left[:, 0] = 1.0
        left[contexts] = points
        right = model.loadings.copy()
        centre = float(right[:, 0].mean())
        right[:, 0] -= centre
        return centre, left, right

    def for_arms(self, arms: int) -> Self:
        """Return the model for this many arms. Those that it has not seen get the prior."""
        if arms == len(self.loadings):
            return self

        def resized(known: Floats, prior: Floats | float) -> Floats:
            table = np.full((arms, *known.shape[1:]), prior)
            table[: len(known)] = known[:arms]
            return table

        return replace(
            self,
            loadings=resized(self.loadings, self.prior_mean),
            covariances=resized(self.covariances, self.prior_covariance),
            residuals=resized(self.residuals, self.prior_residual),
        )

    def tables(self, arms: int) -> loops.ArmTables:
        """Return the model for this many arms as the compiled loops read it."""
        if arms not in self._tables:
            model = self.for_arms(arms)
            factors = model.loadings.copy()
            factors[:, 0] = 0.0
            self._tables[arms] = loops.ArmTables(
                np.ascontiguousarray(model.loadings),
                (factors[:, :, None] * factors[:, None, :]).reshape(arms, -1),
                np.ascontiguousarray(model.covariances).reshape(arms, -1),
                model.residuals,
                model.noise_line,
                CONTEXT_DOF,
            )
        return self._tables[arms]

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Return the model as plain arrays."""
        return {f.name: np.asarray(getattr(self, f.name)) for f in fields(self) if f.init}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        """Return the model that `to_arrays` described."""
        values: dict[str, Any] = {
            f.name: arrays[f.name].item() if f.type is float else np.array(arrays[f.name])
            for f in fields(cls)
            if f.init
        }
        return cls(**values)


def gather_rows(cells: Cells) -> tuple[loops.Rows, Ints]:
    """Return the remembered cells in order of context, and the context of each row."""
    weights = cells.weights()
    counts = np.bincount(cells.context[weights > loops.FORGOTTEN], minlength=cells.contexts)
    ends = np.cumsum(counts)
    order = np.empty(int(counts.sum()), np.int64)
    loops.order_by_context(cells.links, weights, ends - counts, order)
    contexts = np.flatnonzero(counts)
    starts = np.concatenate([[0], ends[contexts]])
    return loops.Rows(starts, cells.arm[order], weights[order], cells.mean[order]), contexts


class Sweeper:
    """Infers all contexts under successive models, each time starting from the last answer."""

    def __init__(self, rows: loops.Rows, model: FactorModel) -> None:
        self.rows = rows
        self.surprises = np.empty(len(rows.arms))
        self._scales = np.ones(len(rows.starts) - 1)
        self._fitted = model.loadings[rows.arms, 0]
        self._passes = PASSES

    def run(self, model: FactorModel, points: Floats | None = None) -> loops.Sums:
        """Return the sums that update the arms, and put the rows' posterior means in `points`."""
        arms, size = model.loadings.shape
        sums = loops.Sums(
            np.zeros((arms, size * size)),
            np.zeros((arms, size)),
            np.zeros(arms),
            np.zeros(arms),
            np.zeros(arms),
            np.zeros(size * size),
        )
        loops.sweep(
            model.tables(arms),
            self.rows,
            self._passes,
            self._scales,
            self._fitted,
            self.surprises,
            np.empty((0, size)) if points is None else points,
            sums,
        )
        self._passes = 1
        return sums
