"""Reads logs, policies, reward matrices and context shares from clean CSV files."""

from os import PathLike

import numpy as np
import pyarrow as pa
from pyarrow import csv

from rsbandit.estimation.arrays import Floats, Ints
from rsbandit.estimation.tables import Log, PolicyTable, RewardMatrix
from rsbandit.files.options import ReadOptions

_Path = str | PathLike[str]
_DETECT = ReadOptions()


def _read(path: _Path) -> pa.Table:
    types = {"context": pa.string(), "arm": pa.string()}
    return csv.read_csv(path, convert_options=csv.ConvertOptions(column_types=types))


def _ids(table: pa.Table, name: str) -> tuple[list[str], Ints]:
    coded = table[name].combine_chunks().dictionary_encode()
    return coded.dictionary.to_pylist(), np.array(coded.indices, np.int64)


def _numbers(table: pa.Table, name: str) -> Floats:
    return np.array(table[name], np.float64)


def read_log(path: _Path, options: ReadOptions = _DETECT) -> Log:
    """Read one row for each decision."""
    table = _read(path)
    (context_ids, contexts), (arm_ids, arms) = _ids(table, "context"), _ids(table, "arm")
    known = _numbers(table, "propensity") if "propensity" in table.column_names else None
    return Log(context_ids, arm_ids, contexts, arms, _numbers(table, "reward"), known)


def read_policy(path: _Path, options: ReadOptions = _DETECT) -> PolicyTable:
    """Read the arms that each context is shown."""
    table = _read(path)
    (context_ids, contexts), (arm_ids, arms) = _ids(table, "context"), _ids(table, "arm")
    given = "probability" in table.column_names
    shares = _numbers(table, "probability") if given else np.ones(len(arms))
    return PolicyTable(context_ids, arm_ids, contexts, arms, shares)


def read_matrix(path: _Path, options: ReadOptions = _DETECT) -> RewardMatrix:
    """Read a row of mean rewards for each context."""
    table = _read(path)
    arms = table.column_names[1:]
    means = np.column_stack([_numbers(table, arm) for arm in arms])
    return RewardMatrix(table["context"].to_pylist(), arms, means)


def read_context_shares(path: _Path, options: ReadOptions = _DETECT) -> dict[str, float]:
    """Read each context's share of the rounds."""
    table = _read(path)
    shares = _numbers(table, "share")
    return dict(zip(table["context"].to_pylist(), (shares / shares.sum()).tolist(), strict=True))
