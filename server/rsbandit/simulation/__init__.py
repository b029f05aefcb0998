"""Scenarios, and the driver that plays them against a bandit."""
