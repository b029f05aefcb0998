"""What the commands that analyse a log have in common: their inputs, and how they print."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from rsbandit.cli.output import note, print_json
from rsbandit.cli.reading import Reading
from rsbandit.errors import InvalidArgumentError

if TYPE_CHECKING:
    from rsbandit.estimation.tables import PolicyTable

LogFile = Annotated[
    Path | None,
    typer.Argument(metavar="LOG", help="A file of contexts, arms, rewards and propensities."),
]
Deployment = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Use this live deployment's history instead of a file."),
]
PolicyFile = Annotated[
    str,
    typer.Option(metavar="FILE", help="Context, arm and optional probability; or 'uniform'."),
]
Rank = Annotated[int | None, typer.Option(help="The rank. By default it is found from the log.")]
SharesFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="How often each context comes, if not as in the log."),
]
Seed = Annotated[int | None, typer.Option(help="Seeds the model fits; by default 0.")]


@dataclass(frozen=True)
class Refinement:
    """The options of the two steps behind RS-PE and RS-BPI."""

    split: Annotated[
        float | None,
        typer.Option(help="The leading share of rows that recover the subspace; by default all."),
    ] = None
    tau: Annotated[
        float | None, typer.Option(help="The ridge of the least-squares step; by default 1e-4.")
    ] = None
    subspace: Annotated[
        str | None,
        typer.Option(metavar="METHOD", help="'spectral', as in the paper, or 'factor'."),
    ] = None


def check_source(log: Path | None, deployment: str | None, file_only: dict[str, Any]) -> None:
    """Insist on one source of rows, and refuse options that a server would not honour."""
    if (log is None) == (deployment is None):
        raise InvalidArgumentError("give either a LOG file or --deployment NAME")
    if deployment is not None and file_only:
        flag = "--" + next(iter(file_only)).replace("_", "-")
        raise InvalidArgumentError(
            f"{flag} works only on a file; drop it, or export the deployment's log first"
        )


def given(**options: Any) -> dict[str, Any]:
    """Return the options that the user set, leaving the rest to their defaults."""
    return {name: value for name, value in options.items() if value is not None}


def load_policy(policy: str, reading: Reading) -> "PolicyTable | Literal['uniform']":
    """Return the policy that --policy names."""
    from rsbandit.files import read_policy

    return "uniform" if policy == "uniform" else read_policy(Path(policy), reading.options())


def load_shares(path: Path | None, reading: Reading) -> dict[str, float] | None:
    """Return the shares that --context-shares names."""
    from rsbandit.files import read_context_shares

    return None if path is None else read_context_shares(path, reading.options())


def for_client(
    policy: "PolicyTable | Literal['uniform']",
) -> dict[str, dict[str, float]] | Literal["uniform"]:
    """Return a policy in the form that the client sends."""
    if isinstance(policy, str):
        return policy
    choices: dict[str, dict[str, float]] = {}
    lines = policy.contexts.tolist(), policy.arms.tolist(), policy.probabilities.tolist()
    for context, arm, probability in zip(*lines, strict=True):
        choices.setdefault(policy.context_ids[context], {})[policy.arm_ids[arm]] = probability
    return choices


def rounded(estimate: dict[str, float]) -> tuple[str, str]:
    """Return an estimate's value and interval, to the third digit of the interval's width."""
    width = estimate["high"] - estimate["low"]
    decimals = max(0, 2 - math.floor(math.log10(width))) if width else 6
    value, low, high = (f"{estimate[end]:.{decimals}f}" for end in ("value", "low", "high"))
    return value, f"{low} to {high}"


def show(result: dict[str, Any], lines: list[str], as_json: bool) -> None:
    """Print a result as JSON, or as lines of text with its warnings on standard error."""
    if as_json:
        print_json(result)
        return
    print("\n".join(lines), flush=True)
    for warning in result["warnings"]:
        note(f"warning: {warning}")
