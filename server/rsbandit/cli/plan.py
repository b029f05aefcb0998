"""rsbandit plan"""

from dataclasses import asdict
from typing import Annotated

import typer

from rsbandit.cli import analysis
from rsbandit.cli.connection import Connection
from rsbandit.cli.output import AsJson
from rsbandit.cli.reading import Reading


def plan(
    log: analysis.LogFile = None,
    *,
    policy: analysis.PolicyFile,
    epsilon: Annotated[float, typer.Option(help="The accuracy wanted, in units of reward.")],
    delta: Annotated[float, typer.Option(help="The chance of missing it.")] = 0.05,
    rank: analysis.Rank = None,
    noise: Annotated[
        float | None, typer.Option(help="A reward's standard deviation; by default the log's.")
    ] = None,
    context_shares: analysis.SharesFile = None,
    seed: analysis.Seed = None,
    as_json: AsJson = False,
    deployment: analysis.Deployment = None,
    connection: Connection,
    reading: Reading,
) -> None:
    """Estimate from a pilot log the rounds needed to evaluate a policy."""
    from rsbandit import files, offline

    shares = analysis.load_shares(context_shares, reading)
    file_only = analysis.given(noise=noise, context_shares=shares, seed=seed)
    analysis.check_source(log, deployment, file_only)
    target = analysis.load_policy(policy, reading)
    if log is not None:
        rows = files.read_log(log, reading.options())
        result = asdict(
            offline.plan_sample_size(rows, target, epsilon, delta, rank=rank, **file_only)
        )
    else:
        with connection.client() as client:
            reply = client.plan_sample_size(
                str(deployment), analysis.for_client(target), epsilon, delta=delta, rank=rank
            )
        result = asdict(reply)
    lines = [
        f"To know the value within {epsilon:g}, with {100 * (1 - delta):g}% confidence "
        f"(rank {result['rank']}, noise {result['noise']:.3g}):",
        f"  {result['rounds']:>15,} rounds of uniform play suffice for rs-pe",
        f"  {result['lower_bound']:>15,} are needed by any estimator",
    ]
    analysis.show(result | {"epsilon": epsilon, "delta": delta}, lines, as_json)
