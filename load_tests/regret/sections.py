"""The parts of the benchmark. Each returns the rows of a table, its header first."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from load_tests.regret import charts
from load_tests.regret.baselines import PER_CONTEXT, POOLED
from load_tests.regret.runs import POINTS, Outcome, Run, Runner

Table = list[list[str]]

_SETTINGS = {"per-context": PER_CONTEXT, "pooled": POOLED}
_ONE_SEED = ("vw", "rs-rmin-paper", "uniform")
_SPREAD_SEEDS = 20
_SIDES = (25, 50, 100, 200)


@dataclass(frozen=True)
class Benchmark:
    """The runs that were asked for."""

    runner: Runner
    scenarios: Sequence[str]
    players: Sequence[str]
    seeds: int
    folder: Path

    def outcomes(self, scenario: str | int, player: str, **more: Any) -> list[Outcome]:
        """Return an outcome for each seed; for a baseline, those of its best setting."""
        seeds = range(1 if player in _ONE_SEED else self.seeds)
        tried = [
            [self.runner(Run(scenario, player, seed, setting, **more)) for seed in seeds]
            for setting in _SETTINGS.get(player) or [""]
        ]
        return min(tried, key=_percent)

    def among(self, *players: str) -> list[str]:
        """Return those of these players that were asked for."""
        return [player for player in players if player in self.players]


def table(bench: Benchmark) -> Table:
    """Regret as a percentage of uniform play's."""
    percents = {
        player: [_percent(bench.outcomes(scenario, player)) for scenario in bench.scenarios]
        for player in bench.players
    }
    charts.draw_headline(bench.scenarios, percents, bench.folder / "regret.png")
    return [["Scenario", *bench.players]] + [
        [scenario, *(f"{column[row]:.1f}" for column in percents.values())]
        for row, scenario in enumerate(bench.scenarios)
    ]


def estimates(bench: Benchmark) -> Table:
    """Estimated over true cumulative regret: the mean, and the range over seeds."""
    players = bench.among("rs-rmin", "anytime")

    def ratios(scenario: str, player: str) -> str:
        found = [
            (o.estimated_regret or 0) / o.regrets[-1] for o in bench.outcomes(scenario, player)
        ]
        return f"{np.mean(found):.2f} ({min(found):.2f}-{max(found):.2f})"

    rows = [[name, *(ratios(name, player) for player in players)] for name in bench.scenarios]
    return [["Scenario", *players], *rows]


def delay(bench: Benchmark) -> Table:
    """The regret of anytime when every reward comes 100 rounds late."""
    rows = [["Scenario", "Prompt", "Delayed", "Ratio"]]
    for scenario in ("medium", "jester"):
        if scenario in bench.scenarios:
            prompt, late = (
                _percent(bench.outcomes(scenario, "anytime", delay=d)) for d in (0, 100)
            )
            rows.append([scenario, f"{prompt:.1f}", f"{late:.1f}", f"{late / prompt:.2f}"])
    return rows


def spread(bench: Benchmark) -> Table:
    """The regret of anytime over 20 seeds."""
    rows = [["Scenario", "Least", "Median", "Most", "Most / median"]]
    for scenario in ("small", "paper"):
        if scenario in bench.scenarios:
            runs = [Run(scenario, "anytime", seed) for seed in range(_SPREAD_SEEDS)]
            low, median, high = np.percentile([bench.runner(r).percent for r in runs], [0, 50, 100])
            rows.append([scenario, *(f"{x:.2f}" for x in (low, median, high, high / median))])
    return rows


def drift(bench: Benchmark) -> Table:
    """The regret of anytime while tastes change."""
    return [["half_life", "Regret"]] + [
        [
            str(life or "unset"),
            f"{_percent(bench.outcomes('drift', 'anytime', half_life=life)):.1f}",
        ]
        for life in (None, 10_000, 3_000)
    ]


def scaling(bench: Benchmark) -> Table:
    """Exponents of regret: in m + n after 50,000 rounds, and in T from 5,000 on at 50 x 50."""
    rows = [["Policy", "m + n", "T"], ["the paper's bound", "0.75", "0.50"]]
    by_size, by_time = {}, {}
    for player in bench.among("rs-rmin", "anytime"):
        # The square of side 50 is the scenario "small", which the table has played already.
        runs = {side: bench.outcomes("small" if side == 50 else side, player) for side in _SIDES}
        curves = {side: np.mean([o.regrets for o in runs[side]], axis=0) for side in _SIDES}
        rounds = np.arange(1, POINTS + 1) * runs[50][0].rounds / POINTS
        by_size[player] = 2.0 * np.array(_SIDES), np.array([curves[side][-1] for side in _SIDES])
        by_time[player] = rounds[rounds >= 5_000], curves[50][rounds >= 5_000]
        lines = by_size[player], by_time[player]
        rows.append([player, *(f"{np.polyfit(np.log(x), np.log(y), 1)[0]:.2f}" for x, y in lines)])
    charts.draw_scaling(by_size, by_time, bench.folder / "scaling.png")
    return rows


def _percent(outcomes: Sequence[Outcome]) -> float:
    return float(np.mean([outcome.percent for outcome in outcomes]))


SECTIONS: dict[str, Callable[[Benchmark], Table]] = {
    section.__name__: section for section in (table, estimates, delay, spread, drift, scaling)
}
