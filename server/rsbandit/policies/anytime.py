"""The `anytime` policy: soft upper confidence bounds on the factor model, with no phases."""

import numpy as np

from rsbandit.estimation.arrays import Bools, Floats, Ints, kernel
from rsbandit.estimation.factor_kernels import noise_at
from rsbandit.estimation.factors import fit_factors
from rsbandit.policies.base import FIRST_FIT, Evidence, Model, factors_due, uniform_over
from rsbandit.policies.exploration import mix_uniform, uniform_share
from rsbandit.policies.settings import Settings

TUNE = np.array([1.0, 0.3, 10.0, 1.0, 0.1, 0.0, 0.0, 0.0])


class Anytime:
    """Favours the arms whose mean could plausibly be the highest."""

    def __init__(self, settings: Settings, evidence: Evidence, model: Model) -> None:
        self.settings = settings
        self.evidence = evidence
        self.model = model

    @staticmethod
    def check(settings: Settings, arms: int) -> None:
        pass

    @property
    def phase(self) -> int:
        return 2 if self.model.factors else 1

    @property
    def progress(self) -> float:
        return 1.0 if self.model.factors else min(1.0, self.evidence.rewards / FIRST_FIT)

    @property
    def rank(self) -> int | None:
        return self.model.factors.rank if self.model.factors else None

    def follow(self, evidence: Evidence) -> None:
        self.evidence = evidence

    def observe(self, level: int, slots: Ints) -> None:
        pass

    def weigh(
        self, contexts: Ints, allowed: Bools, rng: np.random.Generator
    ) -> tuple[Floats, Ints | None]:
        factors, cells = self.model.factors, self.evidence.cells
        if factors is None:
            return uniform_over(allowed), None
        means, own, shared, visits = factors.forecast(cells, contexts)
        width = float(self.settings.exploration)
        _soften(
            means,
            own,
            shared,
            visits,
            allowed,
            width,
            cells.clock / max(1, cells.contexts),
            float(cells.clock),
            factors.noise_line,
            TUNE,
        )
        return mix_uniform(means, allowed, uniform_share(self.settings, cells.clock)), None

    def fit_due(self) -> bool:
        return factors_due(self.model, self.evidence)

    def fit(self, evidence: Evidence, rng: np.random.Generator) -> Model:
        factors = fit_factors(
            evidence.cells,
            rng,
            previous=self.model.factors,
            noise=self.settings.noise,
            max_rank=self.settings.rank,
        )
        return Model(evidence.rewards, factors)


@kernel
def _soften(
    means: Floats,
    own: Floats,
    shared: Floats,
    visits: Floats,
    allowed: Bools,
    width: float,
    usual: float,
    clock: float,
    line: Floats,
    tune: Floats,
) -> None:
    arms = means.shape[1]
    for row in range(len(means)):
        top = -np.inf
        horizon = visits[row] + tune[2]
        for arm in range(arms):
            variance = own[row, arm] + shared[row, arm]
            z = tune[0]
            if tune[1] > 0:
                noise = noise_at(line, means[row, arm])
                z += tune[1] * np.log(1 + horizon * variance / (noise + variance))
            bonus = np.sqrt(z * (own[row, arm] + tune[3] * shared[row, arm]))
            means[row, arm] += width * bonus
            own[row, arm] = np.sqrt(variance)
            if allowed[row, arm]:
                top = max(top, means[row, arm])
        for arm in range(arms):
            gap = (top - means[row, arm]) / (tune[4] * own[row, arm] * width + 1e-300)
            means[row, arm] = np.exp(-gap) if 0 <= gap < 12 else 0.0
