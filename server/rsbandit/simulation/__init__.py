"""Scenarios, and the driver that plays them against a bandit."""

from rsbandit.simulation.driver import Traffic
from rsbandit.simulation.result import Result
from rsbandit.simulation.runner import simulate
from rsbandit.simulation.scenarios import SCENARIOS, Scenario, draw_scenario

__all__ = ["SCENARIOS", "Result", "Scenario", "Traffic", "draw_scenario", "simulate"]
