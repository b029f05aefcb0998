"""The clients, and their own record of what was acknowledged."""

import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rsbandit.simulation.scenarios import gaussian_low_rank
from rsbandit_client import BatchError, Client, Decision, NotFoundError

# Names and policies. In a Cluster of three, each name falls on a different node.
DEPLOYMENTS = {"shop": "anytime", "music": "rs-rmin", "radio": "anytime"}
CONTEXTS = [f"user-{number}" for number in range(60)]
ARMS = [f"arm-{number}" for number in range(20)]
MOST_ROUNDS = 1_000_000
"""The default history, which must hold every round for the audit."""

_LARGEST_BATCH = 40
_REPEATED_SHARE = 0.05

Round = tuple[Decision, float]


@dataclass
class Ledger:
    """What the clients were told about one deployment."""

    decisions: int = 0
    acknowledged: list[Round] = field(default_factory=list)
    refused: int = 0
    """Rewards whose decision the service did not know."""
    replies_lost: int = 0
    """Rewards that the client library sent again, and that had counted the first time."""
    forgotten: set[str] = field(default_factory=set)
    """Acknowledged rewards that were not duplicates when they were sent once more."""


class Traffic:
    """Any number of threads play rounds through one client, until they are stopped."""

    def __init__(self, client: Client, seed: int) -> None:
        self.ledgers = {name: Ledger() for name in DEPLOYMENTS}
        self.rounds = 0
        self.stopped = False
        self.longest_call = 0.0
        self._client, self._seed = client, seed
        self._means = gaussian_low_rank(len(CONTEXTS), len(ARMS), 2, np.random.default_rng(seed))
        self._lock = threading.Lock()

    def play(self, player: int) -> None:
        """Play batches. Each is settled after the next is decided, so some are always open."""
        rng = np.random.default_rng([self._seed, player])
        waiting: list[tuple[str, list[Round]]] = []
        try:
            while not self.stopped and self.rounds < MOST_ROUNDS:
                name = list(DEPLOYMENTS)[rng.integers(len(DEPLOYMENTS))]
                waiting.append((name, self._decide(name, rng)))
                if len(waiting) > 1:
                    self._settle(*waiting.pop(0), repeat=rng.random() < _REPEATED_SHARE)
            for name, rounds in waiting:
                self._settle(name, rounds, repeat=True)
        finally:
            self.stopped = True

    def _decide(self, name: str, rng: np.random.Generator) -> list[Round]:
        users = rng.integers(len(CONTEXTS), size=rng.integers(1, _LARGEST_BATCH + 1))
        began = time.monotonic()
        decisions = self._client.recommend_batch(name, [CONTEXTS[user] for user in users])
        means = self._means[users, [ARMS.index(decision.arm) for decision in decisions]]
        with self._lock:
            self.longest_call = max(self.longest_call, time.monotonic() - began)
            self.ledgers[name].decisions += len(decisions)
            self.rounds += len(decisions)
        return list(zip(decisions, rng.normal(means).tolist(), strict=True))

    def _settle(self, name: str, rounds: list[Round], *, repeat: bool) -> None:
        ledger, began = self.ledgers[name], time.monotonic()
        verdicts = self._report(name, rounds)
        taken = [each for each, v in zip(rounds, verdicts, strict=True) if isinstance(v, bool)]
        with self._lock:
            self.longest_call = max(self.longest_call, time.monotonic() - began)
            ledger.acknowledged += taken
            ledger.refused += len(rounds) - len(taken)
            ledger.replies_lost += verdicts.count(False)
        if repeat and taken:
            again = zip(taken, self._report(name, taken), strict=True)
            ledger.forgotten.update([d.id for (d, _), verdict in again if verdict is not False])

    def _report(self, name: str, rounds: list[Round]) -> Sequence[bool | Exception]:
        try:
            return self._client.feedback_batch(name, rounds)
        except BatchError as batch:
            if all(isinstance(error, NotFoundError) for error in batch.errors.values()):
                return batch.results
            raise
