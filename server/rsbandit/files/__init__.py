"""Reading and writing logs, matrices and policies. docs/files.md describes the formats."""

from rsbandit.files.options import ReadOptions
from rsbandit.files.readers import read_context_shares, read_log, read_matrix, read_policy
from rsbandit.files.spelling import join_context
from rsbandit.files.writers import LOG_COLUMNS, LogWriter, write_policy

__all__ = [
    "LOG_COLUMNS",
    "LogWriter",
    "ReadOptions",
    "join_context",
    "read_context_shares",
    "read_log",
    "read_matrix",
    "read_policy",
    "write_policy",
]
