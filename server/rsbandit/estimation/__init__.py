"""Estimating the reward matrix from its cells."""
