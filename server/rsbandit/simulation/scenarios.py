"""The worlds that a bandit can be simulated in."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rsbandit.errors import InvalidArgumentError, quoted
from rsbandit.estimation.arrays import Floats


@dataclass(frozen=True)
class Drift:
    """Means that turn steadily into others, and then onwards along the same circle.

    At round t they are cos(a) * means + sin(a) * toward, where a = (pi / 2) * t / rounds.
    """

    toward: Floats
    rounds: int


@dataclass(frozen=True)
class Scenario:
    """A reward matrix, how it is observed, and the usual rounds and rank for it."""

    means: Floats
    noise: float | None
    """The standard deviation of Gaussian noise, or None for rewards of 0 and 1."""
    rounds: int
    rank: int | None
    context_shares: Floats | None = None
    drift: Drift | None = None
    context_ids: Sequence[str] | None = None
    arm_ids: Sequence[str] | None = None


def gaussian_low_rank(contexts: int, arms: int, rank: int, rng: np.random.Generator) -> Floats:
    """Return a product of standard normal factors, scaled so that its entries have variance 1."""
    product = rng.standard_normal((contexts, rank)) @ rng.standard_normal((rank, arms))
    return product / float(np.sqrt(rank))


def paper_matrix(contexts: int, arms: int, rank: int, rng: np.random.Generator) -> Floats:
    """Return P D Q of the experiments in Jedra et al. (2024): `rank` rows and columns dominate."""
    left, right = rng.random((contexts, contexts)), rng.random((arms, arms))
    for factor in (left, right):
        np.fill_diagonal(factor, factor.sum(axis=1))
    return left[:, :rank] @ right[:rank]


def _clicks(rng: np.random.Generator) -> Scenario:
    logits = -3.2 + 0.8 * gaussian_low_rank(200, 50, 3, rng) + 0.3 * rng.standard_normal(50)
    weights = np.arange(1, 201) ** -0.8
    return Scenario(1 / (1 + np.exp(-logits)), None, 200_000, 4, weights / weights.sum())


def _drift(rng: np.random.Generator) -> Scenario:
    # Both halves share the arms' factors, so tastes change while the rank stays 2.
    before, after = np.split(gaussian_low_rank(100, 50, 2, rng), 2)
    return Scenario(before, 1.0, 100_000, 2, drift=Drift(after, 50_000))


SCENARIOS: dict[str, Callable[[np.random.Generator], Scenario]] = {
    "small": lambda rng: Scenario(gaussian_low_rank(50, 50, 2, rng), 1.0, 50_000, 2),
    "medium": lambda rng: Scenario(gaussian_low_rank(500, 100, 3, rng), 1.0, 200_000, 3),
    "clicks": _clicks,
    "paper": lambda rng: Scenario(paper_matrix(50, 50, 2, rng), 1.0, 50_000, 2),
    "fullrank": lambda rng: Scenario(rng.standard_normal((50, 50)), 1.0, 50_000, 2),
    "drift": _drift,
}


def draw_scenario(name: str, seed: int) -> Scenario:
    """Return a built-in scenario, with the matrix that the seed draws."""
    if name not in SCENARIOS:
        raise InvalidArgumentError(
            f"scenario {quoted(name)} is unknown; use one of {', '.join(SCENARIOS)}"
        )
    return SCENARIOS[name](np.random.default_rng(seed))
