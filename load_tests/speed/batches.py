"""Rounds in batches of 100, over gRPC and in process, beside Vowpal Wabbit."""

from statistics import median

from load_tests.speed import rig, vowpal
from rsbandit import Bandit
from rsbandit.service.process import ServerProcess
from rsbandit.simulation.driver import Traffic, play
from rsbandit.simulation.players import InProcess, Remote
from rsbandit.simulation.world import World
from rsbandit_client import Client

_ROUNDS = 100_000
_TARGETS = {"anytime": (1, 3), "rs-rmin": (0.5, 1)}


def run(table: rig.Table, seed: int) -> None:
    """Measure the rounds a second after phase one, the simulator's own work and refits included."""
    world = rig.medium(_ROUNDS, seed)
    native = 1 / median(vowpal.native_seconds(world, 20_000) for _ in range(3))
    python = 1 / vowpal.python_seconds(world, 3_000)
    table.row("Vowpal Wabbit: rounds a second, native driver", f"{native:,.0f}", 1)
    table.row("Vowpal Wabbit: the same, Python API", f"{python:,.0f}", python / native)
    with ServerProcess() as server, Client(server.address) as client:
        for policy, (remote_target, local_target) in _TARGETS.items():
            rate = _remote_rate(client, policy, world, rig.WARM_REWARDS)
            measure = f"`{policy}`: rounds a second over gRPC"
            table.row(measure, f"{rate:,.0f}", rate / native, least=remote_target)

            local = _local_rate(policy, world)
            measure = f"`{policy}`: rounds a second in process"
            table.row(measure, f"{local:,.0f}", local / native, least=local_target)

            wide = rig.medium(10 * _ROUNDS, seed, contexts=5_000)
            ratio = rate / _remote_rate(client, policy, wide, 10 * rig.WARM_REWARDS)
            measure = f"`{policy}`: time a round over gRPC, 10 x the contexts and rounds"
            table.row(measure, f"{1e6 * ratio / rate:.0f} us; {1e6 / rate:.0f} us", ratio, most=1.3)


def _remote_rate(client: Client, policy: str, world: World, rewards: int) -> float:
    rig.warm(client, policy, policy, world, rewards)
    result = play(world, Remote(client, policy), Traffic(batch_size=100, concurrency=4))
    if client.stats(policy).rewards != rewards + world.rounds:
        raise RuntimeError("the server did not count every reward")
    client.delete_deployment(policy)
    return result.rounds_per_second


def _local_rate(policy: str, world: World) -> float:
    rank = world.scenario.rank if policy == "rs-rmin" else None
    player = InProcess(Bandit(world.arm_ids, policy=policy, rank=rank, seed=0))
    play(World(world.scenario, rig.WARM_REWARDS, 1), player, Traffic(batch_size=100))
    return play(world, player, Traffic(batch_size=100)).rounds_per_second
