"""The benchmark's charts."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from rsbandit.estimation.arrays import Floats

Lines = Mapping[str, tuple[Floats, Floats]]

_COLOURS = {
    "vw": "#cfcfcf",
    "per-context": "#9e9e9e",
    "pooled": "#636363",
    "rs-rmin": "#0072b2",
    "anytime": "#e69f00",
}


def draw_headline(
    scenarios: Sequence[str], percents: Mapping[str, Sequence[float]], path: Path
) -> None:
    """Save a bar for each scenario and each of the main players."""
    players = [player for player in _COLOURS if player in percents]
    if not players:
        return
    figure = Figure(figsize=(9, 3.2), dpi=100, layout="constrained")
    axes, width = figure.subplots(), 0.84 / len(players)
    for place, player in enumerate(players):
        centres = np.arange(len(scenarios)) + (place - (len(players) - 1) / 2) * width
        label = "Vowpal Wabbit" if player == "vw" else player
        bars = axes.bar(centres, percents[player], width, color=_COLOURS[player], label=label)
        axes.bar_label(bars, fmt="%.0f", fontsize=7)
    axes.set_xticks(range(len(scenarios)), scenarios)
    axes.set_ylabel("regret, % of uniform play's")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=len(players), frameon=False)
    figure.savefig(path)


def draw_scaling(by_size: Lines, by_time: Lines, path: Path) -> None:
    """Save regret against size and against time, beside the slopes of the paper's bound."""
    if not by_size:
        return
    figure = Figure(figsize=(9, 3.4), dpi=100, layout="constrained")
    panels = (by_size, "contexts + arms", 0.75), (by_time, "rounds", 0.5)
    for axes, (lines, label, slope) in zip(figure.subplots(1, 2), panels, strict=True):
        for player, (x, y) in lines.items():
            axes.loglog(x, y, ".-", color=_COLOURS[player], label=player)
        axes.loglog(x, y[0] * (x / x[0]) ** slope, ":", color="0.4", label=f"slope {slope}")
        axes.set(xlabel=label, ylabel="cumulative regret")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
            axis.set_major_formatter("{x:,.0f}")
        axes.minorticks_off()
        axes.legend(frameon=False)
    figure.savefig(path)
