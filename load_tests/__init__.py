"""Benchmarks, fault drills and the experiments of the paper."""
