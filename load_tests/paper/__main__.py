"""Runs the paper's experiments and its two variants: python -m load_tests.paper"""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from load_tests.paper.experiments import EXPERIMENTS, Experiment
from load_tests.variants import run as run_variants
from rsbandit.estimation.arrays import Floats

Curves = dict[str, Floats]
"""For each curve, a table of sizes x runs."""


def measure(experiment: Experiment, runs: int, seed: int) -> Curves:
    """Run an experiment. A run keeps its matrix from one size to the next."""
    figures = [
        [experiment.run(size, np.random.default_rng([seed, run])) for run in range(runs)]
        for size in experiment.sizes
    ]
    return {name: np.array([[f[name] for f in row] for row in figures]) for name in figures[0][0]}


def draw(axes: Axes, title: str, experiment: Experiment, curves: Curves) -> None:
    """Draw each curve's mean, in a band from its 5th to its 95th percentile."""
    for name, values in curves.items():
        if name.startswith("bound"):
            axes.plot(experiment.sizes, values.mean(axis=1), "k--", label=name)
            continue
        (line,) = axes.plot(experiment.sizes, values.mean(axis=1), marker="o", label=name)
        low, high = np.percentile(values, [5, 95], axis=1)
        axes.fill_between(experiment.sizes, low, high, color=line.get_color(), alpha=0.12, lw=0)
    axes.set(title=title, xlabel=experiment.x_label, ylabel=experiment.y_label)
    axes.set(xscale="log", yscale="log")
    axes.grid(alpha=0.3)
    axes.legend()


def report(title: str, experiment: Experiment, curves: Curves) -> None:
    """Print the means as a Markdown table."""
    print(f"\n{title} (mean {experiment.y_label})\n")
    print(f"| {experiment.x_label} | " + " | ".join(f"{s:,}" for s in experiment.sizes) + " |")
    print("|---" * (len(experiment.sizes) + 1) + "|")
    for name, values in curves.items():
        print(f"| {name} | " + " | ".join(f"{v:.3g}" for v in values.mean(axis=1)) + " |")


def main(
    out: Annotated[Path, typer.Option(help="The folder for the charts.")] = Path("build/paper"),
    runs: Annotated[int, typer.Option(min=1, help="Runs of each experiment.")] = 50,
    variant_runs: Annotated[int, typer.Option(min=0, help="Runs of each variant.")] = 3,
    seed: Annotated[int, typer.Option(min=0)] = 0,
) -> None:
    """Print a table and draw a chart for each experiment."""
    out.mkdir(parents=True, exist_ok=True)
    figure = Figure(figsize=(14, 8), layout="constrained")
    for number, experiment in enumerate(EXPERIMENTS, 1):
        title, curves = f"{number}. {experiment.title}", measure(experiment, runs, seed)
        report(title, experiment, curves)
        draw(figure.add_subplot(2, 3, number), title, experiment, curves)
    figure.savefig(out / "experiments.png", dpi=90)
    if variant_runs:
        run_variants(out, variant_runs, seed)
    print(f"\nThe charts are in {out}.")


if __name__ == "__main__":
    with threadpool_limits(1):
        typer.run(main)
