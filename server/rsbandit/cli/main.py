"""Registers the commands, and turns what a user can cure into one line on standard error."""

import os
import sys
from typing import Annotated

import typer

from rsbandit.cli.option_groups import expand_groups
from rsbandit.cli.serve import serve
from rsbandit.errors import BanditError

_COMMANDS = {
    "Run": {"serve": serve},
}

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _panel, _commands in _COMMANDS.items():
    for _name, _command in _commands.items():
        app.command(_name, rich_help_panel=_panel)(expand_groups(_command))


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"rsbandit {version('rsbandit')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """An online recommendation server for low-rank contextual bandits."""


def main(arguments: list[str] | None = None) -> None:
    """Run the command line."""
    # gRPC's core reads this when it loads. Its own log lines repeat what the errors say.
    os.environ.setdefault("GRPC_VERBOSITY", "ERROR")
    try:
        app(arguments, prog_name="rsbandit")
    except Exception as error:
        from rsbandit_client import ClientError

        if not isinstance(error, BanditError | ClientError | OSError):
            raise
        path = getattr(error, "filename2", None) or getattr(error, "filename", None)
        cause = f"{path}: {error.strerror}" if path and isinstance(error, OSError) else error
        print(f"error: {cause}", file=sys.stderr)
        sys.exit(1)
