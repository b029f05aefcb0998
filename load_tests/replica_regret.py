"""Compares regret through three replicas with one replica's, under the same traffic."""

import tempfile
from pathlib import Path
from statistics import fmean
from typing import Annotated

import typer

from load_tests.redis_node import RedisNode
from load_tests.replicas import replicas
from rsbandit.simulation import Traffic, draw_scenario, simulate
from rsbandit_client import Client

TARGET = 1.15
POLICIES = ("anytime", "rs-rmin")
# Up to 75 decisions wait for their feedback, however many replicas there are.
TRAFFIC = Traffic(batch_size=25, concurrency=3)


def regrets(count: int, scenario: str, seeds: int, rounds: int | None) -> dict[str, list[float]]:
    """Return each policy's regret for each seed, through so many replicas."""
    found: dict[str, list[float]] = {policy: [] for policy in POLICIES}
    with (
        tempfile.TemporaryDirectory() as folder,
        RedisNode(Path(folder)) as node,
        replicas(count, "--redis-url", node.url, "--redis-timeout", "30") as servers,
        Client([server.address for server in servers], timeout=120) as client,
    ):
        for policy in POLICIES:
            for seed in range(seeds):
                result = simulate(
                    draw_scenario(scenario, seed),
                    seed=seed,
                    rounds=rounds,
                    traffic=TRAFFIC,
                    client=client,
                    deployment="game",
                    policy=policy,
                )
                client.delete_deployment("game")
                found[policy].append(result.regret)
    return found


def main(
    scenario: str = "medium",
    seeds: Annotated[int, typer.Option(min=1, max=100)] = 3,
    rounds: Annotated[int | None, typer.Option(min=1, show_default="the scenario's")] = None,
) -> None:
    """Print a Markdown table of mean regret, and fail if three replicas cost over 15% more."""
    one, three = (regrets(count, scenario, seeds, rounds) for count in (1, 3))
    print(
        "| Policy | One replica | Three replicas | Ratio | Ratio by seed |\n|---|---|---|---|---|"
    )
    ratios = {policy: fmean(three[policy]) / fmean(one[policy]) for policy in POLICIES}
    for policy, ratio in ratios.items():
        each = ", ".join(f"{b / a:.2f}" for a, b in zip(one[policy], three[policy], strict=True))
        means = " | ".join(f"{fmean(runs[policy]):,.0f}" for runs in (one, three))
        print(f"| `{policy}` | {means} | {ratio:.2f} | {each} |")
    raise typer.Exit(max(ratios.values()) > TARGET)


if __name__ == "__main__":
    typer.run(main)
