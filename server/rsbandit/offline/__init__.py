"""Evaluating and learning policies from logs."""
