"""rsbandit evaluate"""

from dataclasses import asdict
from typing import Annotated, Any

import typer

from rsbandit.cli import analysis
from rsbandit.cli.connection import Connection
from rsbandit.cli.output import AsJson
from rsbandit.cli.reading import Reading


def evaluate(
    log: analysis.LogFile = None,
    *,
    policy: analysis.PolicyFile,
    rank: analysis.Rank = None,
    estimators: Annotated[
        str | None,
        typer.Option(metavar="NAMES", help="Some of ips,snips,sips,rs-pe,dr; by default all."),
    ] = None,
    confidence: Annotated[float, typer.Option(help="The level of the intervals.")] = 0.95,
    context_shares: analysis.SharesFile = None,
    refinement: analysis.Refinement,
    seed: analysis.Seed = None,
    as_json: AsJson = False,
    deployment: analysis.Deployment = None,
    connection: Connection,
    reading: Reading,
) -> None:
    """Estimate from a log what a policy would have earned per round."""
    from rsbandit import files, offline
    from rsbandit.offline.evaluation import ESTIMATORS

    settings = analysis.given(
        rank=rank, confidence=confidence, split=refinement.split, tau=refinement.tau
    )
    file_only = analysis.given(
        estimators=None if estimators is None else estimators.replace(",", " ").split(),
        context_shares=analysis.load_shares(context_shares, reading),
        subspace=refinement.subspace,
        seed=seed,
    )
    analysis.check_source(log, deployment, file_only)
    target = analysis.load_policy(policy, reading)
    if log is not None:
        rows = files.read_log(log, reading.options())
        result = asdict(offline.evaluate(rows, target, **settings, **file_only))
    else:
        with connection.client() as client:
            reply = client.evaluate_policy(str(deployment), analysis.for_client(target), **settings)
        result = asdict(reply)
    estimates = result["estimates"]
    result["estimates"] = {name: estimates[name] for name in ESTIMATORS if name in estimates}
    analysis.show(result | {"confidence": confidence}, _lines(result, confidence), as_json)


def _lines(result: dict[str, Any], confidence: float) -> list[str]:
    lines = [f"{'estimator':<9} {'value':>12}   {100 * confidence:g}% interval"]
    for name, estimate in result["estimates"].items():
        value, interval = analysis.rounded(estimate)
        mark = "<- recommended" if name == result["recommended"] else ""
        lines.append(f"{name:<9} {value:>12}   {interval:<22} {mark}".rstrip())
    size = result["effective_sample_size"]
    facts = {
        "rows": f"{result['rows']:,}",
        "effective sample size": None if size is None else f"{size:,.1f}",
        "uncovered share": f"{result['uncovered_share']:.1%}",
        "rank": result["rank"],
    }
    return [*lines, "", *(f"{name:<22} {fact}" for name, fact in facts.items() if fact)]
