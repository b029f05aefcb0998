"""How time and memory grow with contexts, arms and rewards, and whether memory levels off."""

import time

from load_tests.speed import rig
from rsbandit.simulation.driver import Traffic, play
from rsbandit.simulation.players import Remote

_TRAFFIC = Traffic(batch_size=100, concurrency=4)
_SIZES = [(500, 100, 200_000), (5_000, 100, 200_000), (500, 1_000, 200_000), (500, 100, 2_000_000)]


def scale(seed: int) -> None:
    """Play `anytime` from a cold start at the usual size, and at ten times each dimension."""
    print(
        "| Contexts | Arms | Rewards | Rounds a second | Server CPU, us a round | Redis CPU "
        "| Server MB | Redis MB |\n" + "|---" * 8 + "|"
    )
    for contexts, arms, rounds in _SIZES:
        world = rig.medium(rounds, seed, contexts, arms)
        with rig.serving() as (server, client, store):
            client.create_deployment("d", world.arm_ids, policy="anytime", seed=seed)
            processes = server.process.pid, store.info()["process_id"]
            before = [rig.cpu_seconds(pid) for pid in processes]
            rate = play(world, Remote(client, "d"), _TRAFFIC).rounds_per_second
            costs = [rig.cpu_seconds(pid) - t for pid, t in zip(processes, before, strict=True)]
            sizes = rig.resident_bytes(server), store.info()["used_memory"]
        figures = [contexts, arms, rounds, rate]
        figures += [1e6 * cost / rounds for cost in costs] + [size / 1e6 for size in sizes]
        print("|", " | ".join(f"{figure:,.0f}" for figure in figures), "|", flush=True)


def soak(seed: int, minutes: float) -> bool:
    """Play at full load with a fifth of the feedback lost. Return whether memory levelled off."""
    world, samples = rig.medium(50_000, seed), []
    traffic = Traffic(batch_size=100, concurrency=4, loss=0.2)
    print("| Minute | Rounds | Server MB | Redis MB |\n" + "|---" * 4 + "|")
    with rig.serving() as (server, client, store):
        client.create_deployment("d", world.arm_ids, policy="anytime", reward_timeout=30)
        began = time.monotonic()
        for tenth in range(1, 11):
            while time.monotonic() < began + 6 * minutes * tenth:
                play(world, Remote(client, "d"), traffic)
            sizes = rig.resident_bytes(server) / 1e6, store.info()["used_memory"] / 1e6
            samples.append(sizes)
            figures = minutes * tenth / 10, client.stats("d").decisions, *sizes
            print("|", " | ".join(f"{figure:,.0f}" for figure in figures), "|", flush=True)
    growth = [last / max(s[i] for s in samples[3:6]) for i, last in enumerate(samples[-1])]
    print(f"\nThe end against the middle: server {growth[0]:.2f}, Redis {growth[1]:.2f}")
    return max(growth) <= 1.1
