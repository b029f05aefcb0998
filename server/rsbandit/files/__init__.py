"""Reading and writing logs, matrices and policies."""
