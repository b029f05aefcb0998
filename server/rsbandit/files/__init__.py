"""Reading and writing logs, matrices and policies. docs/files.md describes the formats."""

from rsbandit.files.logs import read_log
from rsbandit.files.matrices import read_matrix
from rsbandit.files.options import ReadOptions
from rsbandit.files.policies import read_context_shares, read_policy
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
