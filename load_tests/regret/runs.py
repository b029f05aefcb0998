"""Plays single runs, and keeps their outcomes so that a long benchmark can be resumed."""

import json
import sys
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from load_tests.regret.baselines import play_baseline
from load_tests.regret.vowpal import VowpalWabbit
from rsbandit.bandit import Bandit
from rsbandit.files import read_matrix
from rsbandit.simulation import Scenario, Traffic, draw_scenario, simulate
from rsbandit.simulation.driver import play
from rsbandit.simulation.players import InProcess
from rsbandit.simulation.scenarios import gaussian_low_rank
from rsbandit.simulation.world import World

REAL_DATA = {"jester": ("jester_500.csv", 4.0), "oboe": ("oboe.csv", 0.1)}
POINTS = 50


@dataclass(frozen=True)
class Run:
    """What to play. A scenario that is a number is a square matrix of that side and rank 2."""

    scenario: str | int
    player: str
    seed: int
    setting: str = ""
    delay: int = 0
    half_life: float | None = None


@dataclass(frozen=True)
class Outcome:
    """Cumulative regrets at evenly spaced rounds, and the bandit's own estimate of the last."""

    rounds: int
    regrets: list[float]
    uniform_regret: float
    estimated_regret: float | None

    @property
    def percent(self) -> float:
        """The regret as a percentage of uniform play's."""
        return 100 * self.regrets[-1] / self.uniform_regret


class Runner:
    """Plays each run once, and appends its outcome to a file."""

    def __init__(self, record: Path, data: Path | None, batch_size: int) -> None:
        self._record, self._data, self._batch_size = record, data, batch_size
        lines = record.read_text().splitlines() if record.exists() else []
        self._outcomes = {
            Run(**row["run"]): Outcome(**row["outcome"])
            for row in map(json.loads, lines)
            if row["batch_size"] == batch_size
        }

    def __call__(self, run: Run) -> Outcome:
        if run not in self._outcomes:
            outcome = self._outcomes[run] = self._play(run)
            row = {"batch_size": self._batch_size, "run": asdict(run), "outcome": asdict(outcome)}
            with self._record.open("a") as record:
                print(json.dumps(row), file=record)
            words = " ".join(
                str(value) for value in asdict(run).values() if value not in (None, "")
            )
            print(f"{words}: {outcome.percent:.2f}%", file=sys.stderr)
        return self._outcomes[run]

    def _scenario(self, name: str | int, seed: int) -> Scenario:
        if isinstance(name, int):
            means = gaussian_low_rank(name, name, 2, np.random.default_rng(seed))
            return Scenario(means, 1.0, 50_000, 2)
        if self._data and name in REAL_DATA:
            file, noise = REAL_DATA[name]
            return Scenario(read_matrix(self._data / file).means, noise, 100_000, 3)
        return draw_scenario(name, seed)

    def _play(self, run: Run) -> Outcome:
        scenario = self._scenario(run.scenario, run.seed)
        world, estimate = World(scenario, scenario.rounds, run.seed), None
        traffic = Traffic(self._batch_size, delay=run.delay)
        if run.setting:
            regrets = play_baseline(world, run.player == "pooled", run.setting, run.seed)
        elif run.player == "vw":
            regrets = play(world, VowpalWabbit(world, run.seed), traffic).regrets
        elif run.player == "rs-rmin-paper":
            regrets = simulate(scenario, seed=run.seed, traffic=traffic, policy=run.player).regrets
        else:
            settings: dict[str, Any] = {"policy": run.player, "half_life": run.half_life}
            rank = scenario.rank if run.player == "rs-rmin" else None
            bandit = Bandit(world.arm_ids, seed=run.seed, rank=rank, **settings)
            regrets = play(world, InProcess(bandit), traffic).regrets
            estimate = bandit.stats().estimated_regret
        curve = np.cumsum(regrets)[np.arange(1, POINTS + 1) * len(regrets) // POINTS - 1]
        return Outcome(len(regrets), curve.tolist(), float(world.uniform_regrets.sum()), estimate)
