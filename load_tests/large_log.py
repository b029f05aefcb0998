"""Time and memory of `rsbandit evaluate` on a large log: python -m load_tests.large_log"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Annotated

import numpy as np
import pyarrow as pa
import pyarrow.csv
import typer

ARMS, RANK, ROWS_A_CONTEXT = 100, 5, 100
MOST_BYTES, MOST_RATIO = 2e9, 12

_PART_ROWS = 100_000


def write_files(folder: Path, rows: int, rng: np.random.Generator) -> float:
    """Write a uniform log and the best policy, and return that policy's true value."""
    contexts = rows // ROWS_A_CONTEXT
    left, right = (rng.standard_normal((size, RANK)) / RANK**0.25 for size in (contexts, ARMS))
    best = np.array([(right @ factors).argmax() for factors in left])
    policy = pa.table({"context": np.arange(contexts), "arm": best})
    pa.csv.write_csv(policy, folder / "policy.csv")
    # In parts, because a child's peak memory counts what this process held when it forked.
    with (folder / "log.csv").open("wb") as file:
        for start in range(0, rows, _PART_ROWS):
            count = min(_PART_ROWS, rows - start)
            i, j = rng.integers(0, contexts, count), rng.integers(0, ARMS, count)
            rewards = ((left[i] * right[j]).sum(axis=1) + rng.standard_normal(count)).round(4)
            propensities = np.full(count, 1 / ARMS)
            table = pa.table(
                {"context": i, "arm": j, "reward": rewards, "propensity": propensities}
            )
            pa.csv.write_csv(table, file, pa.csv.WriteOptions(include_header=not start))
    return float((left * right[best]).sum(axis=1).mean())


def run(folder: Path, estimators: str) -> tuple[float, float, float]:
    """Return the command's CPU seconds, peak bytes and RS-PE estimate."""
    command = [sys.executable, "-m", "rsbandit", "evaluate", "log.csv", "--policy", "policy.csv"]
    command += ["--rank", str(RANK), "--estimators", estimators, "--json"]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE) as child:
        assert child.stdout
        output = child.stdout.read()
        usage = os.wait4(child.pid, 0)[2]
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return usage.ru_utime + usage.ru_stime, peak, json.loads(output)["estimates"]["rs-pe"]["value"]


def main(rows: Annotated[int, typer.Option(min=10_000)] = 10_000_000, seed: int = 0) -> None:
    """Evaluate a log and one a tenth its size; fail above 2 GB or 12 times the time."""
    seconds: dict[str, float] = {}
    missed = False
    print("| Rows | Contexts | Estimators | CPU seconds | Ratio | Peak GB | RS-PE's error |")
    print("|---" * 7 + "|")
    for size in (rows // 10, rows):
        with tempfile.TemporaryDirectory() as folder:
            truth = write_files(Path(folder), size, np.random.default_rng(seed))
            for estimators in ("rs-pe", "ips,snips,sips,rs-pe,dr"):
                spent, peak, value = run(Path(folder), estimators)
                ratio = spent / seconds.setdefault(estimators, spent)
                missed |= peak > MOST_BYTES or ratio > MOST_RATIO
                print(
                    f"| {size:,} | {size // ROWS_A_CONTEXT:,} | {estimators} | {spent:.1f} "
                    f"| {ratio:.1f} | {peak / 1e9:.2f} | {value - truth:+.4f} |",
                    flush=True,
                )
    raise typer.Exit(int(missed))


if __name__ == "__main__":
    typer.run(main)
