"""The yardstick for volume: Vowpal Wabbit's cost for one round of the same world."""

import tempfile
import time

import numpy as np
from vowpalwabbit import Workspace

from load_tests.regret.vowpal import ARGUMENTS
from rsbandit.simulation.world import World


def native_seconds(world: World, rounds: int) -> float:
    """Return the seconds a round of its own driver, which learns from a file of uniform play."""
    arms = np.random.default_rng(0).integers(len(world.arm_ids), size=rounds)
    with tempfile.NamedTemporaryFile("w") as file:
        for number, arm in enumerate(arms.tolist()):
            lines = _labelled(world, number, _example(world, number), arm, 1 / len(world.arm_ids))
            print(*lines, sep="\n", end="\n\n", file=file)
        file.flush()
        began = time.perf_counter()
        workspace = Workspace(f"{ARGUMENTS} -d {file.name}")  # Given a file, this reads it all.
        seconds = time.perf_counter() - began
    if (learned := workspace.get_weighted_examples()) != rounds:
        raise RuntimeError(f"Vowpal Wabbit learned from {learned} of {rounds} rounds")
    workspace.finish()
    return seconds / rounds


def python_seconds(world: World, rounds: int) -> float:
    """Return the seconds a round of its Python API, which predicts and then learns."""
    workspace, draws = Workspace(ARGUMENTS), np.random.default_rng(0).random(rounds)
    began = time.perf_counter()
    for number in range(rounds):
        lines = _example(world, number)
        shares = workspace.predict(lines)
        arm = min(int(np.searchsorted(np.cumsum(shares), draws[number])), len(shares) - 1)
        workspace.learn(_labelled(world, number, lines, arm, shares[arm]))
    seconds = time.perf_counter() - began
    workspace.finish()
    return seconds / rounds


def _example(world: World, number: int) -> list[str]:
    return [f"shared |U u{world.contexts[number]}", *(f"|A a{arm}" for arm in world.arm_ids)]


def _labelled(world: World, number: int, lines: list[str], arm: int, share: float) -> list[str]:
    reward, _ = world.outcome(number, world.arm_ids[arm])
    lines[arm + 1] = f"0:{-reward}:{share} {lines[arm + 1]}"
    return lines
