"""What a simulation measured."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rsbandit.estimation.arrays import Floats


@dataclass(frozen=True)
class Result:
    """One run. Regret counts every decision, whether or not its feedback arrived."""

    regrets: Floats
    """For each round, the best arm's mean less the chosen arm's."""
    uniform_regrets: Floats
    """The same for an arm drawn uniformly, in expectation."""
    phase_two_round: int | None
    """The rounds played before the first decision of phase two, if there was one."""
    rewards: int
    """The rewards that were acknowledged. The rest were lost or came too late."""
    reward_sum: float
    seconds: float
    latencies: dict[str, Floats]
    """The seconds that each "recommend" and each "feedback" call took."""
    deployment: str | None = None

    @property
    def regret(self) -> float:
        """The cumulative regret."""
        return float(self.regrets.sum())

    @property
    def uniform_regret(self) -> float:
        """The cumulative regret of uniform play in the same rounds."""
        return float(self.uniform_regrets.sum())

    @property
    def percent_of_uniform(self) -> float:
        """The regret as a percentage of uniform play's; 0 where all arms are equally good."""
        return 100 * self.regret / self.uniform_regret if self.uniform_regret > 0 else 0.0

    @property
    def rounds_per_second(self) -> float:
        """The throughput. A round is a recommendation and its feedback."""
        return len(self.regrets) / self.seconds

    def latency_ms(self, call: str) -> dict[str, float]:
        """Return the percentiles of one kind of call."""
        values = 1000 * np.percentile(self.latencies[call], [50, 90, 99, 100])
        return dict(zip(("p50", "p90", "p99", "max"), values.tolist(), strict=True))

    def summary(self) -> dict[str, Any]:
        """Return the figures as plain values, ready for JSON."""
        names = (
            *("deployment", "regret", "uniform_regret", "percent_of_uniform", "phase_two_round"),
            *("rewards", "reward_sum", "seconds", "rounds_per_second"),
        )
        return {
            "rounds": len(self.regrets),
            **{name: getattr(self, name) for name in names},
            "latency_ms": {call: self.latency_ms(call) for call in self.latencies},
        }
