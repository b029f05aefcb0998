"""Times `read_log` on a large log in each format, beside pyarrow loading the same file unchecked.

python -m load_tests.reading [--rows N] [--contexts M]
"""

import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Annotated

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.json
import pyarrow.parquet
import typer

from rsbandit.files import read_log

ROWS_AT_ONCE = 250_000
ARMS = 100


def draw(rows: int, contexts: int) -> Iterator[pa.Table]:
    """Yield the same random log on every call."""
    rng = np.random.default_rng(0)
    context_ids = pa.array([f"user-{i}" for i in range(contexts)])
    arm_ids = pa.array([f"item-{j}" for j in range(ARMS)])
    for start in range(0, rows, ROWS_AT_ONCE):
        size = min(ROWS_AT_ONCE, rows - start)
        yield pa.table(
            {
                "context": context_ids.take(rng.integers(contexts, size=size)),
                "arm": arm_ids.take(rng.integers(ARMS, size=size)),
                "reward": rng.normal(size=size).round(6),
                "propensity": rng.uniform(0.001, 0.1, size).round(6),
            }
        )


def write(path: Path, rows: int, contexts: int) -> None:
    """Write the log in the format of the path's suffix."""
    if path.suffix == ".jsonl":
        line = '{"context":"%s","arm":"%s","reward":%r,"propensity":%r}\n'
        with path.open("w") as text:
            for table in draw(rows, contexts):
                text.writelines(line % row for row in zip(*table.to_pydict().values(), strict=True))
        return
    kind = pyarrow.csv.CSVWriter if path.suffix == ".csv" else pyarrow.parquet.ParquetWriter
    with kind(str(path), next(draw(1, 1)).schema) as writer:
        for table in draw(rows, contexts):
            writer.write_table(table)


def load_unchecked(path: Path) -> object:
    """Load the file as an Arrow table."""
    readers = {".csv": pyarrow.csv.read_csv, ".jsonl": pyarrow.json.read_json}
    return readers.get(path.suffix, pyarrow.parquet.read_table)(path)


def cost(read: Callable[[Path], object], path: Path) -> tuple[float, float]:
    """Return the CPU seconds of one read, and the process's peak memory in MB."""
    start = time.process_time()
    read(path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.process_time() - start, peak / (1e6 if sys.platform == "darwin" else 1e3)


def main(
    rows: int = 10_000_000,
    contexts: int = 100_000,
    formats: Annotated[str, typer.Option(help="Suffixes, with commas.")] = "csv,parquet,jsonl",
) -> None:
    """Print a Markdown table of time and memory."""
    print("| Format | File, MB | CPU seconds | Times pyarrow alone | Peak memory, MB |")
    print("|---|---|---|---|---|")
    # A process for each step, as peak memory cannot be reset.
    pool = ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)
    with pool, tempfile.TemporaryDirectory() as folder:
        for suffix in formats.split(","):
            path = Path(folder) / f"log.{suffix}"
            pool.submit(write, path, rows, contexts).result()
            seconds, peak = pool.submit(cost, read_log, path).result()
            unchecked, _ = pool.submit(cost, load_unchecked, path).result()
            print(
                f"| {suffix} | {path.stat().st_size / 1e6:.0f} | {seconds:.1f} | "
                f"{seconds / unchecked:.1f} | {peak:.0f} |",
                flush=True,
            )
            path.unlink()


if __name__ == "__main__":
    typer.run(main)
