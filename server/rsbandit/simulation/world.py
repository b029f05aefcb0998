"""One run's share of chance, drawn beforehand so that every policy meets the same."""

import math

import numpy as np

from rsbandit.errors import InvalidArgumentError
from rsbandit.estimation.arrays import Floats, Ints
from rsbandit.simulation.scenarios import Scenario

MAX_ROUNDS = 50_000_000
_BLOCK_CELLS = 1_000_000


class World:
    """Who comes in each round, and what each arm would earn there."""

    def __init__(self, scenario: Scenario, rounds: int, seed: int) -> None:
        if not 1 <= rounds <= MAX_ROUNDS:
            raise InvalidArgumentError(f"rounds is {rounds}; it must be from 1 to {MAX_ROUNDS:,}")
        if scenario.noise is not None and not 0 <= scenario.noise < math.inf:
            raise InvalidArgumentError(f"noise is {scenario.noise}; it must be a number from 0 up")
        self.scenario, self.rounds = scenario, rounds
        contexts, arms = scenario.means.shape
        self.context_ids = list(scenario.context_ids or (f"context-{i}" for i in range(contexts)))
        self.arm_ids = list(scenario.arm_ids or (f"arm-{j}" for j in range(arms)))
        self._arm_index = {arm: index for index, arm in enumerate(self.arm_ids)}

        # A stream each, so that a shorter run is the beginning of a longer one.
        visits, noise, losses = np.random.default_rng([seed, 1]).spawn(3)
        self.contexts: Ints = visits.choice(contexts, rounds, p=scenario.context_shares)
        self._luck = noise.random(rounds) if scenario.noise is None else noise.normal(size=rounds)
        self.loss_draws: Floats = losses.random(rounds)
        self._best, average = self._best_and_average()
        self.uniform_regrets: Floats = self._best - average

    def visitors(self, start: int, stop: int) -> list[str]:
        """Return the contexts of these rounds."""
        return [self.context_ids[context] for context in self.contexts[start:stop].tolist()]

    def outcome(self, round_: int, arm: str) -> tuple[float, float]:
        """Return the reward and the regret of an arm in one round."""
        scenario, cell = self.scenario, (self.contexts.item(round_), self._arm_index[arm])
        mean, luck = scenario.means.item(cell), self._luck.item(round_)
        if drift := scenario.drift:
            angle = math.pi / 2 * round_ / drift.rounds
            mean = math.cos(angle) * mean + math.sin(angle) * drift.toward.item(cell)
        reward = float(luck < mean) if scenario.noise is None else mean + scenario.noise * luck
        return reward, max(0.0, self._best.item(round_) - mean)

    def _best_and_average(self) -> tuple[Floats, Floats]:
        means, drift = self.scenario.means, self.scenario.drift
        if drift is None:
            return means.max(axis=1)[self.contexts], means.mean(axis=1)[self.contexts]
        best, average = np.empty(self.rounds), np.empty(self.rounds)
        step = max(1, _BLOCK_CELLS // means.shape[1])
        for start in range(0, self.rounds, step):
            rounds = np.arange(start, min(start + step, self.rounds))
            angles, rows = (math.pi / 2 * rounds / drift.rounds)[:, None], self.contexts[rounds]
            block = np.cos(angles) * means[rows] + np.sin(angles) * drift.toward[rows]
            best[rounds], average[rounds] = block.max(axis=1), block.mean(axis=1)
        return best, average
