"""The commands that try a deployment by hand."""

from typing import Annotated

import typer

from rsbandit.cli.connection import Connection
from rsbandit.cli.deployments import Context, Name
from rsbandit.cli.output import AsJson, print_json, print_table


def recommend(
    name: Name,
    context: Context,
    connection: Connection,
    candidate: Annotated[
        list[str] | None, typer.Option(metavar="ARM", help="Choose among these. Repeatable.")
    ] = None,
    exclude: Annotated[
        list[str] | None, typer.Option(metavar="ARM", help="Never choose these. Repeatable.")
    ] = None,
    count: Annotated[int | None, typer.Option(help="Return a list of this many arms.")] = None,
    as_json: AsJson = False,
) -> None:
    """Choose an arm for a context."""
    with connection.client() as client:
        made = client.recommend(
            name,
            context,
            candidates=candidate or None,
            exclude=exclude or (),
            count=1 if count is None else count,
        )
    if as_json:
        print_json(made[0] if count is None else made)
    else:
        rows = [(d.id, d.arm, d.propensity, d.phase) for d in made]
        print_table([("id", "arm", "propensity", "phase"), *rows])


def feedback(
    name: Name,
    decision_id: Annotated[str, typer.Argument(help="The id that recommend printed.")],
    reward: Annotated[float, typer.Argument(help="The reward; higher is better.")],
    connection: Connection,
    as_json: AsJson = False,
) -> None:
    """Report a decision's reward."""
    with connection.client() as client:
        counted = client.feedback(name, decision_id, reward)
    if as_json:
        print_json({"counted": counted})
    else:
        print("counted" if counted else "not counted: this decision was settled before")


def top_arms(
    name: Name,
    context: Context,
    connection: Connection,
    count: Annotated[int, typer.Option(help="The most arms to show.")] = 10,
    as_json: AsJson = False,
) -> None:
    """Show a context's best arms with 95% intervals, recording nothing."""
    with connection.client() as client:
        arms = client.top_arms(name, context, count)
    if as_json:
        print_json(arms)
    else:
        print_table(
            [("arm", "mean", "low", "high"), *((a.arm, a.mean, a.low, a.high) for a in arms)]
        )
