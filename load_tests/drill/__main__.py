"""`python -m load_tests.drill`."""

import tempfile
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import typer

from load_tests.drill.audit import Findings
from load_tests.drill.faults import FAULTS
from load_tests.drill.run import drill
from load_tests.redis_groups import Cluster, Sentinel, Standalone

_STORES = {"standalone": Standalone, "sentinel": Sentinel, "cluster": Cluster}


def main(
    store: Literal["standalone", "sentinel", "cluster"] = "standalone",
    rounds: Annotated[int, typer.Option(min=1, max=500_000, help="At least.")] = 100_000,
    repeats: Annotated[int, typer.Option(min=1, max=10, help="Of each kind of fault.")] = 2,
    wait_replicas: Annotated[int, typer.Option(min=0, max=1, help="With Sentinel.")] = 0,
    seed: Annotated[int, typer.Option(min=0, help="Of the traffic and the faults' order.")] = 0,
    program: Annotated[
        str | None, typer.Option(help="A redis-server.", show_default="the embedded Valkey")
    ] = None,
) -> None:
    """Run the fault drill on servers of its own, and fail if the store breaks a promise."""
    if wait_replicas and store != "sentinel":
        raise typer.BadParameter("only the sentinel store has Redis replicas to wait for")
    kinds = FAULTS[_STORES[store]] * repeats
    faults = [kinds[place] for place in np.random.default_rng(seed).permutation(len(kinds))]
    print("faults:", ", ".join(fault.__name__ for fault in faults), flush=True)
    with tempfile.TemporaryDirectory() as folder, _STORES[store](Path(folder), program) as running:
        report = drill(running, faults, rounds, seed, wait_replicas)
    figures = asdict(report)
    for traceback in figures.pop("tracebacks"):
        print(traceback)
    for name, value in (figures.pop("findings") | figures).items():
        print(f"{name.replace('_', ' ')}: {round(value, 1):,}")
    broken = report.findings
    if store == "sentinel" and not wait_replicas:  # Nothing promises to keep these.
        broken = replace(broken, lost=0, refused=0)
    raise typer.Exit(broken != Findings() or bool(report.tracebacks))


if __name__ == "__main__":
    typer.run(main)
