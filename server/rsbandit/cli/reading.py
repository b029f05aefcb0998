"""The options of every command that reads a user's file."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from rsbandit.files import ReadOptions


def _option(name: str, text: str, metavar: str = "NAME") -> Any:
    return typer.Option(f"--{name}", metavar=metavar, help=text, rich_help_panel="Reading files")


@dataclass(frozen=True)
class Reading:
    """The fields of `ReadOptions`, which is imported late because pyarrow would slow --help."""

    context_columns: Annotated[
        list[str] | None,
        _option("context-column", "The column of the context. Repeat it to join several."),
    ] = None
    arm_column: Annotated[str | None, _option("arm-column", "The column of the arm.")] = None
    reward_column: Annotated[str | None, _option("reward-column", "The column of the reward.")] = (
        None
    )
    propensity_column: Annotated[
        str | None,
        _option("propensity-column", "A log's column of propensities, or 'none' to ignore them."),
    ] = None
    weight_column: Annotated[
        str | None,
        _option("weight-column", "A log's column of how many decisions each row stands for."),
    ] = None
    probability_column: Annotated[
        str | None, _option("probability-column", "A policy's column of probabilities.")
    ] = None
    share_column: Annotated[
        str | None, _option("share-column", "The column of shares in a file of context shares.")
    ] = None
    encoding: Annotated[
        str | None,
        _option("encoding", "The encoding of files that are not Unicode, such as cp1251."),
    ] = None
    delimiter: Annotated[
        str | None,
        _option("delimiter", "The separator, unless comma, semicolon, tab, bar or space.", "CHAR"),
    ] = None
    decimal: Annotated[
        str | None,
        _option("decimal", "The decimal mark, '.' or ',', where a file leaves doubt.", "MARK"),
    ] = None

    def options(self) -> "ReadOptions":
        """Return the options as the readers take them."""
        from rsbandit.files import ReadOptions

        return ReadOptions(**{name: v for name, v in vars(self).items() if v is not None})
