"""rsbandit best-policy"""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from rsbandit.cli import analysis
from rsbandit.cli.connection import Connection
from rsbandit.cli.output import AsJson
from rsbandit.cli.reading import Reading
from rsbandit.errors import InvalidArgumentError


def best_policy(
    log: analysis.LogFile = None,
    *,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The policy file to write.")],
    method: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="rs-bpi (default), g-rs-bpi, sbpi, ips or factor (default for adaptive logs).",
        ),
    ] = None,
    rank: analysis.Rank = None,
    holdout: Annotated[
        float | None,
        typer.Option(help="The share of rows that measure the value; by default 0.25. 0 skips it."),
    ] = None,
    refinement: analysis.Refinement,
    seed: analysis.Seed = None,
    as_json: AsJson = False,
    deployment: analysis.Deployment = None,
    connection: Connection,
    reading: Reading,
) -> None:
    """Learn the best arm for each context from a log, as a file that evaluate reads."""
    from rsbandit import files, offline
    from rsbandit.offline.inputs import policy_from_entries

    file_only = analysis.given(holdout=holdout, seed=seed, **asdict(refinement))
    analysis.check_source(log, deployment, file_only)
    if log is not None:
        if out.exists() and out.samefile(log):
            raise InvalidArgumentError(f"--out would overwrite the log {log}; name another file")
        rows = files.read_log(log, reading.options())
        learned = offline.best_policy(rows, method, rank=rank, **file_only)
        policy, value = learned.policy, asdict(learned.value) if learned.value else None
        method, rank, warnings = learned.method, learned.rank, learned.warnings
    else:
        with connection.client() as client:
            reply = client.find_best_policy(str(deployment), method=method, rank=rank)
        policy = policy_from_entries((context, arm, 1) for context, arm in reply.policy.items())
        value = asdict(reply.value) if reply.value else None
        method, rank, warnings = reply.method, reply.rank or None, reply.warnings
    files.write_policy(out, policy)
    contexts = len(policy.context_ids)
    how = f" by {method}" + (f" at rank {rank}" if rank else "")
    lines = [f"Wrote {out}: an arm for each of {contexts:,} contexts{how}."]
    if value:
        lines.append(
            "Value on held-out rows: {} (95% interval {}).".format(*analysis.rounded(value))
        )
    result = {"method": method, "rank": rank, "contexts": contexts, "value": value}
    analysis.show(result | {"out": str(out), "warnings": warnings}, lines, as_json)
