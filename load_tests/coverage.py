"""How often each estimator's 95% interval holds the true value: python -m load_tests.coverage"""

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from threadpoolctl import threadpool_limits

from load_tests.logs import anytime_log, uniform_log
from rsbandit.estimation.arrays import Floats
from rsbandit.files import read_matrix
from rsbandit.offline import Evaluation, Log
from rsbandit.offline.evaluation import ESTIMATORS, Evaluator
from rsbandit.offline.fits import FitOptions
from rsbandit.offline.sample import Sample
from rsbandit.simulation.scenarios import SCENARIOS

TARGET = 0.9
LOGGERS = {"uniform": uniform_log, "anytime": anytime_log}
JESTER_NOISE = 4.0

Logger = Callable[[Floats, float, int, np.random.Generator], Log]
Outcome = tuple[Evaluation, float]


def measure(
    jester: Floats | None, logger: Logger, logs: int, rows: int, seed: int
) -> dict[str, list[Outcome]]:
    """Return each log's evaluation and true value, for each target policy. None means `small`."""
    outcomes = defaultdict(list)
    for rng in np.random.default_rng(seed).spawn(logs):
        means = SCENARIOS["small"](rng).means if jester is None else jester
        log = logger(means, 1.0 if jester is None else JESTER_NOISE, rows, rng)
        evaluator = Evaluator(Sample.of(log), FitOptions(), rng)
        contexts, arms = means.shape
        for name, policy in {
            "best": np.eye(arms)[means.argmax(axis=1)],
            "arbitrary": np.eye(arms)[rng.integers(0, arms, contexts)],
            "worst": np.eye(arms)[means.argmin(axis=1)],
            "uniform": np.full(means.shape, 1 / arms),
        }.items():
            truth = float((policy * means).sum(axis=1).mean())
            outcomes[name].append((evaluator.evaluate(policy), truth))
    return outcomes


def summarise(outcomes: list[Outcome], estimator: str | None) -> tuple[float, float]:
    """Return the coverage and the median half-width of an estimator, or of the recommended one."""
    pairs = [(result.estimates[estimator or result.recommended], v) for result, v in outcomes]
    covered = np.mean([estimate.low <= truth <= estimate.high for estimate, truth in pairs])
    return float(covered), float(np.median([(e.high - e.low) / 2 for e, _ in pairs]))


def main(
    data: Annotated[
        Path | None, typer.Option(help="The folder with jester_500.csv; without it, only small.")
    ] = None,
    logs: Annotated[int, typer.Option(min=1)] = 200,
    rows: Annotated[int, typer.Option(min=100)] = 20_000,
    logger: Annotated[str | None, typer.Option(help="Only uniform, or only anytime.")] = None,
    small: Annotated[bool, typer.Option(help="Include the scenario small.")] = True,
    seed: int = 0,
) -> None:
    """Print coverage and median half-widths; fail if a recommended estimate covers under 90%."""
    if logger is not None and logger not in LOGGERS:
        raise typer.BadParameter(f"use one of {', '.join(LOGGERS)}", param_hint="--logger")
    matrices: dict[str, Floats | None] = {"small": None} if small else {}
    if data:
        matrices["Jester"] = read_matrix(data / "jester_500.csv").means
        print("Jester: Goldberg, Roeder, Gupta and Perkins, Eigentaste, 2001.\n")
    elif not small:
        raise typer.BadParameter("nothing is left to run without --data", param_hint="--no-small")
    columns = [
        "Matrix",
        "Logged by",
        "Policy",
        *ESTIMATORS,
        "Recommended",
        "Is rs-pe",
        "Fit warned",
    ]
    print("| " + " | ".join(columns) + " |\n" + "|---" * len(columns) + "|")
    lowest = 1.0
    for name in [logger] if logger else LOGGERS:
        for matrix, means in matrices.items():
            for policy, outcomes in measure(means, LOGGERS[name], logs, rows, seed).items():
                figures = [summarise(outcomes, estimator) for estimator in (*ESTIMATORS, None)]
                lowest = min(lowest, figures[-1][0])
                cells = [f"{100 * covered:g} ±{half:.2g}" for covered, half in figures]
                sharp = np.mean([result.recommended == "rs-pe" for result, _ in outcomes])
                warned = np.mean(
                    [any("low-rank fit" in w for w in r.warnings) for r, _ in outcomes]
                )
                cells = [matrix, name, policy, *cells, f"{sharp:.0%}", f"{warned:.0%}"]
                print("| " + " | ".join(cells) + " |", flush=True)
    print(f"\nThe recommended estimate covers at least {lowest:.1%}; the target is {TARGET:.0%}.")
    raise typer.Exit(int(lowest < TARGET))


if __name__ == "__main__":
    with threadpool_limits(1):
        typer.run(main)
