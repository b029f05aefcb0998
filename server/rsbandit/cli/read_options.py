"""The options that every command which reads a user's file has in common."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

_Command = Callable[..., None]

# Each key is a field of ReadOptions.
_OPTIONS = {
    "context_columns": ("NAME", "The column of the context. Repeat it to join several."),
    "arm_column": ("NAME", "The column of the arm."),
    "reward_column": ("NAME", "The column of the reward."),
    "propensity_column": ("NAME", "A log's column of propensities, or 'none' to ignore them."),
    "weight_column": ("NAME", "A log's column of how many decisions each row stands for."),
    "probability_column": ("NAME", "A policy's column of probabilities."),
    "share_column": ("NAME", "The column of shares in a file of context shares."),
    "encoding": ("NAME", "The encoding of files that are not Unicode, such as cp1251."),
    "delimiter": ("CHAR", "The field separator, if not a comma, semicolon, tab, bar or space."),
    "decimal": ("MARK", "The decimal mark, '.' or ',', of files that leave it in doubt."),
}


def with_read_options(command: _Command) -> _Command:
    """Replace a command's parameter `read_options` with the options that make it up.

        @with_read_options
        def evaluate(log: Path, *, read_options: "ReadOptions") -> None: ...

    The command may import ReadOptions under TYPE_CHECKING.
    """

    @functools.wraps(command)
    def run(*arguments: Any, **keywords: Any) -> None:
        from rsbandit.files import ReadOptions  # Late, as pyarrow would slow down --help.

        given = {field: keywords.pop(field, None) for field in _OPTIONS}
        options = ReadOptions(**{field: v for field, v in given.items() if v is not None})
        command(*arguments, **keywords, read_options=options)

    signature = inspect.signature(command, eval_str=True, locals={"ReadOptions": object})
    own = [p for p in signature.parameters.values() if p.name != "read_options"]
    parameters = own + [_parameter(field) for field in _OPTIONS]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run


def _parameter(field: str) -> inspect.Parameter:
    metavar, text = _OPTIONS[field]
    flag = "--" + field.removesuffix("s").replace("_", "-")
    option = typer.Option(flag, metavar=metavar, help=text, rich_help_panel="Reading files")
    kind = list[str] | None if field == "context_columns" else str | None
    return inspect.Parameter(
        field, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option]
    )
